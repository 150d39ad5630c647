"""Every error and warning that the package defines."""

__all__ = [
    "IncompleteSearchError",
    "NoTubeError",
    "NotSeparableError",
    "NotSeparableWarning",
    "ProblemTooLargeError",
    "WideTubeWarning",
]


class IncompleteSearchError(RuntimeError):
    """A search that promises a complete answer ran out of time. ``partial`` is what it had."""

    def __init__(self, message: str, partial: object = None) -> None:
        super().__init__(message)
        self.partial = partial


class NotSeparableError(ValueError):
    """No hyperplane separates the classes, so a hard margin does not exist."""


class NotSeparableWarning(UserWarning):
    """No hyperplane separates the classes; the model is the soft margin's limit C → ∞."""


class NoTubeError(ValueError):
    """No function of the kernel stays within ε of every target, and C = ∞ allows no slack."""


class WideTubeWarning(UserWarning):
    """ε is at least half the range of the targets, so a constant fits them at no cost."""


class ProblemTooLargeError(ValueError):
    """The chosen solver would need too much memory. Raised before any of it is taken."""
