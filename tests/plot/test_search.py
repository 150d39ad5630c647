import numpy as np
import pytest
from scipy.stats import loguniform
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skopt_course import KernelSVC
from skopt_course.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV
from skopt_course.plot import GridSearchDisplay


@pytest.fixture(scope="module")
def search():
    grid = {"C": [10, 0.1], "gamma": ["scale", 1, 0.01], "kernel": ["rbf", "poly"]}
    grids = [{f"kernelsvc__{name}": values for name, values in grid.items()}, {}]
    scoring = ["accuracy", "f1_macro"]
    search = GridSearchCV(make_pipeline(KernelSVC()), grids, scoring=scoring, refit="f1_macro")
    return search.fit(*load_iris(return_X_y=True))


def test_each_cell_has_the_best_score_of_its_candidates(search):
    display, means = GridSearchDisplay.from_search(search), search.cv_results_["mean_test_f1_macro"]
    expected = means[:-1].reshape(2, 3, 2).max(axis=2)[::-1, ::-1]
    assert (display.y_values, display.x_values) == ([0.1, 10], [0.01, 1, "scale"])
    np.testing.assert_array_equal(display.ax_.images[0].get_array(), expected)
    column, row = display.ax_.collections[0].get_offsets()[0].astype(int)
    assert expected[row, column] == expected.max()


@pytest.mark.parametrize("arguments", [{"x": "degree"}, {"x": "C"}, {"metric": "r2"}])
def test_bad_names(search, arguments):
    with pytest.raises(ValueError, match="must"):
        GridSearchDisplay.from_search(search, **arguments)


def test_the_search_must_be_fitted():
    with pytest.raises(NotFittedError):
        GridSearchDisplay.from_search(GridSearchCV(KernelSVC(), {}))


def test_random_candidates_are_points_at_their_own_values():
    space = {"C": loguniform(0.1, 100), "gamma": loguniform(0.01, 1)}
    search = RandomizedSearchCV(KernelSVC(), space, n_iter=12, random_state=0)
    results = search.fit(*load_iris(return_X_y=True)).cv_results_
    ax = GridSearchDisplay.from_search(search).ax_
    points, stars = ax.collections
    expected = np.column_stack([results[k] for k in ("param_gamma", "param_C", "mean_test_score")])
    shown = np.column_stack([points.get_offsets(), points.get_array()])
    np.testing.assert_allclose(shown, expected[expected[:, 1].argsort()])
    assert [search.best_params_["gamma"], search.best_params_["C"]] in stars.get_offsets().tolist()
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_a_halving_search_shows_each_candidates_last_round_and_its_winner():
    search = HalvingGridSearchCV(
        KernelSVC(), {"C": [0.1, 1, 10], "gamma": [0.01, 1]}, random_state=0
    )
    results = search.fit(*load_iris(return_X_y=True)).cv_results_
    display = GridSearchDisplay.from_search(search)
    cells = [
        (display.y_values.index(p["C"]), display.x_values.index(p["gamma"]))
        for p in results["params"]
    ]
    for cell, score in dict(zip(cells, results["mean_test_score"], strict=True)).items():
        assert display.scores[cell] == score
    assert display.best == cells[search.best_index_]
