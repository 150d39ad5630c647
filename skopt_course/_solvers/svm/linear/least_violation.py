"""The limit C → ∞ of the soft margin, for classes that no hyperplane separates.

That the limit is reached at a finite C is a result of Mangasarian and Meyer (1979), "Nonlinear
perturbation of linear programs".
"""

from collections.abc import Callable
from dataclasses import replace

from ...._base.arrays import Array, Matrix, squared_norms
from ...._base.result import Status
from ..check import row_losses
from ..problem import Settings, Solution, SupportVectorProblem
from .farkas import FarkasBound

Solver = Callable[[SupportVectorProblem, Settings, Array | None], Solution]

#: C grows by this factor. A C far above the least that works makes w harder to resolve.
_GROWTH = 30.0
#: Enough rounds for columns whose units differ by a factor of 1e8.
_ROUNDS = 14
#: The violation must meet its bound this closely, or ``tol``: near the limit it is flat in w.
_TIGHT = 1e-10
#: If it meets its bound this closely, the rest may be the solver's tolerance and not a small C.
_NEARLY_TIGHT = 1e-5
#: The soft margin is then solved again to this gap, which costs far less than a larger C.
_FINE_GAP = 1e-12


def raise_c_to_its_limit(
    problem: SupportVectorProblem, settings: Settings, solve: Solver
) -> Solution:
    """Find the widest margin among the models with the least total violation.

    ``problem`` has the rows' weights as its bounds, and ``solve`` is given it with the bounds
    times C. The loss is polyhedral, so the limit is reached at a finite C: as soon as a soft
    margin's violation is the least possible, no other model with that violation has a smaller
    ‖w‖. That is proved by multipliers that cancel, found near β/C.

    The certificate's objectives are the total weighted violation and its proven lower bound;
    ``beta`` holds the soft margin's multipliers at the last C.
    """
    X = problem.gram.features()
    farkas = FarkasBound(problem, X)
    weights = problem.upper - problem.lower
    C = 1 / (_variance(X, weights / weights.sum()) or 1.0)
    nit, last = 0, None
    for _ in range(_ROUNDS):
        C *= _GROWTH
        soft = replace(problem, lower=C * problem.lower, upper=C * problem.upper)
        solution = solve(soft, settings, None)
        nit += solution.nit
        violation = row_losses(problem, solution.residual).sum()
        status, failure = solution.certificate.status, solution.certificate.message
        failure = f"The soft margin with C={C:.1e} on the way to it was not certified. {failure}"
        if status != Status.OPTIMAL and last is not None and last[1] <= violation:
            break
        bound = farkas.bound(farkas.cancelled(solution.beta / C, settings.budget))
        size = max(violation, weights.min())
        allowed = min(settings.tol, _TIGHT) * size
        if status == Status.OPTIMAL and allowed < violation - bound <= _NEARLY_TIGHT * size:
            finer = solve(soft, replace(settings, tol=min(settings.tol, _FINE_GAP)), solution.beta)
            nit += finer.nit
            if finer.certificate.optimal:
                solution, violation = finer, row_losses(problem, finer.residual).sum()
        last = solution, violation, bound
        if status != Status.OPTIMAL or violation - bound <= allowed:
            break
    else:
        status, failure = Status.STALLED, "No C has proved it to be the least. Scale the features."
    assert last is not None
    solution, violation, bound = last
    cause = "" if status == Status.OPTIMAL else failure
    certificate = replace(
        solution.certificate,
        status=status,
        primal_objective=violation,
        dual_objective=bound,
        message=f"The objective is the total violation of the margin. {cause}".rstrip(),
    )
    return replace(solution, nit=nit, certificate=certificate)


def _variance(X: Matrix, shares: Array) -> float:
    """The rows' weighted mean squared distance from their mean: the unit of 1/C."""
    mean = shares @ X
    return max(float(shares @ squared_norms(X) - mean @ mean), 0.0)
