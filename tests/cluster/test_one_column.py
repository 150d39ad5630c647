"""With one feature, the default fit is the global optimum."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skopt_course import KMeansLloyd, KMedian


def least_cost(x, weights, k, p):
    """By trying every last run, with each run's cost from its definition."""
    order = x.argsort()
    x, weights = x[order], weights[order]

    @cache
    def run(start, stop):
        values, w = x[start:stop] - x[start], weights[start:stop]
        centres = values if p == 1 else np.array([w @ values / w.sum()])
        return (np.abs(values - centres[:, None]) ** p @ w).min()

    @cache
    def best(stop, count):
        if count == 1:
            return run(0, stop)
        return min(best(start, count - 1) + run(start, stop) for start in range(count - 1, stop))

    return best(len(x), k)


COLUMNS = {
    "normal": lambda z: z,
    "evenly spaced": lambda z: np.arange(len(z), dtype=float),
    "ties": lambda z: np.round(6 * z),
    "heavy tails": lambda z: np.sign(z) * np.exp(8 * np.abs(z)),
    "offset": lambda z: 1.7e9 + np.round(100 * z),
    "far groups": lambda z: z + 1e9 * (np.arange(len(z)) % 2),
    "outliers": lambda z: np.r_[-1e15, 1e12, z[2:]],
    "tiny": lambda z: 1e-120 * z,
}


@settings(max_examples=300, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    p=st.sampled_from([1, 2]),
    kind=st.sampled_from(list(COLUMNS)),
    weighting=st.sampled_from([[1.0], [0.1, 1, 3], [1e-4, 1, 1e4]]),
)
def test_no_split_costs_less(seed, p, kind, weighting):
    random = np.random.default_rng(seed)
    x = COLUMNS[kind](random.normal(size=random.integers(2, 36)))
    weights = random.choice(weighting, len(x))
    k = random.integers(1, len(set(x)) + 1)
    model = (KMedian if p == 1 else KMeansLloyd)(k).fit(x[:, None], sample_weight=weights)
    # A mean is rounded to the digits that its offset leaves.
    rounding = weights @ (4 * np.spacing(model.cluster_centers_[model.labels_, 0])) ** 2
    assert model.inertia_ <= least_cost(x, weights, k, p) * (1 + 1e-7) + rounding
    assert (np.diff(model.cluster_centers_[:, 0]) > 0).all()


@pytest.mark.parametrize("k", [7, 40, 1000])
def test_evenly_spaced_values_are_split_evenly(clusterer, k):
    sizes = np.bincount(clusterer(k).fit_predict(np.arange(20_000.0)[:, None]))
    assert len(sizes) == k
    assert np.ptp(sizes) <= (1 if clusterer is KMeansLloyd else 2)


def test_no_start_does_better_on_many_values(clusterer):
    X = np.random.default_rng(0).lognormal(size=(20_000, 1)).clip(0.5) - 0.5
    model = clusterer(12).fit(X)
    assert model.inertia_ <= clusterer(12, init="random", n_init=3, random_state=0).fit(X).inertia_
    assert_array_equal(clusterer(12).fit(sparse.csr_array(X)).labels_, model.labels_)


def test_a_given_start_runs_the_iteration(clusterer):
    X = [[0], [2], [100], [102], [200], [202]]
    assert clusterer(3).fit(X).inertia_ == 6
    assert clusterer(3, init=[[0], [2], [151]]).fit(X).inertia_ >= 200


def test_without_time_it_warns(clusterer):
    X = np.random.default_rng(0).normal(size=(1000, 1))
    with pytest.warns(ConvergenceWarning, match="max_time"):
        clusterer(max_time=0, random_state=0).fit(X)
