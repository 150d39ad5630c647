import ast
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest
import sklearn.svm
from numpy.testing import assert_allclose
from sklearn.base import clone

import skopt_course
from skopt_course import model_selection, svm
from skopt_course._estimator.machines.fit import fit_path
from skopt_course._estimator.machines.rows import read_training_rows
from skopt_course._solvers.svm.model import predictor_of

RANDOM = np.random.default_rng(0)
LABELS = np.arange(90) % 3
X = RANDOM.normal(size=(90, 3)) + 2 * np.eye(3)[LABELS]
VALUES = X[:, 0] - X[:, 1] ** 2
NEW_ROWS = 2 * RANDOM.normal(size=(40, 3))

PATHS = {
    "SVC": ({"decision_function_shape": "ovo"}, "C", [0.1, 1, 10], LABELS),
    "SVC, linear": ({"kernel": "linear"}, "C", [0.1, 1, 10], LABELS == 0),
    "NuSVC": ({"decision_function_shape": "ovo"}, "nu", [0.2, 0.4], LABELS),
    "SVR": ({}, "epsilon", [1, 0.3, 0.1], VALUES),
    "NuSVR": ({}, "nu", [0.2, 0.6], VALUES),
    "OneClassSVM": ({}, "nu", [0.2, 0.6], None),
    "LinearSVC": ({}, "C", [0.1, 1, 10], LABELS),
    "LinearSVR": ({"max_iter": 10**6}, "C", [0.1, 1], VALUES),
}


def models_along(case):
    arguments, name, values, y = PATHS[case]
    estimator = getattr(svm, case.partition(",")[0])(tol=1e-6, **arguments)
    settings = estimator.__fit_settings__()
    rows = read_training_rows(clone(estimator), settings, X, y)
    return fit_path(settings, rows, [settings.point._replace(**{name: value}) for value in values])


@pytest.mark.parametrize("case", PATHS)
def test_each_model_of_a_path_predicts_as_scikit_learn_does_at_its_point(case):
    arguments, name, values, y = PATHS[case]
    for value, model in zip(values, models_along(case), strict=True):
        kind = getattr(sklearn.svm, case.partition(",")[0])
        peer = kind(tol=1e-8, **arguments, **{name: value}).fit(X, y)
        method = "decision_function" if hasattr(peer, "decision_function") else "predict"
        assert model.certificate.optimal
        assert_allclose(
            getattr(model, method)(NEW_ROWS), getattr(peer, method)(NEW_ROWS), atol=2e-3
        )
        assert_allclose(model.predict(NEW_ROWS), peer.predict(NEW_ROWS), atol=2e-3)


@pytest.mark.parametrize("case", PATHS)
def test_models_predict_together_what_they_do_apart(case):
    models = models_along(case)
    apart = [predictor_of([model]).values(NEW_ROWS) for model in models]
    assert_allclose(predictor_of(models).values(NEW_ROWS), np.hstack(apart), atol=1e-10)


def test_a_model_cannot_be_changed():
    model, *_ = models_along("SVC")
    with pytest.raises(FrozenInstanceError):
        model.intercept = 0


@pytest.mark.parametrize("module", [svm, skopt_course.cluster, skopt_course.regression])
def test_an_estimator_is_at_most_four_of_our_classes_deep(module):
    for kind in (getattr(module, name) for name in module.__all__):
        bases = getattr(kind, "__mro__", ())
        # Before version 1.9 of scikit-learn, an empty class of ours stands in for one of its own.
        ours = [base for base in bases if base.__name__ != "CallbackSupportMixin"]
        assert sum(base.__module__.startswith("skopt_course") for base in ours) <= 4, kind


def test_the_search_reads_no_private_member_of_another_object():
    of_named_tuples = {"_replace", "_fields", "_make"}
    for file in Path(model_selection.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in (
                "self",
                "super()",
            ):
                is_private = node.attr.startswith("_") and not node.attr.endswith("__")
                # scikit-learn's protocol for callbacks is itself private.
                allowed = of_named_tuples | {"_init_callback_context"}
                assert not is_private or node.attr in allowed, f"{file.name}:{node.lineno}"


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_prediction_follows_a_change_to_the_fitted_attributes(kernel):
    model = svm.SVR(kernel=kernel).fit(X, VALUES)
    before = model.predict(NEW_ROWS) - model.intercept_
    name = "coef_" if kernel == "linear" else "dual_coef_"
    setattr(model, name, 2 * getattr(model, name))
    model.intercept_ = np.array([5.0])
    assert_allclose(model.predict(NEW_ROWS), 2 * before + 5)
