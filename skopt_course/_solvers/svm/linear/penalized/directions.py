"""The Newton step: s with (I + H) s = βX̃ - θ, where H has the loss's second derivatives."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ....._base.arrays import Array
from ....._base.runtime.blocks import Blocks, States, add_up
from ....._base.runtime.budget import Budget
from ....._base.runtime.threads import parallel_map
from ....interior_point.cholesky import factorize
from .lasso import lasso_step
from .problem import Problems

#: H is summed afresh once its diagonal has fallen to this share, since the rest is then rounding.
_CANCELLED = 1e-5
#: From this order, a factorization is worth a thread.
_LARGE_ORDER = 200
#: Conjugate gradients end when the residual has fallen to this share, or after this many steps.
_RESIDUAL_SHARE, _MOST_GRADIENTS = 0.03, 500
#: The share of H's diagonal in the preconditioner, as in Hsia, Chiang and Lin (2018),
#: "Preconditioned conjugate gradient methods in truncated Newton frameworks".
_DIAGONAL_SHARE = 0.01
#: An L1 step may use as many new columns as θ has already, or this many.
_NEW_COLUMNS = 200


class Point(NamedTuple):
    """A block's variables, each with a line for each model."""

    outputs: Array
    beta: Array
    curvature: Array
    #: The curvature before the last step.
    held: Any = None
    #: The outputs' change in a full step.
    change: Any = None


class Sums(NamedTuple):
    """For each problem: the loss, the rows with curvature, and those that the last step changed."""

    loss: Array
    used: Array
    #: Not there before the first step.
    changed: Any = None


class Directions(ABC):
    """A way to find the steps."""

    is_exact = False

    def __init__(self, is_l1: bool, budget: Budget) -> None:
        self.is_l1, self.budget = is_l1, budget

    @abstractmethod
    def step(self, blocks: Blocks, states: States, theta: Array, last: Sums) -> Array:
        """The step from θ."""


class Factored(Directions):
    """Steps from H itself. Only the rows whose curvature has changed are added to it."""

    def step(self, blocks: Blocks, states: States, theta: Array, last: Sums) -> Array:
        if last.changed is None:
            combination, self._hessians = _sums(blocks, states, None)
            self._peaks, self._factors = self._diagonals().copy(), dict[int, Any]()
            self.is_exact = not self.is_l1
        else:
            afresh = last.used < last.changed
            combination, terms = _sums(blocks, states, afresh)
            self._update(np.flatnonzero(last.changed), terms, afresh)
            diagonals = self._diagonals() + self._ridge
            spoilt = np.asarray((diagonals < _CANCELLED * self._peaks).any(axis=1))
            if spoilt.any():
                self._update(np.flatnonzero(spoilt), _sums(blocks, states, spoilt)[-1], spoilt)
        count, order = self._peaks.shape
        if missing := [line for line in range(count) if line not in self._factors]:
            factors = parallel_map(self._factor, missing, 1 if order < _LARGE_ORDER else count)
            self._factors.update(zip(missing, factors, strict=True))
        lines = zip(theta, combination, last.loss, strict=True)
        steps = [self._solve(self._factors[line], *own) for line, own in enumerate(lines)]
        return np.array(steps)

    @property
    def _ridge(self) -> float:
        """The penalty's curvature. Without one, even tiny rounding can make a diagonal negative."""
        return 0.0 if self.is_l1 else 1.0

    def _diagonals(self) -> Array:
        return self._hessians.diagonal(axis1=1, axis2=2)

    def _update(self, lines: Array, terms: Array, afresh: Array) -> None:
        for line in lines.tolist():
            self._factors.pop(line, None)
            if afresh[line]:
                self._hessians[line], self._peaks[line] = terms[line], 0
            else:
                self._hessians[line] += terms[line]
        np.maximum(self._peaks, self._diagonals(), out=self._peaks)

    def _factor(self, line: int) -> Array | None:
        hessian = self._hessians[line].copy()
        factor = factorize(hessian, np.full(len(hessian), self._ridge))
        return np.triu(factor.T) if self.is_l1 and factor is not None else factor

    def _solve(self, factor: Array | None, theta: Array, combination: Array, loss: float) -> Array:
        if factor is None:  # Something has overflowed.
            return np.zeros(len(theta))
        if self.is_l1:
            return lasso_step(factor, combination, theta, loss, self.budget)
        return lapack.dpotrs(factor, combination - theta, 1)[0]


class Conjugate(Directions):
    """Rough steps by conjugate gradients, which need only products with X."""

    def step(self, blocks: Blocks, states: States, theta: Array, last: Sums) -> Array:
        combination, diagonal = add_up(blocks.apply(_diagonal, states)[1])
        residual, scales = combination - theta, 1 / (1 + _DIAGONAL_SHARE * diagonal)
        step, direction = np.zeros(theta.shape), scales * residual
        size = first = np.vecdot(residual, direction)
        for _ in range(_MOST_GRADIENTS):
            if not (is_open := size > _RESIDUAL_SHARE**2 * first).any() or self.budget.is_over():
                break
            product = direction + sum(blocks.apply(_product, states, direction)[1])
            length = np.where(is_open, size / np.vecdot(direction, product), 0.0)[:, None]
            step, residual = step + length * direction, residual - length * product
            size, before = np.vecdot(residual, scales * residual), size
            direction = scales * residual + np.where(is_open, size / before, 0)[:, None] * direction
        return step


class ByColumns(Directions):
    """L1 steps for one problem in one block, on those columns of X that θ uses or should use."""

    def step(self, blocks: Blocks, states: States, theta: Array, last: Sums) -> Array:
        return blocks.apply(_on_columns, states, theta[0], self.budget)[1][0][None]


def _sums(blocks: Blocks, states: States, afresh: Array | None) -> Any:
    return add_up(blocks.apply(_linearize, states, afresh)[1])


def _linearize(problems: Problems, point: Point, afresh: Array | None) -> tuple[None, Any]:
    """For each problem βX̃, and either H or what has to be added to the last one."""
    factors = point.curvature
    if afresh is not None and not afresh.all():
        factors = factors - (point.held * ~afresh[:, None] if afresh.any() else point.held)
    combination = problems.features.combine(point.beta)
    return None, (combination, problems.hessians(factors))


def _diagonal(problems: Problems, point: Point) -> tuple[None, Any]:
    features = problems.features
    sums = features.combine(point.beta), features.squared().combine(point.curvature)
    return None, sums


def _product(problems: Problems, point: Point, direction: Array) -> tuple[None, Array]:
    change = point.curvature * problems.features.outputs(direction)
    return None, problems.features.combine(change)


def _on_columns(
    problems: Problems, point: Point, theta: Array, budget: Budget
) -> tuple[None, Array]:
    features, rows = problems.features, np.flatnonzero(point.curvature[0])
    (combination,) = features.combine(point.beta)
    wanted = np.flatnonzero((np.abs(combination[:-1]) > 1) & (theta[:-1] == 0))
    wanted = wanted[np.argsort(-np.abs(combination[wanted]), kind="stable")]
    used = np.flatnonzero(theta[:-1])
    columns = np.union1d(used, wanted[: max(len(used), _NEW_COLUMNS)])
    roots, X = np.sqrt(point.curvature[0, rows])[:, None], features.X[rows][:, columns]
    if sparse.issparse(X):
        A = sparse.hstack([X.multiply(roots), sparse.coo_array(features.constant * roots)], "csc")
    else:
        A = np.hstack([roots * X, features.constant * roots])
    step, columns = np.zeros(len(theta)), np.append(columns, len(theta) - 1)
    loss = problems.loss(point.beta)[0]
    step[columns] = lasso_step(A, combination[columns], theta[columns], loss, budget)
    return None, step
