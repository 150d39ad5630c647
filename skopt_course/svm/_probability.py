"""Class probabilities, from those within each pair of classes."""

import numpy as np
from scipy.special import expit

from .._base.arrays import Array
from .._solvers.svm.voting import pair_classes

#: Keeps logarithms finite and the coupling equations regular.
_SMALLEST_PROBABILITY = 1e-15
#: The predicted class leads by this share, which survives normalizing and taking logarithms.
_LEAD = 1e-12


def class_probabilities(log_odds: Array, winners: Array | None, n_classes: int) -> Array:
    """Probabilities from each pair's log odds; highest for the classes in ``winners``, if given."""
    if n_classes == 2:
        probabilities = expit(log_odds * [-1, 1])
    else:
        probabilities = couple(expit(log_odds), n_classes)
    probabilities = np.maximum(probabilities, _SMALLEST_PROBABILITY)
    if winners is not None:
        behind = probabilities.argmax(axis=1) != winners
        probabilities[behind] = promote(probabilities[behind], winners[behind])
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def couple(first_wins: Array, n_classes: int) -> Array:
    """The p with Σ p = 1 that minimizes Σ (r_ji p_i - r_ij p_j)², for r_ij = P(i | i or j).

    This is libsvm's coupling, solved directly from its optimality conditions.
    """
    first, second = pair_classes(n_classes)
    r = np.zeros((len(first_wins), n_classes, n_classes))
    r[:, first, second] = np.clip(first_wins, _SMALLEST_PROBABILITY, 1 - _SMALLEST_PROBABILITY)
    r[:, second, first] = 1 - r[:, first, second]
    # On Σ p = 1, adding 1 to every entry of the Hessian moves no minimum and makes it definite.
    hessian = 1 - r * r.transpose(0, 2, 1)
    diagonal = np.arange(n_classes)
    hessian[:, diagonal, diagonal] += np.einsum("nji,nji->ni", r, r)
    p = np.linalg.solve(hessian, np.ones(n_classes))
    return p / p.sum(axis=1, keepdims=True)


def promote(probabilities: Array, winners: Array) -> Array:
    """The nearest probabilities in which the winner leads: it pools with the classes above it."""
    rows = np.arange(len(winners))
    others = probabilities.copy()
    others[rows, winners] = 0
    descending = -np.sort(-others, axis=1)
    pooled = probabilities[rows, winners, None] + descending.cumsum(axis=1)
    level = (pooled / np.arange(2, others.shape[1] + 2)).max(axis=1)
    promoted = np.minimum(probabilities, level[:, None])
    promoted[rows, winners] = level * (1 + _LEAD)
    return promoted
