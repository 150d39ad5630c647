"""The objectives' differences, against SciPy's exact derivatives of Rosenbrock's function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from skopt_course.multiobjective._objectives import Functions

LOW, HIGH = np.full(4, -1.0), np.full(4, 2.0)
WEIGHTS = np.array([0.3, 0.7])
coordinates = st.sampled_from([-1.0, 2.0]) | st.floats(-1, 2)


def within_bounds(x):
    assert (np.clip(x, LOW, HIGH) == x).all()
    return rosen(x)


def mirrored(x):
    return rosen(x[::-1])


@pytest.mark.parametrize(
    "objectives", [[within_bounds, mirrored], [lambda x: [within_bounds(x), mirrored(x)]]]
)
@given(st.lists(coordinates, min_size=4, max_size=4).map(np.array))
def test_derivatives_inside_and_on_the_bounds(objectives, x):
    f = Functions(objectives, None, x, LOW, HIGH)
    assert_allclose(f.jacobian(x), [rosen_der(x), rosen_der(x[::-1])[::-1]], atol=1e-4)
    exact = WEIGHTS[0] * rosen_hess(x) + WEIGHTS[1] * rosen_hess(x[::-1])[::-1, ::-1]
    assert_allclose(f.hessian(WEIGHTS, x), exact, atol=1e-4 * np.abs(exact).max())


def test_a_fixed_variable_has_no_curvature():
    x = np.array([0.5, 0.3, 0.1, 1.0])
    fixed = np.arange(4) == 1
    f = Functions([rosen, mirrored], None, x, np.where(fixed, x, LOW), np.where(fixed, x, HIGH))
    exact = rosen_hess(x) * np.outer(~fixed, ~fixed)
    assert_allclose(f.hessian(np.array([1.0, 0.0]), x), exact, atol=0.05)


def test_no_point_is_evaluated_twice_around_a_probe():
    seen, x = [], np.array([0.5, 0.3, 0.1, 1.0])
    f = Functions([lambda z: seen.append(z.tobytes()) or rosen(z), mirrored], None, x, LOW, HIGH)
    seen.clear()
    f.jacobian(x)
    f.jacobian(x + 1e-4)
    f.hessian(WEIGHTS, x)
    f.hessian(WEIGHTS[::-1], x)
    assert len(seen) == len(set(seen)) == 2 * (1 + 2 * 4) + 6
