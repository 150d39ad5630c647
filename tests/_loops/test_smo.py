"""The compiled SMO against the conditions of an optimum, computed by plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn import svm as peers
from sklearn.metrics.pairwise import rbf_kernel

from skopt_course import _loops, svm
from skopt_course._solvers.kernels import Gram, Kernel
from skopt_course._solvers.svm.smo.compiled import (
    Descent,
    KernelSource,
    PathArrays,
    StackArrays,
    StoppingRule,
)
from tests._loops.arguments import assert_checks_its_arguments, frozen


def problem(seed, n, is_regression=False, is_wide=False):
    """A kernel matrix for the loops and in full, the targets, and their bounds for C = 1."""
    rng = np.random.default_rng(seed)
    X, noise = rng.normal(size=(n, 3)), rng.normal(size=n)
    y = X[:, 0] + noise if is_regression else np.where(np.arange(n) % 2, 1.0, -1.0)
    X[:, 0] += y / 2
    rows = sparse.hstack([sparse.csr_array(X), sparse.csr_array((n, 10**5))], "csr")
    gram = Gram.of(rows if is_wide else X, Kernel("rbf", 0.5), narrows=False)
    upper = np.ones(n) if is_regression else 1.0 * (y > 0)
    return gram, rbf_kernel(X, gamma=0.5), y, upper - 1 - is_regression, upper


def violation(K, target, beta, lower, upper, epsilon):
    """By how much the steepest rise of one multiplier exceeds the lowest fall of another."""
    assert np.all((lower <= beta) & (beta <= upper))
    assert abs(beta.sum()) <= 1e-10 * np.abs(beta).sum()
    residual = target - K @ beta
    rising = (residual - np.where(beta >= 0, epsilon, -epsilon))[beta < upper]
    falling = (residual - np.where(beta > 0, epsilon, -epsilon))[beta > lower]
    return rising.max() - falling.min()


def arguments(gram, y, lower, upper, costs, *, sizes, n_slots, n_free, dtype=np.float64, epsilon=0):
    """The loop's arguments for a stack of the first so many rows, along a path of these C."""
    tables = (np.tile(values, (len(sizes), 1)) for values in (gram.rows, y, lower, upper))
    stack = StackArrays(next(tables), np.array(sizes), *tables, np.zeros(len(sizes)))
    kernel = KernelSource.of(gram, dtype, n_rows=len(y), n_slots=n_slots, n_free=n_free)
    kernel.factor[:] = kernel.slots[:] = np.nan  # Nothing may depend on what the memory held.
    kernel = frozen(kernel)._replace(slots=kernel.slots, factor=kernel.factor)
    path = PathArrays(np.array(costs, float), np.full(len(costs), float(epsilon)))
    rule = StoppingRule(1e-8, 1.0, 10**7, is_convex=True)
    if n_free:
        rule = rule._replace(polishes=True, patience=1.0, most_free=n_free)
    descent = Descent.from_zero(len(costs), len(sizes), len(y))
    return kernel, frozen(stack), frozen(path), rule, descent


def follow(*arguments):
    solver = _loops.PathSolver(*arguments)
    while not solver.advance():
        pass
    return arguments[-1]


@pytest.mark.parametrize(
    ("dtype", "uses_newton", "C", "tol"),
    [(np.float32, False, 1, 1e-3), (np.float64, False, 10, 1e-6), (np.float64, True, 1e4, 1e-7)],
)
@given(seed=st.integers(0, 1000), n=st.integers(2, 150), flags=st.tuples(*[st.booleans()] * 2))
def test_one_problem(dtype, uses_newton, C, tol, seed, n, flags):
    gram, K, y, lower, upper = problem(seed, n, *flags)
    epsilon, room = 0.1 * flags[0], {"sizes": [n], "n_slots": n, "n_free": n * uses_newton}
    *given, rule, found = arguments(
        gram, y, lower, upper, [C], **room, dtype=dtype, epsilon=epsilon
    )
    follow(*given, rule._replace(tolerance=tol / 2), found)
    assert found.is_done.all()
    assert violation(K, y, found.beta[0, 0], C * lower, C * upper, epsilon) <= tol


def at_a_large_c(seed, n_free, **changes):
    gram, _, y, lower, upper = problem(seed, 80)
    room = {"sizes": [80], "n_slots": 80, "n_free": n_free}
    *given, rule, found = arguments(gram, y, lower, upper, [1e4], **room)
    return follow(*given, rule._replace(tolerance=1e-6, **changes), found)


def test_newton_steps_save_most_steps_at_a_large_c():
    ratios = [at_a_large_c(seed, 0).steps / at_a_large_c(seed, 80).steps for seed in range(7)]
    assert np.median(ratios) > 10


def test_smo_gives_up_where_it_may_not_take_the_newton_steps_that_are_due():
    patient, impatient = at_a_large_c(0, 0), at_a_large_c(0, 0, patience=1.0, most_free=80)
    assert patient.is_done.all()
    assert not impatient.is_done.any()
    assert impatient.steps < patient.steps


@pytest.mark.parametrize("is_wide", [False, True])
@pytest.mark.parametrize("n_slots", [20, 70, 99])
@pytest.mark.parametrize("costs", [[3.0], [0.1, 10, 1, 100]])
def test_a_path_with_any_room_for_the_kernel_matrix(costs, n_slots, is_wide):
    gram, K, y, lower, upper = problem(0, 99, is_wide=is_wide)
    room = {"sizes": [99, 66], "n_slots": n_slots, "n_free": min(n_slots, 40)}
    found = follow(*arguments(gram, y, lower, upper, costs, **room))
    for C, betas in zip(costs, found.beta, strict=True):
        for n, beta in zip((99, 66), betas, strict=True):
            assert violation(K[:n, :n], y[:n], beta[:n], C * lower[:n], C * upper[:n], 0) < 1e-7


@pytest.mark.parametrize("n", [90, 700])
@pytest.mark.parametrize("name", ["NuSVC", "NuSVR", "OneClassSVM"])
def test_a_limit_on_the_norm(name, n):
    X = np.random.default_rng(0).normal(size=(n, 3))
    y = X[:, 0] + np.sin(5 * X[:, 1]) > 0
    ours, theirs = (getattr(library, name)(tol=1e-5).fit(X, y) for library in (svm, peers))
    method = "predict" if name == "NuSVR" else "decision_function"
    assert ours.certificate_.solver == "smo"
    np.testing.assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=2e-3)


def test_pairs_that_share_the_values_within_a_class():
    rng, y = np.random.default_rng(0), np.arange(500) % 11
    X = rng.normal(size=(500, 80)) + rng.normal(size=(11, 80))[y] / 3
    ours, theirs = (library.SVC(tol=1e-6).fit(X, y) for library in (svm, peers))
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)


@given(seed=st.integers(0, 1000), share=st.floats(0.01, 1), scale=st.sampled_from([0, 1e-3, 1, 50]))
def test_a_start_has_its_sum_and_fills_the_fullest_rows_first(seed, share, scale):
    rng = np.random.default_rng(seed)
    bounds = -rng.integers(4, size=(3, 40)) / 3
    guess, amounts = scale * rng.normal(size=(3, 40)), -share * bounds.sum(axis=1)
    beta = np.where(bounds, np.nan, 7.0)
    _loops.fill_to_sum(guess, bounds, amounts, beta)
    for own, limits, wanted, amount in zip(beta, bounds, guess, amounts, strict=True):
        assert np.all(own[limits == 0] == 7)
        own, wanted, limits = (values[limits != 0] for values in (own, wanted, limits))
        assert np.all((limits <= own) & (own <= 0))
        assert -own.sum() == pytest.approx(amount, rel=1e-12)
        fullness = np.maximum(wanted / limits, 0)
        assert fullness[own == 0].max(initial=0) <= fullness[own != 0].min()


def test_bad_arguments_are_errors():
    gram, _, y, lower, upper = problem(0, 12)
    room = {"sizes": [12, 8], "n_slots": 12, "n_free": 12}
    *given, rule, found = arguments(gram, y, lower, upper, [1, 2], **room)
    assert_checks_its_arguments(follow, (*given, rule._replace(max_steps=1000), found))
    given = frozen((y[None], upper[None], np.ones(1)))
    assert_checks_its_arguments(_loops.fill_to_sum, (*given, np.zeros((1, 12))))
    fixed = frozen((y, lower, upper))
    assert_checks_its_arguments(_loops.rescale, (np.zeros(12), np.zeros(12), *fixed, 0.0))
