"""Calls that were written for `scipy.optimize.minimize`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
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


DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}


@pytest.mark.parametrize("name", ["SLSQP", "trust-constr"])
@pytest.mark.parametrize("offset", [0, 1e3, -1e6])
@pytest.mark.parametrize("tol", [1e-6, 1e-10, 0])
def test_a_tight_tol_succeeds_whatever_the_offset(name, offset, tol):
    result = minimize(lambda x: offset + rosen(x), START, method=name, constraints=DISC, tol=tol)
    assert result.success
    assert_allclose(result.x, [0.786415, 0.617698], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("BFGS", ["gtol"]),
        ("L-BFGS-B", ["ftol", "gtol"]),
        ("SLSQP", ["ftol"]),
        ("Newton-CG", ["xtol"]),
    ],
)
def test_tol_fills_in_the_options_that_are_missing(name, options):
    def steps(**arguments):
        return minimize(lambda x: np.sum(x**4), [1.0, 2.0], method=name, **arguments).nit

    loose = dict.fromkeys(options, 1e-2)
    assert steps(tol=1e-2) == steps(options=loose) == steps(tol=1e-9, options=loose) < steps()


@pytest.mark.parametrize("name", [None, *CALLS])
def test_no_step_limit_and_both_forms_of_the_hessian(name):
    derivatives = {"jac": rosen_der, "hess": rosen_hess, "hessp": optimize.rosen_hess_prod}
    result = minimize(rosen, START, method=name, options={"maxiter": np.inf}, **derivatives)
    assert_allclose(result.x, 1, atol=1e-5)


def test_a_fractional_maxiter_is_rounded_up():
    assert minimize(rosen, START, method="BFGS", options={"maxiter": 2.5}).nit == 3


@pytest.mark.parametrize("options", [{"c1": -0.1}, {"c1": 0.5, "c2": 0.2}, {"c2": "1"}])
def test_bad_constants_of_wolfes_rule(options):
    with pytest.raises(ValueError, match="c1 < c2"):
        minimize(rosen, START, method="BFGS", options=options)


def test_unknown_options_and_keys_warn_only_under_scipys_names():
    for arguments in ({"options": {"label": 1}}, {"constraints": DISC | {"label": 1}}):
        with pytest.warns(optimize.OptimizeWarning, match="label"):
            assert minimize(rosen, START, method="SLSQP", **arguments).success
        with pytest.raises((TypeError, ValueError), match="label"):
            minimize(rosen, START, **arguments)


def test_tol_is_no_option_of_scipys():
    with pytest.warns(optimize.OptimizeWarning, match="tol"):
        assert minimize(rosen, START, method="BFGS", options={"tol": 1e9}).nit > 0


@pytest.mark.parametrize("collect", [iter, lambda items: dict(enumerate(items)).values()])
def test_constraints_in_any_collection(collect):
    assert minimize(rosen, START, constraints=collect([DISC])).x @ [1, 0] == pytest.approx(0.786415)


def test_as_the_method_of_scipys_functions():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + x[1] ** 2

    bounds = [(-2, 2)] * 2
    local = {"method": minimize, "bounds": bounds}
    results = [
        optimize.minimize(wells, [-2, 1], tol=1e-7, options={"maxiter": np.inf}, **local),
        optimize.basinhopping(wells, [1, 1], niter=10, stepsize=2, rng=0, minimizer_kwargs=local),
        optimize.dual_annealing(wells, bounds, maxiter=20, rng=0, minimizer_kwargs=local),
    ]
    least = min(np.roots([4, 0, -4, 0.3]))
    assert_allclose([result.x for result in results], [[least, 0]] * 3, atol=1e-6)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_start_that_is_not_finite_is_a_failure_under_scipys_names(name, value):
    result = minimize(lambda x: value, START, method=name)
    assert (result.success, result.nit) == (False, 0)
    assert_allclose([result.fun, *result.x], [value, *START])
    assert "x0" in result.message


@pytest.mark.parametrize("name", ["BFGS", "L-BFGS-B"])
def test_gtol_bounds_the_largest_entry_of_the_gradient(name):
    def steps(**options):
        f, x0 = Quadratic(np.eye(100), np.zeros(100)), np.full(100, 0.009)
        return minimize(f, x0, method=name, tol=0.01, options=options).nit

    assert steps() == 0 < steps(norm=2)


@pytest.mark.parametrize("x0", [START, [-2, 1], [2, 2]])
def test_a_maxfun_that_suffices_for_scipy(x0):
    result = minimize(rosen, x0, method="L-BFGS-B", options={"maxfun": 200})
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


def test_maxfun_brings_no_tolerance_in_the_units_of_f():
    result = minimize(lambda x: 1e-12 * rosen(x), START, method="L-BFGS-B", options={"maxfun": 999})
    assert_allclose(result.x, 1, atol=1e-4)
