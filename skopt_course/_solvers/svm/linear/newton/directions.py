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
from ....features import FEW_ENTRIES, Features
from ....interior_point.cholesky import factorize
from ...penalized import PenalizedProblems
from .lasso import lasso_step

#: H is summed afresh once its diagonal has fallen to this share, since the rest is then rounding.
_CANCELLED = 1e-5
#: From this order, a factorization is worth a thread.
_LARGE_ORDER = 200
#: Conjugate gradients end when the residual has fallen to this share.
_RESIDUAL_SHARE = 0.03
#: They also end after this many steps, since a rough direction still descends.
_MOST_GRADIENTS = 500
#: The share of H's diagonal in the preconditioner, as in Hsia, Chiang and Lin (2018),
#: "Preconditioned conjugate gradient methods in truncated Newton frameworks".
_DIAGONAL_SHARE = 0.01
#: An L1 step may use as many new columns as θ has already, or this many.
_NEW_COLUMNS = 200


class LossPoint(NamedTuple):
    """A block's variables. Each has the shape (problems, rows)."""

    #: The outputs f(x), `beta` and `curvature`, in one array.
    values: Array
    #: The curvature before the last step.
    last_curvature: Any = None
    #: The outputs' change in the next full step.
    change: Any = None

    @property
    def beta(self) -> Array:
        """Minus the loss's slope in each output."""
        return self.values[1]

    @property
    def curvature(self) -> Array:
        """The loss's second derivative in each output."""
        return self.values[2]


class LossSums(NamedTuple):
    """Sums over the rows after a step, with an entry for each problem."""

    loss: Array
    #: The rate at which the loss falls along the step, and its curvature along the step.
    descent: Array
    curvature: Array
    #: The rows that have a curvature, and those whose curvature the step has changed.
    n_used: Array
    n_changed: Array


class Directions(ABC):
    """A way to find the steps."""

    def __init__(self, *, is_l1: bool, budget: Budget) -> None:
        self.is_l1, self.budget = is_l1, budget
        #: Whether a full step leads to the minimum of the quadratic model.
        self.is_exact = False
        self._is_first_step = True

    def forget(self) -> None:
        """Prepare for other problems."""
        self._is_first_step = True

    @abstractmethod
    def step(self, blocks: Blocks, states: States, theta: Array, last: LossSums) -> Array:
        """The step from θ."""


class Factored(Directions):
    """Steps from H itself. Only the rows whose curvature has changed are added to it."""

    def step(self, blocks: Blocks, states: States, theta: Array, last: LossSums) -> Array:
        """See `Directions.step`."""
        if self._is_first_step:
            combination, self._hessians = _sums(blocks, states, np.ones(len(theta), bool))
            # The largest that each diagonal entry has been since H was last summed afresh.
            self._peaks = self._diagonals().copy()
            self._factors = dict[int, Array | None]()
            self._is_first_step, self.is_exact = False, not self.is_l1
        else:
            afresh = last.n_used < last.n_changed
            combination, terms = _sums(blocks, states, afresh)
            self._update(last.n_changed.nonzero()[0], terms, afresh)
            diagonals = self._diagonals() + self._ridge
            spoilt = np.asarray((diagonals < _CANCELLED * self._peaks).any(axis=1))
            if spoilt.any():
                self._update(np.flatnonzero(spoilt), _sums(blocks, states, spoilt)[-1], spoilt)
        count, order = self._peaks.shape
        if missing := [index for index in range(count) if index not in self._factors]:
            factors = parallel_map(self._factor, missing, 1 if order < _LARGE_ORDER else count)
            self._factors.update(zip(missing, factors, strict=True))
        by_problem = zip(theta, combination, last.loss, strict=True)
        return np.array([self._solve(self._factors[k], *own) for k, own in enumerate(by_problem)])

    @property
    def _ridge(self) -> float:
        """The penalty's curvature. Without one, even tiny rounding can make a diagonal negative."""
        return 0.0 if self.is_l1 else 1.0

    def _diagonals(self) -> Array:
        return self._hessians.diagonal(axis1=1, axis2=2)

    def _update(self, indices: Array, terms: Array, afresh: Array) -> None:
        for index in indices.tolist():
            self._factors.pop(index, None)
            if afresh[index]:
                self._hessians[index], self._peaks[index] = terms[index], 0
            else:
                self._hessians[index] += terms[index]
        np.maximum(self._peaks, self._diagonals(), out=self._peaks)

    def _factor(self, index: int) -> Array | None:
        hessian = self._hessians[index].copy()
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

    def step(self, blocks: Blocks, states: States, theta: Array, last: LossSums) -> Array:
        """See `Directions.step`."""
        combination, diagonal = add_up(blocks.apply(_diagonal, states)[1])
        residual, scales = combination - theta, 1 / (1 + _DIAGONAL_SHARE * diagonal)
        step, direction = np.zeros(theta.shape), scales * residual
        size = first = np.vecdot(residual, direction)
        for _ in range(_MOST_GRADIENTS):
            is_open = size > _RESIDUAL_SHARE**2 * first
            if not is_open.any() or self.budget.is_over():
                break
            product = direction + sum(blocks.apply(_product, states, direction)[1])
            length = np.where(is_open, size / np.vecdot(direction, product), 0.0)[:, None]
            step, residual = step + length * direction, residual - length * product
            size, before = np.vecdot(residual, scales * residual), size
            direction = scales * residual + np.where(is_open, size / before, 0)[:, None] * direction
        return step


class ByColumns(Directions):
    """L1 steps for one problem in one block, on those columns of X that θ uses or should use."""

    def step(self, blocks: Blocks, states: States, theta: Array, last: LossSums) -> Array:
        """See `Directions.step`."""
        return blocks.apply(_on_columns, states, theta[0], last.loss[0], self.budget)[1][0][None]


def _sums(blocks: Blocks, states: States, afresh: Array) -> Any:
    return add_up(blocks.apply(_linearize, states, afresh)[1])


def _linearize(problems: PenalizedProblems, point: LossPoint, afresh: Array) -> tuple[None, Any]:
    """For each problem βX̃, and either H or what has to be added to the last one."""
    factors = point.curvature - point.last_curvature
    factors[afresh] = point.curvature[afresh]
    features = problems.features
    return None, (features.combine(point.beta), _hessians(features, factors))


def _hessians(features: Features, factors: Array) -> Array:
    """`Features.outer_sums`. What the problems have in common, as at the start, is summed once."""
    if len(factors) > 1 and factors.size * features.width > FEW_ENTRIES:
        common = factors.min(axis=0, keepdims=True)
        if 2 * np.count_nonzero(common > 0) > common.size:
            return features.outer_sums(factors - common) + features.outer_sums(common)
    return features.outer_sums(factors)


def _diagonal(problems: PenalizedProblems, point: LossPoint) -> tuple[None, Any]:
    features = problems.features
    sums = features.combine(point.beta), features.squared().combine(point.curvature)
    return None, sums


def _product(problems: PenalizedProblems, point: LossPoint, direction: Array) -> tuple[None, Array]:
    change = point.curvature * problems.features.outputs(direction)
    return None, problems.features.combine(change)


def _on_columns(
    problems: PenalizedProblems, point: LossPoint, theta: Array, loss: float, budget: Budget
) -> tuple[None, Array]:
    features, rows = problems.features, np.flatnonzero(point.curvature[0])
    (combination,) = features.combine(point.beta)
    wanted = np.flatnonzero((np.abs(combination[:-1]) > 1) & (theta[:-1] == 0))
    wanted = wanted[np.argsort(-np.abs(combination[wanted]), kind="stable")]
    used = np.flatnonzero(theta[:-1])
    columns = np.union1d(used, wanted[: max(len(used), _NEW_COLUMNS)])
    roots = np.sqrt(point.curvature[0, rows])[:, None]
    X = features.X[rows][:, columns]
    if sparse.issparse(X):
        A = sparse.hstack([X.multiply(roots), sparse.coo_array(features.constant * roots)], "csc")
    else:
        A = np.hstack([roots * X, features.constant * roots])
    step, columns = np.zeros(len(theta)), np.append(columns, len(theta) - 1)
    step[columns] = lasso_step(A, combination[columns], theta[columns], loss, budget)
    return None, step
