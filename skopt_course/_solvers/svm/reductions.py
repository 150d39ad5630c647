"""The ν models as ordinary problems, for the solvers that know only those.

Schölkopf, Smola, Williamson and Bartlett (2000), "New support vector algorithms", show that a ν
model is the ordinary one at some ε or C.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Status
from ..kernels import Gram
from ..kernels.kernel import SMALL_DATA
from .certify import EXACT, FINEST_MARGIN, certify
from .nu import feasible_start, level, placed
from .problem import Settings, Solution, SupportVectorProblem

Solver = Callable[[SupportVectorProblem, Settings, Array | None], Solution]

#: The ordinary problems are solved to these shares of the tolerance in turn.
_SHARES = 0.3, 1e-3
#: The most ordinary problems in one search.
_TRIALS = 80
#: Without a bracket, the margin changes by at least and at most these factors.
_LEAST_LEAP, _LARGEST_LEAP = 2.0, 1e3
#: A multiplier within this share of its bound is at it, but for rounding.
_AT_BOUND = 1e-13


def solve_as_ordinary(
    problem: SupportVectorProblem, settings: Settings, start: Array | None, solve: Solver
) -> Solution:
    """Solve a ν model with a solver of ordinary problems, from a feasible ``start``."""
    reduction = _by_search if problem.total is None else _by_shift
    for share in _SHARES:
        solution = reduction(problem, settings, start, solve, share * settings.tol)
        if solution.certificate.status != Status.STALLED:
            break
        start = feasible_start(problem, solution.beta)
    return solution


def _checked(
    problem: SupportVectorProblem, beta: Array, coef: Any, tol: float, last: Solution, nit: int
) -> Solution:
    outcome = last.certificate
    has_passed = outcome.status in (Status.OPTIMAL, Status.STATIONARY)
    otherwise = Status.STALLED if has_passed else outcome.status
    for bound in (problem.lower, problem.upper):
        beta = np.where(np.abs(beta - bound) <= _AT_BOUND * np.abs(bound), bound, beta)
    return certify(
        problem, beta, coef, tol=tol, solver=outcome.solver, nit=nit, otherwise=otherwise
    )


def _by_shift(
    problem: SupportVectorProblem, settings: Settings, start: Any, solve: Solver, tol: float
) -> Solution:
    """One class: with β⁰ = ν s, the change β - β⁰ solves a regression on the targets -Kβ⁰."""
    gram, even = problem.gram, problem.upper * (problem.total / problem.upper.sum())
    if not (even < problem.upper).all():  # ν = 1 leaves no choice.
        return certify(problem, problem.upper, tol=settings.tol, solver=settings.solver, nit=1)
    if problem.is_linear:  # The change sums to zero, so its rows may have a better origin.
        X, coef = gram.features(), even @ gram.features()
        gram = Gram.of(X, gram.kernel, narrows=False)
        target = -(gram.features() @ coef)
    else:
        target = -gram.dot(even)
    change = SupportVectorProblem(gram, target, -even, problem.upper - even)
    found = solve(change, replace(settings, tol=tol), None if start is None else start - even)
    beta = np.where(found.beta <= -even * (1 - _AT_BOUND), 0.0, even + found.beta)
    coef = coef + found.coef if problem.is_linear else None
    return _checked(problem, beta, coef, settings.tol, found, found.nit)


class _Trial(NamedTuple):
    """The ordinary problem's solution at one ε, in the ν model's scale."""

    epsilon: float
    beta: Array
    coef: Any
    #: ‖β‖₁ less its limit. It falls as ε rises.
    excess: float
    #: t'β - β'Kβ/2.
    value: float


def _by_search(
    problem: SupportVectorProblem, settings: Settings, start: Any, solve: Solver, tol: float
) -> Solution:
    """Search for the ε at which ‖β‖₁ meets its limit, and mix the solutions on either side of it.

    ‖β‖₁ is piecewise linear in ε, so the mix is exact once both lie on the same piece.
    """
    size, is_regression = float(np.sum(problem.size)), problem.is_regression
    zero, no_coef = np.zeros(len(problem)), np.zeros(problem.gram.n_features)
    # At these ε, β = 0 is a solution.
    over, under = (
        None,
        _Trial(is_regression * float(np.ptp(problem.target)) / 2, zero, no_coef, -size, 0.0),
    )
    epsilon, nit, sides, lowest = _first_guess(problem, start), 0, [], 0.0
    if not is_regression:
        lowest = FINEST_MARGIN * size * float(np.abs(problem.gram.diagonal()).mean()) / 100
    for _ in range(_TRIALS):
        found, trial = _try(problem, replace(settings, tol=tol), solve, epsilon, start)
        nit, start = nit + found.nit, trial.beta
        is_over = trial.excess > 0
        over, under, sides = (
            (trial, under, [*sides, True]) if is_over else (over, trial, [*sides, False])
        )
        has_ended = found.certificate.status not in (Status.OPTIMAL, Status.STALLED)
        mix = under if over is None else _mixed(over, under)
        is_final = over is None and (epsilon == 0 or -trial.excess <= _AT_BOUND * size)
        if over is None and not (is_final or has_ended):
            leap = min(
                _LEAST_LEAP ** len(sides) * size / max(size + trial.excess, size / 1e3),
                _LARGEST_LEAP,
            )
            epsilon = (
                _narrower(problem, found, epsilon, len(sides)) if is_regression else leap * epsilon
            )
            continue
        if over is None and not (is_regression or is_final):
            mix = mix._replace(beta=feasible_start(problem, mix.beta), coef=None)
        solution = _checked(
            problem, mix.beta, mix.coef if problem.is_linear else None, settings.tol, found, nit
        )
        # Small data get an exact answer, as in the ordinary problems, if the solver has one.
        is_rough = found.certificate.violation > EXACT * problem.units.scale
        is_exact = solution.certificate.violation <= EXACT * problem.units.scale
        is_done = is_rough or is_exact or len(problem) > SMALL_DATA
        if over is None or has_ended or (solution.certificate.optimal and is_done):
            break
        width = under.epsilon - over.epsilon
        if width <= _AT_BOUND * abs(over.epsilon) or abs(over.epsilon) < lowest:
            break
        epsilon = _next_guess(over, under, sides)
        if is_regression and not under.beta.any():  # The secant knows nothing of that end yet.
            wider = 1.1 * _tube_for(problem, found.residual) - 0.1 * over.epsilon
            epsilon = wider if over.epsilon < wider < under.epsilon and len(sides) < 4 else epsilon
    return solution


def _tube_for(problem: SupportVectorProblem, residual: Array) -> float:
    """The ε of a ν regression if these residuals stayed as they are."""
    half = np.reshape(problem.size, 1) / 2
    return (level(residual, problem.upper, half) + level(-residual, problem.upper, half)).item() / 2


def _narrower(problem: SupportVectorProblem, found: Solution, epsilon: float, count: int) -> float:
    """An ε just below the best one for the last model, and 0 after several of those."""
    best = min(_tube_for(problem, found.residual), epsilon)
    return max(best - 0.1 * count**2 * max(epsilon - best, epsilon / 20), 0.0) * (count < 5)


def _first_guess(problem: SupportVectorProblem, start: Array) -> float:
    if not start.any():
        return _tube_for(problem, problem.target) / 2
    output = problem.gram.dot(start)
    epsilon = placed(problem, start, problem.target - output).epsilon.item()
    if problem.is_regression:
        return epsilon
    # The mean margin of a feasible β is positive, unless w = 0.
    return min(epsilon, -abs(start @ output) / np.abs(start).sum(), -FINEST_MARGIN)


def _try(
    problem: SupportVectorProblem, settings: Settings, solve: Solver, epsilon: float, start: Array
) -> tuple[Solution, _Trial]:
    """Solve at this ε. A classifier with the margin ρ is ρ times the one with C = 1/ρ."""
    ordinary, scale = replace(problem, size=None, epsilon=epsilon), 1.0
    if not problem.is_regression:
        labels, scale = np.where(problem.upper > 0, 1.0, -1.0), -epsilon
        costs = (problem.upper - problem.lower) / scale
        ordinary = SupportVectorProblem.classification(problem.gram, labels, costs)
    found = solve(ordinary, settings, start / scale)
    beta, coef = scale * found.beta, 0.0 if found.coef is None else scale * found.coef
    norm = float(np.abs(beta).sum())
    value = scale**2 * found.certificate.dual_objective + epsilon * norm
    return found, _Trial(epsilon, beta, coef, norm - float(np.sum(problem.size)), value)


def _mixed(over: _Trial, under: _Trial) -> _Trial:
    share = under.excess / (under.excess - over.excess)
    return _Trial._make(b + share * (a - b) for a, b in zip(over, under, strict=True))


def _next_guess(over: _Trial, under: _Trial, sides: list[bool]) -> float:
    """By the secant, or where the two tangents meet, which finds a jump of ‖β‖₁ at once."""
    low, high, streak = over.epsilon, under.epsilon, 1
    while streak < len(sides) and sides[-streak - 1] == sides[-1]:
        streak += 1
    if len(sides) % 3 == 0:
        crossing = (over.value - under.value) / (over.excess - under.excess)
        if low < crossing < high:
            return crossing
    # As in the Illinois method, an end that stays counts for less and less.
    stale = 0.5 ** (streak * (streak - 1) // 2)
    a, b = (
        (over.excess, -under.excess * stale) if sides[-1] else (over.excess * stale, -under.excess)
    )
    guess = (b * low + a * high) / (a + b)
    return guess if low < guess < high else (low + high) / 2
