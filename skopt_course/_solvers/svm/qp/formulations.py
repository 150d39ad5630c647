"""The support vector problem as the plain quadratic programs of the course.

A qpsolvers back end solves the primal or the dual roughly, and `active_set` makes that exact.
"""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix, largest
from ...._base.result import Status
from ...._base.runtime.memory import reserved_memory
from ....optimize.qp.backends import Attempt, installed_backends, run_backend
from ....optimize.qp.program import PrimalDual, Program
from ....optimize.qp.scaling import equilibrate
from ...kernels.semidefinite import centred_if_semidefinite
from ..check import certify
from ..problem import Settings, Solution, SupportVectorProblem
from .active_set import ActiveSet, KernelModel, LinearModel, OutputModel, Sides

#: OSQP need only come near the active set; polishing does the rest.
_OSQP_ACCURACY = 1e-3
#: PIQP's accuracy and steps, which are also those of any other back end that the caller names.
_PIQP = Attempt("piqp", 1e-9, 100)
#: OSQP gets about one step for each multiplier, but at least this many.
_LEAST_OSQP_STEPS = 50
#: More steps of OSQP than this would take longer than the polishing that they save.
_MOST_OSQP_STEPS = 4_000
#: Polishing steps for each multiplier. Even from zero, each changes its state only a few times.
_POLISH_STEPS = 20
#: If a polished point fails the check, its free rows are moved past their margins by these
#: multiples of their rounding errors in turn.
_CLEARANCES = (1.0, 1e2, 1e4, 1e6)
#: Bytes for each entry of a QP's matrix: ours, the scaled one, and a back end's copies and factor.
_BYTES_PER_ENTRY = 80


def dual_program(K: Array, sides: Sides) -> Program:
    """The dual in the multipliers λ; for a classifier s = goal = y::

    min  ½ Σ_jk s_j s_k K_jk λ_j λ_k - Σ_k s_k goal_k λ_k    with  Σ_k s_k λ_k = 0,  0 ≤ λ ≤ C
    """
    s, rows = sides.sign, sides.rows
    P = s[:, None] * K[rows][:, rows] * s
    return Program(P, -s * sides.goal, s[None, :], np.zeros(1), 0, np.zeros(len(s)), sides.C)


def primal_program(X: Matrix, sides: Sides) -> Program:
    """The primal in (w, b, ξ); with C = ∞ there is no ξ::

    min  ‖w‖²/2 + Σ_k C_k ξ_k    with  s_k (w'x_k + b - goal_k) ≥ -ξ_k,  ξ ≥ 0
    """
    s, m, d = sides.sign, len(sides.sign), X.shape[1]
    C = sides.C[np.isfinite(sides.C)]
    margins = sparse.csc_array(X[sides.rows] * s[:, None]), sparse.csc_array(s[:, None])
    G = -sparse.hstack([*margins, sparse.eye_array(m, len(C), format="csc")], format="csc")
    P = sparse.diags_array(np.repeat([1.0, 0.0], [d, 1 + len(C)]), format="csc")
    q = np.concatenate([np.zeros(d + 1), C])
    lb = np.repeat([-np.inf, 0.0], [d + 1, len(C)])
    return Program(P, q, G, -s * sides.goal, m, lb, np.full(len(q), np.inf))


def solve_with_backend(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Hand the primal or the dual to a back end, polish its answer to the optimum, and check it.

    ``settings.solver`` is a back end, or ``"auto"`` for OSQP. If the answer
    fails the check, PIQP tries too; the certificate names the one whose answer is returned.
    ``start`` is a β to begin from, for back ends that can use one.
    """
    if settings.solver not in ("auto", *installed_backends()):
        raise ValueError(f"solver={settings.solver!r} is not among {installed_backends()}.")
    if not (settings.dual or problem.is_linear):
        raise ValueError("dual=False needs the linear kernel.")
    sides = Sides.of(problem)
    with _memory_for(problem, settings, sides):
        return _solve(problem, settings, sides, start)


def _solve(
    problem: SupportVectorProblem, settings: Settings, sides: Sides, start: Array | None
) -> Solution:
    program, model = _formulate(problem, sides, settings.dual)
    scaling = equilibrate(program)
    scaled = scaling.apply(program)
    if start is not None:
        start = _variables(problem, sides, start, settings.dual) / scaling.columns

    solutions: list[Solution] = []
    nit = 0
    for attempt in _attempts(settings, len(sides.rows)):
        point, steps = run_backend(scaled, attempt, settings.budget, start)
        multipliers = np.zeros(len(sides.C))
        if point is not None:
            multipliers = _multipliers(program, scaling.restore(point), sides, settings.dual)
        polisher = ActiveSet(sides, model, multipliers)
        solutions.append(_polish(problem, settings, polisher, attempt.solver, nit + steps))
        nit, status = solutions[-1].nit, solutions[-1].certificate.status
        if status in (Status.OPTIMAL, Status.INFEASIBLE):
            return solutions[-1]
        if status in (Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK):
            break
    best = min(solutions, key=lambda solution: solution.certificate.relative_gap)
    return replace(best, nit=nit).with_status(status)


def _formulate(
    problem: SupportVectorProblem, sides: Sides, dual: bool
) -> tuple[Program, OutputModel]:
    if not problem.is_linear:
        K = _kernel_matrix(problem)
        return dual_program(K, sides), KernelModel(K)
    X = problem.gram.features()
    program = dual_program(_kernel_matrix(problem), sides) if dual else primal_program(X, sides)
    return program, LinearModel(X)


def _polish(
    problem: SupportVectorProblem, settings: Settings, polisher: ActiveSet, solver: str, nit: int
) -> Solution:
    """Finish a back end's work and certify it. ``max_iter`` bounds their steps together."""
    sides, model, budget = polisher.sides, polisher.model, settings.budget
    most_steps = budget.steps(nit + _POLISH_STEPS * len(sides.rows)) - nit
    status = polisher.run(most_steps, budget)

    def certified(status: Status) -> Solution:
        beta, steps = polisher.beta(), nit + polisher.steps
        return certify(
            problem, beta, model.coef, tol=settings.tol, solver=solver, nit=steps, otherwise=status
        )

    solution = certified(status)
    if solution.certificate.status != Status.STALLED:
        return solution
    if problem.is_hard and isinstance(model, LinearModel):
        # Whether a solution exists does not depend on the features' units, but seeing it does.
        unitless = ActiveSet(sides, model.without_units(), np.zeros(len(sides.rows)))
        if unitless.run(most_steps, budget) == Status.INFEASIBLE:
            return certified(Status.INFEASIBLE)
    for factor in _CLEARANCES:
        polisher.clear_margins(factor, largest(problem.target))
        if (cleared := certified(status)).certificate.optimal:
            return cleared
    return solution


def _attempts(settings: Settings, n_multipliers: int) -> list[Attempt]:
    first = _PIQP._replace(solver=settings.solver)
    if settings.solver in ("auto", "osqp"):
        steps = min(max(n_multipliers, _LEAST_OSQP_STEPS), _MOST_OSQP_STEPS)
        first = Attempt("osqp", _OSQP_ACCURACY, steps)
    if settings.budget.max_iter is None:
        return list(dict.fromkeys([first, _PIQP]))
    # Polishing gains more from a step than a back end does, so it gets at least half of them.
    return [first._replace(steps=min(first.steps, (settings.budget.max_iter + 1) // 2))]


def _memory_for(
    problem: SupportVectorProblem, settings: Settings, sides: Sides
) -> AbstractContextManager[None]:
    m = len(sides.rows)
    entries = m**2
    if not settings.dual:
        X = problem.gram.features()
        entries = X.size * m // len(problem) + min(m, X.shape[1]) ** 2
    fitting = "interior-point" if problem.is_linear else "smo"
    return reserved_memory(
        _BYTES_PER_ENTRY * entries,
        f"The {'dual' if settings.dual else 'primal'} QP of {len(problem):,} rows for "
        f"solver={settings.solver!r}",
        f'Use solver="{fitting}" or "auto", which never form it.',
    )


def _kernel_matrix(problem: SupportVectorProblem) -> Array:
    K = problem.gram.dense()
    if not np.isfinite(K).all():
        raise ValueError("The kernel overflows. Scale the features, or lower gamma or degree.")
    if problem.gram.is_semidefinite:
        return K
    centred = centred_if_semidefinite(K)
    if centred is None:
        raise ValueError(
            "The kernel matrix is not positive semidefinite, and QP back ends need a convex "
            'problem. Use solver="smo", which finds a stationary point.'
        )
    return centred


def _variables(problem: SupportVectorProblem, sides: Sides, beta: Array, dual: bool) -> Array:
    """The variables of the QP that correspond to β."""
    if dual:
        return np.clip(sides.sign * beta[sides.rows], 0, sides.C)
    X = problem.gram.features()
    w = beta @ X
    residual = sides.goal - (X @ w)[sides.rows]
    b = np.median(residual)
    slack = np.maximum(sides.sign * (residual - b), 0)
    return np.concatenate([w, [b], slack[np.isfinite(sides.C)]])


def _multipliers(program: Program, point: PrimalDual, sides: Sides, dual: bool) -> Array:
    """λ, put exactly on a bound wherever the row is clearly off its margin."""
    if dual:
        multipliers, clearance = point.x, -point.z
    else:
        model = np.where(np.isinf(program.lb), point.x, 0.0)  # w and b, without ξ
        multipliers, clearance = point.y, program.d - program.C @ model
    shifted = multipliers - clearance * (largest(multipliers) / (largest(sides.goal) or 1.0))
    inside = np.clip(multipliers, 0, sides.C)
    return np.where(shifted <= 0, 0.0, np.where(shifted >= sides.C, sides.C, inside))
