"""A `LinearDual` on the interior-point method, wherever its blocks of rows live.

The method is that of `interior_point`, with a ridge of 1 on w. Its use for support vector
machines follows Ferris and Munson (2002), "Interior-point methods for massive support
vector machines".
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ....._base.arrays import Array, median
from ....._base.certificate import Certificate
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, States
from ....._base.runtime.budget import Budget
from ....interior_point.driver import Driver, Thresholds, row_multipliers
from ....interior_point.pieces import Pieces
from ....interior_point.polish import polish
from ...outliers import Clipping, clippings
from ...units import Units
from ..dual import LinearDual

#: The last gap is this small because ‖w‖² may be a tiny part of the objective.
_THRESHOLDS = Thresholds(polish_gap=1e-2, undecided=3, last_gap=1e-20)
#: If a polished point fails the check, it is polished again with these clearances in turn, as
#: shares of the targets' spread. See `SupportVectorProblem.narrowed`.
_CLEARANCES = (1e-13, 1e-11, 1e-9, 2e-8)
#: So is a point that passes with a larger relative gap than this. That gap is C times the rounding
#: of the rows on the margin, and a later check that adds in another order could fail.
_CLEAR_GAP = 1e-9
#: About this many rows of all blocks together are sampled for the problem's `Units`.
_SAMPLE_ROWS = 4096


class _HasCertificate(Protocol):
    @property
    def certificate(self) -> Certificate: ...


Checked = TypeVar("Checked", bound=_HasCertificate)
#: Judges each block's β and θ = (w, b), given the steps so far and the status in case of failure.
#: A free intercept b is relative to the centre of the targets.
Check = Callable[[States, Array, int, Status], Checked]


class DualSummary(NamedTuple):
    """What the solver has to know of all blocks together."""

    #: The entries of θ.
    width: int
    has_free_intercept: bool
    is_regression: bool
    is_hard: bool
    epsilon: float
    units: Units
    #: The least and the largest target.
    target_ends: Array


def summarize(duals: Blocks) -> DualSummary:
    """The summary of blocks that are each a `LinearDual`. Some may be empty."""
    descriptions = duals.apply(_describe, None)[1]
    shared, counts, is_regression, is_hard, least, largest = zip(*descriptions, strict=True)
    width, has_free_intercept, epsilon = shared[0]
    samples = duals.apply(_sample, None, sum(counts) // _SAMPLE_ROWS + 1)[1]
    target, cost = map(np.concatenate, zip(*samples, strict=True))
    return DualSummary(
        width=width,
        has_free_intercept=has_free_intercept,
        is_regression=any(is_regression),
        is_hard=any(is_hard),
        epsilon=epsilon,
        units=Units.of(target, cost) if any(is_regression) else Units(0.0, 1.0, median(cost)),
        target_ends=np.array([min(least), max(largest)]),
    )


def solve_on_central_path(
    duals: Blocks,
    summary: DualSummary,
    budget: Budget,
    check: Check[Checked],
    is_ray: Callable[[States], bool],
) -> Checked:
    """The first polished point that passes the check, or else the best point that was found.

    ``is_ray`` says whether the blocks' β proves that no model meets a hard problem's constraints.
    """
    units = summary.units
    farthest = 0.0 if summary.is_hard else np.abs(summary.target_ends - units.centre).max()
    for clipping in clippings(units, farthest, summary.epsilon):
        solution = _follow_path(duals, summary, clipping, budget, check, is_ray)
        if solution.certificate.status != Status.STALLED:
            break
    return solution


def _follow_path(
    duals: Blocks,
    summary: DualSummary,
    clipping: Clipping,
    budget: Budget,
    check: Check[Checked],
    is_ray: Callable[[States], bool],
) -> Checked:
    blocks = duals.map(_pieces, clipping, 0.0)
    ridge = np.ones(summary.width)
    ridge[-1] = 0.0 if summary.has_free_intercept else 1.0
    driver = Driver(ridge, summary.is_hard, budget)

    def multipliers(states: States) -> States:
        return duals.apply(_on_all_rows, blocks.apply(row_multipliers, states)[0], clipping)[0]

    def judged(theta: Array, states: States) -> Checked:
        return check(multipliers(states), theta, driver.nit, driver.status or Status.STALLED)

    def with_clearances(theta: Array, guesses: States) -> Iterator[Checked]:
        yield judged(theta, guesses)
        for clearance in _CLEARANCES:
            narrower = duals.map(_pieces, clipping, clearance * summary.units.spread)
            polished = polish(narrower, guesses, theta, ridge, summary.is_hard)
            if polished is None:
                return
            theta, guesses = polished
            yield judged(theta, guesses)

    def is_infeasible(states: States) -> bool:
        return summary.is_hard and is_ray(multipliers(states))

    ends = summary.target_ends
    reach = np.ptp(ends) / 2 if summary.has_free_intercept else np.abs(ends).max()
    if reach <= summary.epsilon:  # The objective is zero at w = 0, and no path gets near enough.
        return judged(driver.theta, None)
    first_failure = None
    for theta, guesses in driver.polished_points(blocks, _THRESHOLDS, is_infeasible):
        passed = None
        for solution in with_clearances(theta, guesses):
            is_optimal, gap = solution.certificate.optimal, solution.certificate.relative_gap
            if passed and not (is_optimal and gap < passed.certificate.relative_gap):
                break
            if not is_optimal:
                first_failure = first_failure or solution
                continue
            passed = solution
            if gap <= _CLEAR_GAP:
                break
        if passed:
            return passed
    last = judged(driver.theta, driver.states)
    return last if driver.status or last.certificate.optimal else first_failure or last


def _describe(dual: LinearDual, _: None) -> tuple[None, Any]:
    shared = dual.X.shape[1] + 1, dual.has_free_intercept, dual.epsilon
    ends = dual.target.min(initial=np.inf), dual.target.max(initial=-np.inf)
    return None, (shared, len(dual.target), dual.is_regression, dual.is_hard, *ends)


def _sample(dual: LinearDual, _: None, stride: int) -> tuple[None, tuple[Array, Array]]:
    """Evenly spaced quantiles of the block's targets, and of its costs."""
    middles = slice(min(stride, len(dual.target)) // 2, None, stride)
    costs = np.maximum(dual.upper, -dual.lower)
    return None, (np.sort(dual.target)[middles].copy(), np.sort(costs)[middles].copy())


def _pieces(dual: LinearDual, clipping: Clipping, clearance: float) -> Pieces:
    """The rows that have a cost, with a margin that is wider by ``clearance``."""
    has_cost = dual.lower < dual.upper
    if not has_cost.all():
        dual = dual.take(np.flatnonzero(has_cost))
    target = clipping.targets(dual.target)
    if dual.has_free_intercept:  # Only b depends on the targets' offset, which would cost digits.
        target -= clipping.centre
    epsilon = dual.epsilon - clearance
    if dual.is_regression:
        epsilon = max(epsilon, 0.0)
    return Pieces.of(dual.X, target, dual.lower, dual.upper, epsilon, dual.constant)


def _on_all_rows(dual: LinearDual, own: Array, clipping: Clipping) -> tuple[Array, None]:
    """β for the true targets, with zeros for the rows without a cost."""
    beta = np.zeros(len(dual.target))
    beta[dual.lower < dual.upper] = own
    return clipping.multipliers(dual, beta), None
