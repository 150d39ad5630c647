import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = sorted(path.stem for path in (DOCS / "examples").glob("*.py"))
#: For each example that draws, the number of its panels and a part of its answer.
PICTURES = {
    "clusters": (2, "[5.07, 0.06]"),
    "constrained": (2, "optimal after  3 subproblems at [2.3333 1.6667]"),
    "convex_game": (1, "optimal at [2. 2.], with costs [-4. -8.]"),
    "descent": (2, "Newton                optimal"),
    "duality": (2, "bound -0.5000 at multiplier 1.0000, gap 0.2500"),
    "frank_wolfe": (2, "at [0.1 0. ]"),
    "fritz_john": (2, "multipliers 0.00 and [0.5 0.  0.5]"),
    "games": (3, "x=[1/4, 3/4]  y=[1/2, 1/2]  values=(5/2, -5/2)"),
    "kernels": (2, "accuracy 1.00"),
    "margins": (2, "w = [1.2941 0.8235], b = -3.7882"),
    "multiobjective": (4, "x = [1. 2.]"),
    "norms": (1, "p = 2    norm  8.2960"),
    "quantiles": (2, "0.95"),
    "tubes": (2, "largest residual 0.5000"),
}


@pytest.fixture
def shown(monkeypatch):
    """The axes that a script shows."""
    axes = []
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: axes.extend(plt.gcf().axes))
    yield axes
    plt.close("all")


def run(name):
    return runpy.run_path(str(DOCS / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_prints_its_answer_and_draws(name, shown, capsys):
    run(name)
    panels, answer = PICTURES.get(name, (0, "Certificate: optimal"))
    assert answer in capsys.readouterr().out
    assert len(shown) == panels
    for ax in shown:
        assert all([ax.has_data(), ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()])


def test_the_dual_functions_are_those_of_the_formulas(shown):
    convex, other = run("duality")["answers"].values()
    assert_allclose([convex.fun, convex.gap, other.fun, other.gap], [2, 0, -0.5, 0.25], atol=1e-7)
    y, values = shown[0].lines[0].get_data()
    assert_allclose(values, 2 * y - y**2 / 2, atol=1e-9)
    y, values = shown[1].lines[0].get_data()
    assert_allclose(values, np.minimum(-y / 2, y / 2 - 1), atol=1e-9)


def test_the_fritz_john_multipliers_are_those_of_the_formulas(shown):
    corner, cusp, origin = run("fritz_john")["answers"].values()
    assert (corner.satisfied, cusp.satisfied, origin.fritz_john) == (True, False, None)
    for check, expected in (corner, [0.2, 0.2, 0.6, 0]), (cusp, [0, 0.5, 0, 0.5]):
        found = check.fritz_john
        assert_allclose([found.objective, *found.inequality], expected, atol=1e-7)


def test_the_best_responses_are_those_of_the_formulas(shown):
    assert_allclose(run("convex_game")["answer"].multipliers[1].upper, [2], 1e-6)
    x, y = shown[0].lines[0].get_data()
    assert_allclose(x, (y + 2) / 2, atol=1e-5)
    x, y = shown[0].lines[1].get_data()
    assert_allclose(y, np.minimum(5 - x, 2), atol=1e-5)


def test_the_race_of_the_descent_methods_shows_its_lesson(shown):
    gradient, conjugate, bfgs, newton = (result.nit for result in run("descent")["runs"].values())
    assert newton < min(conjugate, bfgs)
    assert 3 * max(conjugate, bfgs) < gradient


@pytest.mark.parametrize("name", PICTURES)
def test_picture_is_small_and_in_the_manual(name):
    page = (DOCS / "pictures.md").read_text("utf-8")
    assert (DOCS / "pictures" / f"{name}.png").stat().st_size < 60_000
    assert f"(pictures/{name}.png)" in page
    assert f"(examples/{name}.py)" in page
