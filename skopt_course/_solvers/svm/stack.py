"""Many problems on one data set, as arrays whose first axis counts the problems.

The pairs of one-vs-one are such a *stack*, and so is a single problem. A *path* is a sequence of
values of C, ε and γ at which all of them are solved. Thousands of small problems would spend longer
in Python than in arithmetic if each were an object.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, stack_rows
from ..._base.certificate import Certificate
from ..kernels import Gram
from ..kernels.columns import Columns
from .problem import Solution, SupportVectorProblem, quantile_bounds
from .units import Units


class PathPoint(NamedTuple):
    """One point of a path."""

    C: float
    epsilon: float = 0.0
    #: For the RBF kernel, a γ in place of the stack's own. It must not be larger.
    gamma: float | None = None
    #: For a ν model, which chooses ε itself.
    nu: float | None = None


@dataclass(frozen=True)
class Stack:
    """Problems on some rows of ``gram``, for C = 1. Only a single one may be a regression.

    A shorter problem ends with padding: rows with two zero bounds, which have no effect on it.
    """

    gram: Gram
    #: Increasing positions in ``gram``, and how many of them each problem has before its padding.
    rows: Array
    sizes: Array
    target: Array
    lower: Array
    upper: Array
    #: If each problem is a pair of whole classes, the class of each row of ``gram``; -1 for none.
    classes: Array | None = None
    is_one_class: bool = False

    @classmethod
    def classification(
        cls, gram: Gram, rows: Array, sizes: Array, y: Array, weights: Array
    ) -> "Stack":
        """The problems for float labels y = ±1. The padding has weight 0."""
        upper = weights * (y > 0)
        return cls(gram, rows, sizes, y, upper - weights, upper)

    @classmethod
    def of(cls, gram: Gram, problems: Sequence[tuple[Array, Array, Array]]) -> "Stack":
        """The classifications that are each given by their rows, labels and weights."""
        sizes = np.array([len(rows) for rows, _, _ in problems])
        table = np.zeros((3, len(sizes), sizes.max()))
        for index, (size, problem) in enumerate(zip(sizes, problems, strict=True)):
            table[:, index, :size] = problem
        return cls.classification(gram, table[0].astype(np.intp), sizes, table[1], table[2])

    @classmethod
    def regression(cls, gram: Gram, y: Array, weights: Array, quantile: float = 0.5) -> "Stack":
        """The one problem on the rows that have a weight."""
        rows = np.flatnonzero(weights)[None]
        return cls(
            gram, rows, np.array([rows.size]), y[rows], *quantile_bounds(weights[rows], quantile)
        )

    @classmethod
    def one_class(cls, gram: Gram, weights: Array) -> "Stack":
        """The one problem on the rows that have a weight. Its points need a ν."""
        rows = np.flatnonzero(weights)[None]
        zeros = np.zeros(rows.shape)
        return cls(
            gram, rows, np.array([rows.size]), zeros, zeros, weights[rows], is_one_class=True
        )

    @classmethod
    def holding(cls, problem: SupportVectorProblem) -> tuple["Stack", PathPoint]:
        """One problem as a stack and a point. Its w is left in the columns of its Gram matrix."""
        lower, upper, C, nu = problem.lower, problem.upper, 1.0, None
        if problem.is_hard:
            lower, upper, C = np.sign(lower), np.sign(upper), math.inf
        if problem.is_nu:
            amount = problem.size if problem.total is None else problem.total
            costs = upper if problem.is_regression else upper - lower
            nu = float(np.sum(amount) / costs.sum())
        gram = replace(problem.gram, columns=None) if problem.gram.columns else problem.gram
        stack = cls(
            gram=gram,
            rows=np.arange(len(problem))[None],
            sizes=np.array([len(problem)]),
            target=problem.target[None],
            lower=lower[None],
            upper=upper[None],
            is_one_class=problem.total is not None,
        )
        return stack, PathPoint(C, problem.epsilon, nu=nu)

    def __len__(self) -> int:
        return len(self.sizes)

    def bounds(self, C: float | Array) -> tuple[Array, Array]:
        """The lower and upper bounds for this C."""
        if (C.max() if isinstance(C, np.ndarray) else C) < math.inf:
            return C * self.lower, C * self.upper
        return np.where(self.lower, -C, 0.0), np.where(self.upper, C, 0.0)

    def at(self, point: PathPoint) -> SupportVectorProblem:
        """All problems at a point, as one with the stack's Gram matrix and two axes per array."""
        lower, upper = self.bounds(point.C)
        target, total, size = self.nu_terms(point.nu, lower, upper)
        gram = self.gram.with_gamma(point.gamma)
        return SupportVectorProblem(
            gram, target, lower, upper, point.epsilon, total=total, size=size
        )

    def problem(self, index: int, point: PathPoint) -> SupportVectorProblem:
        """One problem by itself."""
        own = index, slice(self.sizes[index])
        alone = replace(
            self,
            gram=self.gram.take(self.rows[own]),
            target=self.target[own],
            lower=self.lower[own],
            upper=self.upper[own],
        )
        return alone.at(point)

    def nu_terms(self, nu: float | None, lower: Array, upper: Array) -> tuple[Array, Any, Any]:
        """The ``target``, ``total`` and ``size`` of the problems with these bounds.

        A classifier's ν is lowered to the largest feasible one, as its folds may need.
        """
        if nu is None:
            return self.target, None, None
        above = upper.sum(-1, keepdims=True)
        if self.is_one_class:
            return self.target, nu * above, None
        if self.is_regression:
            return self.target, None, nu * above
        below = -lower.sum(-1, keepdims=True)
        return 0 * self.target, None, np.minimum(nu * (above + below), 2 * np.minimum(above, below))

    @cached_property
    def units(self) -> Units:
        """The sizes against which errors are judged, for C = 1."""
        return Units.of_bounds(self.target, self.lower, self.upper)

    @property
    def is_regression(self) -> bool:
        """Whether a miss costs on both sides of the target."""
        return bool(self.upper.item(0) and self.lower.item(0))

    def mirrored(self) -> "Stack":
        """The problems whose solutions are -f."""
        return replace(self, target=-self.target, lower=-self.upper, upper=-self.lower)


@dataclass
class Solutions:
    """The `Solution` of each problem of a stack at one point, and one certificate for them all."""

    beta: Array
    #: For wide rows, CSR in the caller's columns.
    coef: Matrix | None
    intercept: Array
    residual: Array
    nit: Array
    #: The ε that a ν model has chosen.
    epsilon: Array
    #: None as long as no problem has passed the check.
    certificate: Certificate | None
    columns: Columns | None = None

    @classmethod
    def empty(cls, stack: Stack) -> "Solutions":
        """Room for the solutions."""
        count, gram = len(stack), stack.gram
        coef, columns = None, gram.columns
        if gram.kernel.form == "linear":
            coef = (
                sparse.csr_array((count, columns.width))
                if columns
                else np.zeros((count, gram.n_features))
            )
        beta, residual = np.zeros((2, *stack.rows.shape))
        intercept, epsilon = np.zeros((2, count))
        return cls(
            beta=beta,
            coef=coef,
            intercept=intercept,
            residual=residual,
            nit=np.zeros(count, np.intp),
            epsilon=epsilon,
            certificate=None,
            columns=columns,
        )

    def insert(self, index: int, solution: Solution) -> None:
        """Fill in one problem's figures. The certificate is left to the caller."""
        n = len(solution.beta)
        self.beta[index, :n], self.residual[index, :n] = solution.beta, solution.residual
        self.intercept[index], self.nit[index] = solution.intercept, solution.nit
        self.epsilon[index] = solution.epsilon
        if self.coef is not None and self.columns:
            own = self.columns.widen(sparse.csr_array(np.array([solution.coef])))
            self.coef = stack_rows([self.coef[:index], own, self.coef[index + 1 :]])
        elif self.coef is not None:
            self.coef[index] = solution.coef

    def take(self, index: int, n_rows: int, certificate: Certificate) -> Solution:
        """One problem's figures, with its w in the columns of the Gram matrix."""
        coef = None
        if self.coef is not None and self.columns:
            coef = self.columns.narrow(self.coef[index : index + 1]).toarray()[0]
        elif self.coef is not None:
            coef = self.coef[index]
        return Solution(
            beta=self.beta[index, :n_rows].copy(),
            coef=coef,
            intercept=float(self.intercept[index]),
            residual=self.residual[index, :n_rows].copy(),
            nit=int(self.nit[index]),
            certificate=certificate,
            epsilon=float(self.epsilon[index]),
        )

    def single(self) -> Solution:
        """The solution of a stack that has one problem and has been checked."""
        assert self.certificate is not None
        return self.take(0, self.beta.shape[1], self.certificate)

    def scaled(self, factors: Array) -> "Solutions":
        """The solutions with each problem's f multiplied by its factor."""
        coef, by_problem = self.coef, factors[:, None]
        if coef is not None and self.columns:
            coef = (sparse.diags_array(factors) @ coef).sorted_indices()
        elif coef is not None:
            coef = by_problem * coef
        return Solutions(
            beta=by_problem * self.beta,
            coef=coef,
            intercept=factors * self.intercept,
            residual=by_problem * self.residual,
            nit=self.nit,
            epsilon=self.epsilon,
            certificate=self.certificate,
            columns=self.columns,
        )

    def mirrored(self) -> "Solutions":
        """The solutions of the mirrored stack, for a kernel that is not linear."""
        return replace(self, beta=-self.beta, intercept=-self.intercept, residual=-self.residual)


Path = Sequence[PathPoint]


def runs(keys: Sequence[object], longest: int = sys.maxsize) -> Iterator[slice]:
    """Cut a path wherever the key of its points changes."""
    begin = 0
    for end in range(1, len(keys) + 1):
        if end == len(keys) or keys[end] != keys[begin] or end - begin == longest:
            yield slice(begin, end)
            begin = end
