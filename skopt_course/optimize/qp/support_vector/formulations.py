"""The support vector problems as plain quadratic programs, for any qpsolvers back end."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._arrays import is_semidefinite, largest
from ..._result import Status
from ..._runtime.memory import require_memory
from ..._typing import Array, Matrix
from ..backends import Attempt, installed_backends, run_backend
from ..program import SIX_DIGITS, Point, Program
from ..scaling import equilibrate
from .active_set import ActiveSet, KernelModel, LinearModel, Sides
from .certify import certify
from .problem import Settings, Solution, SupportVectorProblem

__all__ = ["installed_backends", "solve_with_backend"]

#: Back ends need only come near the active set; polishing does the rest.
_OSQP, _PIQP = Attempt("osqp", 1e-3, 4_000), Attempt("piqp", 1e-9, 100)
#: Under "auto", OSQP steps beyond these cost more than the polishing steps that they save.
_AUTO_OSQP_STEPS = 100
#: Polishing steps for each multiplier. Even from zero, each changes its state only a few times.
_POLISH_STEPS = 20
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

    ``settings.solver`` is a back end or ``"auto"``, which is a short run of OSQP. If the answer
    fails the check, PIQP tries too; the certificate names the one whose answer is returned.
    ``start`` is a β to begin from, for back ends that can use one.
    """
    sides = Sides.of(problem)
    _refuse_unsuitable(problem, settings, sides)
    K = _kernel_matrix(problem) if settings.dual else None
    model: LinearModel | KernelModel
    if K is None or problem.is_linear:
        model = LinearModel(problem.gram.features())
    else:
        model = KernelModel(K)
    program = (
        primal_program(problem.gram.features(), sides) if K is None else dual_program(K, sides)
    )
    scaling = equilibrate(program)
    scaled, budget = scaling.apply(program), settings.budget
    first = _starting_point(problem, settings, sides, start)
    first = None if first is None else first / scaling.columns

    solutions, nit = [], 0
    for attempt in _attempts(settings):
        point, steps = run_backend(scaled, attempt, budget, first)
        multipliers = np.zeros(len(sides.C))
        if point is not None:
            multipliers = _multipliers(program, scaling.restore(point), sides, settings.dual)
        polisher = ActiveSet(sides, model, multipliers)
        status = polisher.run(budget.steps(_POLISH_STEPS * len(multipliers)), budget)
        nit += steps + polisher.steps
        solution = certify(
            problem,
            polisher.beta(),
            model.coef,
            tol=settings.tol,
            solver=attempt.solver,
            nit=min(nit, budget.steps(nit)),
            otherwise=status,
        )
        if solution.certificate.optimal or status == Status.INFEASIBLE:
            return solution
        solutions.append(solution)
        if status in (Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK):
            return solution
        if nit >= budget.steps(nit + 1):
            break
    return min(solutions, key=lambda solution: solution.certificate.relative_gap)


def _attempts(settings: Settings) -> Iterator[Attempt]:
    known = {"auto": _OSQP._replace(steps=_AUTO_OSQP_STEPS), "osqp": _OSQP, "piqp": _PIQP}
    first = known.get(settings.solver, _PIQP._replace(solver=settings.solver))
    for attempt in dict.fromkeys([first, _PIQP]):
        yield attempt._replace(steps=min(attempt.steps, settings.budget.steps(attempt.steps)))


def _refuse_unsuitable(problem: SupportVectorProblem, settings: Settings, sides: Sides) -> None:
    if settings.solver not in ("auto", *installed_backends()):
        raise ValueError(f"solver={settings.solver!r} is not among {installed_backends()}.")
    if not (settings.dual or problem.is_linear):
        raise ValueError("dual=False needs the linear kernel.")
    m = len(sides.rows)
    entries = m**2
    if not settings.dual:
        X = problem.gram.features()
        entries = X.size * m // len(problem) + min(m, X.shape[1]) ** 2
    fitting = "interior-point" if problem.is_linear else "smo"
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"The {'dual' if settings.dual else 'primal'} QP of {len(problem):,} rows for "
        f"solver={settings.solver!r}",
        f'Use solver="{fitting}" or "auto", which never form it.',
    )


def _kernel_matrix(problem: SupportVectorProblem) -> Array:
    K = problem.gram.dense()
    if not np.isfinite(K).all():
        raise ValueError("The kernel overflows. Scale the features, or lower gamma or degree.")
    if problem.gram.kernel.is_semidefinite:
        return K
    K = (K + K.T) / 2
    if not is_semidefinite(K, SIX_DIGITS):
        raise ValueError(
            "The kernel matrix is not positive semidefinite, and QP back ends need a convex "
            'problem. Use solver="smo", which finds a stationary point.'
        )
    return K


def _starting_point(
    problem: SupportVectorProblem, settings: Settings, sides: Sides, beta: Array | None
) -> Array | None:
    """The variables of the QP that correspond to β."""
    if beta is None:
        return None
    if settings.dual:
        return np.clip(sides.sign * beta[sides.rows], 0, sides.C)
    X = problem.gram.features()
    w = beta @ X
    residual = sides.goal - (X @ w)[sides.rows]
    b = np.median(residual)
    slack = np.maximum(sides.sign * (residual - b), 0)
    return np.concatenate([w, [b], slack[np.isfinite(sides.C)]])


def _multipliers(program: Program, point: Point, sides: Sides, dual: bool) -> Array:
    """λ, put exactly on a bound wherever the row is clearly off its margin."""
    if dual:
        multipliers, clearance = point.x, -point.z
    else:
        model = np.where(np.isinf(program.lb), point.x, 0.0)  # w and b, without ξ
        multipliers, clearance = point.y, program.d - program.C @ model
    shifted = multipliers - clearance * (largest(multipliers) / (largest(sides.goal) or 1.0))
    inside = np.clip(multipliers, 0, sides.C)
    return np.where(shifted <= 0, 0.0, np.where(shifted >= sides.C, sides.C, inside))
