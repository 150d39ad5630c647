from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from skopt_course.exceptions import NoFrontError
from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.optimize import Quadratic
from tests.multiobjective.examples import by_definition, disc, linear, quadratic


@pytest.mark.parametrize("problem", [linear, quadratic, disc])
def test_the_courses_problems_have_none(problem):
    assert problem().ideal_minimum() is None


@given(seed=st.integers(0, 999))
@settings(max_examples=25)
def test_linear_objectives_on_a_box_agree_with_its_vertices(seed):
    random = np.random.default_rng(seed)
    C = random.choice([-1, 0, 0, 0, 1, 2], (3, 3)) * 10.0 ** random.integers(-9, 9, (3, 1))
    units = 10.0 ** random.integers(-6, 6, 3)
    values = np.array(list(product([-1, 2], repeat=3))) @ C.T
    problem = MultiobjectiveProblem(C / units, bounds=list(zip(-units, 2 * units, strict=True)))
    x = problem.ideal_minimum()
    assert (x is not None) == by_definition(values, "ideal").any()
    if x is not None:
        assert_allclose(problem.evaluate(x), values.min(axis=0))


@pytest.mark.parametrize("callables", [False, True])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-7, 0), (1e6, 0), (1, 1e4)])
@pytest.mark.parametrize("conflict", [0, 0.1])
def test_three_valleys_meet_in_one_point_or_in_none(callables, unit, offset, conflict):
    """Each objective is least along a whole line."""
    point, objectives = offset + unit * np.array([1.0, 2.0]), []
    for normal, size, miss in ([1, 0], 1e-8, 0), ([1, 1], 1, 0), ([1, -2], 1e7, conflict):
        a = np.array(normal) / unit
        b = a @ point + miss
        objectives.append(
            (lambda x, a=a, b=b, size=size: size * (a @ x - b) ** 2)
            if callables
            else Quadratic(2 * size * np.outer(a, a), -2 * size * b * a)
        )
    x = MultiobjectiveProblem(objectives, x0=[0, 0]).ideal_minimum()
    if conflict:
        assert x is None
    else:
        assert_allclose((x - offset) / unit, [1, 2], atol=1e-5)


def test_the_common_one_of_several_isolated_minimizers_is_found():
    objectives = [lambda x: (x[0] ** 2 - 1) ** 2, lambda x: ((x[0] + 1) * (x[0] - 2)) ** 2]
    x = MultiobjectiveProblem(objectives, bounds=[(-3, 3)], x0=[1.5]).ideal_minimum()
    assert_allclose(x, [-1], atol=1e-6)


@pytest.mark.parametrize(
    ("objectives", "constraints"),
    [
        ([[1, 0], Quadratic(2 * np.eye(2), [-2, 0])], ()),
        ([[1, 0], [2, 0]], ()),
        ([lambda x: np.exp(x[0]), lambda x: x[1] ** 2], ()),
        (np.eye(2), LinearConstraint([[1, 1]] * 2, [1, 3], [2, 4])),
    ],
    ids=["one unbounded", "both unbounded", "not attained", "infeasible"],
)
def test_there_is_none_if_an_objective_has_no_minimum(objectives, constraints):
    problem = MultiobjectiveProblem(objectives, constraints=constraints, x0=[1, 1])
    assert problem.ideal_minimum() is None


def test_an_open_question_is_an_error():
    with pytest.raises(NoFrontError, match="time limit"):
        quadratic(callables=True).ideal_minimum(max_time=1e-9)
