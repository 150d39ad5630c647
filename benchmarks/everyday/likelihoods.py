"""Maximum likelihood on seeded samples."""

from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logsumexp


def gamma_sample() -> dict[str, Any]:
    """The shape and the scale of waiting times."""
    t = np.random.default_rng(1).gamma(2.5, 40.0, 400)

    def fun(p: np.ndarray) -> float:
        shape, scale = p
        return -np.sum((shape - 1) * np.log(t) - t / scale - shape * np.log(scale) - gammaln(shape))

    return {"fun": fun, "x0": [1.0, t.mean()], "bounds": [(1e-6, None)] * 2}


def censored_weibull() -> dict[str, Any]:
    """Survival times with three covariates, of which the longest are censored."""
    random = np.random.default_rng(2)
    X = np.column_stack([np.ones(500), random.normal(size=(500, 3))])
    t = np.exp(X @ [3.0, 0.5, -0.3, 0.1]) * random.weibull(1.5, 500)
    is_seen, log_t = t < 35, np.log(np.minimum(t, 35))

    def fun(p: np.ndarray) -> float:
        z = (log_t - X @ p[1:]) * np.exp(p[0])
        return -np.sum(is_seen * (p[0] + z) - np.exp(z))

    return {"fun": fun, "x0": np.zeros(5)}


def logistic_regression() -> dict[str, Any]:
    """Twenty correlated features and a ridge penalty, with the gradient."""
    random = np.random.default_rng(3)
    X = random.normal(size=(1000, 20)) + 0.7 * random.normal(size=(1000, 1))
    y = random.random(1000) < expit(X @ random.normal(0, 0.5, 20))
    return {
        "fun": lambda w: np.sum(np.logaddexp(0, X @ w) - y * (X @ w)) + w @ w / 2,
        "x0": np.zeros(20),
        "jac": lambda w: (expit(X @ w) - y) @ X + w,
    }


def negative_binomial() -> dict[str, Any]:
    """Counts of claims by age and by two dummies, with the logarithm of the dispersion."""
    random = np.random.default_rng(4)
    X = np.column_stack([np.ones(600), random.uniform(18, 80, 600), random.random((600, 2)) < 0.4])
    y = random.negative_binomial(3, 3 / (3 + np.exp(X @ [0.2, 0.02, 0.5, -0.4])))

    def fun(p: np.ndarray) -> float:
        r, mean = np.exp(p[0]), np.exp(X @ p[1:])
        odds = r * np.log(r / (r + mean)) + y * np.log(mean / (r + mean))
        return -np.sum(gammaln(y + r) - gammaln(r) - gammaln(y + 1) + odds)

    return {"fun": fun, "x0": np.zeros(5)}


def normal_mixture() -> dict[str, Any]:
    """A weight, two means and two standard deviations."""
    random = np.random.default_rng(5)
    y = np.concatenate([random.normal(54, 6, 180), random.normal(80, 5.5, 320)])[:, None]

    def fun(p: np.ndarray) -> float:
        weights, means, deviations = np.array([p[0], 1 - p[0]]), p[1:3], p[3:]
        densities = weights / deviations * np.exp(-(((y - means) / deviations) ** 2) / 2)
        return -np.log(densities.sum(axis=1)).sum()

    bounds = [(0.01, 0.99), (None, None), (None, None), (0.5, None), (0.5, None)]
    return {"fun": fun, "x0": [0.5, 50, 90, 10, 10], "bounds": bounds}


def garch() -> dict[str, Any]:
    """GARCH(1, 1) on returns in percent, which must be stationary."""
    returns, variance = np.random.default_rng(6).normal(size=750), 1.0
    for t in range(len(returns)):
        returns[t] *= np.sqrt(variance)
        variance = 0.05 + 0.1 * returns[t] ** 2 + 0.85 * variance

    def fun(p: np.ndarray) -> float:
        mean, omega, alpha, beta = p.tolist()
        squares, variances = (returns - mean) ** 2, [float(returns.var())]
        for square in squares[:-1].tolist():
            variances.append(omega + alpha * square + beta * variances[-1])
        return np.sum(np.log(variances) + squares / variances) / 2

    return {
        "fun": fun,
        "x0": [0.0, 0.1, 0.05, 0.8],
        "bounds": [(None, None), (1e-6, None), (0, 1), (0, 1)],
        "constraints": {"type": "ineq", "fun": lambda p: 0.999 - p[2] - p[3]},
    }


def gaussian_process() -> dict[str, Any]:
    """The logarithms of a kernel's height, its two lengths and the noise."""
    random = np.random.default_rng(7)
    X = random.uniform(0, 5, (60, 2))
    y = np.sin(2 * X[:, 0]) + 0.3 * X[:, 1] + random.normal(0, 0.15, 60)
    squares = (X[:, None] - X) ** 2

    def fun(p: np.ndarray) -> float:
        K = np.exp(p[0] - squares @ np.exp(-2 * p[1:3]) / 2) + np.exp(2 * p[3]) * np.eye(60)
        return (y @ np.linalg.solve(K, y) + np.linalg.slogdet(K)[1]) / 2

    return {"fun": fun, "x0": np.zeros(4), "bounds": [(-5, 5)] * 4}


def travel_choice() -> dict[str, Any]:
    """A conditional logit of four modes, on minutes and on prices."""
    random = np.random.default_rng(8)
    minutes, prices = random.uniform(10, 90, (400, 4)), random.uniform(1, 15, (400, 4))

    def utilities(p: np.ndarray) -> np.ndarray:
        return np.append(0, p[:3]) + p[3] * minutes + p[4] * prices

    true = utilities(np.array([0.5, -0.3, 0.8, -0.04, -0.2]))
    chosen = np.argmax(true + random.gumbel(size=(400, 4)), axis=1)

    def fun(p: np.ndarray) -> float:
        u = utilities(p)
        return np.mean(logsumexp(u, axis=1) - u[np.arange(400), chosen])

    return {"fun": fun, "x0": np.zeros(5)}


PROBLEMS = [
    gamma_sample,
    censored_weibull,
    logistic_regression,
    negative_binomial,
    normal_mixture,
    garch,
    gaussian_process,
    travel_choice,
]
