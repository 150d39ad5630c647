import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skopt_course import KernelSVC
from skopt_course.model_selection import GridSearchCV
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
