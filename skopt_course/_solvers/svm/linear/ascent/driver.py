"""Running rounds of coordinate ascent until the check passes, for every linear model."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ....._base.arrays import Array
from ....._base.result import Status
from ....._base.runtime.blas import single_threaded_blas
from ....._base.runtime.budget import Budget
from ....features import Features
from ...check import LARGEST_GAP, certify
from ...penalized import JointProblem, PenalizedProblems
from ...problem import Settings, Solution, SupportVectorProblem, made_feasible
from ..answer import PenalizedAnswer, checked, one_block
from ..dual import dual_of, duals_of
from ..farkas import FarkasBound
from ..sweeps import AscentPoint
from .joint import JointRounds
from .rounds import AscentRounds
from .steps import NAME, AscentSteps

#: A squared loss's gap falls so fast that the sweeps go on to this share of the tolerance.
_SQUARED_LOSS_SHARE = 1e-3
#: If the check fails though the estimate had met its goal, the new goal is this share of it.
_TIGHTENING = 0.1
#: A round aims at this share of the violation that would just meet the goal, if the gap fell with
#: its square. A few more sweeps cost much less than another round.
_SAFETY_IF_SQUARED = 0.4
#: The same for the other losses, whose gap falls more slowly.
_SAFETY = 0.1
#: Rounds without a better point, after which a problem has stalled.
_PATIENCE = 30
#: A class is rare below this share of the rows.
_RARE_SHARE = 0.2
#: Proof of infeasibility is first sought after this many rounds. The search costs many sweeps, so
#: it is repeated only when the rounds have doubled.
_FIRST_RAY_ROUND = 4
#: It is sought only while rows miss their margins by this much.
_RAY_ERROR = 0.5

Checked = TypeVar("Checked")


def _ascend(
    rounds: AscentRounds | JointRounds,
    steps: AscentSteps,
    check: Callable[[Array], tuple[Checked, Any]],
    *,
    goal: float,
    most_passes: float,
    safety: float = _SAFETY,
    infeasibility: Callable[[int], Checked | None] = lambda n_rounds: None,
) -> Checked:
    """Advance each problem until its estimated gap is below ``goal`` and the check agrees.

    ``check`` judges a θ with the current β, and also says which problems have passed.
    ``infeasibility`` is asked after each round, and may end the run with a verdict of its own.
    """
    count, n_rounds = len(rounds.passes), 0
    rounds.estimate(np.arange(count))
    goals, idle = np.full(count, min(goal, LARGEST_GAP)), np.zeros(count)
    lowest_errors, lowest_objectives = rounds.errors.copy(), rounds.objectives.copy()
    best_theta, is_best = np.empty(rounds.theta.shape), np.ones(count, bool)
    while True:
        errors = rounds.errors
        may_go_on = np.isfinite(errors) & (steps.status is None)
        may_go_on &= (idle <= _PATIENCE) & (rounds.passes <= most_passes)
        is_open = may_go_on & (errors > goals)
        if not is_open.any():
            keeps_theta = is_best | (errors <= goals)
            theta = rounds.theta
            if not keeps_theta.all():
                theta = np.where(keeps_theta[:, None], theta, best_theta)
            answer, has_passed = check(theta)
            is_open = may_go_on & np.logical_not(has_passed)
            if not is_open.any():
                return answer
            errors = rounds.errors  # The check may have moved the point.
            is_too_lax = is_open & (errors > 0) & (errors <= goals)
            goals[is_too_lax] = _TIGHTENING * errors[is_too_lax]
        indices = is_open.nonzero()[0]
        for index in indices[is_best[indices]].tolist():
            own = index if count > 1 else slice(None)  # A joint problem has all of θ.
            best_theta[own] = rounds.theta[own]
        steps.error = float(errors.max())
        rounds.advance(indices, safety * np.sqrt(np.fmin(goals / errors, 1.0)), steps)
        steps.end_round()
        rounds.estimate(indices)
        is_best[indices] = rounds.objectives[indices] < lowest_objectives[indices]
        idle = np.where(is_best | (rounds.errors < lowest_errors), 0, idle + 1)
        lowest_errors = np.fmin(lowest_errors, rounds.errors)
        lowest_objectives = np.fmin(lowest_objectives, rounds.objectives)
        n_rounds += 1
        if steps.status is None and (verdict := infeasibility(n_rounds)):
            return verdict


def solve_by_ascent(
    problems: PenalizedProblems | JointProblem,
    start: Array | None,
    tol: float,
    budget: Budget,
    most_passes: float,
) -> PenalizedAnswer:
    """Solve from a guess of β. A problem is given up, as stalled, after ``most_passes``."""
    rounds: AscentRounds | JointRounds
    if isinstance(problems, JointProblem):
        rounds = JointRounds(problems, start)
    else:
        rounds = AscentRounds(problems.features, duals_of(problems), _first_point(problems, start))
    steps = AscentSteps(budget, are_sweeps=False)

    def check(theta: Array) -> tuple[PenalizedAnswer, Array]:
        answer = checked(
            one_block(problems),
            theta,
            [rounds.beta],
            tol=tol,
            solver=NAME,
            nit=steps.nit,
            otherwise=steps.status,
        )
        return answer, answer.verdict.passed

    if not problems.form.is_squared:
        return _ascend(rounds, steps, check, goal=tol, most_passes=most_passes)
    goal = _SQUARED_LOSS_SHARE * tol
    return _ascend(
        rounds, steps, check, goal=goal, most_passes=most_passes, safety=_SAFETY_IF_SQUARED
    )


def _first_point(problems: PenalizedProblems, guess: Array | None) -> AscentPoint:
    """The multiple of a guess of β that has the best dual objective."""
    features, target = problems.features, problems.target
    if guess is None and problems.epsilon is None and np.mean(target > 0) < _RARE_SHARE:
        guess = np.maximum(target, 0)  # The rows nearest to a rare class then come first.
    if guess is None:
        shape = len(target), features.width
        return AscentPoint(np.zeros(target.shape), np.zeros(shape), np.zeros(shape))
    guess = problems.feasible(guess) if problems.form.is_squared else guess
    combination = features.combine(guess)
    gain = np.vecdot(target, guess) - (problems.epsilon or 0.0) * np.abs(guess).sum(axis=1)
    curvature = np.vecdot(combination, combination) + np.vecdot(guess * problems.softness, guess)
    factor = np.nan_to_num(gain / curvature, posinf=0).clip(0)[:, None]
    beta = factor * guess
    if problems.form.is_squared:
        combination *= factor
    else:
        beta = problems.feasible(beta)
        combination = features.combine(beta)
    return AscentPoint(beta, combination, combination.copy())


def solve_by_coordinates(
    problem: SupportVectorProblem,
    settings: Settings,
    start: Array | None = None,
    passes: float = math.inf,
) -> Solution:
    """Solve a problem with a free intercept. It is given up, as stalled, after these ``passes``."""
    dual = dual_of(problem)
    features = Features(dual.X, dual.constant)
    steps = AscentSteps(settings.budget, are_sweeps=True)

    def judged(beta: Array, theta: Array, otherwise: Status) -> Solution:
        return certify(
            problem,
            beta,
            theta[0, :-1].copy(),
            tol=settings.tol,
            solver=NAME,
            nit=steps.nit,
            otherwise=otherwise,
        )

    def check(theta: Array) -> tuple[Solution, bool]:
        balanced = made_feasible(beta[0], problem.lower, problem.upper)
        solution = judged(balanced, theta, steps.status or Status.STALLED)
        if not solution.certificate.optimal:
            # With no free multiplier, the sweeps hardly move b, and Σβ stays away from 0. So they
            # go on from the best b for their w, which the check has found.
            theta[0, -1] = np.median(dual.target - dual.X @ theta[0, :-1] - solution.residual)
            rounds.estimate(np.arange(1))
        return solution, solution.certificate.optimal

    def infeasibility(n_rounds: int) -> Solution | None:
        """The verdict of infeasibility, if the multipliers grow along a ray that proves it."""
        if not problem.is_hard:
            return None
        growth = beta[0] - last_beta
        last_beta[:] = beta[0]
        if n_rounds < _FIRST_RAY_ROUND or n_rounds.bit_count() > 1 or steps.error <= _RAY_ERROR:
            return None
        farkas = FarkasBound(problem, dual.X)
        ray = farkas.cancelled(growth, settings.budget)
        if not farkas.bound(ray):
            return None
        return judged(ray / np.abs(ray).sum(), rounds.theta, Status.INFEASIBLE)

    with single_threaded_blas(), np.errstate(all="ignore"):
        beta = np.clip(0.0 if start is None else start, dual.lower, dual.upper)[None]
        last_beta = beta[0].copy()
        combination = features.combine(beta)
        theta = combination.copy()
        theta[0, -1] = np.mean(dual.target - dual.X @ theta[0, :-1])
        rounds = AscentRounds(
            features,
            [dual],
            AscentPoint(beta, combination, theta),
            unit=problem.units.scale if problem.is_hard else None,
            shrinking=settings.shrinking,
        )
        return _ascend(
            rounds, steps, check, goal=settings.tol, most_passes=passes, infeasibility=infeasibility
        )
