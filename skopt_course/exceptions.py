"""Every error and warning that the package defines."""

__all__ = ["NotSeparableError", "NotSeparableWarning", "ProblemTooLargeError"]


class NotSeparableError(ValueError):
    """No hyperplane separates the classes, so a hard margin does not exist."""


class NotSeparableWarning(UserWarning):
    """No hyperplane separates the classes; the model is the soft margin's limit C → ∞."""


class ProblemTooLargeError(ValueError):
    """The chosen solver would need too much memory. Raised before any of it is taken."""
