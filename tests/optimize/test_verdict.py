"""No success where a decrease is left, in narrow valleys and in any units."""

import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import logsumexp, softmax

from benchmarks import fits
from skopt_course.optimize import (
    augmented_lagrangian,
    check_kkt,
    conjugate_gradient,
    dual_function,
    gradient_descent,
    minimize,
    newton,
    projected_gradient,
    quasi_newton,
    sqp,
)
from tests import shared_data
from tests.optimize.constrained.examples import METHODS, NONLINEAR

with_and_without_jac = pytest.mark.parametrize("has_jac", [True, False])
YEARS = np.arange(2000.0, 2021)
LINE = fits.likelihood("least squares", "", YEARS[:, None], 3 + 0.1 * (YEARS - 2000))
RISING = Bounds([-np.inf, 0], np.inf)


def solved(result, x, rtol=1e-5, atol=0.0):
    assert result.success, result
    assert_allclose(result.x, x, rtol=rtol, atol=atol)


@with_and_without_jac
@pytest.mark.parametrize("method", NONLINEAR)
def test_a_line_through_years(method, has_jac):
    solved(method(LINE.fun, [0, 0], jac=LINE.jac if has_jac else None, bounds=RISING), [-197, 0.1])


@pytest.mark.parametrize("method", [METHODS[-1], projected_gradient])
def test_a_gradient_method_that_crawls_there_claims_nothing(method):
    result = method(LINE.fun, [0, 0], jac=LINE.jac, bounds=RISING, max_iter=300)
    assert result.success == (result.fun < 1e-12)


@with_and_without_jac
def test_check_kkt_is_not_fooled_by_the_floor_of_a_valley(has_jac):
    def holds(slope):
        x = [4 - 2010 * slope, slope]  # The best intercept for this slope.
        return check_kkt(LINE.fun, x, jac=LINE.jac if has_jac else None, bounds=RISING)

    assert [bool(holds(slope)) for slope in (0, 0.041, 0.099, 0.1)] == [False, False, False, True]


@with_and_without_jac
@pytest.mark.parametrize("method", [minimize, sqp, newton, conjugate_gradient, gradient_descent])
def test_a_narrow_valley(method, has_jac):
    def jac(z):
        return 2e8 * (z[0] - z[1]) * np.array([1, -1]) + [0, 2 * (z[1] - 5)]

    def fun(z):
        return 1e8 * (z[0] - z[1]) ** 2 + (z[1] - 5) ** 2

    solved(method(fun, [1, 0], jac=jac if has_jac else None), [5, 5])


def test_the_dual_function_is_a_bound_in_a_valley_too():
    result = dual_function(LINE.fun, [0, 0], [], jac=LINE.jac, bounds=RISING)
    assert result.fun == pytest.approx(0, abs=1e-12)


@with_and_without_jac
@pytest.mark.parametrize("bounds", [None, Bounds(-1e8, 1e8)])
def test_longley(has_jac, bounds):
    table = np.loadtxt(shared_data.path("reference", "nist", "Longley.dat"), skiprows=60)
    fit = fits.likelihood("least squares", "", table[:, 1:], table[:, 0])
    result = minimize(fit.fun, fit.x0, jac=fit.jac if has_jac else None, bounds=bounds)
    assert result.success
    assert result.fun == pytest.approx(836424.055505915, rel=1e-8)


@with_and_without_jac
@pytest.mark.parametrize("bounds", [None, Bounds(-10, 10)])
@pytest.mark.parametrize("seed", range(4))
def test_a_poisson_likelihood_on_raw_columns(seed, has_jac, bounds):
    random = np.random.default_rng(seed)
    age, income = random.uniform(18, 80, 300), random.lognormal(10, 0.5, 300)
    X = np.column_stack([age, income, random.random(300) < 0.5])
    fit = fits.likelihood("Poisson", "", X, random.poisson(np.exp(X @ [0.02, 1e-5, 0.3])))
    result = minimize(fit.fun, fit.x0, jac=fit.jac if has_jac else None, bounds=bounds)
    solved(result, fit.solution, rtol=1e-3)
    assert result.fun == pytest.approx(fit.minimum, rel=1e-10)


@pytest.mark.parametrize("name", ["Misra1a", "BoxBOD", "Nelson", "Kirby2", "Rat43"])
def test_nist_curve_fits_in_all_variants(name):
    shared_data.path()
    for verdict in fits.runs(fits.nist(name, 2)):
        assert (verdict.reached, verdict.claimed) == (True, True), verdict.details


def test_a_decay_in_microseconds():
    t = np.linspace(0, 2e-5, 21)

    def fun(p):
        return np.sum((p[0] * np.exp(-t / p[1]) + p[2] - 5 * np.exp(-t / 4e-6) - 1) ** 2)

    solved(minimize(fun, [4, 1e-5, 0], bounds=Bounds(0)), [5, 4e-6, 1])


def test_a_term_that_has_died_out_is_revived():
    t = np.arange(1.0, 11)

    def fun(p):
        return np.sum((p[0] * (1 - np.exp(-p[1] * t)) - 200 * (1 - np.exp(-t / 2))) ** 2)

    solved(quasi_newton(fun, [100, 500]), [200, 0.5])


def test_a_garch_likelihood():
    random, variance, returns = np.random.default_rng(0), 4e-5, []
    for shock in random.normal(size=500):
        returns.append(math.sqrt(variance) * shock)
        variance = 2e-6 + 0.1 * returns[-1] ** 2 + 0.85 * variance

    def fun(p):
        total, variance, (omega, alpha, beta) = 0.0, 4e-5, p.tolist()
        for r in returns:
            total += math.log(variance) + r * r / variance
            variance = omega + alpha * r * r + beta * variance
        return total / 2

    units, bounds = np.array([1e-6, 1, 1]), np.array([(1e-12, 1), (0, 1), (0, 1)])
    x0 = np.array([3e-6, 0.05, 0.8])
    peer = scipy.optimize.minimize(
        lambda z: fun(z * units), x0 / units, method="Nelder-Mead", tol=1e-9
    )
    solved(minimize(fun, x0, bounds=bounds), peer.x * units, rtol=1e-4)


@pytest.mark.parametrize("method", [minimize, sqp, augmented_lagrangian])
@pytest.mark.parametrize("as_dict", [False, True])
def test_rows_of_timestamps(method, as_dict):
    def run(A):
        own = {"type": "eq", "fun": lambda x: A @ x - [3, 4], "jac": lambda x: A}
        rows = own if as_dict else LinearConstraint(A, [3, 4], [3, 4])
        return method(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=rows)

    A = np.array([[1, 1.7e9], [1, 1.7e9 + 31536000]])
    solved(run(A), np.linalg.solve(A, [3, 4]))
    assert run(np.array([[1, 1e9], [1, 1e9]])).status == "infeasible"


@pytest.mark.parametrize("size", [1e-10, 1e10, 1e20])
@pytest.mark.parametrize("as_dict", [False, True])
def test_a_feasible_set_far_from_the_start(size, as_dict):
    own = {"type": "ineq", "fun": lambda x: x.sum() - size}
    rows = own if as_dict else LinearConstraint([1, 1], size)
    result = minimize(lambda x: x @ [1, 2], [0, 0], constraints=rows, bounds=Bounds(0))
    solved(result, [size, 0], atol=1e-9 * size)


@pytest.mark.parametrize("method", [*METHODS, projected_gradient])
@pytest.mark.parametrize("size", [1e14, 1e30])
def test_a_far_bound_is_no_ray(method, size):
    result = method(lambda x: -x[0], [0], jac=lambda x: [-1], bounds=[(0, size)])
    assert result.status != "unbounded"
    if method in (minimize, sqp):
        solved(result, size)


@pytest.mark.parametrize("bounds", [None, Bounds(0)])
def test_a_far_minimum_is_no_ray(bounds):
    solved(minimize(lambda x: x[0] * (x[0] / 1e30 - 1), [0], bounds=bounds), 5e29)


@with_and_without_jac
def test_a_ray_along_a_flat_direction(has_jac):
    m, q, a = np.array([[-1, 3, -2, -3, 3, -1], [-2, 3, 0, -2, 3, 2], [-3, 1, -2, -2, -1, 3]])
    result = minimize(
        lambda x: (m @ x) ** 2 / 2 + q @ x,
        np.zeros(6),
        jac=(lambda x: m * (m @ x) + q) if has_jac else None,
        constraints=LinearConstraint([a, 2 * a], [-2, -4], [-2, -4]),
        bounds=[(None, None)] * 2 + [(1, 2), (2, None)] + [(None, None)] * 2,
    )
    assert result.status == "unbounded"


def test_a_run_along_a_curved_boundary_ends_before_it_overflows():
    above = NonlinearConstraint(lambda x: x[1] - x[0] ** 2, 0, np.inf, lambda x: [-2 * x[0], 1])
    result = sqp(lambda x: -x[0], [0, 1], jac=lambda x: [-1, 0], constraints=above)
    assert not result.success
    assert "infinity" in result.message


def test_newton_does_not_drift_along_a_flat_direction():
    F, k = np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1], [1, 3, 0]]), np.array([1, 1.1, 0.3])
    result = minimize(
        lambda x: logsumexp(F @ x) - k @ x,
        np.zeros(3),
        jac=lambda x: softmax(F @ x) @ F - k,
        method="Newton-CG",
    )
    assert result.success
    assert result.fun == pytest.approx(1.283650167, abs=1e-9)


@pytest.mark.parametrize("bounds", [None, [(0, 10)]])
def test_values_in_float32(bounds):
    result = minimize(lambda x: np.float32((x[0] - 3) ** 2 + 1000), [1], bounds=bounds)
    assert result.x == pytest.approx(3, abs=0.02)


def test_a_kink_is_no_minimum():
    result = minimize(lambda x: abs(x[0] - x[1]) + 1e-3 * (x[0] + x[1] - 9) ** 2 + 1, [2, 0])
    assert not result.success or result.fun < 1 + 1e-7


def test_a_kink_is_named_soon():
    result = minimize(lambda x: abs(x[0] - 1) + abs(x[1]), [3, 2])
    assert_allclose(result.x, [1, 0], atol=1e-8)
    assert "kink" in result.message
    assert result.nfev < 20_000


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("unit", [1e-9, 1e-7, 1, 1e9])
def test_check_kkt_in_any_unit(unit, offset):
    def holds(x):
        return bool(check_kkt(lambda x: (x[0] / unit - 1) ** 2 + offset, [x * unit]))

    assert [holds(x) for x in (0, 1, 1 + 1e-10, 1.01, 2)] == [False, True, True, False, False]


def test_a_slope_that_is_only_truncation_error_gives_no_multiplier():
    check = check_kkt(lambda x: -x[0], [0], constraints={"type": "ineq", "fun": lambda x: -(x**3)})
    assert (check.satisfied, check.qualifications) == (False, ())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans(), st.booleans())
def test_ill_conditioned_least_squares_in_any_units(seed, n, has_jac, has_bounds):

    random = np.random.default_rng(seed)
    U, V = (np.linalg.qr(random.normal(size=(rows, n)))[0] for rows in (n + 3, n))
    A, b = U * np.logspace(0, -random.uniform(0, 4), n) @ V, random.normal(size=n + 3)
    units, size = 10 ** random.uniform(-6, 6, n), 10 ** random.uniform(-8, 8)
    lower = np.where(random.random(n) < 0.6 * has_bounds, 0.0, -np.inf)
    result = minimize(
        lambda x: size * np.sum((A @ (x / units) - b) ** 2),
        np.zeros(n),
        jac=(lambda x: 2 * size * (A @ (x / units) - b) @ A / units) if has_jac else None,
        bounds=Bounds(lower, np.inf),
    )
    assert result.success
    least = 2 * scipy.optimize.lsq_linear(A, b, (lower, np.inf), method="bvls", tol=1e-14).cost
    assert result.fun / size == pytest.approx(least, rel=1e-8)
