import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize

from skopt_course.optimize import Quadratic, dual_function, solve_dual, wolfe_dual
from tests.optimize.constrained.examples import DISC, MULTIPLIERS, ROWS, SOLUTION, course


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_strong_duality_on_the_courses_example(unit):
    result = solve_dual(lambda x: unit * course(x), [0, 0], constraints=ROWS)
    assert result.success
    assert result.gap < 1e-8 * unit
    assert_allclose([result.fun / unit, *result.x], [1 / 3, *SOLUTION], 1e-6)
    assert_allclose(result.multipliers.inequality / unit, MULTIPLIERS, atol=1e-6)


def test_the_dual_of_a_linear_function_on_the_disc():
    """φ(λ) = -1/(2λ) - λ."""
    result = solve_dual(np.sum, [0, 0], constraints=DISC)
    assert result.success
    assert_allclose([result.fun, *result.multipliers.inequality], [-(2**0.5), 0.5**0.5], 1e-6)


def test_the_multipliers_give_the_bound_back():
    problem = {"constraints": LinearConstraint([[1, 1, 1]], 1, 1), "bounds": [(0, 0.5)] * 3}
    f = lambda x: np.exp(x) @ [1, 2, 9]  # noqa: E731
    result = solve_dual(f, np.zeros(3), **problem)
    assert result.success
    assert_allclose(
        [result.fun, dual_function(f, result.x, result.multipliers, **problem).fun],
        3 * np.exp(0.5) + 9,
    )


def test_a_linear_program():
    result = solve_dual(lambda x: -x @ [1, 2], [0, 0], constraints=ROWS)
    assert result.success
    assert_allclose(result.fun, -20 / 3)


def test_a_supremum_that_no_multiplier_attains():
    result = solve_dual(np.sum, [1], constraints=NonlinearConstraint(np.square, -np.inf, 0))
    assert -1e-4 < result.fun <= 0


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_a_concave_function_is_that_of_its_convex_hull(seed):
    """A concave Lagrangian is least at a corner, so the dual is a linear program over them."""
    random = np.random.default_rng(seed)
    M, c, A = random.normal(size=(3, 3)), random.normal(size=3), random.uniform(0, 1, (2, 3))
    f, corners = Quadratic(-M @ M.T, c), np.indices((2, 2, 2)).reshape(3, -1).T
    b = A.sum(axis=1) / 3
    rows = LinearConstraint(A, [-np.inf, b[1]], b)
    hull = linprog(
        list(map(f, corners)), [corners @ A[0]], b[:1], [corners @ A[1], np.ones(8)], [b[1], 1]
    )
    result = solve_dual(f, np.full(3, 0.5), constraints=rows, bounds=[(0, 1)] * 3, history=True)
    assert result.success
    assert result.nit == len(result.history) - 1
    assert_allclose([result.fun, result.gap], [hull.fun, f(result.primal) - hull.fun], atol=1e-7)


def test_a_local_minimum_of_the_problem_is_not_taken_for_the_bound():
    wells = lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 2  # noqa: E731
    result = solve_dual(wells, [1], constraints=LinearConstraint([[1]], ub=2))
    assert result.success
    assert result.gap < 1e-8
    assert_allclose(result.fun, wells([np.linspace(-2, 2, 10**5)]).min(), 1e-7)


def test_outcomes_without_a_best_bound():
    contradiction = LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0])
    assert solve_dual(course, [0, 0], constraints=contradiction).status == "unbounded"
    assert (
        solve_dual(np.sum, [0, 0], constraints=LinearConstraint([[1, 1]], ub=1)).status
        == "infeasible"
    )
    concave = solve_dual(lambda x: -x @ x, [0.5], constraints=LinearConstraint([[1]], -1, 1))
    assert not concave.success
    assert concave.fun == -np.inf
    assert concave.gap == np.inf


def test_limits():
    assert solve_dual(course, [0, 0], constraints=ROWS, max_time=1e-9).status == "time limit"
    assert solve_dual(course, [0, 0], constraints=ROWS, max_iter=0).status == "iteration limit"


@pytest.mark.parametrize("rows", [{"constraints": ROWS}, {"G": ROWS.A, "h": ROWS.ub}])
def test_wolfes_dual_of_a_quadratic_includes_its_constant(rows):
    result = wolfe_dual(Quadratic([[1, 0], [0, 2]], [-3, -4], 8.5), **rows).solve()
    assert_allclose([result.fun, *result.primal], [1 / 3, *SOLUTION], 1e-7)


def test_wolfes_dual_refuses_a_mixture_of_forms():
    f = Quadratic(np.eye(2), [0, 0])
    for arguments in (f, ROWS.A, ROWS.ub), (f.Q,):
        with pytest.raises(TypeError, match="Quadratic"):
            wolfe_dual(*arguments)
    with pytest.raises(ValueError, match="constraints"):
        wolfe_dual(f, lb=0, constraints=ROWS)


TRIANGLE = np.ones((3, 3)) - np.eye(3)
SIGNS = NonlinearConstraint(np.square, 1, 1)
SPHERE = NonlinearConstraint(lambda x: x @ x, 1, 1)


def test_the_bound_on_a_circle_is_the_least_eigenvalue():
    result = solve_dual(lambda x: x @ [[2, 1], [1, 2]] @ x, [1, 0], constraints=SPHERE)
    assert (result.success, result.is_proven) == (True, True)
    assert_allclose([result.fun, *result.multipliers.equality], [1, -1], 1e-7)
    assert np.abs(result.x).max() < 10


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("unit", [1, [1e-6, 1, 1e6]])
def test_the_cut_of_a_triangle_leaves_a_gap_in_any_units(unit, offset):
    def signs(x):
        return x / unit - offset

    rows = NonlinearConstraint(lambda x: signs(x) ** 2, 1, 1)
    x0 = unit * (offset + np.ones(3))
    result = solve_dual(lambda x: signs(x) @ TRIANGLE @ signs(x), x0, constraints=rows)
    assert (result.success, result.is_proven) == (True, True)
    assert_allclose([result.fun, result.gap], [-3, 1], 1e-6)
    assert result.nfev < 10_000


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 4))
def test_the_bound_of_a_binary_program_is_true_and_the_best(seed, n):
    """φ(μ) = -Σμ where Q + diag(μ) is semidefinite, so any μ gives a bound once it is shifted."""
    random = np.random.default_rng(seed)
    Q = random.normal(size=(n, n))
    Q = Q + Q.T

    def bound(mu):
        return n * np.linalg.eigvalsh(Q + np.diag(mu))[0] - mu.sum()

    result = solve_dual(Quadratic(2 * Q, np.zeros(n)), random.normal(size=n), constraints=SIGNS)
    mu = result.multipliers.equality
    assert (result.success, result.is_proven) == (True, True)
    assert result.fun == pytest.approx(bound(mu), abs=1e-6)
    assert result.fun <= min(x @ Q @ x for x in 2 * np.indices([2] * n).reshape(n, -1).T - 1) + 1e-7
    assert -minimize(lambda mu: -bound(mu), mu, method="Nelder-Mead").fun <= result.fun + 1e-6


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_a_quadratic_on_a_disc_has_no_gap(seed, is_hard_case):
    random = np.random.default_rng(seed)
    c = random.normal(size=2) * [not is_hard_case, 1]
    d = np.array([-random.uniform(1, 2), random.uniform(-1, 1)])
    result = solve_dual(lambda x: x**2 @ d + c @ x, [0, 0], constraints=DISC)
    angles = np.linspace(0, 2 * np.pi, 10**5)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert result.success
    assert result.fun == pytest.approx((circle**2 @ d + circle @ c).min(), abs=1e-7)


def test_cutting_planes_reach_the_edge_of_the_duals_domain():
    """x and -x have the same value, so the bound on x₁ changes nothing but the method."""
    bounds = [(0, None), (None, None), (None, None)]
    result = solve_dual(lambda x: x @ TRIANGLE @ x, [1, 1, 1], constraints=SIGNS, bounds=bounds)
    assert result.fun == pytest.approx(-3, abs=1e-6)
    assert result.nfev < 60_000


def test_a_value_that_rests_on_a_local_search_says_so():
    result = solve_dual(lambda x: np.sum(x**4), [1, 0], constraints=SPHERE)
    assert result.fun == pytest.approx(0.5)
    assert not result.is_proven
    assert "not proven" in result.message


def test_a_lagrangian_that_falls_far_away_gives_no_bound():
    result = solve_dual(
        lambda x: x[0] ** 2 - 1e-3 * x[0] ** 3, [0], constraints=LinearConstraint([[1]], ub=5e3)
    )
    assert result.fun <= 5e3**2 - 1e-3 * 5e3**3


def test_a_flat_direction_of_the_lagrangian_is_not_followed_into_rounding():
    """At the best multiplier, the Lagrangian 2x₁x₂ + 2 is constant along both axes."""
    f = Quadratic([[4, 2], [2, 4]], [0, 0])
    result = solve_dual(lambda x: f(x), [1, 1], constraints=SPHERE, bounds=[(0, None)] * 2)
    assert result.fun == pytest.approx(2, abs=1e-5)
