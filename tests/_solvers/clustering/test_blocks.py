"""However the rows are cut, the answer is the same and only small summaries travel."""

import pickle
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skopt_course._base.runtime.blocks import LocalBlocks
from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.clustering import ClusteringSettings, NormDistance, solve
from skopt_course._solvers.clustering.rows import prepare
from skopt_course._solvers.clustering.sampling import draw


@dataclass
class Distant:
    """Blocks behind a wire: steps and summaries are pickled, and no step may change its input."""

    blocks: list
    received: list = field(default_factory=list)

    def apply(self, step, states, *arguments):
        step, arguments = pickle.loads(pickle.dumps((step, arguments)))
        states, summaries = zip(
            *(step(*pair, *arguments) for pair in self._pairs(states, arguments)), strict=True
        )
        self.received += [len(pickle.dumps(summary)) for summary in summaries]
        return states, list(summaries)

    def _pairs(self, states, arguments):
        for pair in zip(self.blocks, states or [None] * len(self.blocks), strict=True):
            before = pickle.dumps((pair[1], arguments))
            yield pair
            assert pickle.dumps((pair[1], arguments)) == before

    def map(self, function, *arguments):
        return Distant([function(block, *arguments) for block in self.blocks], self.received)


def cut(X, weights, edges):
    return [(X[a:b], None, weights[a:b]) for a, b in pairwise([0, *edges, X.shape[0]])]


def fit(blocks, k, p, init="k-means++", refine=True, tol=1e-4):
    return solve(
        blocks, ClusteringSettings(k, NormDistance(p), init, 1, refine, tol, seed=0), Budget()
    )


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("init", ["k-means++", "random", np.zeros((4, 3)).copy])
def test_the_cut_does_not_matter(p, form, init):
    random = np.random.default_rng(0)
    X = random.normal(size=(1500, 3)).clip(0)
    X, weights = form(X[X[:, 0].argsort()]), random.integers(3, size=1500) * 0.3
    refine = init == "k-means++"
    whole = fit(LocalBlocks(cut(X, weights, [])), 4, p, init, refine)
    pieces = fit(Distant(cut(X, weights, [0, 1, 200, 200, 1400])), 4, p, init, refine)
    assert_allclose(pieces.centres, whole.centres, atol=1e-12)
    assert_allclose(pieces.costs, whole.costs)


@given(seed=st.integers(0, 999), n=st.integers(1, 1500), n_cuts=st.integers(0, 3))
def test_medians_are_exact(seed, n, n_cuts):
    random = np.random.default_rng(seed)
    z = random.normal(size=(n, 4))
    X = np.column_stack([z[:, 0], z[:, 1].round(), np.exp(30 * z[:, 2]), np.sort(z[:, 3])])
    repeats = random.integers(1, 4, size=n)
    blocks = LocalBlocks(cut(X, 0.1 * repeats, np.sort(random.integers(n, size=n_cuts))))
    assert_array_equal(fit(blocks, 1, 1).centres[0], np.median(X.repeat(repeats, axis=0), axis=0))


@pytest.mark.parametrize("p", [1, 2])
def test_summaries_do_not_grow_with_the_rows(p):
    largest = []
    for n in (140_000, 560_000):
        blocks = Distant(cut(np.random.default_rng(0).normal(size=(n, 2)), np.ones(n), [n // 2]))
        fit(blocks, 3, p, refine=False, tol=0.1)
        largest.append(max(blocks.received))
    assert largest[1] < 1.5 * largest[0]


@pytest.mark.parametrize("claimed_rows", [50, 10**9])
def test_draws_follow_the_mass(claimed_rows):
    X, weights = np.arange(50.0)[:, None], np.arange(1.0, 51)
    blocks = LocalBlocks(cut(X, weights, [7])).map(prepare)
    uniforms = np.random.default_rng(0).random(5000)
    drawn = draw(blocks, None, claimed_rows, lambda rows, _: rows.weights, uniforms)
    counts = np.bincount(drawn[:, 0].astype(int), minlength=50)
    assert stats.chisquare(counts, 5000 * weights / weights.sum()).pvalue > 0.01
