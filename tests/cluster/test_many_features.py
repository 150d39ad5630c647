"""Seeding where rows have many features, and the arguments that come from `KMeans`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from skopt_course import KMeansLloyd
from skopt_course._solvers.clustering.pool import Pool


def groups(n=1500, d=48, k=40, spread=0.3):
    random = np.random.default_rng(0)
    labels = np.arange(n) % k
    return random.normal(size=(k, d))[labels] + spread * random.normal(size=(n, d)), labels


@pytest.mark.parametrize(("p", "metric"), [(1, "cityblock"), (2, "sqeuclidean")])
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(("unit", "offset", "gap"), [(1, 0, 0), (1e-15, 1e3, 0), (1e15, 0, 1e4)])
def test_the_pool_chooses_greedily_by_the_true_distances(p, metric, form, unit, offset, gap):
    X = groups(700)[0] + offset
    X[::2] += gap
    rows = form(unit * X)
    X = rows.toarray() if sparse.issparse(rows) else rows.astype(float)
    centres, candidates = (X[:2] + X[2:4]) / 2, np.arange(10, 33)
    old, table = cdist(centres, X, metric).min(axis=0), cdist(X[candidates], X, metric)
    left, expected = old, []
    for _ in range(4):
        best = (np.minimum(table, left) / old).sum(axis=1).argmin()
        left, expected = np.minimum(left, table[best]), [*expected, candidates[best]]
    pool = Pool(rows, np.ones(len(X)), centres, p)
    assert pool.take_best(candidates, 4) == expected
    assert pool.cost_left == pytest.approx(np.mean(left / old), rel=1e-3)


@pytest.mark.parametrize("gap", [0, 1e7])
def test_seeding_finds_every_tight_group(clusterer, gap):
    X, labels = groups(spread=0.01)
    model = clusterer(40, refine=False, random_state=0).fit(X + gap * (labels[:, None] % 2))
    assert len(set(zip(labels, model.labels_, strict=True))) == 40


def test_seeding_is_as_good_as_scikit_learns_on_small_clusters():
    X = groups(2000, 64, 400, spread=0.7)[0]
    ours = [KMeansLloyd(200, refine=False, random_state=s).fit(X).inertia_ for s in range(3)]
    assert np.mean(ours) < np.mean([KMeans(200, random_state=s).fit(X).inertia_ for s in range(3)])


def test_repeats_order_and_threads_change_nothing(clusterer):
    X, random = groups(d=400, spread=2)[0].astype(np.float32), np.random.default_rng(1)
    weights = random.integers(3, size=len(X))
    expected = clusterer(64, random_state=0).fit(X, sample_weight=weights)
    with threadpool_limits(1):
        model = clusterer(64, random_state=0).fit(random.permutation(X.repeat(weights, axis=0)))
    assert_allclose(model.cluster_centers_, expected.cluster_centers_, atol=1e-5)


def test_few_different_rows_with_many_features(clusterer):
    X = groups(30)[0].repeat(40, axis=0)
    assert clusterer(30, random_state=0).fit(X).inertia_ < 1e-20


def test_the_arguments_of_kmeans_are_accepted_and_change_nothing():
    X = groups(200)[0]
    arguments = KMeans(5, algorithm="elkan", copy_x=False, random_state=0).get_params()
    model = KMeansLloyd(**arguments).fit(copy := X.copy())
    assert_array_equal(copy, X)
    assert_array_equal(model.labels_, KMeansLloyd(5, random_state=0).fit(X).labels_)
    assert model.to_sklearn().algorithm == "elkan"
    for name, value in ("algorithm", "full"), ("copy_x", "no"):
        with pytest.raises((ValueError, TypeError), match=name):
            KMeansLloyd(**{name: value}).fit(X)
