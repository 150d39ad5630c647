"""p = 1 on the interior-point loop: a support vector problem with no ridge and no tube."""

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks, States, add_up
from ..interior_point.driver import Driver, Thresholds, piece_multipliers
from ..interior_point.path import PathState
from ..interior_point.polish import ActiveGuess
from . import groups, screening
from .columns import IndependentColumns
from .problem import NormProblem

#: When the interior-point loop polishes and ends. Without a ridge, polishing needs a closer start
#: than for an SVM. Below ``last_gap`` the path is only rounding.
_THRESHOLDS = Thresholds(polish_gap=1e-4, undecided=4, last_gap=1e-14)
#: After this many runs on screened rows, the means of groups are tried.
_MOST_SCREENED_RUNS = 3
#: Screening has failed if more rows are misplaced than this share of those kept. Ties cause that.
_MOST_MISPLACED_SHARE = 0.1
#: After this many runs on the means of groups, all rows are taken.
_MOST_RUNS_ON_GROUPS = 12
#: Runs on the means of groups no longer pay once the groups number this share of the rows.
_MOST_GROUPS_PER_ROW = 0.3


def deviations(
    problem: NormProblem, start: Array, clip_at: float, steps_taken: int
) -> tuple[Array, States, int, Status | None]:
    """Fit the residuals of ``start``, clipped to ±``clip_at``.

    Return the change in θ, the subgradients β/w, the number of steps, and the limit that was met.

    ``steps_taken`` of the budget are already spent.
    """
    columns = IndependentColumns.of(problem.factors, problem.is_sparse)
    plan = problem.screening
    whole = problem.blocks.map(screening.restate, columns, start, clip_at, plan is not None)
    driver = Driver(np.zeros(len(columns) + 1), False, problem.budget, steps_taken)
    blocks = _screen(driver, whole, problem.n_rows, *plan) if plan else None
    if blocks is None and not driver.status:
        blocks = whole.map(screening.keep_all)
        _follow(driver, blocks)
    if blocks is None or driver.states is None:
        return np.zeros(len(start)), None, driver.nit - steps_taken, driver.status or Status.STALLED
    subgradients, _ = blocks.apply(_subgradients, driver.states)
    return (
        clip_at * columns.theta(driver.theta),
        subgradients,
        driver.nit - steps_taken,
        driver.status,
    )


def _follow(driver: Driver, blocks: Blocks, last_gap: float = _THRESHOLDS.last_gap) -> None:
    """Leave the driver at the optimum, or where the relative gap is below ``last_gap``."""
    driver.nit += 1  # The starting point counts as a step.
    points = driver.polished_points(blocks, _THRESHOLDS._replace(last_gap=last_gap))
    driver.theta, driver.states = next(points, None) or (driver.theta, driver.states)


def _screen(
    driver: Driver, whole: Blocks, n_rows: int, sampled: float, kept: float
) -> Blocks | None:
    """The screened blocks on which ``driver`` has found the optimum of the whole, if it does."""
    # The sample's own optimum misses the loss of the whole by about this share.
    sampling_error = len(driver.theta) / (sampled * n_rows)
    _follow(driver, whole.map(screening.sample, sampled), last_gap=sampling_error)
    if driver.status:
        return None
    models = [driver.theta]
    width = screening.band_width(whole, driver.theta, kept)
    if not width > groups.TIE:
        return _in_groups(driver, whole, n_rows, models[0])
    for _ in range(_MOST_SCREENED_RUNS):
        blocks = whole.map(screening.keep_near, models, width)
        _follow(driver, blocks)
        misplaced = sum(blocks.apply(screening.misplaced, None, driver.theta)[1])
        if driver.status or not misplaced:
            return blocks
        if misplaced > _MOST_MISPLACED_SHARE * kept * n_rows:
            break
        models = [*models, driver.theta]
    return _in_groups(driver, whole, n_rows, models[0])


def _in_groups(driver: Driver, whole: Blocks, n_rows: int, theta: Array) -> Blocks | None:
    """`_screen` for rows with many ties, from the fit θ to a sample."""
    numbers, _ = whole.apply(groups.by_similarity, None, theta)
    for _ in range(_MOST_RUNS_ON_GROUPS):
        blocks = whole.map_with(groups.means, [numbers])
        _follow(driver, blocks)
        numbers, counts = blocks.apply(groups.split, None, driver.theta)
        n_straddling, n_groups = add_up(counts)
        if driver.status or not n_straddling:
            return blocks
        if n_groups > _MOST_GROUPS_PER_ROW * n_rows:
            break
    return None


def _subgradients(rows: screening.Screened, state: ActiveGuess | PathState) -> tuple[Array, None]:
    """The step that gives β/w of every row, also of those that others stood for."""
    upper, lower = np.split(piece_multipliers(state), 2)
    below, above = rows.whole.slopes
    of_pieces = above * upper - below * lower
    if rows.groups is not None:
        return of_pieces[rows.groups], None
    kept = np.flatnonzero(rows.sides == 0)
    subgradients = np.where(rows.sides > 0, above, -below)
    subgradients[kept] = of_pieces[: len(kept)]
    return subgradients, None
