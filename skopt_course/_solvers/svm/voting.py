"""From the decision values of all pairs of classes to one score for each class."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix

#: Up to this many classes, a dense product counts the votes faster than a sparse one.
_FEW_CLASSES = 12


@lru_cache(maxsize=8)
def pair_classes(n_classes: int) -> tuple[Array, ...]:
    """The first and the second class of each pair."""
    return np.triu_indices(n_classes, 1)


@lru_cache(maxsize=8)
def _incidence(n_classes: int) -> Matrix:
    """Shape (n_classes, n_pairs): 1 at each pair's first class and -1 at its second."""
    first, second = pair_classes(n_classes)
    identity = sparse.eye_array(n_classes, format="csc")
    incidence = identity[:, first] - identity[:, second]
    return incidence.toarray() if n_classes <= _FEW_CLASSES else incidence


@lru_cache(maxsize=8)
def _halves(n_classes: int) -> tuple[Array, Array]:
    first, second = pair_classes(n_classes)
    return first * (n_classes - 1) + second - 1, second * (n_classes - 1) + first


def join_halves(sums: Array) -> Array:
    """Each pair's kernel sum, from the sums over each class, shaped (..., classes, classes - 1)."""
    first, second = _halves(sums.shape[-2])
    flat = sums.reshape(*sums.shape[:-2], sums.shape[-2] * sums.shape[-1])
    values = flat.take(first, axis=-1)
    values += flat.take(second, axis=-1)
    return values


def votes(values: Array, n_classes: int) -> Array:
    """How many pairs each class wins; a pair's first class wins unless its value is negative."""
    if len(values) == 1:
        first, second = pair_classes(n_classes)
        return np.bincount(np.where(values[0] >= 0, first, second), minlength=n_classes)[None]
    # Class c is second in c pairs. It starts with those, and a win of the first class moves one.
    return (_incidence(n_classes) @ (values >= 0).T).T + np.arange(n_classes)


def class_scores(values: Array, n_classes: int) -> Array:
    """The votes, plus each class's summed values squeezed into (-1/3, 1/3) to break ties."""
    confidence = (_incidence(n_classes) @ values.T).T
    return votes(values, n_classes) + confidence / (3 * (np.abs(confidence) + 1))


def winners(values: Array, n_classes: int, break_ties: bool) -> Array:
    """The class with the most votes. A tie goes to the highest score, or else to the first."""
    counts = votes(values, n_classes)
    best = counts.argmax(axis=1)
    if break_ties:
        is_tied = best + counts[:, ::-1].argmax(axis=1) != n_classes - 1
        if is_tied.any():
            best[is_tied] = class_scores(values[is_tied], n_classes).argmax(axis=1)
    return best
