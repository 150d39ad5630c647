"""SciPy's ways to write constraints and bounds, read into g(x) ≤ 0, h(x) = 0 and lb ≤ x ≤ ub."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from ..._base.arrays import Array, Matrix, as_floats, as_matrix
from ..bounds import read_bounds, read_sides
from ..stepping import Differences, frozen_steps
from ..verdict import Region
from .derivatives import differences, read_hessian, scale_rows, stack, total

#: The keys of a constraint that is written as a dict.
DICT_KEYS = ("type", "fun", "jac", "args")
#: The names that ask for a Jacobian from differences.
_DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")
#: A row's constant below this share of its terms is only the error of a differenced Jacobian.
_NEGLIGIBLE_CONSTANT = 1e-8


@dataclass(frozen=True)
class ConstraintBlock:
    """One of the caller's constraints: low ≤ fun(x) ≤ high."""

    fun: Callable[[Array], Array]
    jac: Callable[[Array], Matrix]
    #: From x and a weight for each row to the weighted sum of their Hessians, if that is known.
    hess: Callable[[Array, Array], Matrix] | None
    low: Array
    high: Array
    is_linear: bool = False
    #: What computes ``jac``, if the caller does not.
    differences: Differences | None = None


class Constraints(Region):
    """The rows c(x) = (g(x), h(x)) and the bounds of a problem.

    Inequalities come first. Within each kind, rows keep the caller's order. A row with two
    finite sides gives two inequalities, the lower side first; one with equal sides, an equality.

    Parameters
    ----------
    constraints : LinearConstraint, NonlinearConstraint, dict or a sequence of them
    bounds : Bounds, sequence of (min, max) pairs or None
    x0 : ndarray of shape (n,)
        Functions are evaluated at its nearest point within the bounds, to count their rows.
    """

    def __init__(self, constraints: Any, bounds: Any, x0: Array) -> None:
        super().__init__(*read_bounds(bounds, len(x0)), len(x0))
        named = named_constraints(constraints)
        #: The caller's constraints, in their order.
        self.blocks = [self._read(name, item, self.clip(x0)) for name, item in named]
        #: The names of the arguments that ask for iterates which never leave them.
        self.kept_feasible = [
            name
            for name, item in [*named, ("bounds", bounds)]
            if np.any(getattr(item, "keep_feasible", False))
        ]
        low = np.concatenate([np.zeros(0), *(block.low for block in self.blocks)])
        high = np.concatenate([np.zeros(0), *(block.high for block in self.blocks)])
        self._starts = np.cumsum([0, *(len(block.low) for block in self.blocks)])

        sides = np.column_stack([low, high])
        rows, upper = np.nonzero(np.isfinite(sides) & (low != high)[:, None])
        equal = np.flatnonzero(low == high)
        self._rows = np.concatenate([rows, equal])
        #: For each row, -1 if it is the lower side of one of the caller's, and otherwise 1.
        self.signs = np.concatenate([2.0 * upper - 1, np.ones(len(equal))])
        self._sides = np.concatenate([sides[rows, upper], low[equal]])
        self.n_inequalities = len(rows)
        self.is_equality = np.arange(len(self._rows)) >= len(rows)
        linear = np.array([block.is_linear for block in self.blocks], dtype=bool)
        #: For each row, the index of the block that it comes from.
        self.owners = np.repeat(np.arange(len(self.blocks)), np.diff(self._starts))[self._rows]
        self.is_linear = linear[self.owners]
        self.has_hessians = all(block.is_linear or block.hess for block in self.blocks)
        #: Whether f is to be evaluated only strictly inside, as a barrier promises.
        self.is_strict = False
        self._constant_jacobian = None
        if linear.all():
            self._constant_jacobian = self.jacobian(x0)

    def is_interior(self, x: Array) -> bool:
        """Whether x meets all inequalities and bounds strictly. Equalities do not matter."""
        lb, ub = self.lb, self.ub
        if not (((lb < x) & (x < ub)) | ((lb == x) & (x == ub))).all():
            return False
        return bool((self.values(x)[: self.n_inequalities] < 0).all())

    def allows(self, x: Array) -> bool:
        return not self.is_strict or self.is_interior(x)

    def values(self, x: Array) -> Array:
        """c(x), of shape (m,)."""
        values = np.concatenate([np.zeros(0), *(block.fun(x) for block in self.blocks)])
        return self.signs * (values[self._rows] - self._sides)

    def jacobian(self, x: Array) -> Matrix:
        """∇c(x), of shape (m, n): a CSR array if any of the caller's is sparse."""
        if self._constant_jacobian is not None:
            return self._constant_jacobian
        return self._arranged([block.jac(x) for block in self.blocks])

    def polyhedron(self) -> tuple[Any, ...]:
        """G, h, A, b, lb and ub of `solve_qp`, where all rows are linear."""
        origin, m = np.zeros(len(self.lb)), self.n_inequalities
        J, sides = self.jacobian(origin), -self.values(origin)
        return J[:m], sides[:m], J[m:], sides[m:], self.lb, self.ub

    def sharpen(self, x: Array, careful: bool = True) -> tuple[Matrix, Matrix | None]:
        if not any(block.differences for block in self.blocks):
            return self.jacobian(x), None
        parts, errors = [], []
        for block in self.blocks:
            fitted, bounds = block.differences, (self.lb, self.ub)
            parts.append(
                fitted.fit(block.fun, x, block.fun(x), *bounds, careful) if fitted else block.jac(x)
            )
            errors.append(fitted.errors if fitted else 0 * parts[-1])
        return self._arranged(parts), abs(self._arranged(errors))

    def allow_forward_differences(self) -> None:
        for block in self.blocks:
            if block.differences:
                block.differences.may_go_forward = True

    def constants(self, x: Array, values: Array, J: Matrix) -> Array:
        """The size of each row's constant term, once it is linearized at x; zero for rounding."""
        constants, terms = np.abs(values - J @ x), abs(J) @ np.abs(x)
        constants = np.where(constants > _NEGLIGIBLE_CONSTANT * terms, constants, 0.0)
        return np.where(self.is_linear, np.abs(self._sides), constants)

    def hessian(self, x: Array, y: Array) -> Matrix | None:
        """Σ yᵢ∇²cᵢ(x), from differences where it is not given; None stands for zero."""
        return total(
            self._block_hessian(block, x, v)
            for block, v in zip(self.blocks, self.multipliers_by_block(y), strict=True)
            if not block.is_linear and v.any()
        )

    def multipliers_by_block(self, y: Array) -> list[Array]:
        """For each block, a multiplier for each of its values: negative at a lower side."""
        weights = np.bincount(self._rows, self.signs * y, self._starts[-1]).astype(float)
        return [weights[start:end] for start, end in pairwise(self._starts)]

    def _arranged(self, parts: list[Matrix]) -> Matrix:
        return scale_rows(stack(parts, len(self.lb))[self._rows], self.signs)

    def _block_hessian(self, block: ConstraintBlock, x: Array, v: Array) -> Matrix:
        if block.hess:
            return block.hess(x, v)
        with frozen_steps():
            H = differences(lambda z: v @ block.jac(z), x, self.lb, self.ub)
        return (H + H.T) / 2

    def _read(self, name: str, item: Any, x: Array) -> ConstraintBlock:
        if isinstance(item, Mapping):
            item = _from_dict(name, item)
        if isinstance(item, LinearConstraint):
            return _read_linear(name, item, len(x))
        if isinstance(item, NonlinearConstraint):
            return _read_nonlinear(name, item, x, self.lb, self.ub)
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, "
            f"not {type(item).__name__}."
        )


def named_constraints(constraints: Any) -> list[tuple[str, Any]]:
    """Each of the caller's constraints, after the name that an error message gives it."""
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str):
        return [(f"constraints[{i}]", item) for i, item in enumerate(constraints)]
    return [] if constraints is None else [("constraints", constraints)]


def _from_dict(name: str, item: Mapping[str, Any]) -> NonlinearConstraint:
    kind, fun, jac = str(item.get("type")).lower(), item.get("fun"), item.get("jac")
    if unknown := set(item) - set(DICT_KEYS):
        raise ValueError(f"{name} has unknown keys {sorted(unknown)}; use type, fun, jac and args.")
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {item.get('type')!r}.")
    args = item.get("args", ())

    def with_args(function: Any) -> Any:
        return (lambda x: function(x, *args)) if callable(function) else function

    return NonlinearConstraint(with_args(fun), 0, 0 if kind == "eq" else np.inf, with_args(jac))


def _read_linear(name: str, item: LinearConstraint, n: int) -> ConstraintBlock:
    A = as_matrix(f"{name}.A", item.A)
    if A.shape[1] != n:
        raise ValueError(
            f"{name}.A must have {n} columns, one for each variable, not {A.shape[1]}."
        )
    low, high = read_sides(name, item.lb, item.ub, A.shape[0])
    return ConstraintBlock(lambda x: A @ x, lambda x: A, None, low, high, is_linear=True)


def _read_nonlinear(
    name: str, item: NonlinearConstraint, x: Array, lb: Array, ub: Array
) -> ConstraintBlock:
    if not callable(item.fun):
        raise TypeError(f"The fun of {name} must be callable, not {type(item.fun).__name__}.")
    if not (callable(item.jac) or item.jac is None or str(item.jac) in _DIFFERENCE_SCHEMES):
        raise TypeError(f"The jac of {name} must be callable, or left out for finite differences.")
    m, n = as_floats(f"The value of {name}", item.fun(x.copy())).size, len(x)
    fitted = None if callable(item.jac) else Differences()

    def fun(x: Array) -> Array:
        values = as_floats(f"The value of {name}", item.fun(x.copy())).flatten()
        if len(values) != m:
            raise ValueError(f"{name} returned {m} values at x0, and now {len(values)}.")
        return values

    def jac(x: Array) -> Matrix:
        if fitted:
            return fitted(fun, x, fun(x), lb, ub)
        J = item.jac(x.copy())
        J = J if sparse.issparse(J) else as_floats(f"The jac of {name}", J)
        if J.shape != (m, n) and not (J.ndim < 2 and min(m, n) == 1 and J.size == m * n):
            raise ValueError(f"The jac of {name} must have shape ({m}, {n}), not {J.shape}.")
        return J.reshape(m, n)

    def hess(x: Array, v: Array) -> Matrix:
        return read_hessian(f"The hess of {name}", item.hess(x.copy(), v), n)

    low, high = read_sides(name, item.lb, item.ub, m)
    given_hess = hess if callable(item.hess) else None
    return ConstraintBlock(fun, jac, given_hess, low, high, differences=fitted)
