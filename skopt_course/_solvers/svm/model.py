"""What a fit has found at one point of a path: an immutable value that can predict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, stack_rows
from ..._base.certificate import Certificate
from ..kernels import Kernel
from ..kernels.components import Components
from .decisions import DecisionRule
from .predictor import Function, Hyperplanes, KernelExpansion, Predictor, SideBySide, Vectors
from .problem_sets import ProblemSet


@dataclass(frozen=True)
class Model:
    """f(x) = w'φ(x) + b for each problem of a training set, and the evidence that it is optimal."""

    rule: DecisionRule
    #: The classes, if there are any.
    labels: Array | None
    #: Each problem's w if φ(x) = x, and otherwise None. For wide rows it may be CSR.
    coef: Matrix | None
    intercept: Array
    #: The solver's steps.
    nit: Array
    #: One certificate for all the problems.
    certificate: Certificate

    def predict(self, X: Any) -> Array:
        """The label or the value of each of these validated rows."""
        return predictor_of([self]).predict(X)

    def decision_function(self, X: Any) -> Array:
        """The scores behind `predict`."""
        return predictor_of([self]).decision_function(X)


class Sigmoids(NamedTuple):
    """For each pair, the probability of the positive class is σ(slope · f(x) + offset)."""

    slopes: Array
    offsets: Array


@dataclass(frozen=True)
class DualModel(Model):
    """A model with w = Σ β_i φ(x_i) over its training rows, and with a free intercept."""

    problems: ProblemSet
    kernel: Kernel
    #: Gives the training rows at some positions as support vectors for a kernel.
    vectors_at: Callable[[Kernel, Array], Vectors | None]
    #: The tables of β and of t - f(x). See `ProblemSet`.
    beta: Array
    residual: Array
    #: Half the width of a regression's tube. A ν model has chosen it.
    epsilon: float
    #: Whether a pair that was to have a hard margin was proved to have none.
    is_inseparable: bool = False
    sigmoids: Sigmoids | None = None


@dataclass(frozen=True)
class ReducedModel(Model):
    """A model with w = Σ α_j φ(z_j) over a few components, which all its problems share."""

    components: Components
    #: Their positions among the training rows.
    support: Array
    #: Of shape (problems, components).
    alpha: Array
    #: The duality gap to the model over all rows, as a share of the objective.
    approximation_gap: float


def predictor_of(models: Sequence[Model]) -> Predictor:
    """One predictor for models of one training set. Its problems are those of each in turn.

    Models that have the same kernel share its values between new rows and support vectors.
    """
    first = models[0]
    intercept = np.concatenate([model.intercept for model in models])
    if first.coef is not None:
        weights = stack_rows([model.coef for model in models]).T
        weights = weights.tocsr() if sparse.issparse(weights) else np.ascontiguousarray(weights)
        return Predictor(Hyperplanes(weights), intercept, first.rule, first.labels)
    if isinstance(first, ReducedModel):
        alpha = np.concatenate([cast(ReducedModel, model).alpha for model in models])
        expansion = KernelExpansion.over_all(first.components.vectors, alpha)
        return Predictor(expansion, intercept, first.rule, first.labels)
    by_kernel = groupby(cast(Sequence[DualModel], models), key=lambda model: model.kernel)
    functions = [_expansion_of(list(alike)) for _, alike in by_kernel]
    function = functions[0] if len(functions) == 1 else SideBySide(functions)
    return Predictor(function, intercept, first.rule, first.labels)


def _expansion_of(models: list[DualModel]) -> Function:
    first = models[0]
    tables = np.concatenate([model.beta for model in models])
    support, class_sizes = first.problems.support(np.asarray(tables.any(axis=0)))
    vectors = first.vectors_at(first.kernel, support)
    return KernelExpansion(vectors, tables.take(support, axis=1), class_sizes)
