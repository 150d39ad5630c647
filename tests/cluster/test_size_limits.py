"""With size limits, the labels are an optimum of the assignment's linear program."""

import warnings
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from skopt_course import KMeansLloyd, KMedian
from skopt_course._solvers.clustering import transport

MODELS = {
    "sqeuclidean": KMeansLloyd,
    "cityblock": KMedian,
    "cosine": lambda k, **arguments: KMeansLloyd(k, metric="cosine", **arguments),
}


def least_cost(costs, lowest, highest):
    """By HiGHS."""
    n, k = costs.shape
    sizes = sparse.kron(np.ones((1, n)), sparse.eye(k))
    solution = linprog(
        costs.ravel(),
        A_ub=sparse.vstack([sizes, -sizes]),
        b_ub=np.repeat([highest, -lowest], k),
        A_eq=sparse.kron(sparse.eye(n), np.ones((1, k))),
        b_eq=np.ones(n),
    )
    assert solution.success
    return solution.fun


def assert_within(labels, k, lowest, highest):
    sizes = np.bincount(labels, minlength=k)
    assert lowest <= sizes.min()
    assert sizes.max() <= highest


@settings(max_examples=150, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    metric=st.sampled_from(list(MODELS)),
    kind=st.sampled_from(["skewed", "ties", "one group"]),
    weighting=st.sampled_from([[1], [0, 1], [0, 0.01, 1, 50]]),
    room=st.tuples(st.sampled_from([0, 1, 5, 999]), st.sampled_from([0, 1, 5, 999])),
    max_iter=st.sampled_from([1, 300]),
)
def test_the_labels_are_optimal_for_the_centres(seed, metric, kind, weighting, room, max_iter):
    random = np.random.default_rng(seed)
    k = random.integers(1, 13)
    n = k * random.integers(4, 30) + random.choice([0, 1])
    X = {
        "skewed": random.lognormal(size=(n, 3)),
        "ties": random.integers(3, size=(n, 3)).astype(float),
        "one group": random.normal(size=(n, 3)) * (random.random((n, 1)) < 0.4),
    }[kind]
    X[:k] += 1
    weights = np.r_[np.ones(k), random.choice(weighting, n - k)]
    lowest, highest = max(n // k - room[0], 0), -(-n // k) + room[1]
    limits = {"size_min": lowest, "size_max": highest}
    model = MODELS[metric](k, tol=0, max_iter=max_iter, random_state=seed, **limits)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*distinct clusters" if max_iter > 1 else "")
        model.fit(X, sample_weight=weights)

    table = np.nan_to_num(cdist(X, model.cluster_centers_, metric), nan=1.0)
    costs = weights[:, None] * table
    assert_within(model.labels_, k, lowest, highest)
    assert costs[np.arange(n), model.labels_].sum() == pytest.approx(model.inertia_, abs=1e-9)
    assert model.inertia_ <= least_cost(costs, lowest, highest) * (1 + 1e-9) + 1e-7
    assert (np.diff(model.inertia_history_) <= 1e-9 * (1 + model.inertia_)).all()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.float32])
@pytest.mark.parametrize("metric", MODELS)
def test_many_rows_of_which_a_round_takes_few(metric, form):
    X = np.random.default_rng(0).lognormal(size=(1800, 10)).astype(np.float32).astype(float)
    model = MODELS[metric](6, size_min=280, size_max=310, random_state=0).fit(form(X))
    costs = cdist(X, model.cluster_centers_, metric)
    assert_within(model.labels_, 6, 280, 310)
    assert model.inertia_ == pytest.approx(least_cost(costs, 280, 310), rel=1e-6)
    assert_array_equal(model.predict(form(X)), costs.argmin(axis=1))


@pytest.mark.parametrize("limits", [(50, 50), (49, 51), (10, 67)])
def test_an_outlier_hides_no_better_labels_of_the_other_rows(clusterer, limits):
    X = np.random.default_rng(0).lognormal(size=(200, 2))
    X[0] = 1e11
    model = clusterer(4, size_min=limits[0], size_max=limits[1], random_state=0).fit(X)
    others = model.labels_ != model.labels_[0]
    clusters, labels = np.unique(model.labels_[others], return_inverse=True)
    metric = "sqeuclidean" if clusterer is KMeansLloyd else "cityblock"
    costs = cdist(X[others], model.cluster_centers_[clusters], metric)
    assert costs[np.arange(len(labels)), labels].sum() == pytest.approx(least_cost(costs, *limits))


def test_the_centres_are_those_of_the_labels_in_any_unit(clusterer, blobs):
    X = blobs(300)
    centre = np.mean if clusterer is KMeansLloyd else np.median
    model = clusterer(5, init=X[:5], tol=0, size_max=60).fit(X)
    expected = [centre(X[model.labels_ == j], axis=0) for j in range(5)]
    assert_allclose(model.cluster_centers_, expected, atol=1e-12)
    for unit in (2.0**-80, 2.0**80):
        other = clusterer(5, init=unit * X[:5], tol=0, size_max=60).fit(unit * X)
        assert_array_equal(other.labels_, model.labels_)


def test_limits_that_never_bind_change_nothing(clusterer, blobs):
    X = blobs(300)
    weights = np.arange(300) % 3
    free = clusterer(4, random_state=0).fit(X, sample_weight=weights)
    model = clusterer(4, size_min=1, size_max=299, random_state=0).fit(X, sample_weight=weights)
    assert_array_equal(model.cluster_centers_, free.cluster_centers_)
    assert_array_equal(model.labels_, free.labels_)


def test_equal_rows_are_shared_out(clusterer):
    labels = clusterer(40, size_max=50, random_state=0).fit_predict(np.ones((2000, 2)))
    assert_within(labels, 40, 50, 50)


@pytest.mark.parametrize("limits", [{"size_min": 34}, {"size_max": 33}])
def test_impossible_limits_give_the_feasible_range(clusterer, blobs, limits):
    with pytest.raises(ValueError, match=r"size_min can be at most 33, .* at least 34"):
        clusterer(3, **limits).fit(blobs(100))


def test_labels_that_are_cut_short_meet_the_limits_and_warn(clusterer, blobs, monkeypatch):
    monkeypatch.setattr(transport, "_MOST_ROUNDS", 0)
    with pytest.warns(ConvergenceWarning, match="stalled"):
        model = clusterer(4, size_max=25, random_state=0).fit(blobs(100))
    assert_within(model.labels_, 4, 25, 25)


@pytest.mark.parametrize("limits", [(10, 10), (5, 1500), (0, 12)])
def test_many_small_clusters_of_skewed_rows_take_few_rounds(limits, monkeypatch):
    solve_round = Mock(wraps=transport._solve_over)
    monkeypatch.setattr(transport, "_solve_over", solve_round)
    X = np.random.default_rng(0).lognormal(size=(1500, 4))
    model = KMeansLloyd(150, size_min=limits[0], size_max=limits[1], random_state=0).fit(X)
    assert_within(model.labels_, 150, *limits)
    assert solve_round.call_count < 3.5 * model.n_iter_
    if limits[0] == limits[1]:
        seats = cdist(X, model.cluster_centers_, "sqeuclidean").repeat(10, axis=1)
        assert model.inertia_ == pytest.approx(seats[linear_sum_assignment(seats)].sum())
