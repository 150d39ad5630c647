"""Kernel machines whose model is one function f: the regressions, and one class."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array, to_dense
from .._solvers.kernels import Gram
from .kernels import KernelEstimator
from .machines import Model, Outcome, Problems, Training
from .progress import Progress
from .warn import has_converged


class OneProblem(Problems):
    """One problem on the rows that have a weight."""

    count = n_lines = 1

    def __init__(self, sample_weight: Array) -> None:
        self.sample_weight, self.rows = sample_weight, np.flatnonzero(sample_weight)
        self.largest = len(self.rows)

    def places(self, part: slice) -> tuple[Array, Array]:
        return np.zeros((1, 1), np.intp), self.rows[None]

    def support(self, is_support: Array) -> tuple[Array, Array]:
        rows = np.flatnonzero(is_support).astype(np.int32)
        return rows, np.array([len(rows)], dtype=np.int32)


class SingleMachine(KernelEstimator):
    """A machine with `OneProblem`, and the fitted layout of `sklearn.svm.SVR`."""

    def _fit_in_memory(self, X: Any, y: Any, sample_weight: Any) -> None:
        training = self._training(X, y, sample_weight)
        progress = Progress(self, training.X, training.y, training.sample_weight)
        gram, start = self._gram(training), self._last_multipliers(len(training.y))
        (model,) = self._solve(training.problems, self._stored(gram), [self._stop], progress, start)
        self._check_outcome(training.problems, model.outcome.certificate)
        self._store(training, gram, model)
        progress.finish_certified(self.certificate_)

    def _last_multipliers(self, n_rows: int) -> Array | None:
        if not (self.warm_start and isinstance(getattr(self, "support_", None), np.ndarray)):
            return None
        beta = np.zeros((1, max(n_rows, self.shape_fit_[0])))
        beta[:, self.support_] = to_dense(self.dual_coef_)
        return beta

    def _store(self, training: Training, gram: Gram, model: Model) -> None:
        outcome, beta = model.outcome, model.beta
        support, self.n_support_ = training.problems.support(beta[0] != 0)
        self._store_support_vectors(training, gram, support)
        store = type(training.X) if sparse.issparse(training.X) else np.asarray
        self.dual_coef_ = store(beta.take(support, axis=1))
        self.__dict__.pop("coef_", None)
        if outcome.coef is not None:
            self.coef_ = store(outcome.coef)
        self._store_outcome(outcome)

    def _store_outcome(self, outcome: Outcome) -> None:
        self.intercept_, self.n_iter_ = outcome.intercept, int(outcome.nit[0])
        self.certificate_ = outcome.certificate
        self.fit_status_ = int(not has_converged(self.certificate_))

    def _adopt(self, other: Any) -> None:
        super()._adopt(other)
        if self._is_linear:
            coef = self.dual_coef_ @ self.support_vectors_
            self.coef_ = coef.sorted_indices() if sparse.issparse(coef) else coef

    def _outputs(self, X: Any) -> Array:
        """f(x) at each row."""
        X = self._check_new_rows(X)
        if self._is_linear:
            return X @ to_dense(self.coef_)[0] + self.intercept_[0]
        return self._expand(X)[:, 0, 0] + self.intercept_[0]
