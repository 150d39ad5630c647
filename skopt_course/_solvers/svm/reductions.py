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
from .check import EXACT, at_best_epsilon, certify, finest_margin, weighted_quantile
from .problem import Settings, Solution, SupportVectorProblem
from .routes import SMALL_DATA
from .starts import feasible_start

Solver = Callable[[SupportVectorProblem, Settings, Array | None], Solution]

#: The ordinary problems are solved to these shares of the tolerance in turn.
_SHARES = 0.3, 1e-3
#: The most ordinary problems in one search.
_TRIALS = 80
#: Without a bracket, a step goes this many times as far as predicted, and further each time.
_OVERSHOOT = 1.2
#: A margin changes by at most this factor in one step.
_LARGEST_LEAP = 1e3
#: A margin below this share of the finest one that the check can resolve has vanished.
_VANISHED = 0.01
#: The search begins with this many secant steps. After them, every other step uses tangents.
_SECANT_TRIALS = 6
#: Powers that grow with the number of trials stop at this one, so as not to overflow.
_LARGEST_POWER = 100
#: Two numbers are the same, but for rounding, if they differ by this share.
_SAME = 1e-13


def solve_as_ordinary(
    problem: SupportVectorProblem, settings: Settings, start: Any, solve: Solver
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
    solver, status = last.certificate.solver, last.certificate.status
    otherwise = Status.STALLED if status in (Status.OPTIMAL, Status.STATIONARY) else status
    for bound in (problem.lower, problem.upper):
        beta = np.where(np.abs(beta - bound) <= _SAME * np.abs(bound), bound, beta)
    coef = coef if problem.is_linear else None
    return certify(problem, beta, coef, tol=tol, solver=solver, nit=nit, otherwise=otherwise)


def _by_shift(
    problem: SupportVectorProblem, settings: Settings, start: Array, solve: Solver, tol: float
) -> Solution:
    """One class: with β⁰ = ν s, the change β - β⁰ solves a regression on the targets -Kβ⁰."""
    gram = problem.gram
    even = problem.upper * (problem.total / problem.upper.sum())
    if not (even < problem.upper).all():  # ν = 1 leaves no choice.
        return certify(problem, problem.upper, tol=settings.tol, solver=settings.solver, nit=1)
    if problem.is_linear:  # The change sums to zero, so its rows may have a better origin.
        coef = even @ gram.features()
        gram = Gram.of(gram.features(), gram.kernel, narrows=False)
        target = -(gram.features() @ coef)
    else:
        target = -gram.dot(even)
    change = SupportVectorProblem(gram, target, -even, problem.upper - even)
    found = solve(change, replace(settings, tol=tol), start - even)
    beta = np.where(found.beta <= -even * (1 - _SAME), 0.0, even + found.beta)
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
    problem: SupportVectorProblem, settings: Settings, start: Array, solve: Solver, tol: float
) -> Solution:
    """Search for the ε at which ‖β‖₁ meets its limit, and mix the solutions on either side of it.

    ‖β‖₁ is piecewise linear in ε, so the mix is exact once both lie on the same piece.
    """
    size = float(np.sum(problem.size))
    trials: list[_Trial] = []
    nit = 0
    # With no margin, or with a tube around all targets, β = 0 is a solution.
    widest = float(np.ptp(problem.target)) / 2
    no_coef = np.zeros(problem.gram.n_features)
    # The closest trials whose ‖β‖₁ is under and over the limit.
    under = _Trial(widest, np.zeros(len(problem)), no_coef, excess=-size, value=0.0)
    over = None
    finest = 0.0 if problem.is_regression else finest_margin(problem.gram.diagonal(), start)
    epsilon = _first_guess(problem, start, finest)
    while True:
        found, trial = _try(problem, replace(settings, tol=tol), solve, epsilon, start)
        trials.append(trial)
        nit += found.nit
        start = trial.beta
        if trial.excess > 0:
            over = trial
        else:
            under = trial
        is_last = found.certificate.status not in (Status.OPTIMAL, Status.STALLED)
        is_last |= len(trials) == _TRIALS
        if over is None:
            if is_last or epsilon == 0 or -trial.excess <= _SAME * size:
                own = trial.beta if problem.is_regression else feasible_start(problem, trial.beta)
                return _checked(problem, np.asarray(own), trial.coef, settings.tol, found, nit)
        else:
            share = under.excess / (under.excess - over.excess)
            beta = under.beta + share * (over.beta - under.beta)
            coef = under.coef + share * (over.coef - under.coef)
            solution = _checked(problem, beta, coef, settings.tol, found, nit)
            is_last |= under.epsilon - over.epsilon <= _SAME * abs(over.epsilon)
            if (
                is_last
                or _is_done(problem, solution, found)
                or abs(over.epsilon) < _VANISHED * finest
            ):
                return solution
        if over is not None and under.beta.any():
            epsilon = _interpolated(over, under, trials)
        elif problem.is_regression:
            epsilon = min(max(_extrapolated(problem, trials, found), 0.0), (epsilon + widest) / 2)
        else:
            epsilon *= _margin_factor(size, trials)


def _margin_factor(size: float, trials: list[_Trial]) -> float:
    """By how much a classifier's margin changes, while all trials are on one side of the answer."""
    excess = trials[-1].excess
    predicted = size / max(size + excess, size / _LARGEST_LEAP)
    overshoot = _OVERSHOOT * 2 ** min((len(trials) - 1) ** 2 / 2, _LARGEST_POWER)
    factor = predicted * overshoot ** -np.sign(excess)
    return float(np.clip(factor, 1 / _LARGEST_LEAP, _LARGEST_LEAP))


def _is_done(problem: SupportVectorProblem, solution: Solution, last: Solution) -> bool:
    """Small data get an exact answer, as in the ordinary problems, if the solver gives those."""
    exact = EXACT * problem.units.scale
    could_gain = last.certificate.violation <= exact < solution.certificate.violation
    return solution.certificate.optimal and not (could_gain and len(problem) <= SMALL_DATA)


def _try(
    problem: SupportVectorProblem, settings: Settings, solve: Solver, epsilon: float, start: Array
) -> tuple[Solution, _Trial]:
    """Solve at this ε. A classifier with the margin ρ is ρ times the one with C = 1/ρ."""
    ordinary = replace(problem, size=None, epsilon=float(epsilon))
    scale = 1.0
    if not problem.is_regression:
        labels = np.where(problem.upper > 0, 1.0, -1.0)
        scale = -epsilon
        costs = (problem.upper - problem.lower) / scale
        ordinary = SupportVectorProblem.classification(problem.gram, labels, costs)
    found = solve(ordinary, settings, start / scale)
    beta = scale * found.beta
    coef = 0.0 if found.coef is None else scale * found.coef
    norm = float(np.abs(beta).sum())
    value = scale**2 * found.certificate.dual_objective + epsilon * norm
    return found, _Trial(epsilon, beta, coef, norm - float(np.sum(problem.size)), value)


def _tube_for(problem: SupportVectorProblem, residual: Array) -> float:
    """The ε of a ν regression if these residuals stayed as they are."""
    half = np.reshape(problem.size, 1) / 2
    top = weighted_quantile(residual, problem.upper, half)
    bottom = -weighted_quantile(-residual, problem.upper, half)
    return (top - bottom).item() / 2


def _first_guess(problem: SupportVectorProblem, start: Array, finest: float) -> float:
    gram = problem.gram
    output = gram.features() @ (start @ gram.features()) if problem.is_linear else gram.dot(start)
    if problem.is_regression:
        return max(_tube_for(problem, problem.target - output), 0.0)
    # The mean margin of a feasible β is positive, unless w = 0.
    mean_margin = abs(start @ output) / np.abs(start).sum()
    return (
        -max(-at_best_epsilon(problem, start, -output).epsilon.item(), mean_margin, finest) or -1.0
    )


def _extrapolated(problem: SupportVectorProblem, trials: list[_Trial], last: Solution) -> float:
    """A regression's next ε, while all trials are on one side of the answer."""
    now = trials[-1]
    before = trials[-2] if len(trials) > 1 else now
    typical = now.epsilon or problem.units.scale / 100
    fall = before.excess - now.excess
    if fall * (now.epsilon - before.epsilon) > 0:
        distance = abs(now.excess * (now.epsilon - before.epsilon) / fall)
    else:
        distance = abs(_tube_for(problem, last.residual) - now.epsilon)
        distance = max(distance, typical * abs(now.excess) / np.sum(problem.size) / 2)
    overshoot = _OVERSHOOT ** min(len(trials) ** 2, _LARGEST_POWER)
    return now.epsilon + np.sign(now.excess) * distance * overshoot


def _interpolated(over: _Trial, under: _Trial, trials: list[_Trial]) -> float:
    """The next ε: by the secant, or where the two tangents meet, which finds a jump of ‖β‖₁."""
    low, high = over.epsilon, under.epsilon
    sides = [trial.excess > 0 for trial in trials]
    streak = next(n for n in range(1, len(sides)) if sides[-n - 1] != sides[-1])
    guess = (over.value - under.value) / (over.excess - under.excess)
    if len(trials) < _SECANT_TRIALS or len(trials) % 2 or not low < guess < high:
        # As in the Illinois method, an end that stays counts for less and less.
        stale = 0.5 ** (streak * (streak - 1) // 2)
        above = over.excess if sides[-1] else stale * over.excess
        below = -stale * under.excess if sides[-1] else -under.excess
        guess = (below * low + above * high) / (above + below)
    return guess if low < guess < high else (low + high) / 2
