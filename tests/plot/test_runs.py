import math
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from skopt_course.optimize import (
    Ball,
    Box,
    FixedStep,
    Halfspace,
    L1Ball,
    Polyhedron,
    Quadratic,
    Simplex,
    gradient_descent,
    newton,
)
from skopt_course.plot import ConvergenceDisplay, IteratesDisplay
from tests.plot.artists import artist, axis_labels, contours, curve, drawn, legend

F = Quadratic([[1, 0], [0, 2]], [-3, -4], 8.5)


@pytest.fixture(scope="module")
def run():
    return gradient_descent(F, [0, 0], line_search="exact", tol=1e-3, history=True)


def area(corners):
    x, y = corners.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_paths_over_level_curves(run):
    runs = {"gradient": run, "Newton": newton(F, [1, 3], history=True)}
    display = IteratesDisplay.from_result(runs, F)
    assert_array_equal(drawn(display, "gradient"), run.history.x)
    assert_allclose(drawn(display, "start"), [[0, 0], [1, 3]])
    assert_allclose(drawn(display, "last iterate"), [[3, 2], [3, 2]], atol=1e-2)
    assert len(contours(display)) > 8
    for level, path in contours(display):
        assert_allclose([F(x) for x in path.to_polygons(closed_only=False)[0]], level, atol=0.01)
    assert legend(display) == ["gradient", "Newton", "start", "last iterate", "level curves of $f$"]
    assert display.ax_.get_aspect() == 1


def test_constraints_and_bounds_are_shaded_whole(run):
    rows, bounds = LinearConstraint([[-2, 1], [1, 1]], ub=[0, 4]), [(None, None), (0, None)]
    display = IteratesDisplay.from_result(run, F, constraints=rows, bounds=bounds)
    ((_, shaded),) = contours(display, filled=True)
    assert area(shaded.vertices) == pytest.approx(16 / 3, rel=1e-3)
    assert shaded.contains_points([[1, 1], [3, 2], [1, -0.1]]).tolist() == [True, False, False]
    assert "feasible set" in legend(display)


def test_an_equality_is_a_curve_within_the_inequalities(run):
    rows = [NonlinearConstraint(lambda x: x @ x, 4, 4), {"type": "ineq", "fun": lambda x: x[0] - 1}]
    display = IteratesDisplay.from_result(run, F, constraints=rows)
    arc = contours(display)[-1][1].vertices
    assert_allclose(np.hypot(*arc.T), 2, atol=1e-3)
    assert 1 <= arc[:, 0].min() < 1.1
    assert legend(display)[-2:] == ["inequalities hold", "feasible set"]


def test_a_fixed_variable_is_a_line(run):
    display = IteratesDisplay.from_result(run, F, bounds=[(1, 1), (None, None)])
    assert_allclose(curve(display, 0)[:, 0], 1)


@pytest.mark.parametrize(
    ("feasible_set", "size"),
    [
        (Box(0, [5, 2]), 10),
        (Ball(2), 4 * math.pi),
        (L1Ball(2), 8),
        (Simplex(), 0),
        (Polyhedron([[1, 2]], [2], lb=0), 1),
        (SimpleNamespace(minimize_linear=Box(-1, 1).minimize_linear), 4),
    ],
)
def test_bounded_sets_are_in_view(run, feasible_set, size):
    display = IteratesDisplay.from_result(run, F, feasible_set=feasible_set)
    corners = drawn(display, "feasible set")
    assert area(corners) == pytest.approx(size, rel=1e-3, abs=1e-9)
    assert all(display.ax_.viewLim.contains(*corner) for corner in corners)


def test_a_halfspace_fills_its_side_of_the_limits(run):
    limits = (-5, 5), (-4, 4)
    display = IteratesDisplay.from_result(run, F, feasible_set=Halfspace([1, 1], 1), limits=limits)
    inside = artist(display, "feasible set").get_path().contains_points
    assert inside([[-5, -4], [4.9, -4], [0.6, 0.6]]).tolist() == [True, True, False]
    assert (display.ax_.get_xlim(), display.ax_.get_ylim()) == limits


def test_an_objective_with_args_and_a_domain(run):
    display = IteratesDisplay.from_result(run, lambda x, a: math.sqrt(x[0]) + a, args=(10,))
    x = display.grid[0]
    assert np.isnan(display.values[:, x < 0]).all()
    assert_allclose(display.values[0, x > 0], np.sqrt(x[x > 0]) + 10)


@pytest.mark.parametrize("start", [[3, 2], [0, 0]], ids=["no step", "divergence"])
def test_odd_runs_stay_in_view(start):
    odd = gradient_descent(F, start, line_search=FixedStep(5), history=True)
    display = IteratesDisplay.from_result(odd, F)
    display.figure_.canvas.draw()
    assert all(display.ax_.viewLim.contains(*x) for x in odd.history.x)


def test_convergence_of_the_objective_its_error_and_a_column(run):
    history = run.history
    for options, values, scale, label in [
        ({}, history.fun, "linear", "$f(x_k)$"),
        ({"optimum": 1}, abs(history.fun - 1), "log", "$|f(x_k) - f^*|$"),
        ({"column": "gradient_norm"}, history.gradient_norm, "log", "gradient norm"),
    ]:
        display = ConvergenceDisplay.from_result(run, **options)
        assert_array_equal(drawn(display, "iterates").T, [history.nit, values])
        assert display.ax_.get_yscale() == scale
        assert axis_labels(display) == ("iteration $k$", label)


def test_an_exact_zero_lies_below_a_break_at_the_tick_zero():
    exact = newton(Quadratic([[4]], [-8]), [0], history=True)
    display = ConvergenceDisplay.from_result(exact, optimum=-8)
    first, last = drawn(display, "iterates")[:, 1]
    assert first == 8 > last == drawn(display, "exactly 0")[0, 1] > display.ax_.get_ylim()[0]
    assert (display.ax_.get_yticks()[0], display.ax_.get_yticklabels()[0].get_text()) == (last, "0")


def test_bad_input(run):
    iterates = IteratesDisplay.from_result
    with pytest.raises(ValueError, match="history=True"):
        iterates(newton(F, [0, 0]), F)
    with pytest.raises(TypeError, match="dict from names"):
        iterates([run], F)
    with pytest.raises(ValueError, match="needs 2 variables, not 1"):
        iterates(newton(Quadratic([[1]], [1]), [0], history=True), F)
    with pytest.raises(ValueError, match="shape"):
        iterates(run, Quadratic([[1]], [1]))
    with pytest.raises(ValueError, match="2 variables, not 3"):
        iterates(run, F, feasible_set=Box(0, [1, 1, 1]))
    with pytest.raises(ValueError, match="either"):
        iterates(run, F, feasible_set=Ball(), bounds=[(0, 1)] * 2)
    with pytest.raises(ValueError, match="increasing"):
        iterates(run, F, limits=[(1, 0), (0, 1)])
    with pytest.raises(ValueError, match=r"one of \['fun', 'gradient_norm', 'step'\]"):
        ConvergenceDisplay.from_result(run, "x")
    with pytest.raises(ValueError, match="optimum goes with"):
        ConvergenceDisplay.from_result(run, "step", optimum=0)
