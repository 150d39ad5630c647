"""What a passed or failed check means, in words that a user can act on."""

from dataclasses import replace

import numpy as np

from ...._base.certificate import Certificate
from ...._base.result import Status
from ..problem import Solution, SupportVectorProblem
from ..stack import Solutions, Stack
from .nu import finest_margin

#: With C·k(x, x) above this, float64 cannot resolve the margin's sums to a useful tolerance.
_BADLY_SCALED = 1e9

_REMEDIES = {
    Status.ITERATION_LIMIT: "Raise max_iter or tol.",
    Status.TIME_LIMIT: "Raise max_time or tol.",
    Status.STALLED: "Raise tol, lower C, or scale the features.",
}
_NO_MARGIN = "At this nu the classes overlap too much to leave a margin. Raise nu."
_NEGATIVE_MARGIN = (
    "The margin is negative, because the kernel is not positive semidefinite. Scale the features, "
    "raise nu, or use another kernel."
)


def explained(problem: SupportVectorProblem, solution: Solution, convex: bool | None) -> Solution:
    """Add to the certificate what it assumes, or why it failed and what would help."""
    certificate = solution.certificate
    if certificate.optimal:
        certificate = with_assumptions(certificate, convex)
    elif certificate.status in _REMEDIES:
        certificate = with_remedy(certificate, _scale_complaint(problem))
    return replace(solution, certificate=certificate)


def with_remedy(certificate: Certificate, scale_complaint: str = "") -> Certificate:
    """The certificate, with what would help after the condition that failed."""
    remedy = _REMEDIES.get(certificate.status, "")
    if scale_complaint and certificate.status == Status.STALLED:
        remedy = ""
    sentences = certificate.message, remedy, scale_complaint
    return replace(certificate, message=" ".join(filter(None, sentences)))


def with_assumptions(passed: Certificate, convex: bool | None) -> Certificate:
    """What a check that has passed proves, given what is known of the kernel."""
    if convex is None:
        message = "The kernel is taken to be positive semidefinite, as a sample of its rows is."
        return replace(passed, message=f"{passed.message} {message}".lstrip())
    if not convex:
        message = "The kernel is not positive semidefinite, so a better model may exist."
        return replace(passed, status=Status.STATIONARY, message=message)
    return passed


def with_unit_margins(stack: Stack, found: Solutions) -> Solutions:
    """ν classifiers divided by their margins, as in libsvm. One without a margin has failed.

    An indefinite kernel can make β'Kβ negative, and the margin with it. Such an f is lower on the
    positive class, and dividing by ρ turns it round. Any other f keeps its sign.
    """
    least = finest_margin(stack.gram.diagonal()[stack.rows], found.beta)
    outcome = found.certificate
    rho = -found.epsilon
    if (rho > least).all():
        return found.scaled(1 / rho)
    size = np.abs(found.beta).sum(-1)
    norm = rho * size - np.vecdot(found.beta, found.residual)  # β'Kβ, as the residuals are ρy - f.
    is_reversed = (rho < -least) & (norm < -least * size) & (not stack.gram.is_semidefinite)
    if outcome and outcome.status == Status.STALLED:
        message = _NEGATIVE_MARGIN if is_reversed.any() else _NO_MARGIN
        found = replace(found, certificate=replace(outcome, message=message))
    margins = np.where((rho > 0) | is_reversed, rho, np.maximum(-rho, least))
    return found.scaled(1 / np.where(np.abs(margins) > 0, margins, 1.0))


def _scale_complaint(problem: SupportVectorProblem) -> str:
    largest = np.abs(problem.gram.diagonal()).max()
    cost = 1.0 if problem.is_hard else (problem.upper - problem.lower).max()
    if largest * cost < _BADLY_SCALED:
        return ""
    cause = f"kernel values reach {largest:.0e}. Scale the features, or lower C, gamma or degree."
    if cost > largest:
        cause = f"C times a row's weight reaches {cost:.0e}. Lower C, or the largest weights."
    return f"The problem's scale is the likely cause: {cause}"
