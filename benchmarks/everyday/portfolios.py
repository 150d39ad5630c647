"""Portfolios and other problems of finance, on seeded returns."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint


def _returns(n: int, seed: int) -> np.ndarray:
    """Ten years of monthly returns of n assets, which three factors drive."""
    random = np.random.default_rng(seed)
    common = random.normal(0, 0.03, (120, 3)) @ random.uniform(0, 1, (3, n))
    return random.uniform(0.003, 0.012, n) + common + random.normal(0, 0.04, (120, n))


def _long_only(n: int) -> dict[str, Any]:
    return {
        "x0": np.full(n, 1 / n),
        "bounds": [(0, 1)] * n,
        "constraints": [{"type": "eq", "fun": lambda w: w.sum() - 1}],
    }


def least_variance() -> dict[str, Any]:
    """Twelve assets, with a yearly return to reach."""
    R, problem = _returns(12, 11), _long_only(12)
    mean, C = 12 * R.mean(axis=0), 12 * np.cov(R.T)
    problem["constraints"].append({"type": "ineq", "fun": lambda w: w @ mean - mean.mean()})
    return problem | {"fun": lambda w: w @ C @ w}


def sharpe_ratio() -> dict[str, Any]:
    """The greatest excess return for each unit of risk, of twenty assets."""
    R = _returns(20, 12)
    mean, C = 12 * R.mean(axis=0), 12 * np.cov(R.T)
    return _long_only(20) | {"fun": lambda w: -(w @ mean - 0.02) / np.sqrt(w @ C @ w)}


def risk_parity() -> dict[str, Any]:
    """Eight assets that are to have equal shares of the risk."""
    C = 12 * np.cov(_returns(8, 13).T)
    return _long_only(8) | {"fun": lambda w: np.sum((w * (C @ w) / (w @ C @ w) - 1 / 8) ** 2)}


def growth_with_sectors() -> dict[str, Any]:
    """Kelly's criterion on forty assets, with limits on five sectors and with the gradient."""
    R, sectors = _returns(40, 14), np.kron(np.eye(5), np.ones(8))
    return {
        "fun": lambda w: -np.mean(np.log1p(R @ w)),
        "x0": np.full(40, 1 / 40),
        "jac": lambda w: -np.mean(R / (1 + R @ w)[:, None], axis=0),
        "bounds": Bounds(0, 0.1),
        "constraints": [LinearConstraint(np.ones(40), 1, 1), LinearConstraint(sectors, 0.1, 0.3)],
    }


def yield_curve() -> dict[str, Any]:
    """Nelson and Siegel's curve through eleven yields in percent."""
    years = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])

    def curve(p: Any) -> np.ndarray:
        decay = np.exp(-years / p[3])
        slope = (1 - decay) * p[3] / years
        return p[0] + p[1] * slope + p[2] * (slope - decay)

    yields = curve([4.5, -2.5, 2.0, 1.8]) + np.random.default_rng(15).normal(0, 0.03, 11)
    return {"fun": lambda p: np.sum((curve(p) - yields) ** 2), "x0": [4.0, -1.0, 1.0, 1.0]}


PROBLEMS = [least_variance, sharpe_ratio, risk_parity, growth_with_sectors, yield_curve]
