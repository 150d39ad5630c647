import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from skopt_course.multiobjective import MultiobjectiveProblem
from tests.multiobjective.examples import TENT, TRIANGLE, disc, linear, quadratic


def test_weights_select_a_vertex_or_the_whole_segment():
    problem = linear()
    assert_allclose(problem.scalarize([0.8, 0.2]).x, [2, 4])
    assert_allclose(problem.scalarize([0.7, 0.3]).x, [0, 0], atol=1e-12)
    tie = problem.scalarize([3, 1])
    assert (tie.kind, tie.fun) == ("minimum", pytest.approx(0))
    assert_allclose(tie.multipliers.inequality, [2, 0, 0], atol=1e-9)


@pytest.mark.parametrize("callables", [False, True])
def test_a_zero_weight_is_weak_until_repaired(callables):
    objectives = [lambda x: x[0] - x[1], sum] if callables else [[1, -1], [1, 1]]
    problem = MultiobjectiveProblem(objectives, constraints=TRIANGLE, x0=[0.9, -0.5])
    assert problem.scalarize([0, 1]).kind == "weak minimum"
    repaired = problem.scalarize([0, 1], repair=True)
    assert (repaired.kind, repaired.local) == ("minimum", callables)
    assert_allclose(repaired.x, [0, 0], atol=1e-7)


def test_a_unique_minimizer_needs_no_repair():
    result = quadratic().scalarize([1, 0])
    assert result.kind == "minimum"
    assert_allclose(result.x, [0.6, 1.2])


def test_scalarize_tells_infeasible_from_unbounded():
    empty = MultiobjectiveProblem(
        np.eye(2), constraints=LinearConstraint([[1, 1]] * 2, [1, 3], [2, 4])
    )
    results = empty.scalarize([1, 1]), MultiobjectiveProblem(np.eye(2)).scalarize([1, 1])
    assert [(r.status, r.kind) for r in results] == [("infeasible", None), ("unbounded", None)]


@pytest.mark.parametrize(
    ("make", "x", "minimum", "weak"),
    [
        (linear, [1, 2], True, True),
        (linear, [0, 0], True, True),
        (linear, [0.5, -0.5], False, True),
        (linear, [1, 0], False, False),
        (quadratic, [0.6, 1.2], True, True),
        (quadratic, [1, 2], True, True),
        (quadratic, [1.2, 1.6], True, True),
        (quadratic, [0.5, 1], False, False),
        (quadratic, [1, 1], False, False),
        (disc, [0.6, -0.8], True, True),
        (disc, [0.5**0.5, -(0.5**0.5)], True, True),
        (disc, [0.8, -0.6], False, False),
        (disc, [0, 0], False, False),
    ],
)
def test_auxiliary_problems_and_kkt_system_agree_with_the_course(make, x, minimum, weak):
    problem = make()
    for is_weak, expected in (False, minimum), (True, weak):
        check = problem.is_minimum(x, weak=is_weak)
        assert bool(check) == expected
        if not expected:
            gain = problem.evaluate(x) - problem.evaluate(check.dominating_point)
            assert gain.max() > 1e-3
            assert gain.min() > (1e-6 if is_weak else -1e-8)
            assert problem.check_kkt(check.dominating_point).feasible
    kkt = problem.check_kkt(x)
    assert bool(kkt) == weak
    if not weak:
        assert (problem.evaluate(x + 1e-4 * kkt.direction) < problem.evaluate(x)).all()


def test_kkt_weights_and_multipliers_solve_the_system():
    x = np.array([0.8, 1.6])
    check = quadratic().check_kkt(x)
    gradient = 2 * x + check.weights @ [[2, -4], [-6, -4]]
    assert_allclose(gradient + check.multipliers.inequality @ TENT.A, 0, atol=1e-8)
    assert_allclose(linear().check_kkt([1, 2]).weights, [0.75, 0.25])
    assert "zero weight" in linear().check_kkt([0.5, -0.5]).message


def test_a_verdict_is_local_without_convexity():
    assert disc().is_minimum([0, -1]).local
    assert not disc(convex=True).is_minimum([0, -1]).local
    assert not linear().is_minimum([1, 2]).local


def test_an_infeasible_point_is_no_minimum():
    for check in linear().is_minimum([-5, -5]), linear().check_kkt([-5, -5]):
        assert (bool(check), check.feasible) == (False, False)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: linear().scalarize([1, -1]), r"weights\[1\] is negative"),
        (lambda: linear().scalarize([0, 0]), "all zero"),
        (lambda: linear().scalarize([1, 1, 1]), "weights"),
        (lambda: linear().is_minimum([1, 1, 1]), "x"),
        (lambda: MultiobjectiveProblem([[1, 2], [1, 2, 3]]), r"objectives\[1\] has 3"),
        (lambda: MultiobjectiveProblem([sum, sum]), "x0 or bounds"),
        (lambda: MultiobjectiveProblem(np.eye(3), constraints=TENT), "constraint"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
