"""SMO while it is quick, and Newton steps once it has cost as much as they are going to."""

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_in_place, compiled_part
from .layout import FALL, LARGEST_BATCH, RISE, Dual, LazyKernel, rounding
from .newton import Factor, newton_round
from .steps import take_steps

#: Multiplications, at most, before the compiled loop returns to Python: about 0.1 s.
SLICE = 4e9
#: An SMO step costs about as much as this many multiplications for each row, and for some more.
STEP_COST, _STEP_OVERHEAD = 30, 100
#: Newton rounds in a row that may have a slope below this share of the bound on its rounding error,
#: before SMO takes over again.
_PATIENCE, _FAINT = 3, 0.05
#: The share of the factor that the free rows may fill. The rest is for the rows that join them.
_FULLEST = 0.9
_CREDIT, _IDLE = range(2)


class Newton(NamedTuple):
    """The factor, and an account of the work that SMO has done and of Newton's idle rounds."""

    factor: Factor
    account: Array

    @classmethod
    def empty(cls, n_rows: int, capacity: int, credit: float = 0.0) -> "Newton":
        """Room for ``capacity`` free rows of ``n_rows``, after SMO has done ``credit`` of work."""
        return cls(Factor.empty(n_rows, capacity), np.array([credit, 0.0]))


def newton_cost(n_free: int, n_rows: int) -> float:
    """About the multiplications in which Newton steps finish a problem, as measured."""
    return 1.5 * n_free**3 + 40.0 * (n_free + _STEP_OVERHEAD) * (n_rows + _STEP_OVERHEAD)


_compiled_cost = compiled_part(newton_cost)


@compiled_part
def restart(newton: Newton, credit: float) -> None:
    """Forget the factor, and count this much work as done by SMO."""
    newton.factor.size[0], newton.account[_CREDIT], newton.account[_IDLE] = 0, credit, 0


@compiled_in_place
def improve(
    dual: Dual, kernel: LazyKernel, newton: Newton | None, tol: float, max_steps: int
) -> tuple[int, float, float]:
    """Improve β for a short time, or until no pair violates optimality by ``tol``.

    Return the steps, the violation and the work. Less work than `SLICE` means that it is over.
    """
    n, computed = len(dual.beta), kernel.counts[1]
    run = min(n // 8 + 16, int(SLICE / (n * (kernel.cost + STEP_COST)) / LARGEST_BATCH) + 1)
    steps, work, wanted = 0, 0.0, min(run, 0)  # A plain 0 would compile `take_steps` twice.
    while True:
        taken, violation = take_steps(dual, kernel, tol, wanted)
        steps, spent = steps + taken, _smo_work(taken, n)
        work += spent + (kernel.counts[1] - computed) * n * kernel.cost
        computed, is_stuck, wanted = kernel.counts[1], taken < wanted, min(run, max_steps - steps)
        if newton is not None:
            newton.account[_CREDIT] += spent
        if not violation > tol or is_stuck or not wanted > 0 or work >= SLICE:
            return steps, violation, work
        if newton is not None:  # noqa: SIM102 - Numba prunes only a test that stands alone.
            if newton.factor.size[0] or _newton_pays(dual, newton):
                taken, spent, slope = newton_round(
                    dual, kernel, newton.factor, tol, max_steps - steps, SLICE
                )
                _note_gain(dual, newton, slope)
                steps, work, wanted = steps + taken, work + spent, 0


@compiled_part
def _smo_work(steps: int, n_rows: int) -> float:
    return steps * (n_rows + _STEP_OVERHEAD) * float(STEP_COST)


@compiled_part
def _newton_pays(dual: Dual, newton: Newton) -> bool:
    n, free = len(dual.beta), 0
    for i in range(n):
        free += dual.state[RISE, i] == dual.state[FALL, i]
    capacity = len(newton.factor.members)
    has_room = n <= capacity or free < _FULLEST * capacity
    # At first few rows are free, since SMO takes them straight to a bound, two in each step.
    cost = max(_compiled_cost(free, n), _smo_work(n // 2, n))
    return has_room and not dual.size and cost <= newton.account[_CREDIT]


@compiled_part
def _note_gain(dual: Dual, newton: Newton, slope: float) -> None:
    """Hand back to SMO for a while if Newton's rounds only follow rounding errors."""
    account = newton.account
    account[_IDLE] = 0 if slope > _FAINT * rounding(dual) else account[_IDLE] + 1
    if account[_IDLE] >= _PATIENCE:
        restart(newton, -min(abs(account[_CREDIT]), SLICE))
