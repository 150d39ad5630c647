"""The quick check of a subproblem's minimum must accept no other KKT point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds

from benchmarks.suites.multiobjective import CASES
from skopt_course._base.runtime.budget import Budget
from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.multiobjective._regular import sqp_iterates


def is_accepted(fun, jac, x=(0.0, 0.0), lower=-np.inf):
    arguments = {"fun": fun, "jac": jac, "hess": None, "constraints": ()}
    iterates = sqp_iterates(arguments | {"bounds": Bounds(lower, np.inf)}, np.array(x), Budget())
    return next(iterates).is_regular_minimum()


def quadratic(Q):
    return lambda x: x @ np.array(Q) @ x / 2, lambda x: np.array(Q) @ x


def test_a_strict_minimum_is_accepted():
    assert is_accepted(*quadratic([[2.0, 1], [1, 3]]))


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        quadratic([[1.0, 2], [2, 1]]),
        (lambda x: x[0] ** 2 + x[1] ** 3, lambda x: np.array([2 * x[0], 3 * x[1] ** 2])),
        (lambda x: x[0] ** 2 + (x[1] / 1e12 - 1) ** 2, lambda x: 2 * (x - [0, 1e12]) / [1, 1e24]),
        (lambda x: x @ (x * [1, 2]) + 1e-3 * x[1], lambda x: x * [2, 4]),
    ],
    ids=["saddle", "inflection", "a variable with a huge unit", "wrong jac"],
)
def test_other_stationary_points_are_not(fun, jac):
    assert not is_accepted(fun, jac)


def test_a_saddle_is_seen_from_a_bound_without_a_multiplier():
    assert not is_accepted(*quadratic([[1.0, -2], [-2, 1]]), lower=0)


@pytest.mark.parametrize("s", [2, 3])
def test_a_front_leaves_the_saddles_on_which_its_starts_lie(s):
    """Every gradient is zero in the last variable at 0, but the minima have ±1 there."""
    centres = np.array([[0.0, 0], [1, 0], [0, 1]])[:s]
    objectives = [lambda x, c=c: (x[:2] - c) @ (x[:2] - c) + (x[2] ** 2 - 1) ** 2 for c in centres]
    front = MultiobjectiveProblem(objectives, x0=[0, 0, 0]).pareto_front(8)
    assert_allclose(np.abs(front.x[:, 2]), 1, atol=1e-6)


def test_a_point_of_a_surface_takes_a_few_hundred_calls():
    arguments, calls = CASES["DTLZ2"].arguments, []
    first, *others = arguments["objectives"]
    objectives = [lambda x: calls.append(1) or first(x), *others]
    front = MultiobjectiveProblem(objectives, bounds=arguments["bounds"]).pareto_front()
    assert len(calls) < 300 * len(front)
