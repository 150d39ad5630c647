"""SMO on a whole stack: one compiled loop solves its problems, and one check covers them all."""

import math
from dataclasses import replace

import numpy as np

from ...._base.arrays import Array, c_ordered
from ...._base.runtime.budget import Budget
from ...._base.runtime.vectors import padded
from ...._loops import LARGEST_BATCH, STEP_COST, PathSolver
from ..check import LARGEST_GAP, certify_stack
from ..problem import Settings, SupportVectorProblem
from ..stack import Path, Solutions, Stack, runs
from ..starts import feasible_start
from ..units import Units
from .layout import KernelSource, PathArrays, Results, StackArrays, StoppingRule, most_free
from .sides import by_sides, within_classes
from .solver import SINGLE_AIM, STEPS_PER_ROW, first_aim, first_scale, precision, require_finite

#: Multiplications in a problem's whole kernel matrix, above which Python's share of a single solve
#: is negligible, and above which a path would keep Ctrl-C waiting.
_SMALL, _LARGE = 2e8, 1e10
#: With more rows than this, one problem at one stop gains nothing from a stack, and many
#: gain from float32.
_FEW_ROWS = 500
#: A start with up to this share of support vectors needs few rows of K.
_FEW_SUPPORT = 0.25
#: A problem is tried if this share of its kernel matrix fits. Most never need all of it.
_NEEDED_SHARE = 0.7
#: float32 is used up to this C, beyond which the gap needs more digits, and for this many steps.
_SINGLE_COST, _SINGLE_STEPS_PER_ROW = 30.0, 10
#: In float64, rounding needs next to none of the tolerance.
_AIM = 0.95
#: The violations at which SMO hands over to the polish, and which that aims at.
_ROUGH, _POLISHED = 1e-2, 1e-13


def _capacity(n_rows: int, cache_bytes: int) -> int:
    """How many rows of K fit beside the Newton factor."""
    spare = cache_bytes // 8 - most_free(n_rows, cache_bytes) ** 2
    return min(spare // padded(n_rows, np.float64), n_rows)


def is_stackable(stack: Stack, path: Path, settings: Settings, start: Array | None = None) -> bool:
    """Whether `solve_stack` can take these problems, and gains from it."""
    gram, m = stack.gram, stack.rows.shape[1]
    needed = min(_NEEDED_SHARE * m + 2 * LARGEST_BATCH, m)
    if not gram.is_compiled or _capacity(m, settings.cache_bytes) < needed:
        return False
    cost = m**2 * (gram.cost + STEP_COST)
    if len(path) > 1:
        return cost <= _LARGE
    if cost <= _SMALL and (len(stack) > 1 or m <= _FEW_ROWS):
        return True
    # From a start, Newton steps on few rows of K beat working sets, unless those are in float32.
    is_near = start is not None and float(np.mean(start != 0)) <= _FEW_SUPPORT
    return is_near and cost <= _LARGE and precision(stack.problem(0, path[0]), 1.0) is np.float64


def solve_stack(
    stack: Stack,
    path: Path,
    settings: Settings,
    start: Array | None = None,
    polish: bool = False,
    is_convex: bool = True,
) -> list[tuple[Solutions, Array]]:
    """For each stop, the solutions and which of them have passed the check.

    With ``polish``, only an answer that is exact but for rounding passes. A problem that is not
    convex has many solutions, and so starts each stop from zero.
    """
    require_finite(stack.gram)
    given, units = stack, stack.units
    if stack.is_regression:
        stack = replace(stack, target=stack.target - units.centre)
    is_single = not polish and _suits_float32(stack, path, settings.tol, units)
    rule = _stopping_rule(stack, settings, units.scale, is_single, polish, is_convex)
    seen, limits = stack, np.zeros(len(stack))
    if start is not None or path[0].nu is not None:
        first = _problems(stack, path[:1])
        start = feasible_start(first, None if start is None else start[None])
        if first.is_nu:
            rule = rule._replace(largest_unit=math.inf if first.total is None else 1.0)
        if first.size is not None:
            seen, limits = replace(stack, target=first.target), first.size.ravel()
    results = _descend(seen, path, rule, settings, start, limits)
    checked = certify_stack(
        given,
        path,
        results.beta,
        tol=settings.tol,
        solver="smo",
        nit=results.steps,
        must_be_exact=polish,
    )
    return [(point.solutions, point.passed) for point in checked]


def _problems(stack: Stack, path: Path) -> SupportVectorProblem:
    lower, upper = stack.bounds(np.array([stop.C for stop in path])[:, None, None])
    target, *sums = stack.nu_terms(path[0].nu, lower, upper)
    return SupportVectorProblem(stack.gram, target, lower, upper, path[0].epsilon, 0.0, *sums)


def _stopping_rule(
    stack: Stack, settings: Settings, scale: float, is_single: bool, polish: bool, is_convex: bool
) -> StoppingRule:
    if is_single:
        aim, least, per_row = first_aim(stack.gram, settings.tol), SINGLE_AIM, _SINGLE_STEPS_PER_ROW
    else:
        aim, least, per_row = first_aim(stack.gram, settings.tol, _AIM), 0.0, STEPS_PER_ROW
    first, last = (_ROUGH, _POLISHED) if polish else (max(aim, _ROUGH / 100), aim)
    limit = per_row * (stack.rows.shape[1] + 100)
    steps = min(settings.budget.steps(limit), limit)
    return StoppingRule(
        first=scale * first,
        last=scale * last,
        least=scale * least,
        largest_gap=LARGEST_GAP,
        max_steps=steps,
        polishes=bool(polish),
        is_warm=is_convex,
    )


def _suits_float32(stack: Stack, path: Path, tol: float, units: Units) -> bool:
    """Whether float32 is exact enough, and saves more than the check's own kernel values cost."""
    (stop, *others), is_long = path, stack.rows.shape[1] > _FEW_ROWS
    if others or not is_long or stop.C * units.cost > _SINGLE_COST or tol < 10 * SINGLE_AIM:
        return False
    problem = stack.problem(0, stop)
    return precision(problem, first_scale(problem) if problem.is_nu else units.scale) is np.float32


def _descend(
    stack: Stack,
    path: Path,
    rule: StoppingRule,
    settings: Settings,
    start: Array | None,
    limits: Array,
) -> Results:
    gram, (count, m) = stack.gram, stack.rows.shape
    beta, output = np.zeros((2, len(path), count, m))
    results = Results(beta, output, np.zeros((len(path), count), np.intp))
    if start is not None:
        beta[0] = start[0]
    by_row = [gram.rows[stack.rows], stack.target, stack.lower, stack.upper]
    cache_bytes = settings.shares * settings.cache_bytes
    within = None if rule.least else within_classes(stack, path, cache_bytes)
    if within is not None:
        order = by_sides(stack) + m * np.arange(count)[:, None]
        by_row, beta[0] = [values.take(order) for values in by_row], beta[0].take(order)
    rows, (target, lower, upper) = c_ordered(by_row[0], np.intp), map(c_ordered, by_row[1:])
    problems = StackArrays(rows, stack.sizes, target, lower, upper, limits)
    costs, widths = np.array([stop[:2] for stop in path], float).T.copy()
    dtype = np.float32 if rule.least else np.float64
    n_free = most_free(m, settings.cache_bytes) if rule.is_warm and not rule.least else 0
    kernel = KernelSource.of(gram, m, _capacity(m, settings.cache_bytes), n_free, dtype)
    kernel = kernel if within is None else kernel._replace(within_class=within)
    for run in runs([stop.gamma for stop in path]):
        own, found = gram.with_gamma(path[run.start].gamma), results.at(run)
        kernel = kernel._replace(formula=own.formula, points=own.points(dtype))
        solver = PathSolver(kernel, problems, PathArrays(costs[run], widths[run]), rule, found)
        _run(solver, found, settings.budget, rule.max_steps)
    if within is not None:
        for values in (beta[0], output[0]):
            values.put(order, values.copy())
    return results


def _run(solver: PathSolver, results: Results, budget: Budget, max_steps: int) -> None:
    """Run the compiled loop until it is done, or until the budget is spent."""
    problem, steps, violation = 0, 0, 0.0
    while not budget.spent("smo", steps, violation, max_steps):
        if solver.advance():
            return
        problem, point, violation = solver.position()
        steps = int(results.steps[point, problem])
