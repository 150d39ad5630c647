"""Calls that were written for `scipy.optimize.minimize`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, rosen, rosen_der, rosen_hess

from skopt_course.optimize import Quadratic, Status, minimize

START = [-1.2, 1.0]
CALLS = {
    "BFGS": ("quasi_newton", {"gtol": 1e-8, "norm": np.inf, "xrtol": 0, "c1": 1e-4, "c2": 0.8}),
    "CG": ("conjugate_gradient", {"gtol": 1e-8, "maxiter": 999, "disp": False}),
    "L-BFGS-B": (
        "quasi_newton",
        {"ftol": 1e-15, "gtol": 0, "maxcor": 5, "maxls": 20, "iprint": -1},
    ),
    "TNC": ("quasi_newton", {"maxfun": 999, "ftol": -1, "xtol": -1, "gtol": -1, "stepmx": 0}),
    "SLSQP": ("sqp", {"ftol": 1e-12, "eps": 1e-8, "maxiter": 200}),
    "Newton-CG": ("newton", {"xtol": 1e-8}),
    "dogleg": ("newton", {"initial_trust_radius": 1.0}),
    "trust-ncg": ("newton", {"gtol": 1e-8}),
    "trust-krylov": ("newton", {"inexact": True}),
    "trust-exact": ("newton", {"max_trust_radius": 10.0}),
    "trust-constr": ("newton", {"xtol": 1e-10, "gtol": 1e-8, "verbose": 0, "barrier_tol": 1e-8}),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_gradient_based_method_with_its_options(name):
    ours, options = CALLS[name]
    result = minimize(rosen, START, method=name, jac=rosen_der, hess=rosen_hess, options=options)
    assert (result.status, result.method) == (0, ours)
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("name", [None, "L-BFGS-B", "TNC", "SLSQP", "trust-constr"])
def test_bounds_without_a_gradient(name):
    result = minimize(rosen, START, method=name, bounds=[(None, 0.5), (0, None)], tol=1e-6)
    assert result.success
    assert_allclose(result.x, [0.5, 0.25], atol=1e-6)


@pytest.mark.parametrize("name", ["Nelder-Mead", "Powell", "COBYLA", "COBYQA"])
def test_a_derivative_free_name_points_to_scipy(name):
    with pytest.raises(ValueError, match=r"scipy\.optimize\.minimize"):
        minimize(rosen, START, method=name)


@pytest.mark.parametrize("name", [None, "L-BFGS-B", "SLSQP"])
@pytest.mark.parametrize("option", ["ftol", "xtol", "gtol"])
def test_a_loose_tolerance_saves_steps_and_is_met(name, option):
    def run(**options):
        arguments = {"jac": lambda x: 4 * x**3, "method": name, "options": options}
        return minimize(lambda x: np.sum(x**4), [1.0, 2.0], **arguments)

    loose = run(**{option: 1e-2})
    assert loose.success
    assert loose.nit < run().nit
    errors = {"ftol": loose.fun, "xtol": np.abs(loose.x).max() / 3, "gtol": loose.dual_residual}
    assert errors[option] <= 2e-2


def test_a_loose_ftol_does_not_stop_on_the_floor_of_a_valley():
    def fun(z):
        return 1e8 * (z[0] - z[1]) ** 2 + (z[1] - 5) ** 2

    assert minimize(fun, [1, 0], method="L-BFGS-B", options={"ftol": 1e-4}).fun < 1e-3


@pytest.mark.parametrize("name", [None, "L-BFGS-B", "SLSQP"])
def test_maxfun(name):
    result = minimize(rosen, START, method=name, jac=rosen_der, options={"maxfun": 9})
    assert (result.status, result.success) == ("iteration limit", False)
    assert result.nfev <= 9
    assert "maxfun" in result.message


@pytest.mark.parametrize(("option", "step"), [("eps", 1e-3), ("finite_diff_rel_step", 1.2e-3)])
def test_the_step_of_differences(option, step):
    seen = []
    result = minimize(lambda x: seen.append(x) or rosen(x), START, options={option: 1e-3})
    assert seen[1][0] - START[0] == pytest.approx(step)
    assert_allclose(result.x, 1, atol=1e-6)


def test_maxcor_is_the_memory():
    def steps(**options):
        return minimize(rosen, np.zeros(8), method="L-BFGS-B", jac=rosen_der, options=options).nit

    assert steps(maxcor=1) == steps(memory=1) != steps()


@pytest.mark.parametrize("strategy", [BFGS, SR1])
@pytest.mark.parametrize("name", [None, "trust-constr", "trust-ncg", "Newton-CG"])
def test_a_strategy_for_the_hessian_is_used(strategy, name):
    hess = strategy()
    result = minimize(rosen, START, method=name, jac=rosen_der, hess=hess)
    assert_allclose(result.x, 1, atol=1e-6)
    assert_allclose(hess.get_matrix(), rosen_hess(np.ones(2)), rtol=0.3)


def test_a_strategy_with_constraints_and_args():
    arguments = {"hess": SR1(), "constraints": LinearConstraint([1, 1], 1, 1), "args": (3.0,)}
    result = minimize(lambda x, k: x[0] ** 2 + k * x[1] ** 2, START, **arguments)
    assert_allclose(result.x, [0.75, 0.25], atol=1e-7)


def test_the_inverse_hessian_of_l_bfgs_b_and_the_iterates():
    f, options = Quadratic([[2, 1], [1, 3]], [1, -1]), {"return_all": True}
    result = minimize(f, START, method="L-BFGS-B", bounds=Bounds(-9, 9), options=options)
    assert_allclose(np.linalg.eigvals(result.hess_inv.todense() @ f.Q), 1, atol=0.7)
    assert_allclose([result.allvecs[0], result.allvecs[-1]], [START, result.x])


@pytest.mark.parametrize("options", [{"ftol": "tight"}, {"eps": 0}, {"maxfun": np.nan}])
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        minimize(rosen, START, options=options)


def test_only_success_equals_zero():
    assert [status for status in Status if status == 0] == ["optimal"]
    assert [status for status in Status if status != np.int64(0)] == list(Status)[1:]
    assert {"optimal": 1}[pickle.loads(pickle.dumps(Status.OPTIMAL))] == 1
