"""How far SMO descends before a check, and in which precision."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import EPSILON_32
from ...._loops import LARGEST_BATCH, STEP_COST
from ...kernels import Gram
from ..check import LARGEST_GAP
from ..problem import Settings, Solution, SupportVectorProblem
from ..routes import (
    ALL_AT_ONCE_COST,
    ALL_AT_ONCE_ROWS,
    ALL_AT_ONCE_SHARE,
    FLOAT32_LARGEST_C,
)
from ..stack import Path, Stack
from .compiled import StoppingRule, most_free

#: SMO descends to this share of the tolerance, which leaves room for its rounding errors.
_SHARE_OF_TOLERANCE: dict[DTypeLike, float] = {np.float32: 0.7, np.float64: 0.95}
#: A larger violation than this would leave too large a gap, whatever ``tol`` allows.
_LOOSEST_TOLERANCE = 0.02
#: A linear problem's ``tol`` is on the gap. The violation to descend to is this share of it.
_VIOLATION_PER_GAP = 1e-3
#: The violation to which an answer is polished, unless rounding is in the way.
_POLISHED = 1e-13
#: If a check fails although the tolerance was reached, that falls by this factor.
_TIGHTENING = 5
#: The free rows then get a clearance of this share of it: more than they can be off their margins.
_CLEARANCE_SHARE = 0.6
#: SMO has stalled after this many checks in a row that have not halved the violation.
_MOST_IDLE_CHECKS = 2
#: float32 is safe if the rounding error of one term β_i K_ij is below this share of the scale.
_FLOAT32_ERROR = 1e-3
#: Within this factor of 1, the squares of kernel values and targets stay inside float32's range.
_FLOAT32_RANGE = 1e8
#: A descent in float32 goes no further than to a violation of this share of the scale.
_FLOAT32_FINEST = 1e-5
#: Its answer is unlikely to pass a check at a finer tolerance than this.
_FLOAT32_TOLERANCE = 2e-4
#: The steps for each row after which the first round pauses for a check.
_STEPS_PER_ROW = 50
#: For that, a problem counts as having this many more rows.
_EXTRA_ROWS = 1000
#: The step limit of a problem if the caller sets none, as in libsvm.
_DEFAULT_STEPS = 10**7
#: That limit is at least this many steps for each row.
_DEFAULT_STEPS_PER_ROW = 100
#: SMO makes way for Newton steps once it has cost this many times what they are going to. They need
#: float64, and a run in float32 often ends soon after it would have been given up.
_PATIENCE: dict[DTypeLike, float] = {np.float32: 4.0, np.float64: 1.0}


class SmoOptions(NamedTuple):
    """What a route asks of SMO."""

    #: Whether the answer should be exact but for rounding. One that only passes is marked rough.
    polishes: bool = False
    #: A problem that is not convex gets neither Newton steps nor a start from another point, so
    #: that it tends to end at the same stationary point as in libsvm.
    is_convex: bool = True
    #: The steps after which a problem is left to another solver, if there is one.
    step_limit: float | None = None


def slots_that_fit(n_rows: int, cache_bytes: int) -> int:
    """How many rows of K fit in float64 beside the Newton factor."""
    spare = cache_bytes // 8 - most_free(n_rows, cache_bytes) ** 2
    return min(spare // n_rows, n_rows)


class Round(NamedTuple):
    """One descent, up to the next check."""

    settings: Settings
    options: SmoOptions
    #: The violation that the check is expected to accept, in the problem's scale.
    tolerance: float
    in_working_sets: bool
    may_use_float32: bool
    shrinks: bool
    #: The steps that each problem may take in all its rounds, and those that it has taken.
    step_limit: int
    earlier_steps: int = 0
    is_first: bool = True
    #: By how much the margin is widened: see `SupportVectorProblem.narrowed`.
    clearance: float = 0.0
    #: The least violation that a check has found, and the checks since it was last halved.
    least_violation: float = math.inf
    idle_checks: int = 0

    @classmethod
    def first(cls, stack: Stack, path: Path, settings: Settings, options: SmoOptions) -> "Round":
        gram, n_rows = stack.gram, stack.rows.shape[1]
        if gram.kernel.form == "linear":
            tolerance = _VIOLATION_PER_GAP * settings.tol
        else:
            tolerance = min(settings.tol, _LOOSEST_TOLERANCE)
        in_working_sets = not _fits_at_once(gram, n_rows, len(path), settings.cache_bytes)
        # float32 is used where it is likely to finish. In working sets most of the work comes
        # early, so there it pays even if it cannot.
        may_use_float32 = in_working_sets or (
            not options.polishes
            and len(path) == 1
            and path[0].C * stack.units.cost <= FLOAT32_LARGEST_C
            and tolerance >= _FLOAT32_TOLERANCE
        )
        step_limit = settings.budget.steps(max(_DEFAULT_STEPS, _DEFAULT_STEPS_PER_ROW * n_rows))
        return cls(
            settings=settings,
            options=options,
            tolerance=tolerance,
            in_working_sets=in_working_sets,
            may_use_float32=may_use_float32,
            shrinks=settings.shrinking,
            step_limit=int(min(step_limit, options.step_limit or math.inf)),
        )

    def max_steps(self, n_rows: int) -> int:
        """The steps after which a problem is checked at the latest. Each pause doubles them.

        With C = ∞ there may be no optimum, and float32 can follow its own noise for ever.
        """
        pause = max(_STEPS_PER_ROW * (n_rows + _EXTRA_ROWS), self.earlier_steps)
        return min(pause, self.step_limit - self.earlier_steps)

    def precision(self, problem: SupportVectorProblem) -> DTypeLike:
        """The float type of the kernel values."""
        return np.float32 if self.may_use_float32 and _is_float32_safe(problem) else np.float64

    def rule(self, problem: SupportVectorProblem, scale: float, dtype: DTypeLike) -> StoppingRule:
        """Where the descent ends, for one problem or for a stack of problems like it."""
        gram, n_rows = problem.gram, problem.target.shape[-1]
        is_float32 = dtype is np.float32
        polishes = self.options.polishes and self.is_first and not self.in_working_sets
        follows_margin = problem.is_nu and not problem.is_regression
        if follows_margin:  # Only a classifier's f is divided by its margin.
            scale = math.inf if problem.total is None else 1.0
        # A Newton step can cost as much as thousands of SMO's, so a count alone is no real limit.
        step_cost = (n_rows + _EXTRA_ROWS) * (STEP_COST + (gram.cost if gram.is_compiled else 0))
        return StoppingRule(
            tolerance=_POLISHED if polishes else self.tolerance * _SHARE_OF_TOLERANCE[dtype],
            unit=scale,
            max_steps=self.max_steps(n_rows),
            max_work=float(max(self.step_limit, _DEFAULT_STEPS) * step_cost),
            follows_margin=follows_margin,
            least_violation=_FLOAT32_FINEST * _first_scale(problem) if is_float32 else 0.0,
            largest_gap=LARGEST_GAP,
            polishes=polishes,
            patience=_PATIENCE[dtype] if self.options.is_convex else math.inf,
            # Working sets keep fewer kernel values, and so leave the factor twice the room.
            most_free=most_free(n_rows, 2 * self.settings.cache_bytes),
            is_convex=self.options.is_convex,
        )

    def after_pause(self, failed: Solution) -> "Round":
        """The next round for a problem that has taken all the steps of this one."""
        return self._replace(earlier_steps=failed.nit, is_first=False, may_use_float32=False)

    def after_giving_up(self, problem: SupportVectorProblem, failed: Solution) -> "Round | None":
        """The next round for a problem that needs Newton steps, in float64 or with more room.

        It is None if it has had those, and they have taken all the work that they may.
        """
        if self.precision(problem) is np.float32:
            return self.after_pause(failed)
        if self.in_working_sets:
            return None
        return self.after_pause(failed)._replace(in_working_sets=True)

    def after_failure(self, problem: SupportVectorProblem, failed: Solution) -> "Round | None":
        """The next round for a problem that had seemed solved, or None if SMO has stalled."""
        violation = failed.certificate.violation
        is_idle = not violation < self.least_violation / 2
        was_float32 = self.precision(problem) is np.float32
        idle_checks = self.idle_checks + 1 if is_idle and not was_float32 else 0
        if idle_checks == _MOST_IDLE_CHECKS:
            return None
        tolerance, clearance = self.tolerance, self.clearance
        is_reached = violation <= self.settings.tol * _unit_of_violation(problem, failed)
        if is_reached or problem.is_linear:  # Then it is the gap that has failed.
            tolerance /= _TIGHTENING
            clearance = 0.0 if problem.is_nu else _CLEARANCE_SHARE * tolerance * problem.units.scale
        # Working sets may have failed only through rows that they had set aside.
        keeps_float32 = self.in_working_sets and not is_idle and tolerance >= _FLOAT32_TOLERANCE
        return self._replace(
            tolerance=tolerance,
            may_use_float32=was_float32 and keeps_float32,
            shrinks=self.shrinks and not is_idle,
            earlier_steps=failed.nit,
            is_first=False,
            clearance=clearance,
            least_violation=min(violation, self.least_violation),
            idle_checks=idle_checks,
        )


def _fits_at_once(gram: Gram, n_rows: int, n_points: int, cache_bytes: int) -> bool:
    """Whether the compiled loop takes all rows of each problem at once."""
    needed = min(ALL_AT_ONCE_SHARE * n_rows + 2 * LARGEST_BATCH, n_rows)
    if not gram.is_compiled or slots_that_fit(n_rows, cache_bytes) < needed:
        return False
    if n_rows**2 * (gram.cost + STEP_COST) > ALL_AT_ONCE_COST:
        return False
    # The sigmoid kernel has many stationary points, and plain SMO tends to find libsvm's.
    return n_rows <= ALL_AT_ONCE_ROWS or n_points > 1 or gram.kernel.form == "sigmoid"


def _unit_of_violation(problem: SupportVectorProblem, checked: Solution) -> float:
    """What the check has multiplied ``tol`` by. A ν classifier's violation is a share already."""
    if problem.total is not None:
        return min(abs(checked.epsilon), 1.0)
    return problem.units.scale


def _first_scale(problem: SupportVectorProblem) -> float:
    """The unit of ``tol``. For a ν model without targets, it is a guess from above."""
    if problem.is_regression or not problem.is_nu:
        return problem.units.scale
    size = float(np.max(problem.size if problem.total is None else problem.total))
    unit = min(size, problem.units.cost) * float(np.abs(problem.gram.diagonal()).mean())
    return (unit if problem.total is None else min(unit, 1.0)) or 1.0


def _is_float32_safe(problem: SupportVectorProblem) -> bool:
    gram = problem.gram
    # A linear fit needs float64, and a precomputed kernel would need a float32 copy.
    if gram.kernel.form in ("linear", "precomputed"):
        return False
    largest, cancelled = gram.magnitudes
    if gram.uses_differences:  # Nothing cancels, but the rows themselves are rounded.
        cancelled = 2 * cancelled**0.5
    cost = (problem.upper - problem.lower).max()
    if problem.is_nu:
        cost = min(cost, np.max(problem.size if problem.total is None else problem.total))
    scale = _first_scale(problem)
    sizes = largest, scale, max(np.ptp(problem.target), scale)
    is_in_range = min(sizes) > 1 / _FLOAT32_RANGE and max(sizes) < _FLOAT32_RANGE
    return is_in_range and EPSILON_32 * cancelled * cost < _FLOAT32_ERROR * scale
