"""The check must fail what is not optimal, and its figures must be those of the definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skopt_course._solvers.kernels import Gram, Kernel
from skopt_course._solvers.svm import Settings, SupportVectorProblem, solve
from skopt_course._solvers.svm.check import best_intercept, certify, weighted_quantile

X = np.array([[0.0], [1.0], [3.0], [4.0]])
Y = np.array([-1.0, -1.0, 1.0, 1.0])


@pytest.mark.parametrize("kernel", [Kernel("linear"), Kernel("poly", 1.0, 1, 0.0)])
@pytest.mark.parametrize(
    ("beta", "optimal"),
    [
        ([0, -0.5, 0.5, 0], True),
        ([0, -0.49, 0.49, 0], False),
        ([0, 0, 0, 0], False),
        ([0, -0.5, 0.5001, 0], False),
        ([-0.25, 0, 0, 0.25], False),
        ([0, np.nan, 0.5, 0], False),
    ],
)
def test_only_the_optimum_passes(kernel, beta, optimal):
    problem = SupportVectorProblem.classification(Gram.of(X, kernel), Y, np.ones(4))
    solution = certify(problem, np.array(beta, float), tol=1e-3, solver="given", nit=0)
    assert solution.certificate.optimal == optimal


@given(seed=st.integers(0, 10_000), n=st.integers(1, 12), epsilon=st.sampled_from([0, 0.5]))
def test_the_intercept_has_the_least_loss(seed, n, epsilon):
    rng = np.random.default_rng(seed)
    residual, C = rng.integers(-3, 4, n).astype(float), rng.integers(1, 4, n).astype(float)
    problem = SupportVectorProblem(None, residual, -C, C, epsilon)
    grid = np.arange(-4, 4.1, 0.25)
    losses = np.maximum(np.abs(residual - grid[:, None]) - epsilon, 0) @ C
    ties = grid[losses == losses.min()]
    assert best_intercept(problem, residual, typical_cost=1.0) == (ties[0] + ties[-1]) / 2


def test_an_exact_fit_passes_although_its_loss_is_only_rounding():
    x = 1e5 * np.random.default_rng(0).normal(size=(20, 2))
    C = np.full(20, 100.0)
    problem = SupportVectorProblem(Gram.of(x, Kernel()), x @ [3e-5, 1e-5] + 7, -C, C, 0.0)
    solution = solve(problem, Settings(1e-6))
    assert solution.certificate.optimal
    np.testing.assert_allclose(solution.coef, [3e-5, 1e-5], rtol=1e-9)


@given(seed=st.integers(0, 10_000), n=st.integers(1, 60), share=st.sampled_from([0, 0.3, 0.5, 1]))
def test_a_weighted_quantile_is_that_of_repeated_values(seed, n, share):
    rng = np.random.default_rng(seed)
    values, weights = rng.integers(-9, 9, (3, n)).astype(float), rng.integers(0, 4, (3, n))
    weights[:, seed % n] += 1
    above = np.round(2 * share * weights.sum(-1, keepdims=True)) / 2
    found = weighted_quantile(values, weights, above)
    for own, repeats, amount, level in zip(values, weights, above[:, 0], found, strict=True):
        descending = np.sort(own.repeat(repeats))[::-1]
        ranks = np.clip([np.ceil(amount) - 1, np.floor(amount)], 0, len(descending) - 1)
        assert level == descending[ranks.astype(int)].mean()
