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
from ..support_vector.certify import assess, target_scale
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .solver import AIM, SINGLE_AIM, SINGLE_STEPS, precision
from .steps import DIAGONAL, RESIDUAL, take_steps
from .subproblem import BATCH, PADDING, STEP_COST

#: Multiplications in a problem's whole kernel matrix, above which Python's share is negligible.
_SMALL = 2e8


def solve_stack(
    problems: Sequence[SupportVectorProblem], settings: Settings
) -> list[Solution | None]:
    """Try float32 SMO once on each problem, from zero. None stands for a problem left unsolved.

    The problems are convex classifications on rows of one data set, with a compiled kernel.
    """
    gram, sizes = problems[0].gram, np.array([len(problem) for problem in problems])
    m, d = padded(int(sizes.max()), np.float32), gram.data.shape[1]
    unsolved: list[Solution | None] = [None] * len(problems)
    cost = m**2 * (gram.points(np.float64).entries_per_row + STEP_COST)
    if cost > _SMALL or 4 * m**2 > settings.cache_bytes or AIM * settings.tol < SINGLE_AIM:
        return unsolved
    # A row with two zero bounds has no effect on a problem, so such rows fill up the lines.
    rows, (target, lower, upper) = np.zeros((len(sizes), m), np.intp), np.zeros((3, len(sizes), m))
    for p, (problem, n) in enumerate(zip(problems, sizes, strict=True)):
        rows[p, :n], target[p, :n] = problem.gram.rows, problem.target
        lower[p, :n], upper[p, :n] = problem.lower, problem.upper
    stack = SupportVectorProblem(gram, target, lower, upper)
    scale = target_scale(stack)
    if precision(stack, scale) is not np.float32:
        return unsolved

    states = aligned((len(sizes), len(PADDING), m), np.float32)
    states[:] = PADDING
    states[:, RESIDUAL], states[:, DIAGONAL] = target, gram.whole_diagonal()[rows]
    beta, output = np.zeros((2, len(sizes), m))
    steps = np.full(len(sizes), settings.budget.steps(SINGLE_STEPS * m))
    w = lanes(np.float32)
    _solve_each(
        *(gram.formula, gram.points(np.float32), gram.points(np.float64), rows, sizes),
        *(lower, upper, states, AIM * settings.tol * scale, beta, output.reshape(1, 1, -1), steps),
        aligned((m, m), np.float32),
        aligned((m // w, d + 1, w), np.float32),
        aligned((BATCH, w), np.float32),
        aligned((TILE + d + 1, lanes(np.float64)), np.float64),
        *(
            np.empty((2, BATCH), np.intp),
            np.empty(m, np.intp),
            np.empty((1, m)),
            np.zeros(2, np.intp),
        ),
    )

    norms = np.vecdot(beta, output)
    found = assess(stack, beta, output, norms, norms)
    within_bounds = ((lower <= beta) & (beta <= upper)).all(-1)
    passed = found.valid & within_bounds & (found.violation <= settings.tol * scale)
    figures = np.column_stack([found.primal, found.dual, found.violation]).tolist()

    def solution(p: int) -> Solution:
        n, certificate = sizes[p], Certificate(Status.OPTIMAL, "smo", *figures[p])
        intercept, residual = float(found.intercept[p]), found.residual[p, :n]
        return Solution(beta[p, :n], None, intercept, residual, int(steps[p]), certificate)

    return [solution(p) if passed[p] else None for p in range(len(sizes))]


@compiled_in_place
def _solve_each(
    formula: Formula,
    singles: Points,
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
    weights: Array,
    bounds: Array,
) -> None:
    """Set each line of ``beta``, its steps (on entry, their limit) and Kβ in float64.

    The arguments from ``K`` on are work space.
    """
    for p in range(len(sizes)):
        own = rows[p, : sizes[p]]
        pack_panels(singles, own, panels)
        for i in range(len(slots)):
            slots[i] = -1
        steps[p], _ = take_steps(
            beta[p, : sizes[p]], lower[p], upper[p], 0.0, states[p], K, slots,
            formula, singles, own, panels, tile, batches, tol, steps[p],
        )  # fmt: skip
        support, count = slots, 0
        for i in range(sizes[p]):
            if beta[p, i] != 0:
                support[count], weights[0, count] = own[i], beta[p, i]
                count += 1
        bounds[1] = count
        first = p * beta.shape[1]
        add_sums(formula, doubles, own, doubles, support, weights, bounds, scratch, output, first)
