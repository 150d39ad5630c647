"""The solvers over blocks: against HiGHS, and against each other."""

import pickle
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from skopt_course._base.runtime.blocks import LocalBlocks
from skopt_course._solvers.norms import NormSettings, least_squares, repeats, screening, solve
from skopt_course._solvers.norms.design import generic_numbers
from tests._solvers.norms.problems import KINDS, generate, norm, optimum

ROUTES = [(1, "auto"), (1, "interior-point"), (1, "highs"), (2, "auto")]
ROUTES += [(np.inf, "auto"), (np.inf, "highs")]


def fit(X, y, weights, cuts=(), **settings):
    parts = [slice(*ends) for ends in pairwise([0, *cuts, len(y)])]
    return solve(LocalBlocks([(X[p], y[p], weights[p]) for p in parts]), NormSettings(**settings))


def model(answer):
    return np.append(answer.coef, answer.intercept)


@pytest.mark.parametrize(("p", "solver"), ROUTES)
@given(
    kind=st.sampled_from(KINDS),
    n=st.sampled_from([2, 8, 25, 120]),
    d=st.integers(1, 6),
    intercept=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_optimal_and_the_same_for_repeats_in_sparse_uneven_blocks(
    p, solver, kind, n, d, intercept, seed
):
    X, y, weights = generate(kind, n, d, seed)
    answer = fit(X, y, weights, p=p, intercept=intercept)
    best = pytest.approx(optimum(X, y, weights, p, intercept), rel=1e-9, abs=1e-11)
    assert answer.certificate.optimal
    assert norm(y - X @ answer.coef - answer.intercept, weights, p) == best
    assert answer.certificate.primal_objective == best
    assert answer.certificate.dual_objective == best

    rows = np.random.default_rng(seed).permutation(np.arange(n).repeat(weights.astype(int)))
    repeated = sparse.csr_array(X[rows]), y[rows], np.ones(len(rows))
    other = fit(*repeated, (0, 1, 1, len(rows) // 2 + 1), p=p, intercept=intercept, solver=solver)
    assert other.certificate.optimal
    assert_allclose(model(other), model(answer), atol=1e-8)


@pytest.mark.parametrize("p", [1, np.inf])
@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_a_vertex(p, kind):
    X, y, weights = generate(kind, 2500, 5, 260)
    answer = fit(X, y, weights, (7, 7, 900), p=p)
    assert answer.certificate.primal_objective == pytest.approx(optimum(X, y, weights, p), 1e-10)
    A, r = np.column_stack([X, np.ones(len(y))]), y - X @ answer.coef - answer.intercept
    level = 0 if p == 1 else answer.certificate.primal_objective
    tight = (np.abs(np.abs(r) - level) < 1e-11) & (weights > 0)
    equations = A[tight] if p == 1 else np.column_stack([A, np.sign(r)])[tight]
    assert np.linalg.matrix_rank(equations) == answer.rank + (p != 1)


def test_of_the_optimal_vertices_the_lowest_at_the_tie_point_is_chosen():
    x, y = np.array([0.0, 0, 1, 1, 2, 2]), np.array([0.0, 3, 1, 5, 0, 4])
    lines = [
        np.polyfit(x[[i, j]], y[[i, j]], 1) for i, j in combinations(range(6), 2) if x[i] != x[j]
    ]
    optimal = [line for line in lines if np.abs(y - np.polyval(line, x)).sum() < 11 + 1e-9]
    assert len(optimal) > 2
    lowest = min(optimal, key=lambda line: np.polyval(line, 2 * generic_numbers(1)[0]))
    assert_allclose(model(fit(x[:, None], y, np.ones(6), p=1)), lowest, atol=1e-12)


def test_too_few_free_rows_do_not_pass_for_the_optimum():
    X, y, weights = generate("heavy", 2500, 1, 434)
    assert fit(X, y, weights, p=1).certificate.relative_gap < 1e-12


def test_a_wrong_model_fails_the_check(monkeypatch):
    right = least_squares.solve

    def wrong(*arguments):
        answer = right(*arguments)
        return answer._replace(theta=answer.theta * 1.001)

    monkeypatch.setattr(least_squares, "solve", wrong)
    assert fit(*generate("normal", 50, 3, 0)).certificate.status == "stalled"


@dataclass
class Remote:
    """Blocks that are reached only through pickles, whose sizes are recorded."""

    inner: LocalBlocks
    sizes: list

    def apply(self, step, states, *arguments):
        step, arguments = pickle.loads(pickle.dumps((step, arguments)))
        before = pickle.dumps((self.inner.blocks, states))
        new_states, summaries = self.inner.apply(step, states, *arguments)
        is_unchanged = pickle.dumps((self.inner.blocks, states)) == before
        assert is_unchanged  # pytest would take minutes to show how the bytes differ.
        self.sizes.append(len(pickle.dumps((arguments, summaries))))
        return new_states, summaries

    def map(self, function, *arguments):
        return Remote(
            self.inner.map(*pickle.loads(pickle.dumps((function, *arguments)))), self.sizes
        )


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("kind", ["normal", "discrete"])
def test_only_small_summaries_travel_and_steps_change_nothing(p, kind):
    X, y, weights = generate(kind, 30_000, 3, 0)
    blocks = Remote(LocalBlocks([(X[i::2], y[i::2], weights[i::2]) for i in range(2)]), [])
    assert solve(blocks, NormSettings(p=p)).certificate.optimal
    assert max(blocks.sizes) < len(y)  # Less than a byte for each row.
    assert len(blocks.sizes) <= {1: 200, 2: 4, np.inf: 12}[p]


@pytest.mark.parametrize(("intercept", "container"), [(True, np.array), (False, sparse.csr_array)])
@pytest.mark.parametrize("kind", ["heavy", "discrete", "one-hot"])
@pytest.mark.parametrize("errors", [4.0, 1.5])  # The narrow band misplaces rows.
def test_screening_changes_nothing(kind, intercept, container, errors, monkeypatch):
    monkeypatch.setattr(repeats, "_MOST_DISTINCT_SHARE", 0.0)  # Copies stay, as ties to screen.
    X, y, weights = generate(kind, 6000, 2, 0)
    expected = fit(X, y, weights, p=1, intercept=intercept)
    monkeypatch.setattr(screening, "_FEWEST_ROWS", 0)
    monkeypatch.setattr(screening, "_MOST_KEPT_SHARE", 1.0)
    monkeypatch.setattr(screening, "_STANDARD_ERRORS", errors)
    answer = fit(container(X), y, weights, (0, 3, 2500), p=1, intercept=intercept)
    assert answer.nit > expected.nit
    assert answer.certificate.relative_gap < 1e-10
    assert_allclose(model(answer), model(expected), atol=1e-10)


def test_an_optimum_at_zero_takes_one_pass():
    X, y, weights = generate("discrete", 3000, 3, 0)
    y[300:] = 0
    answer = fit(X, y, weights, p=1)
    assert_allclose(model(answer), 0, atol=1e-14)
    assert answer.nit < 15
