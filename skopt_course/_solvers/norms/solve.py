"""From the caller's rows to a checked polynomial."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse, special

from ..._base.arrays import Array, Matrix
from ..._base.certificate import combine
from ..._base.result import Status
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks, JoinedBlocks, LocalBlocks
from ..._base.runtime.budget import Budget
from ..._base.runtime.memory import require_memory, require_table
from ..._base.runtime.threads import spans
from . import deviations, highs, least_squares, minimax, screening
from .certify import Loss, certify, loss_of
from .design import Design, DesignUnits, Extent, gathered, gathered_raw, prepare, rounding
from .factorization import MinimumNormMap, factorize
from .interpolation import through_every_row
from .penalty import penalty_rows, vanishing
from .problem import NormProblem, NormSettings, NormSolution, PolynomialFit
from .repeats import merge_repeats
from .selection import needs_selection, select_and_fit
from .wide import RowSpace, is_wide

#: The solvers of each norm, besides "auto".
SOLVERS: dict[float, tuple[str, ...]] = {
    1: (deviations.NAME, highs.NAME),
    2: (least_squares.NAME,),
    math.inf: (minimax.NAME, highs.NAME),
}
#: Up to this many rows, HiGHS is quick enough to be the fallback for p = 1.
_MOST_FALLBACK_ROWS = 1000
#: Up to this many entries, HiGHS is quick enough to be the fallback for p = 1.
_MOST_FALLBACK_ENTRIES = 20_000
#: Entries in a block. Most steps touch few of its rows, so smaller ones only add overhead.
_BLOCK_ENTRIES = 2**22
#: Up to this many entries of X and y stay in one block. A second thread would gain them little.
_MOST_ENTRIES_FOR_ONE_THREAD = 2**20
#: A fit holds this many matrices the size of the triangular factor at once.
_COPIES_OF_FACTOR = 8
#: The memory that Python's tables take for each basis function.
_BYTES_PER_BASIS_FUNCTION = 500
#: The memory that HiGHS takes for each entry of a linear program.
_HIGHS_BYTES_PER_ENTRY = 400


def cut_into_blocks(X: Matrix, y: Array, weights: Array) -> LocalBlocks:
    """Rows in memory, as `solve` takes them."""
    n, d = X.shape
    size = X.size + y.size
    if size <= _MOST_ENTRIES_FOR_ONE_THREAD:
        return LocalBlocks([(X, y, weights)])
    # Each block returns a d x d matrix, which must stay small beside the block.
    block_entries = max(_BLOCK_ENTRIES, 8 * d * d)
    n_blocks = 2 * math.ceil(size / (2 * block_entries))
    parts = spans(n, math.ceil(n / n_blocks))
    return LocalBlocks([(X[rows], y[rows], weights[rows]) for rows in parts])


def solve(raw: Blocks, settings: NormSettings, whole: Extent | None = None) -> PolynomialFit:
    """Fit to blocks ``(X, y, weights)`` of finite values, X dense or CSR without duplicates.

    y may have a column for each of several targets. If the rows stand for others, the extent of
    the ``whole`` makes the choice among tied fits the same as for those.
    """
    with single_threaded_blas():
        raw = raw.map(merge_repeats) if settings.p == 1 else raw
        extent = Extent.of(raw)
        if whole:
            extent = extent._replace(low=whole.low, high=whole.high)
        _require_room_for_coefficients(extent, settings)
        fits = _fits(raw, extent, settings)
        if settings.alpha and any(fit.certificate.status == Status.STALLED for fit in fits):
            fits = through_every_row(raw, extent, settings, fits, _fits)
    if extent.targets.ndim == 1:
        return fits[0]
    return replace(
        fits[0],
        coef=np.array([fit.coef for fit in fits]),
        intercept=np.array([fit.intercept for fit in fits]),
        theta=np.column_stack([fit.theta for fit in fits]),
        certificate=combine([fit.certificate for fit in fits]),
        nit=max(fit.nit for fit in fits),
    )


def _fits(raw: Blocks, extent: Extent, settings: NormSettings) -> list[PolynomialFit]:
    """One fit for each target."""
    if settings.alpha and needs_selection(extent, settings):
        return _solve_selecting(raw, extent, settings)
    if settings.degree == 1 and not settings.alpha and is_wide(extent):
        return _solve_wide(RowSpace.of(raw, extent), extent, settings)
    return _solve(raw, extent, settings, extent.tie_point)


def _solve_wide(space: RowSpace, extent: Extent, settings: NormSettings) -> list[PolynomialFit]:
    raw = LocalBlocks([(space.Z, space.y, space.weights)])
    point = space.Z[0] if settings.p == 2 else space.coordinates(extent.tie_point)
    fits = _solve(raw, Extent.of(raw), settings, point)
    targets = np.atleast_2d(space.y.T)
    return [space.recheck(fit, y, settings) for fit, y in zip(fits, targets, strict=True)]


def _solve_selecting(raw: Blocks, extent: Extent, settings: NormSettings) -> list[PolynomialFit]:
    size = extent.n_rows * len(extent.low) * (1.0 if extent.density is None else extent.density)
    require_memory(32 * size, "A penalized fit to so many columns gathers X, which", "Sample X.")
    X, y, weights = gathered_raw(raw)
    X = sparse.csc_array(X) if sparse.issparse(X) else X
    tie_point = extent.tie_point

    def fit_to(columns: Array, y: Array, settings: NormSettings) -> PolynomialFit:
        some = X[:, columns].tocsr() if sparse.issparse(X) else X[:, columns]
        rows = LocalBlocks([(some, y, weights)])
        return _solve(rows, Extent.of(rows), settings, tie_point[columns])[0]

    return [select_and_fit(X, target, weights, settings, fit_to) for target in np.atleast_2d(y.T)]


def _solve(
    raw: Blocks, extent: Extent, settings: NormSettings, point: Array
) -> list[PolynomialFit]:
    """Fit each target on one factorization, and break ties by the prediction at ``point``."""
    _require_memory(extent, settings)
    units = DesignUnits.of(
        extent, settings.degree, intercept=settings.intercept, weighted=settings.p != math.inf
    )
    solvers = _choose(extent, settings, len(units.basis))
    blocks: Blocks = raw.map(prepare, units, settings.quantile)
    if solvers[-1] in (highs.NAME, deviations.FALLBACK):
        blocks = gathered(blocks)
    if settings.alpha and len(units.basis if units.used is None else units.used):
        blocks = JoinedBlocks(blocks, LocalBlocks([penalty_rows(units, extent, settings.alpha)]))
    problem, to_minimum_norm, moment = _state_problem(blocks, extent, units, settings, point)
    # The other norms start from this fit, and need it whatever the limits are.
    first = problem if settings.p == 2 else replace(problem, budget=Budget())
    start = least_squares.solve(first, moment)
    if settings.p == 2:
        start = start._replace(theta=to_minimum_norm(start.theta))
    loss = loss_of(blocks, start.theta, settings.p)
    fit_target = partial(
        _fit_target, to_minimum_norm=to_minimum_norm, settings=settings, solvers=solvers
    )
    if extent.targets.ndim == 1:
        return [fit_target(problem, units=units, start=start, loss=loss)]
    fits = []
    for j in range(extent.targets.shape[1]):
        own_blocks = blocks if settings.p == 2 else blocks.map(Design.of_target, j)
        fit = fit_target(
            replace(problem, blocks=own_blocks),
            units=units.of_target(j),
            start=start._replace(theta=start.theta[:, j], bound=start.bound[j]),
            loss=Loss(loss.norm[j], loss.largest[j]),
        )
        fits.append(fit)
    return fits


def _fit_target(
    problem: NormProblem,
    *,
    to_minimum_norm: MinimumNormMap,
    units: DesignUnits,
    start: NormSolution,
    loss: Loss,
    settings: NormSettings,
    solvers: tuple[str, ...],
) -> PolynomialFit:
    """Go on from the least-squares fit ``start``, which has this ``loss``, and check the answer."""
    blocks = problem.blocks
    zeros = None
    if settings.p == 2:
        answer = start
        theta = start.theta
        certificate = certify(loss, theta, answer, settings, units)
    else:
        for answer in _answers(problem, start.theta, loss, settings, solvers):
            theta = to_minimum_norm(answer.theta)
            if isinstance(blocks, JoinedBlocks):  # The last block is the penalty's.
                zeros = _zero_coefficients(blocks, theta, answer)
                if settings.degree == 1:
                    theta[:-1][zeros] = 0.0
            certificate = certify(
                loss_of(blocks, theta, settings.p), theta, answer, settings, units
            )
            if certificate.status != Status.STALLED:
                break
    theta = units.restore(theta)
    with np.errstate(over="ignore", invalid="ignore"):
        coef, intercept = units.basis.plain_powers(theta)
    if not np.isfinite(coef).all():
        raise ValueError(
            f"The coefficients overflow float64 at degree={settings.degree}. "
            "Scale X and y, or lower the degree."
        )
    if zeros is not None and settings.degree > 1 and certificate.optimal:
        coef[zeros] = 0.0
    return PolynomialFit(
        coef=coef,
        intercept=float(intercept),
        basis=units.basis,
        theta=theta,
        rank=None if settings.alpha else len(problem.factors.basic),
        certificate=certificate,
        nit=max(answer.nit, 1),
        beta=_row_multipliers(blocks, answer),
    )


def _zero_coefficients(blocks: JoinedBlocks, theta: Array, answer: NormSolution) -> Array:
    """Which coefficients of a penalized fit are zero."""
    (penalty,) = blocks.last.blocks
    if answer.subgradients is None or answer.limit:
        return vanishing(penalty, theta, at_kink=None)
    _, (of_penalty,) = answer.subgradients
    return vanishing(penalty, theta, at_kink=deviations.is_free(penalty, of_penalty))


def _row_multipliers(blocks: Blocks, answer: NormSolution) -> Array | None:
    """β of a penalized fit to rows in this process."""
    is_local = isinstance(blocks, JoinedBlocks) and isinstance(blocks.first, LocalBlocks)
    if not is_local or answer.subgradients is None:
        return None
    _, (*of_data, _of_penalty) = blocks.apply(_block_multipliers, answer.subgradients)
    return np.concatenate(of_data)


def _block_multipliers(design: Design, subgradients: Array) -> tuple[None, Array]:
    return None, design.weights * subgradients


def _require_room_for_coefficients(extent: Extent, settings: NormSettings) -> None:
    """Every target has ``coef`` and θ, first by itself and then among those of all targets."""
    if extent.targets.ndim > 1 and settings.degree:
        sizes = {"targets": extent.targets.shape[1], "features": len(extent.low)}
        require_table(32, "Fit fewer targets at a time, or use fewer features.", **sizes)


def _require_memory(extent: Extent, settings: NormSettings) -> None:
    d, degree = len(extent.low), settings.degree
    if degree == 1:
        width = float(extent.n_columns)
        what = "The factorization"
        remedy = "Use fewer features, or an iterative estimator such as EpsilonSVR."
    else:
        width = special.comb(d + float(degree), min(d, degree))
        what = f"The polynomial expansion of degree={degree}"
        remedy = "Lower the degree."
    width = min(float(width), 1e100)
    entries_per_row = width * (1.0 if extent.density is None else 1.5 * extent.density)
    factor_entries = (
        _COPIES_OF_FACTOR * (width if settings.alpha else min(extent.n_rows, width)) * width
    )
    table_bytes = _BYTES_PER_BASIS_FUNCTION * width + 8 * d * min(degree + 1, 1e100) ** 2
    needed = 8 * (extent.n_held * entries_per_row + factor_entries) + table_bytes
    require_memory(needed, f"{what} ({extent.n_rows:,} rows, {width:,.15g} columns)", remedy)
    if settings.solver == highs.NAME:
        needed = _HIGHS_BYTES_PER_ENTRY * extent.n_rows * (entries_per_row + 2)
        require_memory(needed, "The linear program for HiGHS", 'Use solver="auto".')


def _choose(extent: Extent, settings: NormSettings, width: int) -> tuple[str, ...]:
    """The solvers to try, in order."""
    if settings.solver != "auto":
        return (settings.solver,)
    is_small = (
        extent.n_rows <= _MOST_FALLBACK_ROWS and extent.n_rows * width <= _MOST_FALLBACK_ENTRIES
    )
    if settings.p == 1 and is_small:
        return deviations.NAME, deviations.FALLBACK
    return SOLVERS[settings.p][:1]


def _state_problem(
    blocks: Blocks, extent: Extent, units: DesignUnits, settings: NormSettings, point: Array
) -> tuple[NormProblem, MinimumNormMap, Array]:
    """The problem, the map to the shortest coefficients, and Ã'Wy."""
    basis = units.basis
    if settings.degree == 1:
        gains = units.select(basis.gains[0])
        offsets = units.select(basis.nodes[0] * basis.gains[0])
    else:
        gains = np.ones(len(basis))
        offsets = np.zeros(len(basis))
    n_penalty_rows = len(gains) if settings.alpha else 0
    factors, moment = factorize(blocks, offsets, settings.intercept, extent.n_rows + n_penalty_rows)
    to_minimum_norm = factors.shortest(gains)
    row_at_point = np.append(units.select(basis.expand(point[None])[0]), 1.0)
    problem = NormProblem(
        blocks,
        n_rows=extent.n_rows,
        is_sparse=extent.density is not None,
        factors=factors,
        tie_breaker=to_minimum_norm.adjoint(row_at_point),
        budget=settings.budget,
    )
    return problem, to_minimum_norm, moment


def _answers(
    problem: NormProblem, start: Array, loss: Loss, settings: NormSettings, solvers: tuple[str, ...]
) -> Iterator[NormSolution]:
    """The first solver's answer for p = 1 or ∞, then others in case that one fails the check."""
    largest = float(loss.largest)
    is_exact = largest <= 4 * rounding(start)
    if is_exact or not len(problem.factors.basic):
        # An exact fit is the best in every norm, and so is the only model there is.
        yield NormSolution(
            start, bound=0.0 if is_exact else loss.norm, solver=least_squares.NAME, nit=1
        )
        return
    method = deviations if settings.p == 1 else minimax
    plan = screening.plan(problem.n_rows, len(problem.factors.basic))
    for solver in solvers:
        yield method.solve(replace(problem, screening=plan), start, largest, solver)
        if solver == deviations.NAME and plan:  # The means of screened rows have their rounding.
            yield method.solve(problem, start, largest, solver)
