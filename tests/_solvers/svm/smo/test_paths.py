"""Stacks and paths, against each problem solved by itself."""

import numpy as np
import pytest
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
