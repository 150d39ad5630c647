"""Small fits take OSQP or the compiled route, and both give the same model."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine

from skopt_course import EpsilonSVR, HardMarginSVC, KernelSVC, SoftMarginSVC
from skopt_course._solvers.svm import choose

X, Y = load_wine(return_X_y=True)
X, Y = ((X - X.mean(axis=0)) / X.std(axis=0))[::2], Y[::2]


@pytest.mark.parametrize(
    "model",
    [
        KernelSVC(),
        KernelSVC(C=1e4, gamma=0.001, class_weight="balanced"),
        KernelSVC(C=np.inf),
        KernelSVC(kernel="poly", coef0=1, probability=True),
        SoftMarginSVC(C=0.1),
        HardMarginSVC(),
        EpsilonSVR(C=10),
        EpsilonSVR(kernel="linear"),
    ],
)
@pytest.mark.filterwarnings("ignore::skopt_course.exceptions.CalibrationWarning")
def test_both_routes_give_the_same_polished_model(model, monkeypatch):
    fits = []
    for pays in (False, True):
        monkeypatch.setattr(choose, "compiled_code_pays", lambda _, pays=pays: pays)
        fits.append(clone(model).fit(X, Y, sample_weight=np.arange(len(Y)) % 3))
    plain, compiled = fits
    assert [fit.certificate_.solver for fit in fits] == ["osqp", "smo"]
    assert all(fit.certificate_.optimal and fit.certificate_.violation < 1e-9 for fit in fits)
    np.testing.assert_array_equal(compiled.support_, plain.support_)
    np.testing.assert_allclose(compiled.dual_coef_, plain.dual_coef_, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(compiled.intercept_, plain.intercept_, atol=1e-8)


def test_compiled_code_is_loaded_once_small_fits_have_cost_as_much():
    script = """
import sys
from sklearn.datasets import load_iris
from skopt_course import KernelSVC
X, y = load_iris(return_X_y=True)
assert KernelSVC().fit(X, y).predict(X).shape == (150,) and "numba" not in sys.modules
print(*dict.fromkeys(KernelSVC().fit(X, y).certificate_.solver for _ in range(500)))
"""
    KernelSVC(solver="smo").fit(*load_iris(return_X_y=True))  # So that its code is in the cache.
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split()[-1] == "smo"


def test_prediction_follows_a_new_fit_and_changes_no_state():
    model = KernelSVC().fit(X, Y)
    state = dict(vars(model))
    model.predict(X[:1])
    assert vars(model).keys() == state.keys()
    expected = KernelSVC(gamma=0.5).fit(X[1:], Y[1:]).decision_function(X)
    model.set_params(gamma=0.5).fit(X[1:], Y[1:])
    rows = [model.decision_function(row[None])[0] for row in X]
    np.testing.assert_allclose(rows, expected, atol=1e-12)
