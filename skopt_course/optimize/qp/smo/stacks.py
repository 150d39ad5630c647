"""Many small problems on one data set, such as the pairs of one-vs-one, solved as one stack.

Alone, each would spend longer in Python than in arithmetic, and under the GIL. Here one compiled
call solves them all, and one pass of the check covers them all.
"""

from collections.abc import Sequence

import numpy as np

from ..._certificate import Certificate
from ..._result import Status
from ..._runtime.jit import compiled_in_place
from ..._runtime.simd import aligned, lanes, padded
from ..._typing import Array
from ..gram.points import Formula, Points
from ..gram.tiles import TILE, add_sums, pack_panels
from ..support_vector.certify import assess, certify, target_scale
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .solver import SINGLE_AIM, SINGLE_STEPS, first_aim, precision
from .steps import DIAGONAL, RESIDUAL, take_steps
from .subproblem import BATCH, PADDING, STEP_COST

#: Multiplications in a problem's whole kernel matrix, above which Python's share is negligible.
_SMALL = 2e8


def solve_stack(
    problems: Sequence[SupportVectorProblem], settings: Settings
) -> list[Solution | None]:
    """Try SMO once on each problem, from zero. None stands for a problem left unsolved.

    The problems are convex classifications on rows of one data set, with a compiled kernel.
    """
    gram, sizes = problems[0].gram, np.array([len(problem) for problem in problems])
    m = padded(int(sizes.max()), np.float32)
    if m**2 * (gram.cost + STEP_COST) > _SMALL or 8 * m**2 > settings.cache_bytes:
        return [None] * len(problems)
    # A row with two zero bounds has no effect on a problem, so such rows fill up the lines.
    rows, (target, lower, upper) = np.zeros((len(sizes), m), np.intp), np.zeros((3, len(sizes), m))
    for p, (problem, n) in enumerate(zip(problems, sizes, strict=True)):
        rows[p, :n], target[p, :n] = problem.gram.rows, problem.target
        lower[p, :n], upper[p, :n] = problem.lower, problem.upper
    stack = SupportVectorProblem(gram, target, lower, upper)
    beta, output, steps = _descend(stack, rows, sizes, settings)
    if stack.is_linear:  # The check must be about w itself.
        checked = (
            certify(problem, line[: len(problem)], tol=settings.tol, solver="smo", nit=nit)
            for problem, line, nit in zip(problems, beta, steps, strict=True)
        )
        return [solution if solution.certificate.optimal else None for solution in checked]

    norms = np.vecdot(beta, output)
    found = assess(stack, beta, output, norms, norms)
    within_bounds = ((lower <= beta) & (beta <= upper)).all(-1)
    passed = found.valid & within_bounds & (found.violation <= settings.tol * target_scale(stack))
    figures = np.column_stack([found.primal, found.dual, found.violation]).tolist()

    def solution(p: int) -> Solution:
        n, certificate = sizes[p], Certificate(Status.OPTIMAL, "smo", *figures[p])
        intercept, residual = float(found.intercept[p]), found.residual[p, :n]
        return Solution(beta[p, :n], None, intercept, residual, steps[p], certificate)

    return [solution(p) if passed[p] else None for p in range(len(sizes))]


def _descend(
    stack: SupportVectorProblem, rows: Array, sizes: Array, settings: Settings
) -> tuple[Array, Array, list[int]]:
    """β, Kβ in float64 and the steps, for each line of the stack."""
    gram, (count, m), scale = stack.gram, rows.shape, target_scale(stack)
    aim = first_aim(stack, settings.tol)
    dtype = precision(stack, scale) if aim >= SINGLE_AIM else np.float64
    states = aligned((count, len(PADDING), m), dtype)
    states[:] = PADDING
    states[:, RESIDUAL], states[:, DIAGONAL] = stack.target, gram.whole_diagonal()[rows]
    beta, output = np.zeros((2, count, m))
    steps = np.full(count, min(settings.budget.steps(SINGLE_STEPS * m), SINGLE_STEPS * m))
    w, d = lanes(dtype), gram.n_features
    shapes = (m, m), (m // w, d + 1, w), (BATCH, w)
    _solve_each(
        *(gram.formula, gram.points(dtype), gram.points(np.float64), rows, sizes),
        *(stack.lower, stack.upper, states, aim * scale, beta, output.reshape(1, 1, -1), steps),
        *(aligned(shape, dtype) for shape in shapes),
        aligned((TILE + d + 1, lanes(np.float64)), np.float64),
        *(np.zeros(shape, np.intp) for shape in ((2, BATCH), m, 2)),
        np.empty((1, m)),
    )
    return beta, output, steps.tolist()


@compiled_in_place
def _solve_each(
    formula: Formula,
    points: Points,
    doubles: Points,
    rows: Array,
    sizes: Array,
    lower: Array,
    upper: Array,
    states: Array,
    tol: float,
    beta: Array,
    output: Array,
    steps: Array,
    K: Array,
    panels: Array,
    tile: Array,
    scratch: Array,
    batches: Array,
    slots: Array,
    bounds: Array,
    weights: Array,
) -> None:
    """Set each line of ``beta``, its steps (on entry, their limit) and Kβ in float64.

    The arguments from ``K`` on are work space.
    """
    for p in range(len(sizes)):
        own = rows[p, : sizes[p]]
        pack_panels(points, own, panels)
        for i in range(len(slots)):
            slots[i] = -1
        steps[p], _ = take_steps(
            beta[p, : sizes[p]], lower[p], upper[p], 0.0, states[p], K, slots,
            formula, points, own, panels, tile, batches, tol, steps[p],
        )  # fmt: skip
        support, count = slots, 0
        for i in range(sizes[p]):
            if beta[p, i] != 0:
                support[count], weights[0, count] = own[i], beta[p, i]
                count += 1
        bounds[1] = count
        first = p * beta.shape[1]
        add_sums(formula, doubles, own, doubles, support, weights, bounds, scratch, output, first)
