import inspect
import warnings
from itertools import pairwise

import numpy as np
import pytest
import sklearn.cluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import estimator_checks_generator
from threadpoolctl import threadpool_limits

from skopt_course import KMeansLloyd, KMedian
from skopt_course._solvers.clustering.assignment import _task_count
from skopt_course.cluster import KMeans
from tests.layouts import FORMS, with_arrays

PROTOTYPES = [
    KMeansLloyd(),
    KMedian(),
    KMeans(),
    KMeansLloyd(metric="cosine"),
    KMeansLloyd(history=True),
    KMedian(history=True),
    KMeansLloyd(2, size_max=1000),
    KMedian(2, size_min=0),
    KMeansLloyd(2, size_min=2),
    KMedian(2, size_min=2),
]
CHECKS = [
    pytest.param(estimator, check, id=f"{estimator}-{check.func.__name__}")
    for prototype in PROTOTYPES
    for estimator, check in estimator_checks_generator(prototype)
]


# Some checks ask for eight clusters of four different rows.
@pytest.mark.filterwarnings("ignore:.*distinct clusters")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, one check skips.
    check(estimator)


@pytest.mark.parametrize("init", ["k-means++", "random"])
@pytest.mark.parametrize("n", [40, 500, 1200])
def test_weights_are_repeats_in_any_order(clusterer, blobs, init, n):
    X, random = blobs(n), np.random.default_rng(0)
    weights = random.integers(4, size=n)
    model = clusterer(7, init=init, random_state=0)
    expected = model.fit(random.permutation(X.repeat(weights, axis=0))).cluster_centers_
    for scale in (1, 0.1):
        assert_allclose(model.fit(X, sample_weight=scale * weights).cluster_centers_, expected)
    assert_array_equal(model.labels_, model.predict(X))
    assert model.score(X, sample_weight=0.1 * weights) == pytest.approx(-model.inertia_)


def test_sparse_is_dense(clusterer, blobs):
    X = blobs(800, 30).clip(0)
    expected = clusterer(5, random_state=0).fit(X)
    wide_indices = sparse.csr_array(X)
    wide_indices.indices = wide_indices.indices.astype(np.int64)
    wide_indices.indptr = wide_indices.indptr.astype(np.int64)
    for form in (sparse.csc_matrix(X), wide_indices):
        model = clusterer(5, random_state=0).fit(form)
        assert_allclose(model.transform(form), expected.transform(X))


def test_float32_stays_float32(clusterer, blobs):
    X = blobs().astype(np.float32)
    single, double = (clusterer(6, random_state=0).fit(Z) for Z in (X, X.astype(float)))
    assert single.cluster_centers_.dtype == single.transform(X).dtype == np.float32
    assert_allclose(single.cluster_centers_, double.cluster_centers_, atol=1e-5)
    assert single.score(X) == pytest.approx(-single.inertia_, rel=1e-12)


def test_threads_change_nothing(clusterer, blobs):
    X = blobs(60_000, 12)
    assert _task_count(*X.shape, 20) > 1
    model = clusterer(20, refine=False, tol=1e-2, random_state=0)
    expected = model.fit(X).cluster_centers_
    with threadpool_limits(1):
        assert_array_equal(model.fit(X).cluster_centers_, expected)


def test_a_callable_gives_each_start(clusterer, blobs):
    X, starts = blobs(200), []

    def init(X, k, random_state):
        starts.append(X[random_state.choice(len(X), k, replace=False)])
        return starts[-1]

    model = clusterer(6, init=init, refine=False, random_state=0).fit(X)
    assert len(starts) == 10
    assert model.inertia_ == pytest.approx(
        min(clusterer(6, init=c).fit(X).inertia_ for c in starts)
    )


def test_limits_warn(clusterer, blobs):
    X = blobs(k=1)
    for limit, cause in (({"max_iter": 1}, "max_iter"), ({"max_time": 0}, "max_time")):
        with pytest.warns(ConvergenceWarning, match=cause):
            model = clusterer(random_state=0, **limit).fit(X)
        assert model.n_iter_ == 1
        assert model.score(X) == pytest.approx(-model.inertia_)
    with pytest.warns(RuntimeWarning, match="n_init=3"):
        clusterer(2, init=X[:2], n_init=3).fit(X)


@pytest.mark.parametrize(
    ("arguments", "X", "cause"),
    [
        ({"n_clusters": 4}, np.eye(3), "n_clusters=4 is more than the rows"),
        ({}, [[0], [np.nan]], "NaN"),
        ({}, [[0], [1e200], [-1e200]], "overflow"),
        ({"init": np.eye(2)}, np.eye(3), r"init .* \(2, 3\); got shape \(2, 2\)"),
        ({"init": [[0], [1, 2]]}, np.eye(3), "init .* different lengths"),
        ({"init": lambda X, k, random_state: X}, np.eye(3), "init"),
        ({"init": [[0], [np.nan]]}, [[0], [1]], "init contains NaN"),
        ({"init": "best"}, np.eye(3), "init"),
        ({"n_init": 0}, np.eye(3), "n_init"),
        ({"refine": "yes"}, np.eye(3), "refine"),
        ({"size_min": -1}, np.eye(3), "size_min"),
        ({"size_max": 0}, np.eye(3), "size_max"),
        ({"tol": -1}, np.eye(3), "tol"),
        ({"max_iter": 0}, np.eye(3), "max_iter"),
    ],
)
def test_bad_input_names_its_cause(clusterer, arguments, X, cause):
    with pytest.raises(ValueError, match=cause):
        clusterer(**{"n_clusters": 2} | arguments).fit(X)


def test_names_and_documentation(clusterer):
    names = clusterer(2).fit(np.eye(3)).get_feature_names_out()
    assert names.tolist() == [f"{clusterer.__name__.lower()}{j}" for j in range(2)]
    assert all(f"{name} :" in clusterer.__doc__ for name in inspect.signature(clusterer).parameters)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("dtype", "index_type"), [(np.float32, np.int32), (np.float64, np.int64)])
def test_the_layout_of_the_input_changes_nothing(clusterer, blobs, form, dtype, index_type):
    X, weights, change = blobs(450, 40).astype(dtype), np.linspace(1, 2, 450), FORMS[form]
    expected = clusterer(4, random_state=0, refine=False).fit(X, sample_weight=weights)
    for rows in (change(X), with_arrays(X, change, index_type)):
        model = clusterer(4, random_state=0, refine=False).fit(rows, sample_weight=change(weights))
        assert_array_equal(model.labels_, expected.labels_)
        model.cluster_centers_ = change(model.cluster_centers_)
        assert_array_equal(model.predict(rows), expected.labels_)
        assert_allclose(model.transform(rows), expected.transform(X), rtol=1e-5)
        model.set_params(init=model.cluster_centers_).fit(rows, sample_weight=weights)
        assert_array_equal(model.labels_, expected.labels_)


def test_few_rows_get_the_labels_that_they_get_among_many(clusterer):
    X = np.random.default_rng(0).integers(4, size=(200, 5)) / 10
    model = clusterer(9, random_state=0).fit(X)
    assert_array_equal([model.predict(x[None])[0] for x in X], model.labels_)
    assert model.predict(X[:1]).dtype == model.labels_.dtype


def test_kmeans_has_scikit_learns_arguments_and_does_not_refine(blobs):
    theirs = sklearn.cluster.KMeans()
    assert KMeans().get_params() == theirs.get_params() | {"max_time": None}
    X = blobs()
    model = KMeans(9, random_state=0).fit(X)
    plain = KMeansLloyd(9, refine=False, random_state=0).fit(X)
    assert_array_equal(model.cluster_centers_, plain.cluster_centers_)
    assert_array_equal(KMeans.from_sklearn(model.to_sklearn()).predict(X), model.labels_)
    theirs.set_params(init=X[:8], tol=0).fit(X)
    assert_allclose(KMeans(init=X[:8], tol=0).fit(X).cluster_centers_, theirs.cluster_centers_)


def test_the_history_has_the_centres_of_each_iteration(clusterer, blobs):
    X = blobs(200).astype(np.float32)
    model = clusterer(4, init=X[:4], tol=0, history=True).fit(X)
    history = model.centers_history_
    assert history.shape == (model.n_iter_ + 1, 4, 5)
    assert_array_equal(history[0], X[:4], strict=True)
    assert_array_equal(history[-1], model.cluster_centers_)
    for before, after in pairwise(history):
        one_step = clusterer(4, init=before, tol=0, max_iter=1)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            assert_allclose(one_step.fit(X).cluster_centers_, after, rtol=1e-6)
    assert not hasattr(model.set_params(history=False).fit(X), "centers_history_")
