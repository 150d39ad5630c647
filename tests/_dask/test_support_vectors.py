"""A fit on Dask against the fit in memory."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_classification

from skopt_course import EpsilonSVR, HardMarginSVC, KernelSVC, SoftMarginSVC
from skopt_course.exceptions import NotSeparableError, NoTubeError, ProblemTooLargeError

FITTED = [
    *("coef_", "intercept_", "support_", "n_support_", "support_vectors_", "dual_coef_"),
    *("slack_", "multipliers_", "margin_", "class_weight_", "slack_plus_", "slack_minus_"),
]


def data(n_classes):
    X, y = make_classification(
        300, 5, n_informative=4, n_redundant=0, n_classes=n_classes or 2, random_state=0
    )
    rng = np.random.default_rng(0)
    y = np.array(list("abc"))[y] if n_classes else 1e6 + X[:, 0] + rng.uniform(-1, 1, 300)
    order = y.argsort()  # So that some chunks lack a class.
    return (X * [1, 1e3, 1, 1, 1] + [1e5, 0, 0, 0, 0])[order], y[order], rng.integers(3, size=300)


def assert_same_fit(model, expected):
    assert set(vars(model)) == set(vars(expected))
    for name in set(FITTED) & set(vars(expected)):
        found, wanted = np.asarray(getattr(model, name)), getattr(expected, name)
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-6, err_msg=name)
    assert model.certificate_.optimal
    for bound in ("primal_objective", "dual_objective"):
        wanted = getattr(expected.certificate_, bound)
        assert getattr(model.certificate_, bound) == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(
    ("estimator", "n_classes"),
    [
        (SoftMarginSVC(), 2),
        (SoftMarginSVC(C=1e-9), 2),
        (SoftMarginSVC(class_weight="balanced"), 3),
        (EpsilonSVR(kernel="linear"), None),
        (EpsilonSVR(kernel="linear", C=np.inf, epsilon=1.1), None),
    ],
    ids=str,
)
def test_uneven_empty_and_unknown_chunks(estimator, n_classes, chunked):
    X, y, weights = data(n_classes)
    model = clone(estimator).fit(chunked(X, True), chunked(y, True, (0.3, 0.3)), weights)
    assert_same_fit(model, clone(estimator).fit(X, y, weights))
    assert isinstance(model.dual_coef_, da.Array)


def test_on_a_cluster_from_a_frame(client):
    X, y, weights = data(2)
    frame = pd.DataFrame(X, columns=list("pqrst")).assign(y=y, weight=weights)
    scattered = dd.from_pandas(frame, npartitions=3)
    model = SoftMarginSVC().fit(scattered[list("pqrst")], scattered.y, scattered.weight)
    expected = SoftMarginSVC().fit(frame[list("pqrst")], y, weights)
    assert_same_fit(model, expected)
    loaded = pickle.loads(pickle.dumps(model))
    assert not hasattr(loaded, "slack_")
    predictions = loaded.predict(scattered[list("pqrst")])
    np.testing.assert_array_equal(predictions.compute(), expected.predict(frame[list("pqrst")]))


def test_sparse_chunks(chunked):
    X, y, _ = data(2)
    X[np.abs(X) < 1] = 0
    model = SoftMarginSVC().fit(chunked(X).map_blocks(sparse.csr_array), chunked(y))
    assert_same_fit(model, SoftMarginSVC().fit(X, y))


def test_an_impossible_hard_problem_is_an_error(chunked):
    X, y, _ = data(2)
    with pytest.raises(NotSeparableError):
        SoftMarginSVC(C=np.inf).fit(chunked(X), chunked(y))
    X, y, _ = data(None)
    with pytest.raises(NoTubeError):
        EpsilonSVR(kernel="linear", C=np.inf).fit(chunked(X), chunked(y))


def test_a_kernel_fit_gathers_what_fits(chunked):
    X, y, _ = data(2)
    assert_same_fit(KernelSVC().fit(chunked(X, True), chunked(y)), KernelSVC().fit(X, y))


@pytest.mark.parametrize(
    ("estimator", "remedy"),
    [
        (KernelSVC(), "Use ReducedSVC"),
        (EpsilonSVR(), "Use ReducedSVR"),
        (HardMarginSVC(), "SoftMarginSVC"),
        (SoftMarginSVC(solver="osqp"), "auto"),
    ],
)
def test_what_does_not_fit_is_refused(estimator, remedy):
    X = da.zeros((10**11, 100), chunks=(10**9, 100))
    with pytest.raises(ProblemTooLargeError, match=remedy):
        estimator.fit(X, X[:, 0])


def test_bad_input_is_named(chunked):
    X, y, weights = data(2)
    holed = X.copy()
    holed[200, 1] = np.nan
    for arguments, cause in [
        ((chunked(holed), y), "NaN"),
        ((chunked(X), chunked(y[1:])), "300 rows, but y has 299"),
        ((chunked(X), None), "requires y"),
        ((chunked(X[:, 0]), y), "2 dimensions"),
        ((chunked(X), X[:, 0]), "Unknown label type"),
        ((chunked(X), np.zeros(300)), "two classes"),
        ((chunked(X), y, -weights), "negative"),
        ((chunked(X), y, 0), "zero"),
    ]:
        with pytest.raises(ValueError, match=cause):
            SoftMarginSVC().fit(*arguments)
