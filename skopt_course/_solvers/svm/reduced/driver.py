"""Solving one problem over the components, without ever holding the features of all its rows.

A *working set* of rows is solved exactly, as a linear problem, and the answer is checked on all
rows. If there are more rows than a working set holds, Newton's method on a smoothed loss first
finds those that lie near the margin.
"""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._base.certificate import Certificate, unchecked
from ...._base.result import INTERRUPTIONS, Status
from ...._base.runtime.blocks import Blocks, States
from ...._base.runtime.budget import PastDeadline
from ...kernels.components import Components
from ..check import Measures, Verdict, merged, middle_of_targets, with_remedy
from ..check.hinge import measure
from ..check.reduced import ReducedBlock, RowValues, check_reduced
from ..problem import Settings
from ..solve import solve
from ..stack import Path, PathPoint
from ..units import Units
from .smoothed import NAME, SmoothedNewton
from .working_set import WorkingSet

#: A first working set has at most this many rows for each component.
_ROWS_PER_COMPONENT = 8
#: That limit is never below this many rows.
_LEAST_LIMIT = 6000
#: A problem with no more rows than this share of the limit is solved as one working set.
_WHOLE_SHARE = 0.375
#: Otherwise a working set has this many rows for each one in the smoothed loss's band.
_ROWS_PER_BAND_ROW = 1.75
#: It has at least this share of the limit.
_LEAST_SHARE = 0.125
#: After a failed check, it gains this share of its first rows.
_GROWTH = 0.25
#: It stops growing at this many times the limit.
_MOST_GROWTH = 1.5
#: Its groups are no longer split once their number is this share of the limit.
_MOST_GROUPS = 0.125
#: The most working sets that are solved. The labels of their groups would overflow after 38.
_MOST_SETS = 35
#: A working set is solved to this share of the gap that is allowed.
_SHARE_OF_TOLERANCE = 0.5
#: After a failed check, its margin is widened by this share of that gap. See
#: `SupportVectorProblem.narrowed`.
_CLEARANCE = 0.1

#: The band's first width, as a share of the targets' spread.
_FIRST_WIDTH = 0.2
#: The same, if the start is the solution at another point of the path.
_FIRST_WARM_WIDTH = 0.05
#: Its last width, below which it would gain nothing on rounding.
_LAST_WIDTH = 1e-9
#: The band is narrowed by this factor at a time.
_NARROWING = 4.0
#: That happens once a step moves the band's rows by less than this share of its width.
_SETTLED = 0.35
#: At the last width, the steps go on until they move them by less than this share.
_WELL_SETTLED = 0.1
#: The most steps that it takes to get there. The working sets make up for any that are missing.
_MOST_STEPS = 12
#: About this many rows of all blocks together are sampled for the problem's `Units`.
_SAMPLE_ROWS = 4096


class ReducedAnswer(NamedTuple):
    """A model f = Σ α_j k(z_j, ·) + b, and the evidence for it."""

    alpha: Array
    intercept: float
    certificate: Certificate
    nit: int = 0
    #: Each block's `RowValues`, if the model has been checked.
    values: States = None

    @classmethod
    def guess(cls, alpha: Array, intercept: float, nit: int = 0) -> "ReducedAnswer":
        """A model that has not been checked. It is the answer if the time runs out."""
        return cls(alpha, intercept, unchecked(Status.TIME_LIMIT, NAME), nit)


def working_set_size(n_components: int) -> int:
    """The limit on the rows of a first working set. Later ones have up to twice as many."""
    return max(_ROWS_PER_COMPONENT * n_components, _LEAST_LIMIT)


def solve_reduced(
    blocks: Blocks, components: Components, path: Path, settings: Settings, start: ReducedAnswer
) -> list[ReducedAnswer]:
    """The answer at each point, from that of the one before.

    The blocks are `ReducedBlock`, with their bounds for C = 1.
    """
    n_rows, units, target_ends = _describe(blocks)
    last = start._replace(intercept=start.intercept - units.centre)
    answers = []
    for point in path:
        middle, certificate = middle_of_targets(
            target_ends, point.epsilon, settings.tol * units.scale
        )
        if certificate:  # The tube around a constant holds every target.
            answers.append(ReducedAnswer(np.zeros(len(components)), middle, certificate))
            continue
        solver = _PointSolver(
            blocks.map(_at_point, point, units.centre),
            components,
            settings,
            epsilon=point.epsilon,
            units=units._replace(cost=point.C * units.cost),
            n_rows=n_rows,
            start=last,
        )
        try:
            with settings.budget.enforced():
                solver.solve()
        except PastDeadline:
            solver.end_with(Status.TIME_LIMIT)
        last = solver.best
        certificate = with_remedy(last.certificate)
        answers.append(
            last._replace(intercept=last.intercept + units.centre, certificate=certificate)
        )
    return answers


class _PointSolver:
    """Solves a problem at one point, given its blocks, whose targets are centred, and a start.

    Attributes
    ----------
    best : ReducedAnswer
        The best model so far.
    """

    def __init__(
        self,
        blocks: Blocks,
        components: Components,
        settings: Settings,
        *,
        epsilon: float,
        units: Units,
        n_rows: int,
        start: ReducedAnswer,
    ) -> None:
        self._blocks = blocks
        self._components = components
        self._settings = settings
        self._epsilon = epsilon
        self._units = units
        self._n_rows = n_rows
        self._limit = working_set_size(len(components))
        self._last_values = start.values
        self.best = ReducedAnswer.guess(start.alpha, start.intercept)

    def solve(self) -> None:
        """Improve `best` until it has passed the check, or cannot. It may raise `PastDeadline`."""
        if self._n_rows <= _WHOLE_SHARE * self._limit:
            values, _ = self._blocks.apply(_first_values, self._last_values)
            self._solve_working_sets(values, self._n_rows, objective=np.inf)
            return
        newton = SmoothedNewton(
            self._blocks,
            self._components,
            alpha=self.best.alpha,
            intercept=self.best.intercept,
            width=self._units.spread * (_FIRST_WARM_WIDTH if self._last_values else _FIRST_WIDTH),
            typical_cost=self._units.cost,
        )
        status = self._narrow_the_band(newton)
        if status in INTERRUPTIONS:
            self.end_with(status)
            return
        values = newton.row_values()
        objective = self._half_norm() + self._measure(values).loss
        self._solve_working_sets(values, self._size_for(newton), objective)

    def end_with(self, status: Status) -> None:
        """Give the best model this status."""
        self.best = self.best._replace(certificate=replace(self.best.certificate, status=status))

    def _narrow_the_band(self, newton: SmoothedNewton) -> Status | None:
        """Solve ever less smoothed problems, until working sets can take over or a limit is met."""
        while not (status := self._take_newton_steps(newton, _SETTLED)):
            if self._is_near_the_end(newton):
                # What Newton's method leaves undone must be little for a working set's rows.
                share_held = min(self._size_for(newton) / (newton.n_in_band + 1), 1.0)
                return self._take_newton_steps(newton, _WELL_SETTLED * share_held)
            newton.next_round(newton.width / _NARROWING)
        return status

    def _take_newton_steps(self, newton: SmoothedNewton, accuracy: float) -> Status | None:
        """Step until the band's rows move by less than this share of it. Return any limit met."""
        for _ in range(_MOST_STEPS):
            move = newton.step()
            self.best = ReducedAnswer.guess(newton.alpha, newton.intercept, self.best.nit + 1)
            error = (1 + move) * newton.width / self._units.spread
            status = self._settings.budget.spent(NAME, self.best.nit, error, sys.maxsize)
            if status or not move > accuracy:
                return status
        return None

    def _is_near_the_end(self, newton: SmoothedNewton) -> bool:
        """Whether a working set can hold the band, or the band's rows leave next to no gap.

        Many rows may lie exactly on the margin, if they are copies or if f is constant.
        """
        is_narrow = newton.width < _LAST_WIDTH * self._units.spread
        if is_narrow or _ROWS_PER_BAND_ROW * newton.n_in_band <= self._limit:
            return True
        measures = self._measure(newton.row_values())
        return bool(measures.gap <= _SHARE_OF_TOLERANCE * self._settings.tol * measures.capped_loss)

    def _size_for(self, newton: SmoothedNewton) -> int:
        """The rows of the first working set. If it cannot hold the band, few do as well as many."""
        size = _ROWS_PER_BAND_ROW * newton.n_in_band
        return int(max(size if size <= self._limit else 0.0, _LEAST_SHARE * self._limit))

    def _solve_working_sets(self, values: States, size: int, objective: float) -> None:
        """Refine a working set until the check passes. ``objective`` is that of the best model."""
        rows = WorkingSet(self._blocks, values, self._components, size)
        clearance = 0.0
        for _ in range(_MOST_SETS):
            problem, start = rows.linear_problem()
            problem = replace(problem, epsilon=self._epsilon).narrowed(clearance)
            settings = replace(self._settings, tol=self._tolerance_for(values, len(problem)))
            found = solve(problem, settings, start if start.any() else None)
            outcome = found.certificate
            if outcome.status in INTERRUPTIONS:
                self.end_with(outcome.status)
                return
            assert found.coef is not None
            alpha = self._components.to_coefficients(found.coef)
            values, verdict = self._check(rows.multipliers(found.beta), alpha, found.intercept)
            otherwise = Status.STALLED if outcome.optimal else outcome.status
            self.best = self.best._replace(nit=self.best.nit + found.nit)
            if verdict.passed or not verdict.primal > objective:
                certificate = verdict.certificate(outcome.solver, otherwise)
                self.best = ReducedAnswer(
                    alpha, found.intercept, certificate, self.best.nit, values
                )
                objective = verdict.primal
            if verdict.passed or otherwise != Status.STALLED:
                break
            if not self._refine(rows, values, int(_GROWTH * size)) and clearance:
                break
            clearance = _CLEARANCE * self._settings.tol * self._units.spread
        if self.best.values is None:  # No working set has beaten Newton's model.
            values, verdict = self._check(values, self.best.alpha, self.best.intercept)
            certificate = verdict.certificate(NAME, otherwise)
            self.best = self.best._replace(certificate=certificate, values=values)
        elif not self.best.certificate.optimal:
            self.end_with(otherwise)

    def _refine(self, rows: WorkingSet, values: States, count: int) -> bool:
        """Add ``count`` single rows, and split the groups. Return whether there was room to."""
        may_grow = rows.n_groups > 0 and rows.n_single < _MOST_GROWTH * self._limit
        may_split = 0 < rows.n_groups < _MOST_GROUPS * self._limit
        rows.update(values)
        if may_grow:
            rows.add_single_rows(count)
        if may_split:
            rows.split_groups()
        return may_grow or may_split

    def _check(self, multipliers: States, alpha: Array, intercept: float) -> tuple[States, Verdict]:
        return check_reduced(
            self._blocks,
            self._components,
            self._units,
            multipliers=multipliers,
            alpha=alpha,
            intercept=intercept,
            tol=self._settings.tol,
        )

    def _tolerance_for(self, values: States, size: int) -> float:
        """A working set's gap counts beside the whole objective, which may dwarf its own."""
        tol = _SHARE_OF_TOLERANCE * self._settings.tol
        if self._n_rows <= size:
            return tol
        half_norm, loss = self._half_norm(), self._measure(values).capped_loss
        # The rows near the margin have no more than their share of the loss.
        own_objective = half_norm + loss * size / self._n_rows
        return tol * (half_norm + loss) / own_objective if own_objective else tol

    def _half_norm(self) -> float:
        w = self._components.to_weights(self.best.alpha)
        return float(w @ w / 2)

    def _measure(self, values: States) -> Measures:
        return merged(self._blocks.apply(_measure_block, values, self._units)[1])


def _describe(blocks: Blocks) -> tuple[int, Units, Array]:
    """The number of rows, their units, and the least and the largest target."""
    counts, least, largest = zip(*blocks.apply(_count_and_ends, None)[1], strict=True)
    samples = blocks.apply(_sample, None, sum(counts) // _SAMPLE_ROWS + 1)[1]
    return sum(counts), Units.of_bounds(*np.hstack(samples)), np.array([min(least), max(largest)])


def _count_and_ends(block: ReducedBlock, _: None) -> tuple[None, tuple[int, float, float]]:
    target = block.problem.target
    return None, (len(target), target.min(initial=np.inf), target.max(initial=-np.inf))


def _sample(block: ReducedBlock, _: None, stride: int) -> tuple[None, Array]:
    problem = block.problem
    return None, np.array(
        [part[::stride] for part in (problem.target, problem.lower, problem.upper)]
    )


def _measure_block(block: ReducedBlock, values: RowValues, units: Units) -> tuple[None, Measures]:
    return None, measure(block.problem, units, *values, noise=np.zeros(1))


def _at_point(block: ReducedBlock, point: PathPoint, centre: float) -> ReducedBlock:
    problem = block.problem.centred(centre)
    lower, upper = point.C * problem.lower, point.C * problem.upper
    return block._replace(problem=replace(problem, lower=lower, upper=upper, epsilon=point.epsilon))


def _first_values(block: ReducedBlock, last: Any) -> tuple[RowValues, None]:
    """The values at the last point of the path, or else those of f = 0."""
    problem = block.problem
    return last or RowValues(np.zeros(len(problem)), problem.target), None
