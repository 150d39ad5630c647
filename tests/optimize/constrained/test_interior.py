import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from skopt_course.optimize import barrier_method, find_interior_point
from tests.optimize.constrained.examples import DISC, course

FLAT = LinearConstraint([[1, 1], [1, 1]], [1, -np.inf], [np.inf, 1])


def test_a_thin_set_with_an_equality():
    rows = [DISC, LinearConstraint([1, -1], 0, 0)]
    result = find_interior_point([5, -3], constraints=rows, bounds=Bounds(0.707, 9))
    x = result.x
    assert result.success
    assert result.fun < 0
    assert x @ x < 1
    assert x.min() > 0.707
    assert abs(x[0] - x[1]) < 1e-9


def test_an_interior_start_is_the_answer():
    assert find_interior_point([0.1, 0.2], constraints=DISC).x.tolist() == [0.1, 0.2]


def test_no_interior_is_told_from_no_point():
    flat = find_interior_point([0, 0], constraints=FLAT)
    empty = find_interior_point([0, 0], constraints=DISC, bounds=Bounds(2, 3))
    assert flat.status == empty.status == "infeasible"
    assert flat.touches
    assert not empty.touches


def test_the_barrier_does_not_call_a_flat_set_infeasible():
    result = barrier_method(course, [0, 0], constraints=FLAT)
    assert result.status == "stalled"
    assert "no interior" in result.message
