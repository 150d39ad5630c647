"""The check must refuse a wrong answer to every model, and accept the right one."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from skopt_course._base.result import Status
from skopt_course._solvers.kernels import Gram, Kernel, stored
from skopt_course._solvers.svm import Settings, solve_path
from skopt_course._solvers.svm.check import certify, certify_stack
from skopt_course._solvers.svm.smo import all_at_once
from tests._solvers.svm.check.models import (
    GAMMA,
    PATHS,
    kernel_matrix,
    make_stack,
    objectives,
    solve_each,
)

TOL = 1e-4
every_model = pytest.mark.parametrize("model", PATHS)
both_forms = pytest.mark.parametrize("form", ["rbf", "linear"])


@cache
def solved(model, form, seed=0):
    X, stack = make_stack(model, form, seed)
    return X, stack, solve_each(stack, PATHS[model])


@cache
def solved_on_other_rows(model, form, seed):
    """A β that is feasible for the problem of `solved`, and far from its optimum."""
    X, stack = make_stack(model, form, seed)
    gram = Gram.of(X[::-1], stack.gram.kernel, centres=model != "one class")
    return solve_each(replace(stack, gram=gram), PATHS[model])


def check(stack, path, beta, coef=None):
    nit = np.zeros(beta.shape[:2], int)
    return certify_stack(stack, path, beta, coef, tol=TOL, solver="given", nit=nit)


def by_path(stack, path, beta, coef=None):
    return np.array([point.passed for point in check(stack, path, beta, coef)])


def by_stack(stack, path, beta, coef=None):
    parts = [slice(index, index + 1) for index in range(len(path))]
    return np.vstack(
        [by_path(stack, path[p], beta[p], None if coef is None else coef[p]) for p in parts]
    )


def by_problem(stack, path, beta, coef=None):
    passed = np.zeros(beta.shape[:2], bool)
    for own in np.ndindex(passed.shape):
        problem = stack.problem(own[1], path[own[0]])
        w = None if coef is None else coef[own]
        solution = certify(problem, beta[own][: len(problem)], w, tol=TOL, solver="given", nit=0)
        passed[own] = solution.certificate.optimal
    return passed


every_way = pytest.mark.parametrize("passes", [by_problem, by_stack, by_path])


def shifted_between_two_rows(beta, problem):
    """Still feasible: one multiplier gives up to half of itself to another of the same sign."""
    sign = np.sign(beta)[:, None]
    room = np.where(sign > 0, problem.upper - beta, beta - problem.lower)
    amounts = np.minimum(np.abs(beta)[:, None] / 2, np.where(sign * beta >= 0, room, 0))
    np.fill_diagonal(amounts, 0)
    giver, taker = np.unravel_index(amounts.argmax(), amounts.shape)
    beta[[giver, taker]] += sign[giver] * amounts.max() * np.array([-1, 1])


def with_the_wrong_sign(beta, problem):
    beta *= -1


def beyond_its_bounds(beta, problem):
    beta[:] = 1e3 * (np.sign(problem.upper) + np.sign(problem.lower) + problem.is_regression)


def with_a_slightly_wrong_sum(beta, problem):
    """Too little to show in the objectives, and too much for the repair of a linear solver's β."""
    beta[beta.argmax()] -= 3e-6 * np.abs(beta).sum()


def scaled_down(beta, problem):
    """Σβ stays zero, but the other sum of a ν model is wrong."""
    beta *= 0.8


def zero(beta, problem):
    beta[:] = 0


def with_nan(beta, problem):
    beta[1] = np.nan


SPOILERS = [
    shifted_between_two_rows,
    with_the_wrong_sign,
    beyond_its_bounds,
    with_a_slightly_wrong_sum,
    scaled_down,
    zero,
    with_nan,
]


@every_model
@both_forms
@every_way
def test_the_right_answer_passes(model, form, passes):
    _, stack, beta = solved(model, form)
    assert passes(stack, PATHS[model], beta).all()


@every_model
@both_forms
@every_way
@pytest.mark.parametrize("spoil", SPOILERS)
def test_a_spoiled_answer_fails_and_no_other_does(model, form, passes, spoil):
    _, stack, right = solved(model, form)
    for own in np.ndindex(right.shape[:2]):
        beta, problem = right.copy(), stack.problem(own[1], PATHS[model][own[0]])
        with np.errstate(all="ignore"):
            spoil(beta[own][: len(problem)], problem)
        passed = passes(stack, PATHS[model], beta)
        assert not passed[own]
        assert passed.sum() == passed.size - 1


@every_model
@both_forms
@every_way
def test_the_answer_to_another_point_fails(model, form, passes):
    _, stack, beta = solved(model, form)
    if model == "hard margin":  # Clipped to a small C, the hard margin's β may be right again.
        assert not passes(stack, PATHS[model][:1], beta[1:]).any()
    else:
        assert not passes(stack, PATHS[model], beta[::-1]).any()


@pytest.mark.parametrize("model", ["ν-SVC", "ν-SVR", "one class"])
@both_forms
@every_way
def test_the_answer_for_a_slightly_larger_nu_fails(model, form, passes):
    """Only its sum gives it away: the objectives and the slopes are within the tolerance."""
    _, stack, beta = solved(model, form)
    point = PATHS[model][0]
    assert not passes(stack, [point._replace(nu=point.nu * (1 - 1e-9))], beta[:1]).any()


@every_model
@every_way
def test_the_answer_for_another_gamma_fails(model, passes):
    _, stack = make_stack(model, "rbf")
    point = PATHS[model][0 if model == "hard margin" else 1]
    path = [point, point._replace(gamma=GAMMA / 3)]
    beta = solve_each(stack, path)
    assert passes(stack, path, beta).all()
    assert not passes(stack, path, beta[::-1]).any()


@every_model
@every_way
@pytest.mark.parametrize("factor", [1, 0.9, 1.1, -1, np.nan])
def test_only_the_right_w_passes(model, passes, factor):
    _, stack, beta = solved(model, "linear")
    coef = np.einsum("spi,pij->spj", beta, stack.gram.data[stack.rows])
    assert (passes(stack, PATHS[model], beta, factor * coef) == (factor == 1)).all()


@pytest.mark.parametrize("width", [3, 5000])
@pytest.mark.parametrize("model", ["C-SVC", "ε-SVR"])
def test_the_w_of_sparse_rows_is_checked_and_returned(model, width):
    X, stack, beta = solved(model, "linear")
    rows = sparse.hstack([sparse.csr_array((len(X), width - 3)), X], format="csr")
    stack, path = replace(stack, gram=Gram.of(rows, Kernel())), PATHS[model]
    coef = np.einsum("spi,pij->spj", beta, X[stack.rows])
    assert by_stack(stack, path, beta, coef).all()
    assert not by_path(stack, path, beta, 1.1 * coef).any()
    for point, own in zip(check(stack, path, beta), coef, strict=True):
        assert point.passed.all()
        np.testing.assert_allclose(sparse.csr_array(point.solutions.coef)[:, -3:].toarray(), own)


def test_a_beta_beyond_its_bounds_is_returned_as_it_was_checked():
    _, stack, beta = solved("C-SVC", "rbf")
    path = PATHS["C-SVC"][:1]
    lower, upper = stack.bounds(path[0].C)
    is_at_bound = (beta[0] != 0) & ((beta[0] == lower) | (beta[0] == upper))
    assert is_at_bound.any()
    (point,) = check(stack, path, np.where(is_at_bound, 2 * beta[:1], beta[:1]))
    np.testing.assert_array_equal(point.solutions.beta, beta[0])


def test_a_failed_problem_has_a_certificate_of_its_own():
    _, stack, right = solved("C-SVC", "rbf")
    path, beta = PATHS["C-SVC"], right.copy()
    beta[1, 2] *= 0.8
    point = check(stack, path, beta)[1]
    alone = certify(stack.problem(2, path[1]), beta[1, 2], tol=TOL, solver="given", nit=0)
    own = point.certificate(2, "given", Status.STALLED)
    assert (own.status, own.message) == (Status.STALLED, alone.certificate.message)
    assert own.primal_objective == pytest.approx(alone.certificate.primal_objective)
    passed = [point.certificate(index, "given", Status.STALLED) for index in (0, 1)]
    total = sum(certificate.dual_objective for certificate in passed)
    assert point.solutions.certificate.dual_objective == pytest.approx(total)


@every_model
@pytest.mark.parametrize("is_stored", [False, True])
def test_a_solver_with_corrupted_kernel_values_certifies_nothing(model, is_stored, monkeypatch):
    """SMO converges on the values of other rows, so only a Kβ of the check's own can tell."""
    X, stack = make_stack(model, "rbf")
    corrupted = Gram.of(X + np.random.default_rng(1).normal(0, 0.3, X.shape), stack.gram.kernel)
    if is_stored:
        stack, corrupted = replace(stack, gram=stored(stack.gram)), stored(corrupted)
    path, settings = (
        PATHS[model][:1] if model == "hard margin" else PATHS[model][1:],
        Settings(TOL, solver="smo"),
    )
    assert solve_path(stack, path, settings)[0].certificate.optimal
    real = all_at_once.PathSolver

    def with_corrupted_rows(kernel, *others):
        return real(
            kernel._replace(points=corrupted.points(kernel.points.terms.dtype.type)), *others
        )

    monkeypatch.setattr(all_at_once, "PathSolver", with_corrupted_rows)
    assert not solve_path(stack, path, settings)[0].certificate.optimal


@pytest.mark.parametrize("model", [model for model in PATHS if model != "hard margin"])
@both_forms
@given(seed=st.integers(0, 4), digits=st.floats(0, 9), point_index=st.integers(0, 1))
def test_the_verdict_and_the_objectives_follow_the_definition(
    model, form, seed, digits, point_index
):
    """β lies between the optimum and another feasible point, from far off to very near."""
    X, stack, right = solved(model, form, seed)
    point, share = PATHS[model][point_index], 10**-digits
    feasible = solved_on_other_rows(model, form, seed)
    beta = (1 - share) * right[point_index] + share * feasible[point_index]
    (checked,) = check(stack, [point], beta[None])
    for index, size in enumerate(stack.sizes):
        K = kernel_matrix(X[stack.rows[index, :size]], form)
        problem, own = stack.problem(index, point), beta[index, :size]
        primal, dual = objectives(problem, K, own)
        certificate = checked.certificate(index, "given", Status.STALLED)
        assert certificate.dual_objective == pytest.approx(dual, rel=1e-9)
        gap = (primal - dual) / max(abs(primal), abs(dual))
        if certificate.optimal:
            assert gap <= (TOL if form == "linear" else 0.01) * 1.01
        if model == "ν-SVR" and problem.spare(own):  # The check then takes ε = 0, not the best ε.
            assert certificate.primal_objective >= primal - 1e-6
            continue
        assert certificate.primal_objective == pytest.approx(primal, rel=1e-7, abs=1e-6)
        if form == "linear" and gap < TOL / 10:
            assert certificate.optimal
