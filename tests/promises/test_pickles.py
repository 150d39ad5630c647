import pickle

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skopt_course
from skopt_course import cluster, linear_model
from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.optimize import Quadratic
from tests.promises.pickles import FOLDER, cases, outputs, path


@pytest.mark.parametrize(
    "file",
    sorted(FOLDER.glob("format-*/*.pkl")),
    ids=lambda file: f"{file.parent.name}-{file.stem}",
)
def test_a_released_pickle_loads_and_predicts_the_same(file):
    model, X, expected, attributes = pickle.loads(file.read_bytes())
    found = outputs(model, X)
    for method, values in expected.items():
        if values.dtype.kind == "f":
            tolerance = 1e-5 if values.itemsize == 4 else 1e-10
            assert_allclose(found[method], values, rtol=tolerance, atol=tolerance)
        else:
            assert_array_equal(found[method], values)
    assert all(hasattr(model, name) for name in attributes)
    assert repr(clone(model).get_params()) == repr(model.get_params())


@pytest.mark.parametrize("name", cases())
def test_the_fitted_state_changes_only_with_the_format_version(name):
    model, X, y = cases()[name]
    saved = pickle.loads(path(name).read_bytes())[0]
    assert vars(model.fit(X, y)).keys() == vars(saved).keys()


@pytest.mark.parametrize(
    "file", sorted(FOLDER.glob("format-*/*.pkl")), ids=lambda f: f"{f.parent.name}-{f.stem}"
)
def test_an_older_state_is_upgraded_to_the_current_one(file):
    loaded, current = (pickle.loads(f.read_bytes())[0] for f in (file, path(file.stem)))
    assert vars(loaded).keys() == vars(current).keys()


def test_every_estimator_has_a_pickle():
    names = {*skopt_course.__all__, *skopt_course.svm.__all__, "GridSearchCV"} - {"l1_min_c"}
    names |= {*cluster.__all__, *linear_model.__all__} - {"QuantileSummary"}
    assert {type(model).__name__ for model, _, _ in cases().values()} == names


def test_a_multiobjective_problem_loads_under_the_old_name_of_its_inner_class():
    problem = MultiobjectiveProblem([Quadratic([[2]], [0]), Quadratic([[2]], [-2])])
    saved = pickle.dumps(problem, protocol=0)
    assert b"\nVectorProblem\n" in saved
    loaded = pickle.loads(saved.replace(b"\nVectorProblem\n", b"\nModel\n"))
    assert_allclose(loaded.pareto_front(3).x, problem.pareto_front(3).x)
