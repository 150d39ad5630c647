"""Warnings that point at the user's own line."""

import inspect
import warnings

from sklearn.exceptions import ConvergenceWarning

from .._base.certificate import Certificate
from .._base.result import Status

#: Frames between the user and a warning: this package, and the decorator around ``fit``.
_OWN_MODULES = ("skopt_course.", "sklearn.callback.")
_REMEDIES = {
    Status.ITERATION_LIMIT: "Raise max_iter, or scale the features.",
    Status.TIME_LIMIT: "Raise max_time.",
    Status.STALLED: "Scale the features, raise tol or try another solver.",
}


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning in the name of whoever called into the package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def has_converged(certificate: Certificate) -> bool:
    """Whether the solver proved all that can be proved of its problem."""
    return certificate.status in (Status.OPTIMAL, Status.STATIONARY)


def warn_unless_converged(subject: str, certificate: Certificate) -> None:
    """Issue a `ConvergenceWarning` with the cause and a remedy if the check did not pass."""
    if not has_converged(certificate):
        remedy = certificate.message or _REMEDIES.get(certificate.status, "")
        gap, violation = certificate.relative_gap, certificate.violation
        figures = f"with relative gap {gap:.1e} and violation {violation:.1e}"
        message = (
            f"{subject} is not certified optimal: {certificate.status} ({certificate.solver}), "
            f"{figures if certificate.checked else 'and the check was not made'}. {remedy}"
        )
        warn(message.strip(), ConvergenceWarning)
