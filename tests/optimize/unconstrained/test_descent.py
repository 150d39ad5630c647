import time
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod

from skopt_course.optimize import (
    Armijo,
    Box,
    FixedStep,
    Quadratic,
    conjugate_directions,
    conjugate_gradient,
    frank_wolfe,
    gradient_descent,
    newton,
    projected_gradient,
    quasi_newton,
)

FREE = {
    "gradient": gradient_descent,
    "newton": newton,
    "cg": conjugate_gradient,
    "fletcher-reeves": partial(conjugate_gradient, beta="fletcher-reeves"),
    "hestenes-stiefel": partial(conjugate_gradient, beta="hestenes-stiefel", restart=4),
    "directions": conjugate_directions,
    "bfgs": quasi_newton,
    "dfp": partial(quasi_newton, update="dfp"),
    "lbfgs": partial(quasi_newton, update="lbfgs"),
}
ALL = FREE | {
    "projected": partial(projected_gradient, feasible_set=Box(-9, 10)),
    "frank-wolfe": partial(frank_wolfe, feasible_set=Box(-9, 10), variant="pairwise"),
}
free = pytest.mark.parametrize("method", FREE.values(), ids=FREE)
every = pytest.mark.parametrize("method", ALL.values(), ids=ALL)
COURSE = Quadratic([[6, 0, -4, 0], [0, 6, 0, -4], [-4, 0, 6, 0], [0, -4, 0, 6]], [1, -1, 2, -3])


def quartic(z):
    x, y = z
    return 2 * x**4 + 3 * y**4 + 2 * x**2 + 4 * y**2 + x * y - 3 * x - 2 * y


def test_step_counts_of_the_course():
    assert gradient_descent(COURSE, np.zeros(4), line_search="exact", tol=1e-6).nit == 26
    assert conjugate_gradient(COURSE, np.zeros(4), tol=1e-6).nit == 2
    options = {"line_search": Armijo(0.1, 0.9, 1), "tol": 1e-3}
    assert gradient_descent(quartic, [0, 0], **options).nit == 27
    assert newton(quartic, [0, 0], **options).nit == 4


@pytest.mark.parametrize(("mu", "status"), [(0.19, "optimal"), (0.21, "stalled")])
def test_a_fixed_step_converges_only_below_the_limit(mu, status):
    result = gradient_descent(COURSE, np.zeros(4), line_search=FixedStep(mu), tol=1e-6)
    assert result.status == status


@every
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_the_scale_of_f_does_not_matter(method, scale):
    result = method(lambda x: scale * quartic(x), [0, 0])
    assert result.success
    assert_allclose(result.x, [0.48150161, 0.18092826], atol=1e-6)
    assert_allclose(method(lambda x: scale * (x - 3) @ (x - 3), [0, 0]).x, 3, atol=1e-6)


@free
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_scale_of_x_does_not_matter(method, unit):
    result = method(
        lambda x: COURSE(x / unit), np.zeros(4), jac=lambda x: COURSE.gradient(x / unit) / unit
    )
    assert result.success
    assert_allclose(result.x / unit, [-0.7, 0.9, -0.8, 1.1], atol=1e-6)


@free
def test_a_far_start_or_a_huge_constant_gives_no_false_success(method):
    far = method(rosen, [1e4, 1e4], jac=rosen_der, max_iter=150)
    assert not far.success or far.fun < 1e-8
    drowned = method(lambda x: 1e14 + (x - 3) @ (x - 3), [0, 0], max_iter=50)
    assert not drowned.success or np.allclose(drowned.x, 3, atol=1e-3)


@every
def test_a_start_at_the_answer_succeeds(method):
    assert method(COURSE, [-0.7, 0.9, -0.8, 1.1]).success


@free
def test_a_saddle_is_left(method):
    result = method(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0])
    assert_allclose(abs(result.x), [0, 1], atol=1e-5)


@free
def test_unbounded(method):
    assert method(lambda x: x[0] + x[1], [0, 0], jac=np.ones_like).status == "unbounded"
    for second in (0, -1):
        assert (
            method(Quadratic(np.diag([1, second]), [1, 1]), [0, 0], max_iter=200).status
            == "unbounded"
        )


@every
def test_a_wrong_sign_is_named(method):
    result = method(lambda x: (x - 3) @ (x - 3), [0, 1], jac=lambda x: 6 - 2 * x)
    assert result.status == "stalled"
    assert "gradient" in result.message
    assert result.fun <= 13


@every
def test_nan_shortens_the_step(method):
    result = method(lambda x: np.sum(x - 0.1 * np.log(x)), [5.0], jac=lambda x: 1 - 0.1 / x)
    assert_allclose(result.x, 0.1, rtol=1e-5)


@every
def test_through_scipy(method):
    seen = []
    result = minimize(
        lambda x, a: ((x - a) @ (x - a), 2 * (x - a)),
        [0, 1],
        (3,),
        method,
        True,
        callback=seen.append,
    )
    assert_allclose(result.x, 3, atol=1e-6)
    assert len(seen) == result.nit


def test_limits_and_callback():
    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    assert quasi_newton(rosen, [-1, 1], callback=stop).status == "stopped by callback"
    limited = minimize(rosen, [-1, 1], method=newton, options={"maxiter": 3, "history": True})
    assert (limited.status, limited.nit, len(limited.history)) == ("iteration limit", 3, 4)
    slow = quasi_newton(lambda x: time.sleep(0.002) or rosen(x), [-1, 1], max_time=0.02)
    assert slow.status == "time limit"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"jac": lambda x: np.ones(3)}, "jac"),
        ({"x0": [np.nan, 0]}, "x0"),
        ({"fun": lambda x: np.inf}, "x0"),
        ({"hess": lambda x: np.eye(3)}, "hess"),
        ({"bounds": [(0, 1)] * 2}, "bounds"),
        ({"xtol": 1}, "xtol"),
        ({"line_search": "best"}, "line_search"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        newton(**{"fun": rosen, "x0": [0, 0]} | arguments)


@pytest.mark.parametrize(
    "derivatives",
    [
        {"jac": rosen_der, "hess": lambda x: sparse.csr_array(rosen_hess(x))},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
        {"jac": rosen_der, "hess": "3-point"},
        {"jac": "cs"},
    ],
)
def test_every_form_of_derivative(derivatives):
    assert_allclose(newton(rosen, [0, 1, 0], **derivatives).x, 1, atol=1e-5)


@pytest.mark.parametrize("name", ["newton", "cg", "lbfgs"])
def test_a_size_that_no_dense_matrix_could_have(name):
    n = 100_000
    Q = sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    assert_allclose(FREE[name](Quadratic(Q, -(Q @ np.ones(n))), np.zeros(n)).x, 1, atol=1e-6)


@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from(list(FREE)))
def test_random_quadratics(seed, n, name):
    A, c = np.split(np.random.default_rng(seed).standard_normal((n + 1, n)), [n])
    Q = A @ A.T + np.eye(n)
    result = FREE[name](Quadratic(Q, c), np.zeros(n))
    assert result.success
    assert_allclose(result.x, np.linalg.solve(Q, -c[0]), atol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("Q", "c", "exists", "unique"),
    [
        ([[1e10, 0], [0, 1e-10]], [1, 1], True, True),
        ([[1, 3], [3, 9]], [0.1, 0.3], True, False),
        ([[1, 0], [0, 0]], [0, 1], False, False),
        ([[0, 1], [1, 0]], [0, 0], False, False),
        ([[0, 0], [0, 0]], [0, 0], True, False),
    ],
)
def test_existence_and_uniqueness(form, Q, c, exists, unique):
    f = Quadratic(form(Q), c)
    assert (f.has_minimum(), f.has_unique_minimum()) == (exists, unique)


def test_limited_memory_learns_the_scale_of_each_variable():
    curvatures = np.logspace(0, 8, 100)
    f = Quadratic(np.diag(curvatures), -np.sqrt(curvatures))
    result = quasi_newton(f, np.zeros(100), update="lbfgs", max_iter=500)
    assert result.success
    np.testing.assert_allclose(result.x, curvatures**-0.5, atol=1e-5)
