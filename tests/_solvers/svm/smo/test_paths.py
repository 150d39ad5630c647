"""Stacks and paths, against each problem solved by itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import svm as peers
from sklearn.metrics.pairwise import rbf_kernel

from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.kernels import Gram, Kernel
from skopt_course._solvers.svm import PathPoint, Settings, Stack, solve, solve_path
from skopt_course._solvers.svm.check import certify
from skopt_course._solvers.svm.smo import SmoOptions, solve_by_smo
from skopt_course._solvers.svm.smo.rounds import Round

from .test_smo import data

KERNELS = [Kernel("rbf", 0.25), Kernel("poly", 0.25, 2, 1.0), Kernel("linear")]


def three_problems(kernel):
    X, signal = data(600, 4)
    rows = [np.arange(start, 600, step) for start, step in [(0, 2), (1, 3), (9, 7)]]
    return Stack.of(Gram.of(X, kernel), [(r, np.sign(signal[r]), 1.0 + r % 3) for r in rows])


def tube(kernel):
    X, signal = data(300, 4)
    return Stack.regression(Gram.of(X, kernel), signal + 50, np.arange(300.0) % 4)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("make", "path"),
    [
        (
            three_problems,
            [PathPoint(0.01), PathPoint(1.0), PathPoint(1.0), PathPoint(1e3), PathPoint(0.3)],
        ),
        (
            tube,
            [
                PathPoint(0.1, 0.5),
                PathPoint(100.0, 0.5),
                PathPoint(100.0, 0.0),
                PathPoint(1.0, 0.0),
            ],
        ),
    ],
)
def test_each_point_has_the_models_and_figures_of_single_problems(kernel, make, path):
    stack, settings = make(kernel), Settings(1e-6)
    answers = solve_by_smo(stack, path, settings, SmoOptions(polishes=kernel.form == "linear"))
    for point, (found, others) in zip(path, answers, strict=True):
        assert not others
        primal = 0
        for index, n in enumerate(stack.sizes):
            problem = stack.problem(index, point)
            alone = solve(problem, Settings(1e-9, solver="interior-point"))
            np.testing.assert_allclose(found.residual[index, :n], alone.residual, atol=1e-4)
            checked = certify(problem, found.beta[index, :n], tol=1e-6, solver="smo", nit=0)
            assert checked.certificate.optimal
            assert found.intercept[index] == pytest.approx(checked.intercept)
            primal += checked.certificate.primal_objective
        assert found.certificate.primal_objective == pytest.approx(primal)


def test_rows_of_the_kernel_that_do_not_fit_are_computed_again():
    stack, path = tube(Kernel("rbf", 2.0)), [PathPoint(C, 0.01) for C in (0.1, 1.0, 10.0)]
    tight = Settings(1e-6, cache_bytes=int(8.2 * 225 * 256))
    assert not Round.first(stack, path, tight, SmoOptions()).in_working_sets
    expected = solve_path(stack, path, Settings(1e-6))
    answers = solve_by_smo(stack, path, tight, SmoOptions())
    for (found, others), ample in zip(answers, expected, strict=True):
        assert not others
        np.testing.assert_allclose(found.residual, ample.residual, atol=1e-5)


def test_each_problem_of_a_stack_has_the_whole_step_limit():
    stack, settings = three_problems(KERNELS[0]), Settings(1e-3, budget=Budget(max_iter=9))
    ((found, others),) = solve_by_smo(stack, [PathPoint(3.0)], settings, SmoOptions())
    assert found.certificate is None
    assert [(each.nit, each.certificate.status) for each in others.values()] == [
        (9, "iteration limit")
    ] * 3


def test_a_path_takes_fewer_steps_than_its_points_alone():
    stack, path = three_problems(KERNELS[0]), [PathPoint(C) for C in np.geomspace(0.1, 10, 12)]
    together = sum(found.nit.sum() for found in solve_path(stack, path, Settings(1e-3)))
    apart = sum(solve_path(stack, [point], Settings(1e-3))[0].nit.sum() for point in path)
    assert together < apart


@given(seed=st.integers(0, 1000), nu=st.sampled_from([0.3, 0.6, 1.0]), is_regression=st.booleans())
def test_newton_steps_keep_the_norm_of_a_nu_model_and_end_at_its_optimum(seed, nu, is_regression):
    X, signal = data(120, 4, seed)
    gram, labels = Gram.of(X, Kernel("rbf", 0.25)), np.sign(signal - np.median(signal))
    if is_regression:
        stack, point = Stack.regression(gram, signal, np.ones(120)), PathPoint(30.0, nu=nu)
    else:
        stack, point = (
            Stack.of(gram, [(gram.rows, labels, np.ones(120))]),
            PathPoint(1.0, nu=0.9 * nu),
        )
    ((found, others),) = solve_by_smo(stack, [point], Settings(1e-3), SmoOptions(polishes=True))
    assert not others
    assert found.nit[0] < 2000
    beta, K = found.beta[0], rbf_kernel(X, gamma=0.25)
    assert np.abs(beta).sum() <= point.nu * point.C * 120 * (1 + 1e-11)
    peer = peers.NuSVR(C=30) if is_regression else peers.NuSVC()
    peer.set_params(nu=point.nu, gamma=0.25, tol=1e-8).fit(X, stack.target[0])
    expected = K[:, peer.support_] @ peer.dual_coef_[0]
    if not is_regression:  # libsvm has divided its multipliers by the margin.
        expected *= point.nu * 120 / np.abs(peer.dual_coef_).sum()
    np.testing.assert_allclose(K @ beta, expected, atol=1e-3)


def test_long_problems_in_float32_are_checked_in_float64():
    X, signal = data(1400, 4)
    halves = [(r, np.sign(signal[r]), np.ones(len(r))) for r in np.split(np.arange(1400), [600])]
    stack = Stack.of(Gram.of(X, KERNELS[0]), halves)
    ((found, others),) = solve_by_smo(stack, [PathPoint(3.0)], Settings(1e-3), SmoOptions())
    assert not others
    for index, (rows, signs, _) in enumerate(halves):
        output = rbf_kernel(X[rows], gamma=0.25) @ found.beta[index, : len(rows)]
        expected = signs - output - found.intercept[index]
        np.testing.assert_allclose(found.residual[index, : len(rows)], expected, atol=1e-11)
