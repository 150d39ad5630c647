"""p = 1, or least absolute deviations: min Σ w_i |r_i| with r = y - Ãθ.

For a quantile, |r| has the slope ``below`` on the left and ``above`` on the right. The dual is
max β'y with Ã'β = 0 and -below ≤ β/w ≤ above, where w is the manual's sample weight s, scaled to
add up to 1. `path` or `highs` finds β. At the optimum, u = β/w is a subgradient of |r| in each row.
A model is optimal exactly when its residuals meet complementary slackness: r = 0 where u is inside
its bounds, and u r ≥ 0 elsewhere. Those equations and inequalities describe all optimal models, so
the vertex that is chosen among them does not depend on which solver found u.
"""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._base.arrays import EPSILON, Array, median
from ..._base.result import Status
from ..._base.runtime.blocks import States, add_up
from ..._base.runtime.threads import spans
from . import highs, path
from .design import Design, rounding, triangular_factor
from .problem import NormProblem, NormSolution
from .simplex import DualSimplex, batch_size, most_violated

#: The name of the default solver for p = 1.
NAME = "interior-point"
#: HiGHS on the dual program. It gets the small problems whose first answer fails the check.
FALLBACK = "highs-dual"
#: A subgradient within this share of its bound is at it.
_AT_BOUND = 1e-9
#: A singular value below this share of the largest is zero: the equations leave a direction free.
_RANK_TOLERANCE = 1e-9
#: A residual violates complementary slackness only if it is this many times its rounding error.
_LEAST_VIOLATION = 1e3
#: Gross outliers hide the other rows from a solver's tolerances. They count only by their sign, so
#: the next pass clips the residuals at this many times the worst violation.
_CLIPPING_FACTOR = 1e3
#: The problem is solved at most this often, each time with the residuals clipped more tightly.
_MOST_PASSES = 6
#: In the capped gap, a weight or a residual counts up to this many times a typical one.
_CAP_IN_MEDIANS = 100.0
#: No optimal model is this many mean residuals from another, unless weights differ by 1e12.
_SEARCH_RADIUS = 1e7
#: The step limit of the search for a vertex, for each free direction. It normally takes a few.
_MOST_STEPS_PER_DIRECTION = 1000
#: The error of an entry of Ã'β, whose terms add up to about 1 in size.
_SUM_ROUNDING = 4 * EPSILON
#: Rows made dense at a time.
_PANEL_ROWS = 2048


def solve(problem: NormProblem, start: Array, largest: float, solver: str) -> NormSolution:
    """The least absolute deviations, from a model ``start`` whose ``largest`` residual is not 0."""
    theta = best = start
    best_loss = np.inf
    clip_at = largest
    nit = 0
    bound = 0.0
    capped_gap = np.inf
    projected = None
    for _ in range(_MOST_PASSES):
        step, subgradients, steps, limit = _multipliers(problem, theta, clip_at, solver, nit)
        nit += steps
        if subgradients is None:
            break
        candidates = [theta + step]
        if not limit:
            candidates.append(_vertex(problem, subgradients, candidates[0]))
        for model in candidates:
            loss, violation, imbalance = _measure(problem, subgradients, model)
            if loss <= best_loss + _LEAST_VIOLATION * rounding(model) + 1e-12 * loss:
                best, best_loss = model, loss
        theta = candidates[-1]
        proven, capped_gap, projected = _bound(problem, subgradients, best, imbalance)
        bound = max(bound, proven)
        if limit or not violation:
            break
        clip_at = _CLIPPING_FACTOR * violation
    return NormSolution(
        best, bound, solver, nit, limit, capped_gap=capped_gap, subgradients=projected
    )


def _multipliers(
    problem: NormProblem, theta: Array, clip_at: float, solver: str, steps_taken: int
) -> tuple[Array, States, int, Status | None]:
    """One run of the solver. See `path.deviations`."""
    if solver != NAME:
        return highs.deviations(problem, theta, clip_at, primal=solver == highs.NAME)
    with np.errstate(all="ignore"):
        return path.deviations(problem, theta, clip_at, steps_taken)


def _vertex(problem: NormProblem, subgradients: States, theta: Array) -> Array:
    """Of the optimal models, the one with the least ``tie_breaker @ θ``; failing that, any."""
    factors, blocks = problem.factors, problem.blocks
    triangles, losses = zip(*blocks.apply(_equations, subgradients, theta)[1], strict=True)
    R = triangular_factor(triangles, len(theta) + 1)
    equations = factors.whiten(R[:, :-1])
    z = _only_solution(equations, R[:, -1])
    if z is not None:
        return theta + factors.theta(z)
    U, singular, V = linalg.svd(equations, lapack_driver="gesvd")
    rank = np.count_nonzero(singular > _RANK_TOLERANCE * singular.max(initial=0.0))
    theta = theta + factors.theta(R[:, -1] @ U[:, :rank] / singular[:rank] @ V[:rank])
    if rank == len(V):
        return theta

    # The equations leave some directions free. Search them within the inequalities.
    free = factors.theta(V[rank:].T)
    count = free.shape[1]
    tolerance = 16 * rounding(theta) + 1e-13 * sum(losses)
    costs = np.stack([np.zeros(count), problem.tie_breaker @ free])
    simplex = DualSimplex(costs, np.full(count, _SEARCH_RADIUS * sum(losses)), tolerance)

    def separate(x: Array) -> Array:
        _, rows = blocks.apply(
            _wrong_signs, subgradients, theta, free @ x, batch_size(count), simplex.allowance()
        )
        signed = np.concatenate(rows)
        Z = factors.whiten(signed[:, :-1])
        G = -Z @ V[rank:].T
        # A row in the span of the equations has the same residual at every optimal model.
        moves = np.linalg.norm(G, axis=1) > _RANK_TOLERANCE * np.linalg.norm(Z, axis=1)
        return np.column_stack([G, -np.maximum(signed[:, -1], 0.0)])[moves]

    def spent(steps: int) -> Status | None:
        late = steps > _MOST_STEPS_PER_DIRECTION * count or not problem.budget.seconds_left()
        return Status.STALLED if late else None

    failure = simplex.minimize(separate, spent)
    return theta if failure else theta + free @ simplex.x


def _only_solution(matrix: Array, rhs: Array) -> Array | None:
    """The least-squares solution if the columns are clearly independent. It spares an SVD."""
    count = matrix.shape[1]
    if len(matrix) < count:
        return None
    R = linalg.qr(np.column_stack([matrix, rhs]), mode="r", check_finite=False)[0][:count]
    # The condition number in the 2-norm is at most ``count`` times the one estimated here.
    if not lapack.dtrcon(R[:, :-1])[0] > count * _RANK_TOLERANCE:
        return None
    return lapack.dtrtrs(R[:, :-1], R[:, -1])[0]


def _measure(
    problem: NormProblem, subgradients: States, theta: Array
) -> tuple[float, float, Array]:
    """The loss, the largest violation of complementary slackness, and Ã'β."""
    _, by_block = problem.blocks.apply(_block_measures, subgradients, theta)
    violations, least_targets, sums = zip(*by_block, strict=True)
    loss, imbalance = add_up(sums)
    is_violated = max(violations) > _negligible_residual(theta, min(least_targets))
    return loss, max(violations) if is_violated else 0.0, imbalance


def _bound(
    problem: NormProblem, subgradients: States, theta: Array, imbalance: Array
) -> tuple[float, float, States]:
    """Weak duality: Σ w |r| ≥ β'y, once β is projected on Ã'β = 0 and scaled into its bounds.

    Return that bound, the `NormSolution.capped_gap`, and the projected subgradients.
    """
    correction = problem.factors.theta(problem.factors.whiten(imbalance))
    subgradients, summaries = problem.blocks.apply(_block_bound, subgradients, theta, correction)
    sizes, sums = zip(*summaries, strict=True)
    value, gap, loss = add_up(sums)
    return value / max(1.0, *sizes), gap / loss if loss else 0.0, subgradients


def is_free(design: Design, subgradients: Array) -> Array:
    """Which subgradients are strictly within their bounds."""
    return _share_of_bound(design, subgradients) < 1 - _AT_BOUND


def _share_of_bound(design: Design, subgradients: Array) -> Array:
    below, above = design.slopes
    return (
        np.abs(subgradients)
        if below == above == 1
        else np.maximum(subgradients / -below, subgradients / above)
    )


def _equations(
    design: Design, subgradients: Array, theta: Array
) -> tuple[None, tuple[Array, float]]:
    """The step that factors the equations r = 0 of the free rows, and gives the block's loss."""
    r = design.residual(theta)
    free = np.flatnonzero(is_free(design, subgradients))
    parts = (free[part] for part in spans(len(free), max(_PANEL_ROWS, len(theta))))
    panels = (np.column_stack([design.gather(rows), r[rows]]) for rows in parts)
    loss = float(design.weights @ design.deviations(r))
    return None, (triangular_factor(panels, len(theta) + 1), loss)


def _wrong_signs(
    design: Design, subgradients: Array, theta: Array, step: Array, count: int, tolerance: float
) -> tuple[None, Array]:
    """The rows u (ã, r) whose u r ≥ 0 the ``step`` from θ breaks soonest."""
    signs = np.where(is_free(design, subgradients), 0.0, np.sign(subgradients))
    # Far from the answer, the largest violations belong to the longest rows, not the nearest.
    change = signs * design.outputs(step)
    slack = signs * design.residual(theta)
    excess = np.where(change - slack > tolerance, change, 0.0) / (np.abs(slack) + tolerance)
    rows = most_violated(excess, 0.0, count)
    return None, np.column_stack([signs[rows, None] * design.gather(rows), slack[rows]])


def _block_measures(design: Design, subgradients: Array, theta: Array) -> tuple[None, Any]:
    """The step of `_measure`."""
    r = design.residual(theta)
    worst = np.where(is_free(design, subgradients), np.abs(r), -np.sign(subgradients) * r).max(
        initial=0.0
    )
    sums = design.weights @ design.deviations(r), design.combine(design.weights * subgradients)
    return None, (worst, _least_target(design), sums)


def _block_bound(
    design: Design, subgradients: Array, theta: Array, correction: Array
) -> tuple[Array, Any]:
    """The step of `_bound`. Its new state is the projected subgradients."""
    subgradients = subgradients - design.outputs(correction)
    r = design.residual(theta)
    # β'r equals β'y, and has none of its cancellation.
    value = float((design.weights * subgradients) @ r)
    beyond_noise = np.maximum(np.abs(r) - _negligible_residual(theta, _least_target(design)), 0.0)
    losses = _capped(design.weights) * _capped(beyond_noise)
    slopes = np.where(r > 0, design.slopes[1], -design.slopes[0])
    # A penalty's β only balances sums over the data, so it shares their rounding.
    rounded = 0.0 if design.constant else _SUM_ROUNDING / design.weights
    size = float((_share_of_bound(design, subgradients) - rounded).max(initial=0.0))
    capped_gap = losses @ np.abs(slopes - subgradients)
    capped_loss = losses @ np.abs(slopes)
    return subgradients, (size, (value, capped_gap, capped_loss))


def _capped(values: Array) -> Array:
    positive = values[values > 0]
    return np.minimum(values, _CAP_IN_MEDIANS * median(positive)) if len(positive) else values


def _least_target(design: Design) -> float:
    return float(np.abs(design.y[design.y != 0]).min(initial=1.0))


def _negligible_residual(theta: Array, least_target: float) -> float:
    # Where the optimum is θ = 0, all of θ is rounding, and only the targets give a scale.
    return _LEAST_VIOLATION * (rounding(theta) + EPSILON * least_target)
