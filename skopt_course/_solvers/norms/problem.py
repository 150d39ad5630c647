"""What is asked for, what the three solvers are given, and what they return."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.certificate import Certificate
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks, States
from ..._base.runtime.budget import Budget
from .basis import Basis
from .factorization import Factorization


@dataclass(frozen=True)
class NormSettings:
    """Which polynomial is wanted, and how to find it."""

    p: float = 2
    degree: int = 1
    intercept: bool = True
    solver: str = "auto"
    tol: float = 1e-9
    budget: Budget = field(default_factory=Budget)
    #: For p = 1, the quantile that is fitted.
    quantile: float = 0.5
    #: For p = 1, the weight of ‖coef‖₁ beside the mean pinball loss.
    alpha: float = 0.0


@dataclass(frozen=True)
class PolynomialFit:
    """A polynomial, both in plain powers and as ``basis.evaluate(X, theta)``.

    With several targets, ``coef`` has a row for each and ``theta`` a column.
    """

    coef: Array
    intercept: Any
    basis: Basis
    theta: Array
    #: How many columns are independent, the intercept's included. A penalty hides that.
    rank: int | None
    certificate: Certificate
    nit: int
    #: For a penalized fit in this process: the rows' multipliers, for weights that add up to 1.
    beta: Array | None = None

    def as_plane(self, coef: Array) -> "PolynomialFit":
        """A fit of degree 1, with these coefficients for other columns."""
        basis = Basis(np.zeros((1, len(coef))), np.ones((1, len(coef))))
        return replace(self, coef=coef, basis=basis, theta=np.append(coef, self.intercept))


@dataclass(frozen=True)
class NormProblem:
    """min ‖y - Ãθ‖ over blocks of `Design` rows."""

    blocks: Blocks
    n_rows: int
    is_sparse: bool
    factors: Factorization
    #: Of several optimal θ, the one with the least ``tie_breaker @ θ`` is wanted.
    tie_breaker: Array
    budget: Budget
    #: For p = 1: the shares of the rows to sample and to keep, or None to take all rows.
    screening: tuple[float, float] | None = None


class NormSolution(NamedTuple):
    """A model, with a lower bound on the optimum that comes from multipliers."""

    theta: Array
    bound: Any
    solver: str
    nit: int
    #: The limit that ended the run, if one did.
    limit: Status | None = None
    #: The relative gap when no row counts for much more than a typical one. In the plain gap, the
    #: loss of one outlier can hide a wrong fit to all other rows.
    capped_gap: float = 0.0
    #: For p = 1, each block's subgradients u = β/w, which `deviations` explains.
    subgradients: States = None
