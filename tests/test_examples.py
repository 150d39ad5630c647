import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = sorted(path.stem for path in (DOCS / "examples").glob("*.py"))
#: For each example that draws, the number of its panels and a part of its answer.
PICTURES = {
    "clusters": (2, "[5.07, 0.06]"),
    "constrained": (2, "optimal after  3 subproblems at [2.3333 1.6667]"),
    "descent": (2, "Newton                optimal"),
    "frank_wolfe": (2, "at [0.1 0. ]"),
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


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_prints_its_answer_and_draws(name, shown, capsys):
    runpy.run_path(str(DOCS / "examples" / f"{name}.py"), run_name="__main__")
    panels, answer = PICTURES.get(name, (0, "Certificate: optimal"))
    assert answer in capsys.readouterr().out
    assert len(shown) == panels
    for ax in shown:
        assert all([ax.has_data(), ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()])


@pytest.mark.parametrize("name", PICTURES)
def test_picture_is_small_and_in_the_manual(name):
    page = (DOCS / "pictures.md").read_text("utf-8")
    assert (DOCS / "pictures" / f"{name}.png").stat().st_size < 60_000
    assert f"(pictures/{name}.png)" in page
    assert f"(examples/{name}.py)" in page
