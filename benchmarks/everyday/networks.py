"""Small networks, and other models of machine learning."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import expit, log_softmax


def tanh_regression() -> dict[str, Any]:
    """Four hidden units on a noisy wave, with weight decay."""
    random = np.random.default_rng(41)
    x = np.linspace(-3, 3, 80)
    y = np.sin(1.5 * x) + random.normal(0, 0.1, 80)

    def fun(w: np.ndarray) -> float:
        predicted = np.tanh(np.outer(x, w[:4]) + w[4:8]) @ w[8:12] + w[12]
        return np.mean((predicted - y) ** 2) + 1e-3 * w @ w

    return {"fun": fun, "x0": random.normal(0, 0.5, 13)}


def tanh_classifier() -> dict[str, Any]:
    """Eight hidden units that tell a disc from its surroundings, with backpropagation."""
    random = np.random.default_rng(42)
    X = np.column_stack([random.normal(size=(200, 2)), np.ones(200)])
    y = np.hypot(X[:, 0], X[:, 1]) + random.normal(0, 0.2, 200) < 1.2

    def fun(w: np.ndarray) -> tuple[float, np.ndarray]:
        hidden = np.tanh(X @ w[:24].reshape(3, 8))
        z = hidden @ w[24:32] + w[32]
        errors = (expit(z) - y) / 200
        first_layer = X.T @ (np.outer(errors, w[24:32]) * (1 - hidden**2))
        gradient = np.concatenate([first_layer.ravel(), errors @ hidden, [errors.sum()]])
        return np.mean(np.logaddexp(0, z) - y * z) + 1e-3 * w @ w, gradient + 2e-3 * w

    return {"fun": fun, "x0": random.normal(0, 0.5, 33), "jac": True}


def softmax_regression() -> dict[str, Any]:
    """Three classes on four features and an intercept."""
    random = np.random.default_rng(43)
    labels = np.arange(150) % 3
    features = random.normal(3, 1, (3, 4))[labels] + random.normal(0, 0.8, (150, 4))
    X = np.column_stack([features, np.ones(150)])

    def fun(w: np.ndarray) -> float:
        return -log_softmax(X @ w.reshape(5, 3), axis=1)[np.arange(150), labels].sum() + w @ w / 2

    return {"fun": fun, "x0": np.zeros(15)}


def matrix_completion() -> dict[str, Any]:
    """Two factors of rank three for the known half of a table of ratings, with the gradient."""
    random = np.random.default_rng(44)
    ratings = random.normal(size=(20, 3)) @ random.normal(size=(3, 15))
    ratings += random.normal(0, 0.2, ratings.shape)
    is_known = random.random(ratings.shape) < 0.5

    def errors(w: np.ndarray) -> np.ndarray:
        return is_known * (w[:60].reshape(20, 3) @ w[60:].reshape(3, 15) - ratings)

    def jac(w: np.ndarray) -> np.ndarray:
        U, V, E = w[:60].reshape(20, 3), w[60:].reshape(3, 15), errors(w)
        return np.append(E @ V.T, U.T @ E) + 0.5 * w

    return {
        "fun": lambda w: (np.sum(errors(w) ** 2) + 0.5 * w @ w) / 2,
        "x0": random.normal(0, 0.3, 105),
        "jac": jac,
    }


def map_from_distances() -> dict[str, Any]:
    """Multidimensional scaling: ten towns in a plane, from noisy distances in kilometres."""
    random = np.random.default_rng(45)
    distances = pdist(random.uniform(0, 500, (10, 2))) * random.lognormal(0, 0.05, 45)
    return {
        "fun": lambda z: np.sum((pdist(z.reshape(10, 2)) - distances) ** 2),
        "x0": random.uniform(0, 500, 20),
    }


PROBLEMS = [
    tanh_regression,
    tanh_classifier,
    softmax_regression,
    matrix_completion,
    map_from_distances,
]
