"""From blocks of rows to centres: seed, descend, refine, and keep the best of several starts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..._base.arrays import Array
from ..._base.result import Status
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks
from ..._base.runtime.budget import Budget
from ..._base.runtime.memory import FEWER_FEATURES, require_table
from .alternate import Clustering, ClusteringProblem, MoveTolerance, descend
from .refinement import COST_TIE, INTERRUPTIONS, descend_roughly, refine
from .rows import WeightedRows, mean_variance, prepare
from .seeding import at_random, plus_plus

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
    #: 2 for k-means, 1 for k-median.
    p: int
    #: A name in `SEEDINGS`, or what gives the first centres of each start.
    init: str | Callable[[], Array]
    n_starts: int
    refine: bool
    #: See `MoveTolerance`.
    tol: float
    seed: int
    #: Whether the centre of an empty cluster moves to a far row.
    relocates: bool = True


def solve(raw: Blocks, settings: ClusteringSettings, budget: Budget) -> Clustering:
    """Cluster the rows of blocks ``(X, y, weights)``; y is unused, and weights may be None.

    The centres have the type of X. Nothing as long as the rows leaves the blocks.
    """
    blocks = raw.map(prepare)
    _, descriptions = blocks.apply(_describe, None)
    counts, weights, dtypes, widths = zip(*descriptions, strict=True)
    _check_enough_rows(sum(counts), sum(weights), settings.n_clusters)
    entry_bytes = _REFINEMENT_BYTES_PER_ENTRY if settings.refine else _DESCENT_BYTES_PER_ENTRY
    remedy = f"Lower n_clusters. {FEWER_FEATURES}"
    require_table(entry_bytes, remedy, clusters=settings.n_clusters, features=widths[0])
    problem = ClusteringProblem(
        blocks,
        n_rows=sum(counts),
        p=settings.p,
        dtype=np.result_type(*dtypes),
        budget=budget,
        relocates=settings.relocates,
    )
    random = np.random.default_rng(settings.seed)
    with single_threaded_blas():
        tolerance = MoveTolerance(settings.tol, mean_variance(blocks) if settings.tol else 0.0)
        best = last = _one_start(problem, settings, tolerance, random)
        for _ in range(settings.n_starts - 1):
            if last.status in INTERRUPTIONS:
                break
            last = _one_start(problem, settings, tolerance, random)
            if last.cost < (1 - COST_TIE) * best.cost:
                best = last
    status = last.status if last.status in INTERRUPTIONS else best.status
    return replace(best, centres=best.centres.astype(problem.dtype), status=status)


def _one_start(
    problem: ClusteringProblem,
    settings: ClusteringSettings,
    tolerance: MoveTolerance,
    random: Generator,
) -> Clustering:
    if callable(settings.init):
        centres = problem.representable(settings.init())
    else:
        centres = SEEDINGS[settings.init](problem, settings.n_clusters, random)
    if not settings.refine or settings.n_clusters == 1:
        return descend(problem, centres, tolerance=tolerance, keep_states=True)
    rough = descend_roughly(problem, centres)
    if rough.status == Status.STATIONARY:
        rough = refine(problem, rough, random)
    if rough.status != Status.STATIONARY:
        return rough
    return descend(problem, rough.centres, tolerance=tolerance, keep_states=True)


def _describe(rows: WeightedRows, _: None) -> tuple[None, tuple[int, float, np.dtype, int]]:
    """The step that gives a block's number of rows, weight, type and number of features."""
    return None, (len(rows.weights), rows.weights.sum(), rows.X.dtype, rows.X.shape[1])


def _check_enough_rows(n_rows: int, weight: float, n_clusters: int) -> None:
    """Rows count as their repeats would, and at least once."""
    if not n_rows or max(n_rows, weight) < n_clusters:
        raise ValueError(
            f"n_clusters={n_clusters} is more than the rows of positive weight: "
            f"n_samples={n_rows}. Lower n_clusters."
        )
    if not math.isfinite(weight):
        raise ValueError("The sum of sample_weight overflows float64. Scale the weights.")
