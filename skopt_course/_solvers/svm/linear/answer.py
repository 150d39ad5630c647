"""What a solver returns for the problems of `..penalized`."""

from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._base.certificate import Certificate
from ...._base.result import Status
from ...._base.runtime.blocks import Blocks, LocalBlocks, States
from ..check import Verdict, check_penalized

#: scikit-learn's ``max_iter``, which is far more than most problems need.
DEFAULT_STEPS = 1000


class PenalizedAnswer(NamedTuple):
    """The models of some problems, and the evidence for them."""

    theta: Array
    #: The blocks' `States`. For one block in memory, that is a list of one array.
    beta: States
    verdict: Verdict
    solver: str
    nit: int
    #: Why the solver ended, if the check fails.
    otherwise: Status = Status.STALLED

    @property
    def certificate(self) -> Certificate:
        """One certificate for all the problems."""
        return self.verdict.certificate(self.solver, self.otherwise)

    @property
    def has_passed(self) -> bool:
        """Whether all problems are solved."""
        return bool(self.verdict.passed.all())

    @property
    def is_final(self) -> bool:
        """Whether no other solver should go on: all problems are solved, or a limit is reached."""
        return self.otherwise != Status.STALLED or self.has_passed

    @property
    def error(self) -> float:
        """The largest relative gap."""
        return float(self.verdict.relative_gap.max())

    def beats(self, other: "PenalizedAnswer") -> bool:
        """Whether this one passes the check by more, or else has the lower objective."""
        if self.has_passed != other.has_passed:
            return self.has_passed
        if self.has_passed:
            return self.error < other.error
        ours, theirs = self.verdict.primal.sum(), other.verdict.primal.sum()
        return bool(ours < theirs or np.isnan(theirs))

    def checked_on(self, blocks: Blocks, tol: float) -> "PenalizedAnswer":
        """The answer with a new verdict, after its θ or β has been replaced."""
        beta, verdict = check_penalized(blocks, self.theta, self.beta, tol)
        return self._replace(beta=beta, verdict=verdict)

    def also_by(self, solver: str) -> "PenalizedAnswer":
        """The same answer, which names one more solver."""
        return self._replace(solver="+".join(sorted({*f"{self.solver}+{solver}".split("+")})))


def checked(
    blocks: Blocks,
    theta: Array,
    beta: States,
    *,
    tol: float,
    solver: str,
    nit: int,
    otherwise: Status | None = None,
) -> PenalizedAnswer:
    """Have θ and the blocks' β judged. ``otherwise`` is the limit that ended the solver, if any."""
    beta, verdict = check_penalized(blocks, theta, beta, tol)
    return PenalizedAnswer(theta, beta, verdict, solver, nit, otherwise or Status.STALLED)


def one_block(problems: Any) -> LocalBlocks:
    """Problems in memory, for the functions that take blocks."""
    return LocalBlocks([problems])
