"""The check that every answer must pass. It trusts nothing but θ and β.

Weak duality holds for any θ and any feasible β, so the two need not come from each other. As in
`..certify`, the gap is added up from terms that are not negative.
"""

from typing import Any, NamedTuple

import numpy as np

from ....._base.arrays import Array
from ....._base.certificate import Certificate
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, States, add_up
from ...check import GAP, LARGEST_GAP
from .problem import RowSums


class Figures(NamedTuple):
    """The outcome of the check, with an entry for each problem."""

    primal: Array
    dual: Array
    #: The gap, as a share of an objective that no outlier inflates. It includes the noise if
    #: the two together are more than any tolerance allows.
    error: Array
    violation: Array

    def passes(self, tol: float) -> Array:
        """Which problems are solved to this relative gap."""
        return self.error <= min(tol, LARGEST_GAP)


class Answer(NamedTuple):
    """The models of some problems, and the evidence for them."""

    theta: Array
    #: For problems in blocks, the blocks' `States`.
    beta: Any
    figures: Figures
    solver: str
    nit: int
    #: Why the solver ended, if the check fails.
    otherwise: Status = Status.STALLED

    def beats(self, other: "Answer", tol: float) -> bool:
        """Whether this one passes the check by more, or else has the lower objective."""
        ours, theirs = self.figures, other.figures
        if ours.passes(tol).all() or theirs.passes(tol).all():
            return bool(ours.error.max() < theirs.error.max())
        return bool(ours.primal.sum() < theirs.primal.sum() or np.isnan(theirs.primal).any())

    def is_final(self, tol: float) -> bool:
        """Whether no other solver should go on: all problems are solved, or a limit is reached."""
        return self.otherwise != Status.STALLED or bool(self.figures.passes(tol).all())

    def also_by(self, solver: str) -> "Answer":
        """The same answer, which names one more solver."""
        return self._replace(solver="+".join(sorted({*f"{self.solver}+{solver}".split("+")})))

    def certificate(self, tol: float) -> Certificate:
        """One certificate for all the problems."""
        primal, dual, error, violation = self.figures
        figures = float(primal.sum()), float(dual.sum()), float(violation.max())
        if self.figures.passes(tol).all():
            return Certificate(Status.OPTIMAL, self.solver, *figures)
        complaint = GAP.format(ratio=error.max(), share=min(tol, LARGEST_GAP))
        if error.max() > LARGEST_GAP:
            complaint += " That includes what rounding may hide."
        return Certificate(self.otherwise, self.solver, *figures, complaint)


def certify(blocks: Blocks, theta: Array, beta: States, is_l1: bool) -> tuple[States, Figures]:
    """Each block's feasible β, and both objectives, recomputed in float64."""
    beta, summaries = blocks.apply(_measure, beta, theta)
    *sums, combination = add_up([(*sums[:-1], combination) for sums, combination in summaries])
    violation = np.max([sums.violation for sums, _ in summaries], axis=0)
    return beta, judge(RowSums._make([*sums, violation]), theta, combination, is_l1)


def _measure(problems: Any, beta: Array | None, theta: Array) -> tuple[Array, Any]:
    shape = len(theta), problems.features.X.shape[0]
    beta = np.zeros(shape) if beta is None else problems.feasible(beta)
    return beta, (problems.measure(theta, beta)[0], problems.features.combine(beta))


def judge(sums: RowSums, theta: Array, combination: Array, is_l1: bool = False) -> Figures:
    """The figures, given the sums over all rows and ``combination``, which is βX̃."""
    theta, combination = (part.reshape(len(sums.loss), -1) for part in (theta, combination))
    if is_l1:
        # β is feasible once it is scaled by this share. The rows' gap is a parabola in the share.
        share = 1 / np.maximum(np.abs(combination).max(axis=1), 1.0)
        penalty, dual = np.abs(theta).sum(axis=1), share * (sums.gain - share * sums.softness)
        slope = sums.loss + sums.softness - sums.gap - (1 + share) * sums.softness
        gap = sums.gap + (1 - share) * slope + penalty - share * np.vecdot(theta, combination)
    else:
        penalty, apart = np.vecdot(theta, theta) / 2, theta - combination
        dual = sums.gain - sums.softness - np.vecdot(combination, combination) / 2
        gap = sums.gap + np.vecdot(apart, apart) / 2
    primal, size = penalty + sums.loss, penalty + sums.capped_loss
    size = np.maximum(size, np.finfo(float).tiny)
    blurred = (np.abs(gap) + sums.noise) / size
    error = np.where(blurred > LARGEST_GAP, blurred, np.abs(gap) / size)
    return Figures(primal, dual, np.where(np.isfinite(primal + gap), error, np.inf), sums.violation)
