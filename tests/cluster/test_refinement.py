import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skopt_course import KMeansLloyd
from tests import shared_data


def test_refinement_leaves_a_poor_minimum(clusterer):
    X = np.add.outer([0, 100, 200, 300], [-1, 0, 1]).reshape(-1, 1)
    trap = [[-1], [0.5], [100], [250]]
    assert clusterer(4, init=trap).fit(X).inertia_ > 250
    model = clusterer(4, init=trap, refine=True, random_state=0).fit(X)
    assert sorted(model.cluster_centers_.ravel()) == [0, 100, 200, 300]


def test_seeding_finds_small_far_groups(clusterer):
    X = np.random.default_rng(0).normal(size=(5000, 2))
    X[:4] += 1e6 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    labels = clusterer(5, refine=False, random_state=0).fit_predict(X)
    assert sorted(np.bincount(labels)) == [1, 1, 1, 1, 4996]


def test_defaults_come_within_half_a_percent_of_the_best_known():
    with shared_data.path("reference", "clustering", "best_seen.csv").open() as file:
        rows = list(csv.DictReader(file))
    excess = {}
    for row in rows:
        X = np.loadtxt(shared_data.path("reference", "clustering", f"{row['name']}.data.gz"))
        costs = [KMeansLloyd(int(row["k"]), random_state=seed).fit(X).inertia_ for seed in range(5)]
        excess[row["name"], row["k"]] = np.mean(costs) / float(row["sse"]) - 1
    assert excess == pytest.approx(dict.fromkeys(excess, 0), abs=0.005)


def test_on_a_sample_weights_are_still_repeats(clusterer, blobs):
    X, random = blobs(9000, 2, 12), np.random.default_rng(0)
    weights = random.integers(4, size=len(X))
    model = clusterer(7, random_state=0)
    expected = model.fit(random.permutation(X.repeat(weights, axis=0))).cluster_centers_
    assert_allclose(model.fit(X, sample_weight=weights).cluster_centers_, expected)


def test_few_rows_with_many_copies_are_their_own_sample(clusterer, blobs):
    X = blobs(300, 2, 12)
    model = clusterer(7, random_state=0)
    assert_allclose(model.fit(X).cluster_centers_, model.fit(X.repeat(64, axis=0)).cluster_centers_)


def test_the_sample_keeps_small_far_groups(clusterer):
    X = np.random.default_rng(0).normal(size=(100_000, 2))
    X[:3] += 1e6 * np.array([[1, 0], [0, 1], [-1, 0]])
    model = clusterer(4, init="random", random_state=0).fit(X)
    assert sorted(np.bincount(model.labels_)) == [1, 1, 1, 99_997]
    assert model.score(X) == pytest.approx(-model.inertia_)
