"""A cluster delivers arrays at any address, and the compiled loops take only aligned ones."""

from functools import partial

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from dask.local import get_sync
from joblib.parallel import ThreadingBackend
from sklearn.base import clone
from sklearn.datasets import make_classification

from skopt_course import cluster, linear_model, regression, svm
from skopt_course._base.runtime.transfers import AlignedOnArrival
from skopt_course.model_selection import GridSearchCV
from tests.layouts import after_sending, unaligned

X, Y = make_classification(2400, 6, n_informative=4, n_classes=6, random_state=0)
ON_BLOCKS = [
    cluster.KMeans(4, random_state=0),
    cluster.KMeansLloyd(4, random_state=0),
    cluster.KMedian(4, random_state=0, refine=False),
    regression.NormRegression(p=2),
    regression.NormRegression(p=np.inf),
    linear_model.QuantileRegressor(alpha=0.01),
    svm.SoftMarginSVC(),
    svm.LinearSVC(),
    svm.LinearSVC(penalty="l1"),
    svm.LinearSVR(),
    svm.ReducedSVC(n_components=10, random_state=0),
    svm.SVC(),
]


class SendingBackend(ThreadingBackend):
    """A back end of joblib that sends each task and each result."""

    uses_threads = False
    supports_sharedmem = False
    n_sent = 0

    def submit(self, func, callback=None):
        sent = after_sending(func)
        self.n_sent += 1
        return self._get_pool().apply_async(
            lambda: after_sending(sent()), callback=callback, error_callback=callback
        )

    apply_async = submit


@pytest.mark.parametrize("estimator", ON_BLOCKS, ids=str)
def test_fits_and_predictions_on_blocks(estimator):
    expected = clone(estimator).fit(X, Y == 0).predict(X)
    rows = da.from_array(X, (1200, 6))
    sending = partial(get_sync, dumps=after_sending, loads=lambda value: value)
    with dask.config.set(scheduler=sending):
        found = clone(estimator).fit(rows, Y == 0).predict(rows).compute()
    assert np.mean(np.isclose(1.0 * found, 1.0 * expected, atol=1e-3)) > 0.99


@pytest.mark.parametrize(
    "estimator",
    [
        svm.SVC(n_jobs=2),
        svm.SVC(kernel="linear", n_jobs=2),
        svm.SVC(probability=True, random_state=0, n_jobs=2),
        svm.NuSVC(n_jobs=2),
        pytest.param(svm.SVC(kernel=lambda X, Z: X @ Z.T, n_jobs=2), id="kernel function"),
        GridSearchCV(svm.SVC(), {"C": [1, 10]}, cv=2, n_jobs=2),
    ],
    ids=str,
)
def test_fits_on_a_back_end_of_joblib(estimator):
    with joblib.parallel_config(backend=(backend := SendingBackend())):
        found = clone(estimator).fit(X, Y).predict(X)
    assert backend.n_sent
    np.testing.assert_array_equal(found, clone(estimator).fit(X, Y).predict(X))


class Message(AlignedOnArrival):
    pass


def test_only_unaligned_arrays_are_copied_and_each_once():
    odd, even, message = unaligned(X), X.copy(), Message()
    message.__setstate__({"odd": odd, "nested": [{"again": odd}, (even, lambda: 1)]})
    assert message.odd.flags.aligned
    np.testing.assert_array_equal(message.odd, X)
    assert message.nested[0]["again"] is message.odd
    assert message.nested[1][0] is even
    assert message.nested[1][1]() == 1
