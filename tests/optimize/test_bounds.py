"""f is never evaluated beyond a bound, and many variables are no obstacle."""

import math
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import softmax

from benchmarks import applications
from skopt_course.games import ConvexGame, Player
from skopt_course.optimize import (
    Status,
    check_kkt,
    classify_point,
    constrained,
    frank_wolfe,
    minimize,
    projected_gradient,
    quasi_newton,
    sqp,
)
from tests.optimize.constrained.examples import METHODS

LBFGS = partial(quasi_newton, update="lbfgs")
FIXED = [(0, 0), (-5, 5)]


def root(z):
    assert z[0] == 0
    return math.sqrt(z[0]) + (z[1] - 1) ** 2


def watched(arguments):
    """The same problem, whose functions fail beyond the bounds."""
    bounds = arguments["bounds"]

    def watch(function, x):
        assert ((bounds.lb <= x) & (x <= bounds.ub)).all()
        return function(x)

    names = [name for name in ("fun", "jac") if callable(arguments.get(name))]
    return arguments | {name: partial(watch, arguments[name]) for name in names}


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("method", [*METHODS, LBFGS, projected_gradient, frank_wolfe])
def test_a_fixed_variable_is_never_moved(method, tol):
    result = method(root, [3, 3], bounds=FIXED, tol=tol)
    assert result.success
    assert_allclose(result.x, [0, 1], atol=1e-5)


def test_nor_is_it_in_a_check_or_a_game():
    assert check_kkt(root, [0, 1], bounds=FIXED)
    assert classify_point(root, [0, 1], bounds=FIXED).is_minimum
    result = ConvexGame([Player(root, 2, bounds=FIXED)]).solve()
    assert result.success
    assert_allclose(result.x, [0, 1], atol=1e-6)


@pytest.mark.parametrize("has_jac", [True, False])
@pytest.mark.parametrize("method", [*METHODS[:-1], LBFGS])
def test_a_solution_next_to_a_singular_bound(method, has_jac):
    arguments = applications.entropy(5) | ({} if has_jac else {"jac": None})
    result = method(**watched(arguments))
    assert result.success
    assert result.fun == pytest.approx(-np.exp(-1 - np.linspace(0, 20, 5)).sum(), rel=1e-7)


@pytest.mark.parametrize("n", [200, 201, 600])
def test_entropy_on_the_simplex(n):
    result = minimize(**watched(applications.softmax(n)))
    assert result.success
    assert_allclose(result.x, softmax(-np.linspace(0, 20, n)), atol=1e-7)


def test_maximum_entropy_without_a_gradient():
    result = minimize(**watched(applications.maximum_entropy(50) | {"jac": None}))
    assert result.success
    assert result.fun == pytest.approx(-3.191954019, abs=1e-8)


def test_a_pendulum_of_201_variables():
    result = minimize(**watched(applications.pendulum(201)))
    assert (result.status, result.method) == ("optimal", "sqp")
    assert result.fun == pytest.approx(3.104005, abs=1e-6)
    assert result.nit < 50


@pytest.mark.parametrize("problem", applications.WITH_BOUNDS)
def test_bounds_alone_against_l_bfgs_b(problem):
    arguments = problem(400)
    result = minimize(**watched(arguments))
    assert (result.status, result.method) == ("optimal", "quasi_newton")
    assert result.nit < 200
    tight = {"ftol": 0, "gtol": 0, "maxiter": 300}
    for x0 in (arguments["x0"], result.x):
        peer = scipy.optimize.minimize(**arguments | {"x0": x0}, options=tight)
        assert result.fun <= peer.fun + 1e-11 * abs(peer.fun)
    y = result.multipliers
    assert_allclose((result.jac - y.lower + y.upper) * result.x, 0, atol=1e-5)


def test_a_narrow_valley_among_many_variables():
    n = 120
    units = np.logspace(-4, 4, n)

    def both(x):
        z = x / units
        steps, mean = np.diff(z), z.mean()
        gradient = 2e8 * -np.diff(steps, prepend=0, append=0) + 2 * (mean - 5) / n
        return 1e8 * steps @ steps + (mean - 5) ** 2 + 1, gradient / units

    result = minimize(both, np.zeros(n), jac=True, bounds=Bounds(0))
    assert result.success
    assert_allclose(result.x / units, 5, rtol=1e-3)


def test_a_row_and_bounds_against_slsqp():
    arguments = applications.portfolio(60)
    peer = scipy.optimize.minimize(**arguments, method="SLSQP", tol=1e-14)
    assert minimize(**watched(arguments)).fun == pytest.approx(peer.fun, rel=1e-8)


def test_a_fallback_never_replaces_a_better_feasible_point(monkeypatch):

    def giving_up(fun, x0, **arguments):
        result = sqp(fun, [-1.0], **arguments)
        result.update(status=Status.STALLED, success=False)
        return result

    monkeypatch.setattr(constrained, "sqp", giving_up)
    rows = LinearConstraint([1], -2, 2)
    result = minimize(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, [1.0], constraints=rows)
    assert result.x[0] < 0
    assert not result.success
