import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_array_equal

from skopt_course import plot
from skopt_course.games import MatrixGame
from tests.plot.artists import drawn


@pytest.fixture
def display():
    return plot.BestResponseDisplay.from_game(MatrixGame(payoffs=[[2, -1], [-1, 1]]))


def test_a_display_draws_again_on_a_given_ax(display):
    first = drawn(display, "equilibria")
    figure, (left, right) = plt.subplots(1, 2)
    assert display.plot(right) is display
    assert (display.ax_, display.figure_) == (right, figure)
    assert_array_equal(drawn(display, "equilibria"), first)
    assert not left.has_data()
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        display.plot([left, right])


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_the_legend_is_whole_and_clear_of_the_label(display, layout, nested):
    figure = plt.figure(layout=layout)
    display.plot((figure.subfigures() if nested and layout != "tight" else figure).add_subplot())
    figure.canvas.draw()
    box = display.ax_.get_legend().get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in box.corners())
    assert not box.overlaps(display.ax_.xaxis.label.get_window_extent())
    assert box.overlaps(display.ax_.bbox) == (layout is None)


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ModuleNotFoundError, match="extra `plot`"):
        runpy.run_path(plot.__file__)


def test_nothing_else_imports_matplotlib():
    folder = Path(plot.__file__).parent
    imports = re.compile(r"^\s*(from|import) (matplotlib|\.+plot|skopt_course\.plot)\b", re.M)
    files = [
        path for path in folder.parent.rglob("*.py") if imports.search(path.read_text("utf-8"))
    ]
    assert {path.parent for path in files} == {folder}
