"""A descent on problems whose kernel matrices can be kept: one compiled call takes them all."""

import numpy as np

from ...._base.arrays import Array, c_ordered
from ...._base.result import Status
from ...._loops import PathSolver
from ..stack import Path, Stack, runs
from ..starts import feasible_start
from .compiled import Descent, KernelSource, PathArrays, StackArrays, most_free, run
from .rounds import Round, slots_that_fit
from .within_classes import sorted_by_class, within_classes


def descend_all_at_once(
    stack: Stack, path: Path, current: Round, start: Array | None
) -> tuple[Descent, Status | None]:
    """Descend at each point, the first from any guess of β. Also return what has interrupted it."""
    settings, (count, n_rows) = current.settings, stack.rows.shape
    problems = stack.at(path[0])
    dtype = current.precision(problems)
    rule = current.rule(problems, stack.units.scale, dtype)
    descent = Descent.from_zero(len(path), count, n_rows)
    if (start := feasible_start(problems, start)) is not None:
        descent.beta[0] = start

    takes_newton_steps = dtype is np.float64 and rule.is_convex
    kernel = KernelSource.of(
        problems.gram,
        dtype,
        n_rows=n_rows,
        n_slots=slots_that_fit(n_rows, settings.cache_bytes),
        n_free=most_free(n_rows, settings.cache_bytes) if takes_newton_steps else 0,
    )
    arrays = StackArrays(
        rows=c_ordered(stack.gram.rows[stack.rows], np.intp),
        sizes=stack.sizes,
        target=c_ordered(problems.target - stack.units.centre),
        lower=c_ordered(stack.lower),
        upper=c_ordered(stack.upper),
        norm_limits=np.zeros(count) if problems.size is None else problems.size.ravel(),
    )
    table = within_classes(stack, path, dtype, settings.solvers_at_once * settings.cache_bytes)
    if table is not None:
        kernel = kernel._replace(within_class=table)
        arrays, order = sorted_by_class(arrays)
        descent.beta[0] = descent.beta[0].take(order)

    interruption = None
    for same_gamma in runs([point.gamma for point in path]):
        if same_gamma.start:
            gram = stack.gram.with_gamma(path[same_gamma.start].gamma)
            kernel = kernel._replace(formula=gram.formula, points=gram.points(dtype))
        points = PathArrays(
            C=np.array([point.C for point in path[same_gamma]], float),
            epsilon=np.array([point.epsilon for point in path[same_gamma]], float),
        )
        solver = PathSolver(kernel, arrays, points, rule, descent.at(same_gamma))
        if interruption := run(solver, settings.budget, current.earlier_steps):
            break
    if table is not None:
        descent.beta[0].put(order, descent.beta[0].copy())
    return descent, interruption
