"""The history's column of the estimates λᵏ, against closed forms and the definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

from skopt_course.optimize import (
    Quadratic,
    augmented_lagrangian,
    barrier_method,
    exact_penalty_method,
    minimize,
    penalty_method,
)
from tests.optimize.constrained.examples import MULTIPLIERS, ROWS, course, course_gradient

METHODS = [penalty_method, exact_penalty_method, barrier_method, augmented_lagrangian]


def table(method, **options):
    """The records of the subproblems, on the course's example."""
    options = {"jac": course_gradient, "constraints": ROWS, "history": True} | options
    return method(course, [1, 1], **options).history[1:]


def only_second(values):
    return np.outer(values, [0, 1, 0])


def test_the_quadratic_penalty_has_its_closed_form():
    found = table(penalty_method, eps0=5, tol=1e-6)
    assert_allclose(found.multipliers, only_second(2 / (found.eps + 3)), rtol=1e-7)


def test_the_exact_penalty_has_one_over_eps_until_it_is_exact():
    found = table(exact_penalty_method, eps0=4, tau=0.5)
    assert_allclose(found.multipliers, only_second([1 / 4, 1 / 2, 2 / 3]), atol=1e-7)


def test_the_augmented_lagrangian_cuts_its_error_by_the_known_factor():
    """x + y - 4 = 1 - 3λ/2 at the minimum, so the update multiplies λ - 2/3 by ε/(ε + 3)."""
    found = table(augmented_lagrangian, eps0=2, tol=1e-6)
    expected = 2 / 3 * (1 - np.cumprod(found.eps / (found.eps + 3)))
    assert_allclose(found.multipliers, only_second(expected), atol=1e-7)


@pytest.mark.parametrize(
    ("method", "options", "formula"),
    [
        (barrier_method, {}, lambda g, eps: -eps / g),
        (barrier_method, {"barrier": "inverse"}, lambda g, eps: eps / g**2),
        (barrier_method, {"barrier": lambda g: g**-2}, lambda g, eps: -2 * eps / g**3),
        (penalty_method, {"penalty": 3}, lambda g, eps: 3 * np.maximum(g, 0) ** 2 / eps),
        (penalty_method, {"penalty": 1.5}, lambda g, eps: 1.5 * np.maximum(g, 0) ** 0.5 / eps),
    ],
)
def test_the_estimates_are_the_slopes_of_the_term(method, options, formula):
    found = table(method, eps0=1, tau=0.5, tol=1e-3, **options)
    g = found.x @ ROWS.A.T - ROWS.ub
    assert_allclose(found.multipliers, formula(g, found.eps[:, None]), rtol=1e-4, atol=1e-7)
    assert_allclose(found.multipliers[-1], MULTIPLIERS, atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=5, deadline=None, derandomize=True)
@given(powers=st.lists(st.integers(-5, 5), min_size=4, max_size=4))
def test_they_are_in_the_callers_units_when_eps_is_not_given(method, powers):
    f_unit, row_units = 10.0 ** powers[0], 10.0 ** np.array(powers[1:])
    rows = LinearConstraint(ROWS.A * row_units[:, None], ub=ROWS.ub * row_units)
    f = Quadratic(f_unit * np.diag([1, 2]), f_unit * np.array([-3, -4]))
    estimates = method(f, [1, 1], constraints=rows, history=True).history.multipliers
    errors = np.abs(estimates * row_units / f_unit - MULTIPLIERS).max(axis=1)
    assert np.nanmin(errors) < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_the_order_is_inequalities_equalities_and_penalized_bounds(method):
    """Each variable of ‖x - target‖²/2 has one active constraint, which takes up its gradient."""
    target, unit = np.array([-1, 3, -3, 5, -5]), np.eye(5)
    rows = [LinearConstraint(unit[0], 0, 0), LinearConstraint(unit[1:3], 0, 1)]
    bounds = Bounds([-np.inf] * 4 + [0], [np.inf] * 3 + [1, np.inf])
    options = {"constraints": rows, "bounds": bounds, "eps0": 1, "tol": 1e-5, "history": True}
    result = method(Quadratic(unit, -target), np.full(5, 0.5), **options)
    of_bounds = [5, 4] if method in (penalty_method, barrier_method) else []
    assert_allclose(result.history[-1].multipliers, [0, 2, 3, 0, -1, *of_bounds], atol=1e-3)


def test_the_start_has_no_estimates_and_the_table_prints():
    options = {"constraints": ROWS, "eps0": 5, "tol": 1e-6, "history": True}
    result = minimize(course, [0, 0], jac=course_gradient, method="penalty_method", **options)
    assert result.history.multipliers.shape == (9, 3)
    assert np.isnan(result.history.multipliers[0]).all()
    header, _, first, *_ = str(result.history).splitlines()
    assert "multipliers" in header
    assert "[0 0.25 0]" in first
    assert_allclose(result.multipliers.inequality, MULTIPLIERS, atol=1e-5)
