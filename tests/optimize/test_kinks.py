"""Runs that meet kinks, noise and underflow, and runs whose steps are given."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, basinhopping, linprog
from scipy.special import gammaln

from benchmarks.everyday.kinked import KINKED, KNOWN_MINIMA
from skopt_course.optimize import (
    FixedStep,
    Quadratic,
    StepSequence,
    gradient_descent,
    minimize,
    projected_gradient,
    sqp,
)
from skopt_course.optimize.verdict.kinks import Smoothness, smoothness


@pytest.mark.parametrize("name", KNOWN_MINIMA)
def test_everyday_convex_problems(name):
    result = minimize(**KINKED[name]())
    assert (result.status, result.cause) == ("optimal", "kink")
    assert result.fun == pytest.approx(KNOWN_MINIMA[name](), rel=2e-7)
    assert result.primal_residual < 1e-8
    assert result.nfev < 10_000


@pytest.mark.parametrize("method", [None, "L-BFGS-B"])
def test_a_relu_network_is_not_blamed_on_its_gradient(method):
    problem = KINKED["ReLU network"]()
    result = minimize(**problem, method=method)
    assert result.cause == "kink"
    nearby = result.x + 1e-6 * np.random.default_rng(0).normal(size=(200, 13))
    assert min(map(problem["fun"], nearby)) > result.fun * (1 - 1e-8)


def test_basinhopping_keeps_the_kink_of_ackley():
    def ackley(x):
        cone, waves = np.sqrt(np.mean(x**2)), np.mean(np.cos(2 * np.pi * x))
        return 20 + np.e - 20 * np.exp(-0.2 * cone) - np.exp(waves)

    random = np.random.default_rng(0)

    def hop(x):
        return x + random.uniform(-1, 1, 2)

    local = {"method": minimize, "bounds": [(-5, 5)] * 2}
    assert basinhopping(ackley, [2, -1], 15, 0.0, take_step=hop, minimizer_kwargs=local).fun < 1e-8


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 5), st.booleans(), st.booleans())
def test_l1_fits_in_any_units(seed, n, has_jac, has_bounds):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(15, n)), random.normal(size=15)
    units, size = 10 ** random.uniform(-6, 6, n), 10 ** random.uniform(-6, 6)
    lower = np.where(random.random(n) < 0.6 * has_bounds, 0.0, -np.inf)

    def fun(x):
        assert (x >= lower).all()
        return size * np.abs(A @ (x / units) - b).sum()

    def jac(x):
        return size * np.sign(A @ (x / units) - b) @ A / units

    bounds = [(low, None) for low in lower]
    result = minimize(fun, units, jac=jac if has_jac else None, bounds=bounds)
    rows = np.block([[A, -np.eye(15)], [-A, -np.eye(15)]])
    costs = np.arange(n + 15) >= n
    least = linprog(costs, rows, np.concatenate([b, -b]), bounds=bounds + [(0, None)] * 15).fun
    assert result.success
    assert result.fun == pytest.approx(size * least, rel=1e-7)


def test_a_kink_in_a_constraint_and_its_multiplier():
    ball = {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()}
    result = minimize(lambda x: np.sum((x - [2, 0.2, -0.1]) ** 2), np.zeros(3), constraints=ball)
    assert result.success
    assert_allclose(result.x, [1, 0, 0], atol=1e-6)
    assert_allclose(result.multipliers.inequality, [2], rtol=1e-3)


def test_a_kink_on_a_curved_constraint():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = minimize(lambda x: abs(x[0] - 0.6) + 0.1 * x[1], [1, -1], constraints=circle)
    assert result.success
    assert_allclose(result.x, [0.6, -0.8], atol=1e-6)


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("method", ["BFGS", "CG", "SLSQP", "Newton-CG", "augmented_lagrangian"])
def test_every_method_hands_a_kink_over(method, tol):
    def fun(x):
        return abs(x[0] - x[1]) + (x[0] + x[1] - 1) ** 2

    result = minimize(fun, [3, 1], method=method, tol=tol, history=True)
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-4)
    assert result.history.by_verdict[[0, -1]].tolist() == [False, True]


@pytest.mark.parametrize("jac", ["cs", lambda x: 0 * x, lambda x: np.sign(x - [1.2, 0])])
def test_a_wrong_gradient_settles_no_kink(jac):
    result = minimize(lambda x: abs(x[0] - 1) + abs(x[1]), [3, 0], jac=jac)
    assert not result.success or result.fun < 1e-8


def test_a_start_at_the_kink_and_an_active_bound_stay_exact():
    def fun(x):
        return np.abs(x - [1, 2]).sum()

    assert minimize(fun, [1, 2]).x.tolist() == [1, 2]
    result = minimize(fun, [0, 0], bounds=[(0, 9), (0, 1)], method="L-BFGS-B")
    assert result.x[1] == 1
    assert_allclose(result.multipliers.upper, [0, 1], atol=1e-2)


def chebyshev_rosenbrock(x):
    """Nesterov's function, which has one minimum and 2ⁿ⁻¹ points whose gradients surround zero."""
    return abs(x[0] - 1) / 4 + np.abs(x[1:] - 2 * np.abs(x[:-1]) + 1).sum()


@pytest.mark.parametrize(
    ("fun", "x0", "least"),
    [
        (lambda x: x[0] ** 2 - abs(x[0]), [0], -0.25),
        (lambda x: abs(x[0]) - abs(x[1]) + x[1] ** 2, [1, 0], -0.25),
        (lambda x: abs(x[0]) - x[1] ** 2 + x[1] ** 4, [1, 0], -0.25),
        (lambda x: abs(x[0] - x[1] ** 2) + (x[1] ** 4 - x[1] ** 2) / 10, [0, 0], -0.025),
        (lambda x: abs(x[1] - x[0] ** 2) + 1e-5 * (1 - x[0]) ** 2, [-1.2, 1], 0),
        (lambda x: abs(x[0]) + abs(1e-12 * x[1] - 1), [2, 0], 0),
        (chebyshev_rosenbrock, [-0.5, -0.3], 0),
        (chebyshev_rosenbrock, [-0.6, 0.1, -1.2], 0),
        (chebyshev_rosenbrock, [-1, 1, -1, 0.5], 0),
    ],
)
def test_gradients_that_surround_zero_are_not_enough(fun, x0, least):
    result = minimize(fun, x0)
    assert not result.success or result.fun < least + 1e-7
    assert result.nfev < 20_000


def test_a_valley_of_raw_timestamps_is_no_minimum():
    t = 1.7e9 + 60 * np.arange(50)
    y = 0.01 * (t - t[0]) + np.random.default_rng(0).normal(size=50)
    least = -linprog(-y, A_eq=[np.ones(50), t - t[0]], b_eq=[0, 0], bounds=(-1, 1)).fun
    result = minimize(lambda b: np.abs(b[0] + b[1] * t - y).sum(), [0, 0])
    assert not result.success or result.fun < least * (1 + 1e-6)


def test_a_kink_among_many_variables_ends_soon():
    centre = np.linspace(-2, 2, 80)
    result = minimize(
        lambda x: (x - centre) @ (x - centre) / 2 + np.abs(x).sum(),
        np.ones(80),
        jac=lambda x: x - centre + np.sign(x),
    )
    assert (result.status, result.cause, result.method) == ("stalled", "kink", "quasi_newton")
    assert_allclose(result.x, centre - np.clip(centre, -1, 1), atol=0.05)
    assert result.nfev < 10_000


@pytest.mark.parametrize(
    ("fun", "expected"),
    [
        (lambda t: abs(t - 0.3) + t * t, Smoothness.KINK),
        (lambda t: -abs(t - 0.5), Smoothness.KINK),
        (lambda t: np.hypot(t - 0.3, 1e-4), Smoothness.SMOOTH),
        (lambda t: max(t - 0.3, 0) ** 2, Smoothness.SMOOTH),
        (lambda t: t * np.log(t + 1e-300), Smoothness.SMOOTH),
        (lambda t: t + (t > 0.3), Smoothness.JUMP),
    ],
)
def test_smoothness_on_a_segment(fun, expected):
    assert smoothness(lambda x: 1 + fun(x[0]), np.zeros(1), np.ones(1)) == expected


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("is_logarithmic", [False, True])
def test_a_dispersion_that_runs_off_is_noise_and_no_kink(seed, is_logarithmic):
    """These counts vary less than Poisson's, so r grows until its terms cancel."""
    y = np.random.default_rng(seed).binomial(20, 0.25, 300)

    def loss(p):
        mean, r = np.exp(p) if is_logarithmic else p
        shares = r * np.log(r / (r + mean)) + y * np.log(mean / (r + mean))
        return -np.sum(gammaln(y + r) - gammaln(r) - gammaln(y + 1) + shares)

    start = {"x0": [0, 0]} if is_logarithmic else {"x0": [1, 1], "bounds": [(1e-6, None)] * 2}
    result = minimize(loss, **start, maxfun=20_000)
    poisson = -np.sum(y * np.log(y.mean()) - y.mean() - gammaln(y + 1))
    if result.success:
        assert result.fun == pytest.approx(poisson, rel=1e-5)
    else:
        assert result.get("cause") == "noise"


def test_a_start_on_a_jump_is_not_called_noise():
    result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 1) ** 2 + 5 * (x[1] >= 0), [3, 0])
    assert result.get("cause") != "noise"
    assert not result.success or result.fun < 1e-8


@pytest.mark.parametrize(
    ("fun", "x0", "constraints"),
    [
        (lambda x: x.sum() - 1, [1, 3], LinearConstraint([1, 1], lb=1)),
        (
            lambda x: -1.3 * x @ [0.3, 0.7, 0.2],
            [-1, -3, 1],
            LinearConstraint([0.3, 0.7, 0.2], ub=0),
        ),
        (lambda x: x @ x - 1, [2, 3], {"type": "ineq", "fun": lambda x: x @ x - 1}),
        (lambda x: np.maximum(1 - x, 0).sum(), [0, -1], ()),
        (lambda x: np.sum(np.maximum([0.7, -0.2, 1.3] * x + 1, 0) ** 2), [0.3, 1, -0.2], ()),
    ],
)
def test_f_is_zero_on_a_whole_optimal_face(fun, x0, constraints):
    result = minimize(fun, x0, constraints=constraints)
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("method", [None, "BFGS", "L-BFGS-B", "SLSQP"])
def test_an_underflow_along_a_flat_direction_is_no_decrease(method):
    F, k = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0], [1, 0, 0]]), [1, 0.3, 0.5]
    result = minimize(
        lambda x: np.log(np.exp(F @ x).sum()) - x @ k,
        np.zeros(3),
        jac=lambda x: np.exp(F @ x) @ F / np.exp(F @ x).sum() - k,
        method=method,
    )
    assert result.success
    assert result.fun == pytest.approx(1.5591322)


BOWL = Quadratic([[2, 1], [1, 4]], [-1, 2])


@pytest.mark.parametrize(
    ("method", "limits"),
    [
        (gradient_descent, {}),
        (projected_gradient, {"bounds": [(-9, 9)] * 2}),
        (projected_gradient, {"constraints": {"type": "ineq", "fun": lambda x: 99 - x @ x}}),
    ],
)
@pytest.mark.parametrize("is_summable", [False, True])
def test_given_steps_are_the_only_steps(method, limits, is_summable):
    def step(k):
        return 0.1 * 0.5**k if is_summable else 0.1

    rule = StepSequence(step) if is_summable else FixedStep(0.1)
    result = method(BOWL, [3, 3], line_search=rule, history=True, **limits)
    x = np.array([3.0, 3.0])
    for k, record in enumerate(result.history):
        assert_allclose(record.x, x, atol=1e-12)
        x = x - step(k) * (BOWL.Q @ x + BOWL.c)
    assert result.success != is_summable
    assert_allclose(result.x, [1.789, 0.492] if is_summable else [6 / 7, -5 / 7], atol=1e-3)


@pytest.mark.parametrize("method", [gradient_descent, sqp])
def test_a_step_of_the_verdict_is_marked(method):
    history = method(lambda x: x[0] ** 4 + 30 * x[1] ** 4, [3, 2], history=True).history
    assert history.by_verdict.any()
    assert all("step" not in record for record in history if "by_verdict" in record)
