"""What `LinearSVC` and `LinearSVR` share: liblinear's arguments, and a fit in memory or on Dask."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._base.arrays import Array, Matrix, c_ordered, to_dense
from .._base.result import Status
from .._base.runtime.blocks import Blocks
from .._base.runtime.budget import Budget
from .._base.runtime.memory import FEWER_FEATURES, FEWER_ROWS, require_table
from .._dask import is_dask
from .._solvers.kernels import Gram, Kernel
from .._solvers.kernels.columns import Columns, as_plain_csr, is_wide
from .._solvers.svm import Path
from .._solvers.svm.linear import penalized
from .._solvers.svm.linear.penalized.newton import DEFAULT_STEPS
from .arguments import check_flag, check_number, check_seed
from .base import all_or_nothing
from .counterparts import like, with_copies
from .data import check_dask_data, check_new_rows, check_training_data
from .kernels import relative_gap
from .machines import Outcome, SupportVectorMachine, Training
from .progress import Progress

_REMEDIES = {
    Status.ITERATION_LIMIT: "Raise max_iter or tol.",
    Status.TIME_LIMIT: "Raise max_time.",
    Status.STALLED: "Raise tol, lower C, or centre and scale the features.",
}
_FITTED = "coef_", "intercept_", "n_iter_", "classes_"
#: Crammer and Singer's solvers hold at least four numbers for each row and class.
_JOINT_BYTES = 32


@dataclass(frozen=True)
class Targets:
    """What a linear model is fitted to: a regression's targets, or each row's class by number."""

    y: Array
    sample_weight: Array
    labels: Array | None = None
    class_weight: Array | None = None

    @property
    def count(self) -> int:
        """The models: one against the rest for each of more than two classes."""
        return len(self.labels) if self.labels is not None and len(self.labels) > 2 else 1

    @property
    def largest(self) -> int:
        """The rows of each problem."""
        return len(self.y)

    def examples(self, X: Matrix, constant: float) -> penalized.Examples:
        """The rows that have a weight, for the solvers."""
        y, weights = self.y, self.sample_weight
        if not weights.all():
            X, y, weights = (part[np.flatnonzero(weights)] for part in (X, y, weights))
        X = as_plain_csr(X) if sparse.issparse(X) else c_ordered(X)
        return penalized.Examples(penalized.Features(X, constant), y, weights, self.class_weight)


class Fitted(NamedTuple):
    """The models at one stop."""

    outcome: Outcome


class PenalizedSVM(SupportVectorMachine):
    """A linear model whose intercept is the weight of one more column, as in liblinear."""

    _fewest_steps = 0

    C: float
    dual: bool | str
    fit_intercept: bool
    intercept_scaling: float
    random_state: Any
    coef_: Matrix

    @abstractmethod
    def _formulation(self, targets: Targets) -> penalized.Formulation:
        """The loss and the penalty."""

    @abstractmethod
    def _targets_on_dask(self, blocks: Blocks) -> Targets:
        """The classes of all chunks. The arrays that are about rows stay empty."""

    @staticmethod
    @abstractmethod
    def _own_targets(known: Targets, y: Array, sample_weight: Array) -> Targets:
        """The targets of one chunk."""

    def _check_arguments(self) -> None:
        super()._check_arguments()
        self._check_stop(allows_infinity=False)
        if not (isinstance(self.dual, str) and self.dual == "auto"):
            check_flag("dual", self.dual, "'auto'")
        check_flag("fit_intercept", self.fit_intercept)
        check_number("intercept_scaling", self.intercept_scaling, above=0)
        check_seed(self.random_state)

    @property
    def _has_limits(self) -> bool:
        return self.max_time is not None or self._step_limit < DEFAULT_STEPS

    @property
    def _step_limit(self) -> int:
        return DEFAULT_STEPS if self.max_iter is None or self.max_iter == -1 else int(self.max_iter)

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Minimize the penalty plus the loss.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            If it is on Dask, it stays there.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts.

        Returns
        -------
        self
        """
        self._check_arguments()
        if is_dask(X):
            return self._fit_on_dask(X, y, sample_weight)
        training = self._training(X, y, sample_weight)
        require_table(
            8, FEWER_FEATURES, classes=training.problems.count, features=training.X.shape[1]
        )
        n_tasks = self._count_tasks(training.problems)
        progress = Progress(self, training.X, training.y, sample_weight, n_tasks)
        (model,) = self._solve(training.problems, self._gram(training), [self._stop], progress)
        self._check_outcome(training.problems, model.outcome.certificate)
        self._store(training, None, model)
        progress.finish_certified(self.certificate_)
        return self

    def _fit_on_dask(self, X: Any, y: Any, sample_weight: Any) -> Self:
        chunks = check_dask_data(self, X, y, sample_weight)
        known = self._targets_on_dask(chunks.blocks)
        progress = Progress(self, X, y, sample_weight, self._count_tasks(known), chunks.shape[0])
        examples = chunks.blocks.map(_examples_of_chunk, self._own_targets, known, self._constant)
        job = self._job(known, [self._stop], progress)
        (planes,) = penalized.solve_in_blocks(examples, known.count, chunks.n_features + 1, job)
        self._check_outcome(known, planes.certificate)
        self._store(Training(X, X, y, sample_weight, known), None, self._fitted(planes, None))
        progress.finish_certified(self.certificate_)
        return self

    def _count_tasks(self, targets: Targets) -> int:
        return 1 if self._formulation(targets).is_joint else targets.count

    @property
    def _constant(self) -> float:
        return float(self.intercept_scaling) * bool(self.fit_intercept)

    def _training(self, X: Any, y: Any, sample_weight: Any = None) -> Training:
        data, y = check_training_data(self, X, y)
        return Training(X, data, y, sample_weight, self._problems(y, sample_weight))

    def _gram(self, training: Training) -> Gram:
        # The rows keep their origin, since the intercept's penalty depends on it.
        X = training.X
        columns = Columns.of(X) if is_wide(X) and X.shape[1] > X.nnz else None
        data = columns.narrow(X) if columns else X
        return Gram(Kernel("linear"), data, np.zeros(0), np.arange(X.shape[0]), columns=columns)

    def _job(self, targets: Targets, path: Path, progress: Progress | None) -> penalized.Job:
        budget = Budget.starting_now(self._step_limit, None)
        job = penalized.Job(self._formulation(targets), path, relative_gap(self.tol), budget)
        return replace(job, budget=progress.budget, done=progress.task_done) if progress else job

    def _solve(self, problems: Any, gram: Gram, path: Path, progress: Any = None) -> list[Any]:
        # Each stop's weights are held in groups of classes, and once more in one piece.
        classes, (n, d) = problems.count, gram.data.shape
        require_table(16 * len(path), FEWER_FEATURES, classes=classes, features=d)
        if self._formulation(problems).is_joint:
            require_table(_JOINT_BYTES, "Use multi_class='ovr'.", rows=n, classes=classes)
        examples = problems.examples(gram.data, self._constant)
        found = penalized.solve_in_memory(examples, self._job(problems, path, progress))
        return [self._fitted(planes, gram.columns) for planes in found]

    def _fitted(self, planes: penalized.Planes, columns: Columns | None) -> Fitted:
        theta, nit, certificate = planes
        if remedy := _REMEDIES.get(certificate.status):
            certificate = replace(certificate, message=f"{certificate.message} {remedy}".lstrip())
        coef = columns.widen(theta[:, :-1]) if columns else theta[:, :-1]
        return Fitted(Outcome(coef, self._constant * theta[:, -1], np.array([nit]), certificate))

    def _store(self, training: Training, gram: Gram | None, model: Any) -> None:
        coef, intercept, nit, self.certificate_ = model.outcome
        # By columns, as in scikit-learn: a product with sparse rows would copy any other order.
        self.coef_ = coef.toarray(order="F") if sparse.issparse(coef) else np.asfortranarray(coef)
        self.intercept_ = intercept if self.fit_intercept else 0.0
        self.n_iter_ = int(nit[0])

    def _export(self) -> Any:
        other = like(self._counterparts()[0], self, max_iter=self._step_limit)
        return with_copies(other, self, *_FITTED)

    def _adopt(self, other: Any) -> None:
        with_copies(self, other, *_FITTED).certificate_ = None

    def _check_new_rows(self, X: Any) -> Matrix:
        return check_new_rows(self, X)

    def _outputs(self, X: Any) -> Array:
        return self._values(self._check_new_rows(X))

    def _values(self, X: Matrix) -> Array:
        """w'x + b for validated rows."""
        if X.shape[0] > 1 and self.coef_.ndim > 1:  # One row's values are no larger than coef_.
            require_table(8, FEWER_ROWS, rows=X.shape[0], classes=self.coef_.shape[0])
        values = to_dense(X @ self.coef_.T)
        values += self.intercept_
        return values


def _examples_of_chunk(block: Any, own_targets: Any, known: Targets, constant: float) -> Any:
    X, y, sample_weight = block
    return own_targets(known, y, sample_weight).examples(X, constant)
