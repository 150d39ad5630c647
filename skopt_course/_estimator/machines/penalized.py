"""Fitting liblinear's models, whose intercept is penalized like any other weight."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, c_ordered
from ..._base.result import Status
from ..._base.runtime.memory import FEWER_FEATURES, require_table
from ..._solvers.features import Features
from ..._solvers.kernels.columns import Columns, as_plain_csr, is_wide
from ..._solvers.svm import Path
from ..._solvers.svm.linear.examples import Examples
from ..._solvers.svm.linear.penalized import (
    PenalizedJob,
    Planes,
    solve_penalized,
    solve_penalized_blocks,
)
from ..._solvers.svm.model import Model
from ..._solvers.svm.penalized import Formulation
from ..progress import Progress
from .labels import Classes
from .settings import FitSettings

_REMEDIES = {
    Status.ITERATION_LIMIT: "Raise max_iter or tol.",
    Status.TIME_LIMIT: "Raise max_time.",
    Status.STALLED: "Raise tol, lower C, or centre and scale the features.",
}
#: Crammer and Singer's solvers hold at least four numbers for each row and class.
_JOINT_BYTES = 32


@dataclass(frozen=True)
class LinearTargets:
    """What a linear model is fitted to: a regression's targets, or each row's class by number."""

    y: Array
    sample_weight: Array
    labels: Array | None = None
    class_weight: Array | None = None

    @classmethod
    def of_classes(cls, classes: Classes, y: Array, sample_weight: Array) -> "LinearTargets":
        """The targets of these labels. One that is in no class must have the weight 0."""
        codes = np.minimum(classes.labels.searchsorted(y), len(classes.labels) - 1)
        return cls(codes, sample_weight, classes.labels, classes.class_weight)

    @property
    def count(self) -> int:
        """The number of functions f: one against the rest for each of more than two classes."""
        return len(self.labels) if self.labels is not None and len(self.labels) > 2 else 1

    @property
    def largest(self) -> int:
        """The rows of each problem."""
        return len(self.y)

    def examples(self, X: Matrix, constant: float) -> Examples:
        """The rows that have a weight, for the solvers."""
        y, weights = self.y, self.sample_weight
        if not weights.all():
            rows = np.flatnonzero(weights)
            X, y, weights = X[rows], y[rows], weights[rows]
        if sparse.issparse(X):
            is_sorted = X.has_canonical_format
            X = as_plain_csr(X)
            X.has_canonical_format = X.has_sorted_indices = is_sorted
        else:
            X = c_ordered(X)
        return Examples(Features(X, constant), y, weights, self.class_weight)


class PenalizedFit:
    """The way from settings and targets to the solvers, and from their answers to models."""

    def __init__(self, settings: FitSettings, targets: LinearTargets) -> None:
        arguments = settings.penalized
        assert arguments is not None
        self._settings = settings
        self._targets = targets
        self._constant = arguments.constant
        # For two classes, Crammer and Singer's objective is half that of the hinge at 2C.
        self._cost_factor = 2 if arguments.is_crammer_singer and targets.count == 1 else 1
        if arguments.is_crammer_singer:
            self._form = Formulation(is_squared=False, is_joint=targets.count > 1)
        else:
            self._form = Formulation(
                is_squared=arguments.has_squared_loss, is_l1=arguments.has_l1_penalty
            )
        #: The problems that are solved apart.
        self.n_tasks = 1 if self._form.is_joint else targets.count

    def in_memory(self, X: Matrix, path: Path, progress: Progress | None) -> list[Model]:
        """The model at each point of the path."""
        n_classes = self._targets.count
        # In the end, coef_ is an array of the full width.
        require_table(8, FEWER_FEATURES, classes=n_classes, features=X.shape[1])
        columns = Columns.of(X) if is_wide(X) and X.shape[1] > X.nnz else None
        X = columns.narrow(X) if columns else X
        # Each point's weights are held in groups of classes, and once more in one piece.
        require_table(16 * len(path), FEWER_FEATURES, classes=n_classes, features=X.shape[1])
        if self._form.is_joint:
            remedy = "Use multi_class='ovr'."
            require_table(_JOINT_BYTES, remedy, rows=X.shape[0], classes=n_classes)
        examples = self._targets.examples(X, self._constant)
        found = solve_penalized(examples, self._job(path, progress))
        return [self._model(planes, columns) for planes in found]

    def on_dask(self, chunks: Any, progress: Progress) -> Model:
        """The model of rows that stay where they are. The targets need only name the classes."""
        examples = chunks.blocks.map(_examples_of_chunk, self._targets, self._constant)
        job = self._job([self._settings.point], progress)
        width = chunks.n_features + 1
        (planes,) = solve_penalized_blocks(examples, self._targets.count, width, job)
        return self._model(planes, None)

    def _job(self, path: Path, progress: Progress | None) -> PenalizedJob:
        if self._cost_factor != 1:
            path = [point._replace(C=self._cost_factor * point.C) for point in path]
        solver = self._settings.solver
        if progress is None:
            return PenalizedJob(self._form, path, solver.tol, solver.budget)
        return PenalizedJob(self._form, path, solver.tol, progress.budget, progress.task_done)

    def _model(self, planes: Planes, columns: Columns | None) -> Model:
        theta, nit, certificate = planes
        if certificate.status in _REMEDIES:
            message = f"{certificate.message} {_REMEDIES[certificate.status]}".lstrip()
            certificate = replace(certificate, message=message)
        if self._cost_factor != 1:
            certificate = replace(
                certificate,
                primal_objective=certificate.primal_objective / self._cost_factor,
                dual_objective=certificate.dual_objective / self._cost_factor,
            )
        return Model(
            rule=self._settings.rule,
            labels=self._targets.labels,
            coef=columns.widen(theta[:, :-1]) if columns else theta[:, :-1],
            intercept=self._constant * theta[:, -1],
            nit=np.array([nit]),
            certificate=certificate,
        )


def _examples_of_chunk(block: Any, known: LinearTargets, constant: float) -> Examples:
    X, y, sample_weight = block
    if known.labels is None or known.class_weight is None:
        return LinearTargets(y, sample_weight).examples(X, constant)
    classes = Classes(known.labels, known.class_weight)
    return LinearTargets.of_classes(classes, y, sample_weight).examples(X, constant)
