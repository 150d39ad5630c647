"""A kernel function gets X as `SVC` passes it, and from one thread at a time."""

import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.metrics.pairwise import nan_euclidean_distances, rbf_kernel
from sklearn.svm import SVC, SVR

from skopt_course import EpsilonSVR, KernelSVC
from tests.model_selection.manners import (
    median_width_kernel,
    self_scaling_kernel,
    standardizing_kernel,
)

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(200, 6))
TABLE, Y = rbf_kernel(POINTS), np.digitize(POINTS[:, 0], [-0.5, 0.5])


def shared_bits(A, B):
    return (A[:, None] & B).sum(axis=2) / 6


def by_id(A, B):
    return TABLE[np.ix_(A[:, 0] - 2**60, B[:, 0] - 2**60)]


def by_name(A, B):
    return rbf_kernel(A[["a", "c"]], B[["a", "c"]])


def with_gaps(A, B):
    return rbf_kernel(*(np.where(np.isnan(Z), 1.0, Z) for Z in (A, B)))


def by_digits(A, B):
    return TABLE[np.ix_(*([int(text.removeprefix("00")) for text in Z] for Z in (A, B)))]


def on_lists(A, B):
    return rbf_kernel(A + B)[: len(A), len(A) :]


def on_sparse_counts(A, B):
    assert A.dtype == B.dtype == np.int64
    return A @ B.T / 6


@pytest.mark.parametrize(("ours", "theirs"), [(KernelSVC, SVC), (EpsilonSVR, SVR)])
@pytest.mark.parametrize("n", [60, 200])
@pytest.mark.parametrize(
    ("kernel", "X"),
    [
        (shared_bits, POINTS > 0),
        (by_id, 2**60 + np.arange(200)[:, None]),
        (by_name, pd.DataFrame(POINTS, range(200, 0, -1), list("abcdef"))),
        (with_gaps, np.where(POINTS > 1, np.nan, POINTS)),
        (by_digits, pd.Series([f"00{i}" for i in range(200)])),
        (on_lists, POINTS.tolist()),
        (on_sparse_counts, sparse.csr_array((POINTS > 0).astype(np.int64))),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_function_gets_x_as_it_was_given(kernel, X, n, ours, theirs):
    model = pickle.loads(pickle.dumps(ours(kernel=kernel, tol=1e-7).fit(X[:n], Y[:n])))
    K = kernel(X, X[:n])
    K = K.toarray() if sparse.issparse(K) else K
    peer = theirs(kernel="precomputed", tol=1e-7).fit(K[:n], Y[:n])
    if ours is KernelSVC:
        model.decision_function_shape = peer.decision_function_shape = "ovo"
    found, expected = (
        getattr(m, "decision_function", m.predict)(Z) for m, Z in ((model, X), (peer, K))
    )
    # Where an interval of intercepts is optimal, the two may pick different ones.
    assert_allclose(found - found.mean(axis=0), expected - expected.mean(axis=0), atol=1e-3)


def first_column(A, B):
    return A @ B.T + A[:, :1] * B[:, 0]


@pytest.mark.parametrize("kernel", [first_column, lambda A, B: A @ B.T])
@pytest.mark.parametrize(
    "convert",
    [np.ndarray.tolist, pd.DataFrame, np.uint8, lambda X: X > 50],
    ids=["list", "frame", "uint8", "bool"],
)
def test_a_function_that_needs_float_arrays_still_gets_them(convert, kernel):
    given = convert(np.round(50 + 10 * POINTS[:60]))
    X = np.asarray(given, dtype=float)
    expected = EpsilonSVR(kernel=kernel, C=0.01).fit(X, Y[:60])
    found = EpsilonSVR(kernel=kernel, C=0.01).fit(given, Y[:60])
    assert_allclose(found.predict(given), expected.predict(X), atol=1e-6)
    assert_allclose(found.predict(X), expected.predict(given), atol=1e-6)


@pytest.mark.parametrize("kernel", [standardizing_kernel, self_scaling_kernel, median_width_kernel])
@pytest.mark.parametrize("container", [np.array, pd.DataFrame, np.ndarray.tolist])
@pytest.mark.parametrize(("ours", "theirs"), [(KernelSVC, SVC), (EpsilonSVR, SVR)])
def test_a_function_that_depends_on_all_its_rows_gets_them_all(ours, theirs, container, kernel):
    X = np.random.default_rng(1).normal(size=(1000, 3)) * [1, 2, 3]
    y, train, new = X[:900, 0] > 0, container(X[:900]), container(X[900:])
    model, peer = (kind(kernel=kernel, tol=1e-7).fit(train, y) for kind in (ours, theirs))
    method = "decision_function" if ours is KernelSVC else "predict"
    expected = getattr(peer, method)(new)
    for same in (pickle.loads(pickle.dumps(model)), model.to_sklearn(), ours.from_sklearn(peer)):
        assert_allclose(getattr(same, method)(new), expected, atol=1e-3)
    assert len(model.support_vectors_) == len(model.support_)
    assert len(pickle.dumps(model.set_params(kernel=rbf_kernel).fit(X[:50], y[:50]))) < 10_000


def test_a_function_that_cannot_handle_nan_is_an_error():
    with pytest.raises(ValueError, match="NaN"):
        KernelSVC(kernel=nan_euclidean_distances).fit([[np.nan], [1], [2]], [0, 1, 1])


def test_the_function_is_never_called_from_two_threads_at_once():
    busy = threading.Lock()

    def unsafe(A, B):
        assert busy.acquire(blocking=False)
        time.sleep(0.0005)
        busy.release()
        return rbf_kernel(A, B)

    def work(_):
        model = KernelSVC(kernel=unsafe, probability="calibrated", n_jobs=2).fit(POINTS, Y)
        return model.score(POINTS, Y)

    with ThreadPoolExecutor(2) as pool:
        assert min(pool.map(work, range(2))) > 0.9
