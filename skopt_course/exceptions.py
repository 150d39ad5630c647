"""Every error and warning that the package defines."""

__all__ = [
    "CalibrationWarning",
    "IncompleteSearchError",
    "InferenceWarning",
    "NoFrontError",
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


class NoFrontError(ValueError):
    """A problem has no Pareto minimum, or none was found: the feasible set is empty, every point is
    dominated, or a minimization failed. ``result`` is that minimization, and has the ``status``."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result = result


class NotSeparableError(ValueError):
    """No hyperplane separates the classes, so a hard margin does not exist."""


class NotSeparableWarning(UserWarning):
    """No hyperplane separates the classes; the model is the soft margin's limit C → ∞."""


class NoTubeError(ValueError):
    """No function of the kernel stays within ε of every target, and C = ∞ allows no slack."""


class WideTubeWarning(UserWarning):
    """ε is at least half the range of the targets, so a constant fits them at no cost."""


class CalibrationWarning(UserWarning):
    """Probabilities that agree with ``predict`` fit the data far worse than calibrated ones."""


class InferenceWarning(UserWarning):
    """The data do not bear out what standard errors assume, so they may be far off."""


class ProblemTooLargeError(ValueError):
    """A fit or a prediction would need too much memory. Where the sizes tell, it comes at once."""
