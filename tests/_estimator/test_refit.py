"""A fit is all or nothing, and no compiled loop sees arrays that do not fit each other."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import skopt_course
from skopt_course import EpsilonSVR, KernelSVC, KMeansLloyd, KMedian, NormRegression
from skopt_course._base.runtime.budget import Budget
from skopt_course._estimator.progress import Progress


def data(d):
    return make_blobs(700, d, centers=[[0] * d, [20] * d], random_state=0)


def outputs(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.fixture(params=skopt_course.__all__)
def model(request):
    return getattr(skopt_course, request.param)()


@pytest.mark.parametrize("moment", ["validation", "spent", "finish"])
def test_a_failed_refit_leaves_the_old_model_whole(model, moment, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    X, y = data(3)
    expected, before = outputs(model.fit(X, y), X), pickle.dumps(model)
    wide, weights = data(40), -np.ones(700) if moment == "validation" else None
    monkeypatch.setattr(Budget if moment == "spent" else Progress, moment, interrupt, raising=False)
    with pytest.raises(ValueError if moment == "validation" else KeyboardInterrupt):
        model.fit(*wide, sample_weight=weights)
    assert pickle.dumps(model) == before
    assert_array_equal(outputs(model, X), expected)
    with pytest.raises(ValueError, match="40 features"):
        model.predict(wide[0])


def test_a_failed_first_fit_leaves_no_trace(model):
    before = dict(vars(model))
    with pytest.raises(ValueError, match="negative"):
        model.fit(*data(3), sample_weight=-1)
    assert vars(model) == before
    with pytest.raises(NotFittedError):
        model.predict(data(3)[0])


@pytest.mark.parametrize("estimator", [KernelSVC, EpsilonSVR])
@pytest.mark.parametrize(
    "change", [{"kernel": "linear"}, {"kernel": "precomputed"}, {"degree": 5, "coef0": 1}]
)
def test_new_arguments_wait_for_a_fit_that_succeeds(estimator, change):
    X, y = data(3)
    model = estimator(kernel="poly").fit(X, y)
    expected = outputs(model, X)
    with pytest.raises(ValueError, match="inconsistent"):
        model.set_params(**change).fit(X, y[1:])
    assert_array_equal(outputs(model, X), expected)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("model", "name", "spoil"),
    [
        (KernelSVC(C=1e-3), "support_vectors_", lambda v: v[:, :2]),
        (KernelSVC(C=1e-3), "support_vectors_", lambda v: v[:200]),
        (KernelSVC(C=1e-3), "n_support_", lambda counts: counts * 9),
        (EpsilonSVR(epsilon=0), "dual_coef_", lambda beta: beta[:, :9]),
        (KMeansLloyd(), "cluster_centers_", lambda centres: centres[:, :2]),
        (KMedian(), "cluster_centers_", lambda centres: np.tile(centres, 9)),
    ],
)
def test_attributes_that_do_not_fit_are_an_error(model, name, spoil, container):
    X = data(3)[0]
    setattr(model, name, spoil(getattr(model.fit(X, np.arange(700) % 3), name)))
    with pytest.raises(ValueError, match="do not fit"):
        model.predict(container(X))


@pytest.mark.parametrize("column", [-1, 3, 10**6])
def test_a_sparse_index_beyond_the_shape_is_an_error(model, column):
    X, y = data(3)
    broken = sparse.csr_array(X)
    broken.indices[-1] = column
    with pytest.raises(ValueError, match="broken sparse"):
        model.fit(broken, y)
    with pytest.raises(ValueError, match="broken sparse"):
        model.fit(X, y).predict(broken)


def test_a_warning_that_is_raised_undoes_the_fit_too():
    model = NormRegression(1).fit(*data(3))
    with pytest.raises(ConvergenceWarning):
        model.set_params(max_iter=1).fit(*data(40))
    assert model.coef_.shape == (3,)
