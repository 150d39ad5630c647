"""Ten everyday problems with kinks: absolute values, maxima, hinges and distances.

Each function returns the keyword arguments for `minimize`. For the convex problems,
`KNOWN_MINIMA` gives the least value by an independent route, which is most often a linear program.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, lsq_linear, minimize

Array = NDArray[np.float64]
Arguments = dict[str, Any]

_FULLY_INVESTED = {"type": "eq", "fun": lambda w: w.sum() - 1}
_TRADING_COST = 0.02
_HINGE_RIDGE = 0.05
_LASSO_PENALTY = 0.1
_JUMP_PENALTY = 0.5
_WORST_SHARE = 0.1


def _least_by_lp(cost: Array, A: Array, b: Array, bounds: Any, **equalities: Any) -> float:
    """min cost'z with Az ≤ b."""
    return float(linprog(cost, A, b, bounds=bounds, **equalities).fun)


def _least_by_slsqp(fun: Any, jac: Any, z0: Array, **limits: Any) -> float:
    """The minimum of a smooth convex reformulation."""
    options = {"ftol": 1e-15, "maxiter": 2000}
    with warnings.catch_warnings():
        # The SLSQP of older SciPy warns when rounding takes a step past a bound.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        return float(minimize(fun, z0, jac=jac, method="SLSQP", options=options, **limits).fun)


def _portfolio_data() -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(20, 20))
    return loadings @ loadings.T / 20, rng.dirichlet(np.ones(20))


def l1_portfolio() -> Arguments:
    """The least risk of 20 assets, with a cost for each trade away from the present weights."""
    covariance, held = _portfolio_data()
    return {
        "fun": lambda w: w @ covariance @ w + _TRADING_COST * np.abs(w - held).sum(),
        "x0": np.full(20, 1 / 20),
        "bounds": [(0, 1)] * 20,
        "constraints": _FULLY_INVESTED,
    }


def _l1_portfolio_minimum() -> float:
    """With w = held + bought - sold, the problem is a QP."""
    covariance, held = _portfolio_data()
    trades = np.hstack([np.eye(20), -np.eye(20)])

    def fun(z: Array) -> float:
        w = held + trades @ z
        return float(w @ covariance @ w + _TRADING_COST * z.sum())

    return _least_by_slsqp(
        fun,
        lambda z: 2 * trades.T @ covariance @ (held + trades @ z) + _TRADING_COST,
        np.zeros(40),
        bounds=[(0, None)] * 20 + [(0, weight) for weight in held],
        constraints={"type": "eq", "fun": lambda z: (trades @ z).sum()},
    )


def _minimax_data() -> tuple[Array, Array]:
    t = np.linspace(0, 2, 60)
    return np.vander(t, 5), np.exp(t) * np.cos(2 * t)


def minimax_fit() -> Arguments:
    """The polynomial of degree four with the least greatest error."""
    X, y = _minimax_data()
    return {"fun": lambda b: np.abs(X @ b - y).max(), "x0": np.zeros(5)}


def _minimax_fit_minimum() -> float:
    X, y = _minimax_data()
    A = np.column_stack([np.vstack([X, -X]), -np.ones(2 * len(y))])
    return _least_by_lp(np.eye(6)[-1], A, np.concatenate([y, -y]), (None, None))


def _house_data() -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    area, age, rooms = rng.uniform(40, 250, 80), rng.uniform(0, 90, 80), rng.integers(1, 7, 80)
    X = np.column_stack([np.ones(80), area, age, rooms])
    return X, X @ [50_000, 2_000, -600, 8_000] + 15_000 * rng.standard_t(2, 80)


def l1_fit() -> Arguments:
    """House prices by least absolute deviations, in raw units."""
    X, y = _house_data()
    return {"fun": lambda b: np.abs(X @ b - y).sum(), "x0": np.zeros(4)}


def _l1_fit_minimum() -> float:
    """The dual problem is max y'u with X'u = 0 and |u| ≤ 1."""
    X, y = _house_data()
    return -float(linprog(-y, A_eq=X.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun)


def _signed_rows() -> Array:
    """The rows of two overlapping classes with a constant, each times its label."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(100, 5)), np.ones(100)])
    return X * np.sign(X @ rng.normal(size=6) + rng.normal(size=100))[:, None]


def hinge_loss() -> Arguments:
    """A linear support vector machine, with its subgradient."""
    Z = _signed_rows()
    return {
        "fun": lambda w: np.maximum(1 - Z @ w, 0).mean() + _HINGE_RIDGE * w @ w / 2,
        "jac": lambda w: -Z[Z @ w < 1].sum(axis=0) / len(Z) + _HINGE_RIDGE * w,
        "x0": np.zeros(6),
    }


def _hinge_loss_minimum() -> float:
    """The dual problem is a QP within bounds."""
    Z = _signed_rows()
    Q = Z @ Z.T / _HINGE_RIDGE
    return -_least_by_slsqp(
        lambda a: a @ Q @ a / 2 - a.sum(),
        lambda a: Q @ a - 1,
        np.zeros(len(Z)),
        bounds=[(0, 1 / len(Z))] * len(Z),
    )


def _lasso_data() -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 12))
    return X, X[:, :4] @ [2, -1.5, 1, 0.5] + 0.5 * rng.normal(size=60)


def lasso() -> Arguments:
    """Least squares with an L1 penalty, where most of 12 coefficients vanish."""
    X, y = _lasso_data()
    return {
        "fun": lambda b: np.mean((X @ b - y) ** 2) / 2 + _LASSO_PENALTY * np.abs(b).sum(),
        "x0": np.zeros(12),
    }


def _lasso_minimum() -> float:
    """Each coefficient is the difference of two nonnegative ones."""
    X, y = _lasso_data()
    both = np.hstack([X, -X])
    return _least_by_slsqp(
        lambda z: np.mean((both @ z - y) ** 2) / 2 + _LASSO_PENALTY * z.sum(),
        lambda z: both.T @ (both @ z - y) / len(y) + _LASSO_PENALTY,
        np.zeros(24),
        bounds=[(0, None)] * 24,
    )


def _towns() -> Array:
    return np.random.default_rng(0).uniform([400, 5200], [520, 5290], size=(25, 2))


def facility_location() -> Arguments:
    """The site, in kilometres on a map's grid, whose farthest town is nearest."""
    towns = _towns()
    return {"fun": lambda p: np.linalg.norm(towns - p, axis=1).max(), "x0": towns.mean(axis=0)}


def _facility_location_minimum() -> float:
    """The squared radius is max Σuᵢ‖townᵢ‖² - ‖Σuᵢtownᵢ‖² over the simplex."""
    towns = (_towns() - _towns().mean(axis=0)) / 100
    squares = (towns**2).sum(axis=1)
    least = _least_by_slsqp(
        lambda u: (u @ towns) @ (u @ towns) - u @ squares,
        lambda u: 2 * towns @ (u @ towns) - squares,
        np.full(25, 1 / 25),
        bounds=[(0, None)] * 25,
        constraints=_FULLY_INVESTED,
    )
    return 100 * float(np.sqrt(-least))


def _daily_losses() -> Array:
    rng = np.random.default_rng(0)
    market = rng.standard_t(4, size=(200, 1)) * rng.uniform(0.2, 1.2, 8)
    return 0.01 * (market + rng.normal(size=(200, 8))) - 0.0005


def cvar_portfolio() -> Arguments:
    """The portfolio of eight assets with the least mean loss on the worst tenth of 200 days."""
    losses = _daily_losses()
    worst_days = round(_WORST_SHARE * len(losses))
    return {
        "fun": lambda w: np.sort(losses @ w)[-worst_days:].mean(),
        "x0": np.full(8, 1 / 8),
        "bounds": [(0, 1)] * 8,
        "constraints": _FULLY_INVESTED,
    }


def _cvar_portfolio_minimum() -> float:
    """Rockafellar and Uryasev's linear program in the weights, a threshold and the excesses."""
    losses = _daily_losses()
    days, assets = losses.shape
    return _least_by_lp(
        np.concatenate([np.zeros(assets), [1], np.full(days, 1 / (_WORST_SHARE * days))]),
        np.column_stack([losses, -np.ones(days), -np.eye(days)]),
        np.zeros(days),
        [(0, 1)] * assets + [(None, None)] + [(0, None)] * days,
        A_eq=[np.arange(assets + 1 + days) < assets],
        b_eq=[1],
    )


def _noisy_steps() -> Array:
    return np.repeat([0.0, 2.0, 1.0], 10) + 0.3 * np.random.default_rng(0).normal(size=30)


def total_variation() -> Arguments:
    """A signal of 30 samples, denoised by a penalty on its jumps, with the subgradient."""
    y, D = _noisy_steps(), np.diff(np.eye(30), axis=0)
    return {
        "fun": lambda x: (x - y) @ (x - y) / 2 + _JUMP_PENALTY * np.abs(D @ x).sum(),
        "jac": lambda x: x - y + _JUMP_PENALTY * np.sign(D @ x) @ D,
        "x0": y,
    }


def _total_variation_minimum() -> float:
    """The dual problem is least squares within bounds."""
    y, D = _noisy_steps(), np.diff(np.eye(30), axis=0)
    dual = lsq_linear(D.T, y, bounds=(-_JUMP_PENALTY, _JUMP_PENALTY), method="bvls")
    return float(y @ y / 2 - dual.cost)


def _demand_data() -> tuple[Array, Array, Array]:
    """The demand for five products on 40 days, their costs and their prices."""
    rng = np.random.default_rng(0)
    demand = rng.gamma(6, [5, 20, 50, 8, 100], size=(40, 5))
    return demand, np.array([12, 3, 1.5, 7, 0.4]), np.array([20, 7, 2.5, 16, 1.0])


def newsvendor() -> Arguments:
    """The orders of five products that earn the most on average, within a budget of 1,200."""
    demand, costs, prices = _demand_data()
    return {
        "fun": lambda q: costs @ q - prices @ np.minimum(q, demand).mean(axis=0),
        "x0": np.full(5, 10.0),
        "bounds": [(0, None)] * 5,
        "constraints": {"type": "ineq", "fun": lambda q: 1200 - costs @ q},
    }


def _newsvendor_minimum() -> float:
    """Each day's sales are variables, at most the order and at most the demand."""
    demand, costs, prices = _demand_data()
    sales_within_orders = np.hstack([-np.tile(np.eye(5), (40, 1)), np.eye(200)])
    return _least_by_lp(
        np.concatenate([costs, -np.tile(prices, 40) / 40]),
        np.vstack([sales_within_orders, np.concatenate([costs, np.zeros(200)])]),
        np.append(np.zeros(200), 1200),
        [(0, None)] * 5 + [(0, most) for most in demand.ravel()],
    )


def relu_network() -> Arguments:
    """A network with four hidden ReLU units, fitted to a noisy curve by backpropagation."""
    rng = np.random.default_rng(0)
    t = np.linspace(-2, 2, 40)
    y = np.sin(1.5 * t) + 0.1 * rng.normal(size=40)

    def loss_and_gradient(p: Array) -> tuple[float, Array]:
        slopes, offsets, weights, bias = p[:4], p[4:8], p[8:12], p[12]
        hidden = np.maximum(np.outer(t, slopes) + offsets, 0)
        errors = hidden @ weights + bias - y
        back = np.outer(errors, weights) * (hidden > 0)
        gradient = np.concatenate([t @ back, back.sum(axis=0), errors @ hidden, [errors.sum()]])
        return float(np.mean(errors**2)), 2 * gradient / len(t)

    return {
        "fun": lambda p: loss_and_gradient(p)[0],
        "jac": lambda p: loss_and_gradient(p)[1],
        "x0": rng.normal(size=13),
    }


KINKED: dict[str, Callable[[], Arguments]] = {
    "L1 portfolio": l1_portfolio,
    "minimax fit": minimax_fit,
    "L1 fit": l1_fit,
    "hinge loss": hinge_loss,
    "lasso": lasso,
    "facility location": facility_location,
    "CVaR portfolio": cvar_portfolio,
    "total variation": total_variation,
    "newsvendor": newsvendor,
    "ReLU network": relu_network,
}
KNOWN_MINIMA: dict[str, Callable[[], float]] = {
    "L1 portfolio": _l1_portfolio_minimum,
    "minimax fit": _minimax_fit_minimum,
    "L1 fit": _l1_fit_minimum,
    "hinge loss": _hinge_loss_minimum,
    "lasso": _lasso_minimum,
    "facility location": _facility_location_minimum,
    "CVaR portfolio": _cvar_portfolio_minimum,
    "total variation": _total_variation_minimum,
    "newsvendor": _newsvendor_minimum,
}
