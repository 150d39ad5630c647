"""From blocks of rows to centres: seed, descend, refine, and keep the best of several starts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.result import INTERRUPTIONS, Status
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks
from ..._base.runtime.budget import Budget
from ..._base.runtime.memory import FEWER_FEATURES, require_table
from .alternate import Clustering, ClusteringProblem, MoveTolerance, descend
from .coreset import on_sample
from .metrics import CosineDistance, NormDistance
from .one_column import optimal_centres
from .refinement import COST_TIE, refine
from .rows import WeightedRows, mean_variance, prepare
from .seeding import at_random, plus_plus
from .sizes import SizeLimits, label_spare_rows

#: The ways to choose the first centres, by the names that ``init`` takes.
SEEDINGS = {"k-means++": plus_plus, "random": at_random}
#: A descent holds at least five float64 arrays the size of the centres.
_DESCENT_BYTES_PER_ENTRY = 40
#: Refinement holds seven arrays the size of the centres: also the best so far, and its attempt's.
_REFINEMENT_BYTES_PER_ENTRY = 56


@dataclass(frozen=True)
class ClusteringSettings:
    """What to solve, and how hard to try."""

    n_clusters: int
    distance: NormDistance
    #: A name in `SEEDINGS`, or what gives the first centres of each start.
    init: str | Callable[[], Array]
    n_starts: int
    refine: bool
    #: See `MoveTolerance`.
    tol: float
    seed: int
    #: Whether the centre of an empty cluster moves to a far row.
    relocates: bool = True
    #: With limits, all rows must be in one local block.
    limits: SizeLimits | None = None
    #: Whether to keep the centres of each iteration.
    history: bool = False


def solve(raw: Blocks, settings: ClusteringSettings, budget: Budget) -> Clustering:
    """Cluster the rows of blocks ``(X, y, weights)``; y is unused.

    The centres have the type of X. With several features, nothing as long as the rows leaves the
    blocks.
    """
    problem, n_features = _state_problem(raw, settings, budget)
    with single_threaded_blas():
        best = _best_of_starts(problem, settings, n_features)
    is_cut_short = problem.limits is not None and not best.states[0].is_optimal
    if is_cut_short and best.status == Status.STATIONARY:
        best = replace(best, status=Status.TIME_LIMIT if budget.is_over() else Status.STALLED)
    if problem.is_spherical:
        weight_of_zeros = sum(raw.apply(_weight_of_zero_rows, None)[1])
        best = replace(best, costs=[cost / 2 + weight_of_zeros for cost in best.costs])
    return replace(best, centres=best.centres.astype(problem.dtype))


def training_labels(
    X: Matrix, weights: Array, clustering: Clustering, settings: ClusteringSettings
) -> Array:
    """The label of each row of a fit in one local block, with those that the loop did not see."""
    seen_labels = clustering.states[0].labels
    if len(seen_labels) == X.shape[0]:
        return seen_labels.copy()  # A view would keep the whole state alive.
    if settings.limits is None:
        return settings.distance.nearest(X, clustering.centres)[0]
    X, weights = settings.distance.rows(X, weights)
    is_spare = weights == 0
    labels = np.empty(X.shape[0], np.int32)
    labels[~is_spare] = seen_labels
    labels[is_spare] = label_spare_rows(
        X[is_spare], seen_labels, to_dense(clustering.centres), settings.distance.p, settings.limits
    )
    return labels


def _state_problem(
    raw: Blocks, settings: ClusteringSettings, budget: Budget
) -> tuple[ClusteringProblem, int]:
    """The problem on the rows that count, and their number of features."""
    is_spherical = isinstance(settings.distance, CosineDistance)
    blocks = raw.map(_rows_that_count, settings.distance)
    _, descriptions = blocks.apply(_describe, None)
    counts, weights, dtypes, widths = zip(*descriptions, strict=True)
    _check_enough_rows(sum(counts), sum(weights), settings.n_clusters, is_spherical)
    entry_bytes = _REFINEMENT_BYTES_PER_ENTRY if settings.refine else _DESCENT_BYTES_PER_ENTRY
    remedy = f"Lower n_clusters. {FEWER_FEATURES}"
    require_table(entry_bytes, remedy, clusters=settings.n_clusters, features=widths[0])
    problem = ClusteringProblem(
        blocks,
        n_rows=sum(counts),
        p=settings.distance.p,
        dtype=np.result_type(*dtypes),
        budget=budget,
        relocates=settings.relocates,
        is_spherical=is_spherical,
        limits=settings.limits,
    )
    return problem, widths[0]


def _best_of_starts(
    problem: ClusteringProblem, settings: ClusteringSettings, n_features: int
) -> Clustering:
    tolerance = MoveTolerance(settings.tol, mean_variance(problem.blocks) if settings.tol else 0.0)
    descents = (
        descend(
            problem, start, tolerance=tolerance, keep_states=True, keep_history=settings.history
        )
        for start in _starts(problem, settings, n_features)
    )
    best = last = next(descents)
    while last.status not in INTERRUPTIONS:
        following = next(descents, None)
        if following is None:
            return best
        last = following
        if last.cost < (1 - COST_TIE) * best.cost:
            best = last
    return replace(best, status=last.status)


def _starts(
    problem: ClusteringProblem, settings: ClusteringSettings, n_features: int
) -> Iterator[Array]:
    """The centres from which each start makes its last descent."""
    k = settings.n_clusters
    has_runs = n_features == 1 and not problem.is_spherical and problem.limits is None
    if has_runs and settings.init == "k-means++":
        optimum = optimal_centres(problem, k)
        if optimum is not None:
            yield optimum
            return
    # Seeding and refinement would gain little from heeding the limits, at many times the cost.
    problem = replace(problem, limits=None)
    random = np.random.default_rng(settings.seed)
    for _ in range(settings.n_starts):
        if callable(settings.init):
            centres = problem.representable(settings.init())
        else:
            centres = SEEDINGS[settings.init](problem, k, random)
        if settings.refine and k > 1:
            centres = refine(on_sample(problem, centres, random), centres, random)
        yield centres


def _rows_that_count(block: tuple[Matrix, None, Array], distance: NormDistance) -> WeightedRows:
    X, weights = distance.rows(block[0], block[2])
    return prepare((X, None, weights))


def _weight_of_zero_rows(block: tuple[Matrix, None, Array], _: None) -> tuple[None, float]:
    X, _, weights = block
    return None, float(weights[np.ravel((X != 0).sum(axis=1)) == 0].sum())


def _describe(rows: WeightedRows, _: None) -> tuple[None, tuple[int, float, np.dtype, int]]:
    """The step that gives a block's number of rows, weight, type and number of features."""
    return None, (len(rows.weights), rows.weights.sum(), rows.X.dtype, rows.X.shape[1])


def _check_enough_rows(n_rows: int, weight: float, n_clusters: int, is_spherical: bool) -> None:
    """Rows count as their repeats would, and at least once."""
    if not n_rows or max(n_rows, weight) < n_clusters:
        rows = "nonzero rows" if is_spherical else "rows"
        raise ValueError(
            f"n_clusters={n_clusters} is more than the {rows} of positive weight: "
            f"n_samples={n_rows}. Lower n_clusters."
        )
    if not math.isfinite(weight):
        raise ValueError("The sum of sample_weight overflows float64. Scale the weights.")
