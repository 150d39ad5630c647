"""The judge on wrong answers of every model of `LinearSVC` and `LinearSVR`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone

from skopt_course._base.runtime.blocks import LocalBlocks
from skopt_course._solvers.svm.check import check_penalized
from skopt_course._solvers.svm.linear import penalized
from skopt_course.svm import LinearSVC, LinearSVR
from tests.properties.penalized import objective
from tests.svm.test_liblinear_models import MODELS, table

TOL = 1e-7
each_model = pytest.mark.parametrize(
    "model",
    [*MODELS, LinearSVR(epsilon=0.3), LinearSVR(loss="squared_epsilon_insensitive")],
    ids=repr,
)


def solved(model, X, y):
    """The fitted model, its problems, and the θ and β that the solver has found."""
    seen, solve_by = [], penalized._GroupSolver._solve_by

    def spy(self, route, problems, *start):
        seen.append((problems, solve_by(self, route, problems, *start)))
        return seen[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(penalized._GroupSolver, "_solve_by", spy)
        model = clone(model).fit(X, y)
    ((problems, answer),) = seen
    return model, problems, answer.theta, answer.beta[0]


def verdict_on(problems, theta, beta, parts=(slice(None),)):
    blocks = LocalBlocks([problems.take(rows) for rows in parts])
    with np.errstate(all="ignore"):
        return check_penalized(blocks, theta, [beta[:, rows] for rows in parts], TOL)[1]


def with_entry(array, value):
    array = array.copy()
    array.flat[array.argmin()] = value
    return array


WRONG = {
    "a longer θ": lambda theta, beta: (1.01 * theta, beta),
    "another intercept": lambda theta, beta: (
        theta + 0.01 * np.eye(theta.shape[1])[-1] * theta,
        beta,
    ),
    "a shorter β": lambda theta, beta: (theta, 0.99 * beta),
    "both shorter": lambda theta, beta: (0.99 * theta, 0.99 * beta),
    "zeros": lambda theta, beta: (0 * theta, 0 * beta),
    "the wrong signs": lambda theta, beta: (-theta, -beta),
    "another order of rows": lambda theta, beta: (theta, beta[:, ::-1]),
    "a missing support vector": lambda theta, beta: (theta, with_entry(beta, 0)),
    "NaN in θ": lambda theta, beta: (with_entry(theta, np.nan), beta),
    "NaN in β": lambda theta, beta: (theta, with_entry(beta, np.nan)),
    "an overflow": lambda theta, beta: (1e200 * theta, beta),
}


@each_model
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_only_the_right_answer_passes(model, container):
    X, y = table(model)
    _, problems, theta, beta = solved(model, container(X), y)
    assert verdict_on(problems, theta, beta).passed.all()
    for name, spoil in WRONG.items():
        assert not verdict_on(problems, *spoil(theta, beta)).passed.all(), name


@each_model
def test_the_answer_to_another_cost_fails(model):
    X, y = table(model)
    problems = solved(model, X, y)[1]
    for C in 0.9, 1.1:
        _, _, theta, beta = solved(clone(model).set_params(C=C), X, y)
        assert not verdict_on(problems, theta, beta).passed.any()


def test_one_wrong_class_fails_alone():
    _, problems, theta, beta = solved(LinearSVC(), *table(LinearSVC()))
    theta[1] *= 1.01
    assert verdict_on(problems, theta, beta).passed.tolist() == [True, False, True]


@pytest.mark.parametrize("outlier", [1e6, 1e12])
def test_an_outlier_hides_no_error(outlier):
    X, y = table(LinearSVR())
    _, problems, theta, beta = solved(LinearSVR(), X, np.append(outlier, y[1:]))
    assert verdict_on(problems, theta, beta).passed.all()
    assert not verdict_on(problems, 1.001 * theta, beta).passed.any()


@each_model
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-3, 0.1, 10]))
def test_the_figures_bound_the_optimum_whatever_the_answer(model, seed, size):
    X, y = table(model, n=60)
    model, problems, theta, beta = solved(model, X, y)
    optimum, rng = objective(model, X, y), np.random.default_rng(seed)
    theta, beta = (part + size * rng.normal(size=part.shape) for part in (theta, beta))
    model.coef_, model.intercept_ = theta[:, :-1], theta[:, -1]
    verdict = verdict_on(problems, theta, beta, (slice(0, 7), slice(7, 7), slice(7, None)))
    assert verdict.primal.sum() == pytest.approx(objective(model, X, y))
    assert verdict.dual.sum() <= optimum
    assert verdict.gap == pytest.approx(verdict.primal - verdict.dual)
    assert verdict.violation == pytest.approx(verdict_on(problems, theta, beta).violation)
