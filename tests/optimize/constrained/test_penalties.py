import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, brentq

from skopt_course.optimize import barrier_method, exact_penalty_method, minimize, penalty_method
from tests.optimize.constrained.examples import DISC, MULTIPLIERS, ROWS, SOLUTION, course

CIRCLE = NonlinearConstraint(lambda x: x @ x, 1, 1)
PENALTIES = [1, 1.2, 1.5, 3, lambda g: np.sum(np.maximum(0, g) ** 3), np.square, np.linalg.norm]
BARRIERS = [0.5, 2, lambda g: -np.log(-g).sum(), lambda g: 1 / g**2]
FAMILY = [
    *((penalty_method, {"penalty": p}) for p in [*PENALTIES, lambda v: np.cosh(v) - 1]),
    *((barrier_method, {"barrier": b}) for b in BARRIERS),
]


def rows(x):
    return x @ ROWS.A.T - ROWS.ub


@pytest.mark.parametrize(("method", "options"), FAMILY)
def test_every_penalty_and_barrier_solves_the_courses_example(method, options):
    result = method(course, [1, 1], constraints=ROWS, **options)
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-7)
    assert_allclose(result.multipliers.inequality, MULTIPLIERS, atol=1e-5)


@pytest.mark.parametrize("constraint", [DISC, CIRCLE])
@pytest.mark.parametrize(("method", "options"), FAMILY)
def test_they_take_curved_inequalities_and_equalities_in_any_units(method, options, constraint):
    result = method(lambda x: 1e-6 * x.sum(), [0.1, -0.2], constraints=constraint, **options)
    assert result.success
    assert_allclose(result.x, -(0.5**0.5), atol=1e-6)


@pytest.mark.parametrize("q", [1.5, 2, 3])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_subproblem_has_the_minimum_of_its_formula(q, as_function):
    """Only x + y ≤ 4 is violated, by v, and the KKT conditions give v = 1 - 3λ/2."""
    v = brentq(lambda v: v - 1 + 1.5 * q * v ** (q - 1) / 5, 0, 1)
    penalty = (lambda g: np.maximum(g, 0) ** q) if as_function else q
    run = {"constraints": ROWS, "eps0": 5, "max_iter": 1, "history": True}
    row = penalty_method(course, [0, 0], penalty=penalty, **run).history[1]
    assert_allclose([rows(row.x)[1], row.penalized], [v, (1 - v) ** 2 / 3 + v**q / 5], rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "options", "term"),
    [
        (penalty_method, {"eps0": 5}, lambda g, eps: (np.maximum(g, 0) ** 2).sum(axis=1) / eps),
        (exact_penalty_method, {"eps0": 4}, lambda g, eps: np.maximum(g, 0).sum(axis=1) / eps),
        (barrier_method, {"eps0": 1}, lambda g, eps: -eps * np.log(-g).sum(axis=1)),
        (barrier_method, {"eps0": 1, "barrier": 2}, lambda g, eps: eps * (g**-2).sum(axis=1)),
    ],
)
def test_the_exercises_tables_and_the_stopping_rule(method, options, term):
    run = {"constraints": ROWS, "tau": 0.5, "tol": 1e-4, "stop": "penalty", "history": True}
    result = method(course, [1, 1], **run, **options)
    table = result.history[1:]
    terms = term(rows(table.x), table.eps)
    assert_allclose(table.penalized, table.fun + terms, atol=1e-9)
    assert (np.abs(terms[:-1]) >= 1e-4).all()
    assert abs(terms[-1]) < 1e-4
    assert result.success
    assert abs(result.fun - 1 / 3) < 1e-3


def test_penalized_values_rise_to_the_optimum():
    values = penalty_method(course, [0, 0], constraints=ROWS, eps0=5, tol=1e-6, history=True)
    assert (np.diff([*values.history.penalized[1:], 1 / 3]) > 0).all()


@pytest.mark.parametrize("method", [penalty_method, exact_penalty_method])
def test_a_term_that_is_small_only_because_eps_is_large_is_no_success(method):
    result = method(course, [1, 1], constraints=ROWS, eps0=1e9, tol=1e-6, stop="penalty")
    assert (result.status, result.nit) == ("stalled", 1)
    assert "eps0" in result.message
    assert_allclose(result.x, [3, 2], atol=1e-5)


def test_a_logarithm_that_happens_to_vanish_is_no_success():
    result = barrier_method(np.sum, [3], bounds=[(0, None)], eps0=1, tol=1e-6, stop="penalty")
    assert not result.success
    assert_allclose(result.x, 1)


@pytest.mark.parametrize("method", ["penalty_method", "exact_penalty_method", "barrier_method"])
def test_the_rule_needs_no_number_for_tol(method):
    result = minimize(
        lambda x: 1e-8 * course(x), [1, 1], method=method, constraints=ROWS, stop="penalty"
    )
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-7)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        *((penalty_method, "penalty", q) for q in (0.5, 0, -2, np.nan, np.inf, "2", None, True)),
        *((penalty_method, "penalty", p) for p in (np.exp, np.negative, lambda v: v[:2])),
        *((barrier_method, "barrier", q) for q in (0, -1, np.inf, "exp", None, True)),
        *((barrier_method, "barrier", b) for b in (np.log, np.reciprocal)),
        *((m, "stop", "gap") for m in (penalty_method, exact_penalty_method, barrier_method)),
    ],
)
def test_bad_arguments_are_named(method, name, value):
    with pytest.raises(ValueError, match=name):
        method(course, [1, 1], constraints=ROWS, **{name: value})


def test_an_exact_penalty_that_is_too_weak_is_given_up_early():
    ellipsoid = NonlinearConstraint(lambda x: x**2 @ [1, 2, 4], -np.inf, 48)
    result = exact_penalty_method(
        lambda x: -x.prod(), [1, 1, 1], jac=lambda x: -x.prod() / x, constraints=ellipsoid
    )
    assert result.success
    assert result.fun == pytest.approx(-16 * 2**0.5)
    assert result.nfev < 1000
