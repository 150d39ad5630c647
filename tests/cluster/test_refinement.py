import csv

import numpy as np
import pytest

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
