"""Class probabilities: the folds on which `_platt` fits each pair's, and coupling the pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._base.arrays import Array
from .._solvers.kernels import Gram
from .._solvers.svm import PathPoint, Settings, Stack, solve_path
from .._solvers.svm.check import offset_of
from ..optimize import Certificate
from ._classes import Classes, Pair
from ._voting import pair_classes

#: As in libsvm.
N_FOLDS = 5
#: Keeps logarithms finite and the coupling equations regular.
_SMALLEST_PROBABILITY = 1e-15
#: The predicted class leads by this share, which survives normalizing and taking logarithms.
_LEAD = 1e-12


def assign_folds(classes: Classes, hashes: Array) -> Array:
    """Deal each class's distinct rows to the folds in turn, in the order of their hashes.

    Copies of a row share a fold, so a weight gives the same folds as repeats do.
    """
    folds = np.zeros(len(hashes), dtype=np.intp)
    for rows in classes.members:
        folds[rows] = np.unique(hashes[rows], return_inverse=True)[1] % N_FOLDS
    return folds


class Split(NamedTuple):
    """A pair, its own model's f at its rows, and the mask of the rows that a fold holds out."""

    pair: Pair
    values: Array
    held_out: Array


def held_out_values(
    gram: Gram, stop: PathPoint, splits: Sequence[Split], settings: Settings, part: slice
) -> tuple[list[Array], Certificate | None]:
    """For some splits, f at the held-out rows from the other rows' model, and its certificate.

    If the others lack a class, the pair's own model has to serve.
    """
    splits = splits[part]
    answers = [values[out] for _, values, out in splits]
    usable = [i for i, (p, _, out) in enumerate(splits) if out.any() and _has_both(p.signs[~out])]
    if not usable:
        return answers, None
    others = [(splits[i].pair, ~splits[i].held_out) for i in usable]
    stack = Stack.of(gram, [(p.rows[kept], p.signs[kept], p.weights[kept]) for p, kept in others])
    (found,) = solve_path(stack, [stop], settings)
    for line, (i, (pair, kept)) in enumerate(zip(usable, others, strict=True)):
        own, beta = gram.take(pair.rows), found.beta[line, : stack.sizes[line]]
        if found.coef is None:
            values = own.product(np.flatnonzero(kept)[beta != 0], beta[beta != 0], np.float64)[
                ~kept
            ]
        else:
            coef = found.coef[line : line + 1]
            (w,) = gram.columns.narrow(coef).toarray() if gram.columns else coef
            values = own.features()[~kept] @ w + offset_of(gram.origin, w)
        answers[i] = values + found.intercept[line]
    return answers, found.certificate


def _has_both(signs: Array) -> bool:
    return bool(abs(signs.sum()) < len(signs))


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
