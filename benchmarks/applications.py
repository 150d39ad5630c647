"""Smooth problems of any size, as the arguments of `scipy.optimize.minimize`."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

Arguments = dict[str, Any]


def entropy(n: int) -> Arguments:
    """Σ x log x + c'x within [1e-12, 1]. The solution's entries span nine powers of ten."""
    c = np.linspace(0, 20, n)
    return {
        "fun": lambda x: x @ (np.log(x) + c),
        "jac": lambda x: np.log(x) + c + 1,
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(1e-12, 1),
    }


def nonnegative_least_squares(n: int) -> Arguments:
    """‖Ax - b‖²/2 with x ≥ 0, for a sparse A of 2n rows with ten entries in each column."""
    random = np.random.default_rng(0)
    places = random.integers(0, 2 * n, 10 * n), np.repeat(np.arange(n), 10)
    A = sparse.csr_array((random.random(10 * n), places), (2 * n, n))
    b = A @ np.maximum(random.normal(size=n), 0) + 0.1 * random.normal(size=2 * n)
    transposed = A.T.tocsr()

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = A @ x - b
        return residuals @ residuals / 2, transposed @ residuals

    return {"fun": both, "jac": True, "x0": np.zeros(n), "bounds": Bounds(0, np.inf)}


def _market(n: int) -> tuple[Any, np.ndarray]:
    """The product with a covariance of ten factors, and expected returns."""
    random = np.random.default_rng(0)
    loadings, own = random.normal(0.02, 0.05, (n, 10)), random.uniform(0.1, 0.4, n) ** 2
    return lambda x: loadings @ (x @ loadings) + own * x, random.uniform(0.02, 0.15, n)


def risk_parity(n: int) -> Arguments:
    """x'Σx/2 - Σ log(x)/n, whose minimum gives each asset the same share of the risk."""
    covariance, _ = _market(n)
    return {
        "fun": lambda x: x @ covariance(x) / 2 - np.log(x).mean(),
        "jac": lambda x: covariance(x) - 1 / (n * x),
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(1e-10, np.inf),
    }


def obstacle(n: int) -> Arguments:
    """A loaded square membrane that rests on a floor."""
    k = round(n**0.5)
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    K, load = sparse.kronsum(line, line, format="csr"), 5 / (k + 1) ** 2

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        Kx = K @ x
        return x @ Kx / 2 + load * x.sum(), Kx + load

    return {"fun": both, "jac": True, "x0": np.zeros(k * k), "bounds": Bounds(-0.2, np.inf)}


def pendulum(n: int) -> Arguments:
    """Swing θ'' = u - sin θ from rest at 0 to rest at π in 4 s, with |u| ≤ 2 and least Σ hu².

    The variables are θ, θ' and u at n/3 times, which the trapezoid rule connects.
    """
    k = n // 3
    h, ahead, behind = 4 / (k - 1), np.eye(k)[1:], np.eye(k)[:-1]
    change, mean = ahead - behind, h * (ahead + behind) / 2

    def defects(x: np.ndarray) -> np.ndarray:
        angle, speed, u = x.reshape(3, k)
        return np.append(change @ angle - mean @ speed, change @ speed - mean @ (u - np.sin(angle)))

    def jacobian(x: np.ndarray) -> np.ndarray:
        return np.block([[change, -mean, 0 * mean], [mean * np.cos(x[:k]), change, -mean]])

    ends, is_control = np.eye(3 * k)[[0, k - 1, k, 2 * k - 1]], np.arange(3 * k) >= 2 * k
    limits = np.where(is_control, 2.0, np.inf)
    return {
        "fun": lambda x: h * x[is_control] @ x[is_control],
        "jac": lambda x: 2 * h * x * is_control,
        "x0": np.append(np.linspace(0, np.pi, k), np.zeros(2 * k)),
        "bounds": Bounds(-limits, limits),
        "constraints": [
            NonlinearConstraint(defects, 0, 0, jacobian),
            LinearConstraint(ends, [0, np.pi, 0, 0], [0, np.pi, 0, 0]),
        ],
    }


def portfolio(n: int) -> Arguments:
    """The least variance of a long portfolio with a return of 11%, and no weight above 5/n."""
    covariance, returns = _market(n)
    return {
        "fun": lambda x: x @ covariance(x),
        "jac": lambda x: 2 * covariance(x),
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(0, 5 / n),
        "constraints": [LinearConstraint(np.ones(n), 1, 1), LinearConstraint(returns, lb=0.11)],
    }


def sharpe_ratio(n: int) -> Arguments:
    """The long portfolio with the most return for its standard deviation."""
    covariance, returns = _market(n)

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        risks = covariance(x)
        deviation, mean = np.sqrt(x @ risks), returns @ x
        return -mean / deviation, mean * risks / deviation**3 - returns / deviation

    total = LinearConstraint(np.ones(n), 1, 1)
    x0 = np.full(n, 1 / n)
    return {"fun": both, "jac": True, "x0": x0, "bounds": Bounds(0, 1), "constraints": [total]}


def maximum_entropy(n: int) -> Arguments:
    """The distribution on 1, …, n with the mean 0.75n and the deviation 0.12n."""
    values = np.arange(1.0, n + 1)
    moments, wanted = [np.ones(n), values, (values - 0.75 * n) ** 2], [1, 0.75 * n, (0.12 * n) ** 2]
    return {
        "fun": lambda p: p @ np.log(p),
        "jac": lambda p: np.log(p) + 1,
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(1e-12, 1),
        "constraints": [LinearConstraint(moments, wanted, wanted)],
    }


def softmax(n: int) -> Arguments:
    """`entropy` on the simplex."""
    return entropy(n) | {"constraints": [LinearConstraint(np.ones(n), 1, 1)]}


WITH_BOUNDS = entropy, nonnegative_least_squares, risk_parity, obstacle
WITH_ROWS = pendulum, portfolio, sharpe_ratio, maximum_entropy, softmax
