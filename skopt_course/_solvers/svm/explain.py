"""What a passed or failed check means, in words that a user can act on."""

from dataclasses import replace

import numpy as np

from ..._base.certificate import Certificate
from ..._base.result import Status
from .certify import finest_margin
from .problem import Solution, SupportVectorProblem
from .stack import Solutions, Stack

#: With C·k(x, x) above this, float64 cannot resolve the margin's sums to a useful tolerance.
_BADLY_SCALED = 1e9

_REMEDIES = {
    Status.ITERATION_LIMIT: "Raise max_iter or tol.",
    Status.TIME_LIMIT: "Raise max_time or tol.",
    Status.STALLED: "Raise tol, lower C, or scale the features.",
}


def explained(problem: SupportVectorProblem, solution: Solution, convex: bool | None) -> Solution:
    """Add to the certificate what it assumes, or why it failed and what would help."""
    certificate = solution.certificate
    if certificate.optimal:
        certificate = with_assumptions(certificate, convex)
    elif certificate.status in _REMEDIES:
        message = _scale_complaint(problem) or certificate.message or _REMEDIES[certificate.status]
        certificate = replace(certificate, message=message)
    return replace(solution, certificate=certificate)


def with_assumptions(passed: Certificate, convex: bool | None) -> Certificate:
    """What a check that has passed proves, given what is known of the kernel."""
    if convex is None:
        message = "The kernel is taken to be positive semidefinite, as a sample of its rows is."
        return replace(passed, message=message)
    if not convex:
        message = "The kernel is not positive semidefinite, so a better model may exist."
        return replace(passed, status=Status.STATIONARY, message=message)
    return passed


def with_unit_margins(stack: Stack, found: Solutions) -> Solutions:
    """ν classifiers divided by their margins, as in libsvm. One without a margin has failed."""
    least, outcome = finest_margin(stack.gram.diagonal()[stack.rows], found.beta), found.certificate
    if outcome and outcome.status == Status.STALLED and (found.epsilon >= -least).any():
        message = "At this nu the classes overlap too much to leave a margin. Raise nu."
        found = replace(found, certificate=replace(outcome, message=message))
    margins = np.where(found.epsilon < 0, -found.epsilon, np.maximum(found.epsilon, least))
    return found.scaled(1 / np.where(margins > 0, margins, 1.0))


def _scale_complaint(problem: SupportVectorProblem) -> str:
    largest = np.abs(problem.gram.diagonal()).max()
    cost = 1.0 if problem.is_hard else (problem.upper - problem.lower).max()
    if largest * cost < _BADLY_SCALED:
        return ""
    return (
        f"The problem's scale is the likely cause: kernel values reach {largest:.0e}. "
        "Scale the features, or lower C, gamma or degree."
    )
