"""The statuses, fields and callback states that a program written for SciPy reads."""

import copy
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from skopt_course.optimize import Multipliers, Quadratic, Status, minimize

START = [-1.2, 1.0]
DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}


def stop(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize("name", [None, "BFGS", "CG", "L-BFGS-B", "SLSQP", "Newton-CG"])
@pytest.mark.parametrize("ending", [{}, {"options": {"maxiter": 2}}])
def test_the_status_is_scipys_number(name, ending):
    ours, number = (
        solve(rosen, START, jac=rosen_der, method=name, **ending).status
        for solve in (minimize, optimize.minimize)
    )
    assert ours == number
    assert (int(ours), bool(ours), ours > 0, ours <= 1) == (
        number,
        number != 0,
        number > 0,
        number <= 1,
    )
    assert f"{ours:d}" == str(number)


@pytest.mark.parametrize(
    ("name", "arguments", "text", "number"),
    [
        ("BFGS", {"callback": stop}, "stopped by callback", 99),
        ("TNC", {"options": {"maxfun": 3}}, "iteration limit", 3),
        ("SLSQP", {"options": {"maxiter": 1}}, "iteration limit", 9),
        ("SLSQP", {"jac": lambda x: -rosen_der(x)}, "stalled", 8),
        ("SLSQP", {"constraints": DISC, "bounds": Bounds(2, 3)}, "infeasible", 4),
        ("trust-constr", {}, "optimal", 1),
        ("trust-constr", {"callback": stop}, "stopped by callback", 3),
        ("trust-constr", {"options": {"maxiter": 1}}, "iteration limit", 4),
    ],
)
def test_a_numbered_status_is_still_its_text(name, arguments, text, number):
    result = minimize(rosen, START, method=name, **arguments)
    for each in (result, copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        status = each.status
        assert isinstance(status, Status)
        assert (status, status, int(status), str(status)) == (text, number, number, text)
        assert {text: True}[status]
        assert json.dumps(status) == json.dumps(text)
        assert each.success is (status == 0) is (text == "optimal")


def test_without_a_name_the_status_is_the_member_and_equals_slsqps_number():
    status = minimize(rosen, START, constraints=DISC, options={"maxiter": 1}).status
    assert status is Status.ITERATION_LIMIT
    assert status == 9


@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_inverse_hessian_with_bounds_and_no_method(jac, scale):
    gradient = jac and (lambda x: scale * jac(x))
    result = minimize(lambda x: scale * rosen(x), START, jac=gradient, bounds=Bounds(-9, 9))
    exact = np.linalg.inv(scale * optimize.rosen_hess(np.ones(2)))
    assert_allclose(result.hess_inv.todense(), exact, rtol=0.2)


def test_the_inverse_hessian_is_an_array_without_bounds():
    result = minimize(rosen, START, jac=rosen_der, hess=optimize.rosen_hess)
    assert_allclose(result.hess_inv, np.linalg.inv(optimize.rosen_hess(np.ones(2))), rtol=0.3)


@pytest.mark.parametrize("name", ["L-BFGS-B", "SLSQP"])
def test_differences_do_not_know_the_slope_of_a_fixed_variable(name):
    result = minimize(rosen, START, method=name, bounds=[(0.5, 0.5), (None, None)])
    assert_allclose(result.jac, [np.nan, 0], atol=1e-4)


def projection(seed):
    """The nearest point to a far one, with two-sided rows, an equality among them, and a dict."""
    random = np.random.default_rng(seed)
    A, target = random.normal(size=(6, 7)), 5 * random.normal(size=7)
    constraints = [
        LinearConstraint(A[:2], [0, -1], [0, 1]),
        NonlinearConstraint(lambda x: A[2:5] @ x, -1, [1, np.inf, 1], jac=lambda x: A[2:5]),
        {"type": "ineq", "fun": lambda x: 1 - A[5] @ x},
    ]
    f = Quadratic(np.eye(7), -target)
    return {"fun": f, "x0": np.zeros(7), "jac": lambda x: x - target, "constraints": constraints}


@pytest.mark.skipif(
    "multipliers" not in optimize.minimize(rosen, START, method="SLSQP"),
    reason="This SciPy's SLSQP returns no multipliers.",
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([None, "SLSQP"]))
def test_the_multipliers_of_slsqp(seed, name):
    expected = optimize.minimize(**projection(seed), method="SLSQP", tol=1e-12).multipliers
    found = minimize(**projection(seed), method=name).multipliers
    assert_allclose([found[i] for i in range(len(found))], expected, atol=1e-5)


def test_the_multipliers_act_as_an_array_and_keep_their_kinds():
    result = minimize(
        lambda x: x @ x, [3, 3], constraints=LinearConstraint(np.eye(2), [1, 2], [1, 9])
    )
    m = pickle.loads(pickle.dumps(result)).multipliers
    assert isinstance(m, Multipliers)
    assert list(vars(m)) == ["inequality", "equality", "lower", "upper"]
    assert_allclose([*m.equality, *m.inequality], [-2, 4, 0], atol=1e-6)
    assert_allclose([m, list(m), m.round(6), np.abs(-m), 2 * m / 2], [[2, 4, 0]] * 5, atol=1e-6)
    assert (m.shape, (m == 0).tolist()) == ((3,), [False, False, True])


@pytest.mark.filterwarnings("ignore:delta_grad")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows", [slice(None), slice(0)])
def test_the_fields_of_trust_constr(seed, rows):
    problem = projection(seed) | {"method": "trust-constr", "bounds": Bounds(-3, 3)}
    problem["constraints"] = problem["constraints"][rows]
    tight = {"gtol": 1e-12, "xtol": 1e-12, "barrier_tol": 1e-12}
    ours, theirs = minimize(**problem), optimize.minimize(**problem, options=tight)
    assert set(theirs) <= set(ours)
    for name in ("grad", "lagrangian_grad", "optimality", "constr_violation"):
        assert_allclose(ours[name], theirs[name], atol=1e-3)
    for name in ("v", "constr", "jac"):
        for a, b in zip(ours[name], theirs[name], strict=True):
            assert sparse.issparse(a) == sparse.issparse(b)
            assert abs(a - b).max() < 1e-3
    assert ours.niter == ours.nit


def test_trust_constr_counts_the_calls_of_each_constraint():
    calls = []
    disc = NonlinearConstraint(lambda x: calls.append(x) or x @ x, 0, 1)
    result = minimize(rosen, START, method="trust-constr", constraints=disc, bounds=Bounds(-9, 9))
    assert (result.constr_nfev, result.constr_njev) == ([len(calls), 0], [0, 0])


@pytest.mark.parametrize(
    "form",
    [
        lambda see: lambda x, state: see(state),
        lambda see: lambda x, state=None: see(state),
        lambda see: lambda *both: see(both[1]),
        lambda see: lambda intermediate_result: see(intermediate_result),
    ],
)
def test_the_callback_of_trust_constr_gets_the_state_and_may_stop(form):
    def see(state):
        assert state.constr_violation == pytest.approx(max(state.x @ state.x - 1, 0))
        assert_allclose(state.grad, rosen_der(state.x), atol=1e-3)
        return state.niter == 3

    result = minimize(rosen, START, method="trust-constr", constraints=DISC, callback=form(see))
    assert (result.status, result.nit) == (3, 3)


def test_other_callbacks_get_only_x():
    seen = []
    minimize(rosen, START, method="BFGS", callback=lambda x, state=None: seen.append(state))
    assert set(seen) == {None}
    result = minimize(rosen, START, method="trust-constr", callback=seen.append)
    assert_allclose(seen[-1], result.x)
