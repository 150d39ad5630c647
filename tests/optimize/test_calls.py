"""What a run costs in calls, and that the savings leave the derivatives and the verdict sound."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from scipy.special import expit

from benchmarks.everyday import SMOOTH
from benchmarks.everyday.judging import attempt, is_minimum
from skopt_course.optimize import check_kkt, minimize, newton, quasi_newton
from skopt_course.optimize.objective import Objective
from skopt_course.optimize.stepping import Differences
from skopt_course.optimize.verdict import Region
from skopt_course.optimize.verdict.model import dense_model
from skopt_course.optimize.verdict.site import Held, Site

FEATURES = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0], [1, 0, 0]])
MOMENTS = np.array([1, 0.3, 0.5])
#: The least value of `log_partition`, which does not depend on x[0].
LEAST_PARTITION = 1.55913216727


def log_partition(x):
    return np.log(np.exp(FEATURES @ x).sum()) - MOMENTS @ x


def log_partition_gradient(x):
    return np.exp(FEATURES @ x - np.log(np.exp(FEATURES @ x).sum())) @ FEATURES - MOMENTS


def test_everyday_problems_take_at_most_twice_scipys_calls():
    ratios = []
    for name, problem in SMOOTH.items():
        ours = attempt(minimize, problem(), minimum=np.inf)  # The polish is left to the benchmark.
        theirs = attempt(scipy.optimize.minimize, problem(), minimum=np.inf)
        assert (ours.claimed, ours.is_false) == (True, False), name
        ratios.append(ours.calls / theirs.calls)
    assert np.median(ratios) <= 2


@pytest.mark.parametrize("name", ["gamma sample", "tin can", "yield curve"])
def test_the_polish_tells_a_minimum_from_a_point_beside_it(name):
    problem = SMOOTH[name]()
    x = minimize(**problem).x
    assert is_minimum(problem, x)
    assert not is_minimum(problem, 1.01 * x)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_logistic_fits_in_any_units_end_at_newtons_answer(seed, n):
    random = np.random.default_rng(seed)
    X, units = random.normal(size=(200, n)), 10 ** random.uniform(-4, 4, n)
    y = random.random(200) < expit(X.sum(axis=1) / 2)
    best = np.zeros(n)
    for _ in range(20):
        p = expit(X @ best)
        best -= np.linalg.solve(X.T * p * (1 - p) @ X, (p - y) @ X)

    def loss(w):
        return np.sum(np.logaddexp(0, X @ w) - y * (X @ w))

    result = minimize(lambda w: loss(w / units), np.zeros(n))
    assert result.success
    assert result.fun == pytest.approx(loss(best), rel=1e-12)


def test_forward_differences_are_exact_on_a_parabola_and_take_one_call_for_each_variable():
    calls = []

    def fun(x):
        calls.append(x)
        return 50 * x @ x

    differences = Differences()
    differences.may_go_forward = True
    differences(fun, np.ones(4), 200.0, -np.inf, np.inf)
    calls.clear()
    assert_allclose(differences(fun, np.full(4, 2.0), 800.0, -np.inf, np.inf), 200, rtol=1e-8)
    assert len(calls) == 4


@pytest.mark.parametrize("shape", [(), (1,)])
def test_an_outdated_curvature_does_not_spoil_forward_differences(shape):
    def fun(x):
        return np.exp(x).sum().reshape(shape)

    differences = Differences()
    differences.may_go_forward = True
    for x in np.array([[60.0, 50.0], [4.0, 3.0]]):
        slopes = differences(fun, x, fun(x), -np.inf, np.inf)
    assert_allclose(slopes.ravel(), np.exp(x), rtol=1e-6)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans())
def test_the_model_from_values_predicts_newtons_step(seed, n, is_next_to_bounds):
    random = np.random.default_rng(seed)
    A, step = random.normal(size=(n + 2, n)), random.uniform(1e-3, 1e-2, n)
    x = random.uniform(1, 2, n)
    objective = Objective(lambda z: 1 + np.sum((A @ (z - x - step)) ** 2))
    lower = np.where(is_next_to_bounds & (random.random(n) < 0.5), x - 1e-9, -np.inf)
    objective.keep_within(lower, np.inf)
    site = Site(objective, Region(lower, np.inf, n), x, x)
    site.hold(Held(np.zeros(0, dtype=bool), np.zeros(n)), np.zeros(0))
    with np.errstate(all="ignore"):  # As within a run.
        model = dense_model(site)
    assert model.gain == pytest.approx(np.sum((A @ step) ** 2), rel=1e-3)
    assert_allclose(model.step, step, atol=1e-4)


def test_a_check_without_jac_takes_far_fewer_calls_than_a_gradient_for_each_direction():
    n = 20
    result = minimize(lambda x: np.cosh(x - 1).sum(), np.ones(n))
    assert result.success
    assert result.nfev < n * n


def test_no_noise_is_measured_where_all_variables_are_fixed():
    result = minimize(rosen, [1, 2], bounds=[(1, 1), (2, 2)])
    assert (result.success, result.nfev) == (True, 1)


def test_the_rounding_of_a_given_gradient_is_no_curvature():
    result = quasi_newton(log_partition, np.zeros(3), jac=log_partition_gradient)
    assert result.success
    assert result.fun == pytest.approx(LEAST_PARTITION)
    assert abs(result.x[0]) < 1e-3


def test_the_edge_of_overflow_is_not_flat():
    result = newton(log_partition, np.zeros(3), max_iter=10)
    assert not result.success or result.fun == pytest.approx(LEAST_PARTITION)


@pytest.mark.parametrize("gap", [1e-6, 1e-8, 1e-10])
def test_a_slope_that_ends_at_a_jump_is_not_stationary(gap):
    def fun(x):
        return 9000 - 0.01 * x[0] + 200 * (x[0] >= 200) + (x[1] - 1) ** 2

    assert not check_kkt(fun, [200 - gap, 1])
