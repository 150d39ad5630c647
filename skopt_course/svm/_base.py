"""What the three classifiers share: one problem for each pair of classes, and a vote."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.base import ClassifierMixin

from .._estimator.arguments import check_flag, check_n_jobs, check_option
from .._estimator.base import Estimator
from .._estimator.progress import Progress
from .._estimator.warn import has_converged
from .._estimator.workers import Workers
from ..exceptions import NotSeparableError
from ..optimize import Status
from ..optimize._certificate import combine
from ..optimize._runtime.budget import Budget
from ..optimize._runtime.threads import parallel_map, single_threaded_blas, spans, thread_limit
from ..optimize._typing import Array, Matrix
from ..optimize.qp.gram import Gram
from ..optimize.qp.support_vector import Settings, Solution, solve
from ._classes import Classes, Pair
from ._voting import class_scores, votes

Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: Prediction holds about n_classes² numbers for each row; this many stay in the cache.
_VALUES_AT_ONCE = 2**18
#: With very many classes, smaller chunks would spend their time preparing the support vectors.
_FEWEST_ROWS = 16


def solve_pair(
    gram: Gram, C: float, start: Array | None, settings: Settings, pair: Pair
) -> Solution:
    """Solve one pair's problem, starting from its entries in the table ``start`` if given."""
    solution = solve(pair.problem(gram, C), settings, None if start is None else pair.read(start))
    if solution.certificate.status == Status.INFEASIBLE:
        raise NotSeparableError(
            "C=inf asks for a hard margin, but the classes are not separable. Use a finite C."
        )
    return solution


class OneVsOneSVC(ClassifierMixin, Estimator):
    """A support vector classifier with the fitted layout of `sklearn.svm.SVC`."""

    decision_function_shape: str
    break_ties: bool
    n_jobs: int | None

    def _settings(self, budget: Budget, n_concurrent: int = 1) -> Settings:
        """The settings for each of ``n_concurrent`` problems."""
        raise NotImplementedError

    def _check_new_rows(self, X: Any) -> Matrix:
        """Validate rows for `_pair_values`."""
        raise NotImplementedError

    def _pair_values(self, X: Matrix) -> Array:
        """f(x) of each pair, shape (n_rows, n_pairs)."""
        raise NotImplementedError

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("decision_function_shape", self.decision_function_shape, ("ovr", "ovo"))
        check_flag("break_ties", self.break_ties)
        check_n_jobs(self.n_jobs)

    def _solve_all(
        self, task: Callable[[Settings, Item], Answer], items: Sequence[Item], progress: Progress
    ) -> list[Answer]:
        workers = Workers(self.n_jobs, len(items))
        budget = progress.budget
        if workers.through_joblib:
            budget = replace(budget, observer=None)
        settings = self._settings(budget, workers.count)
        return workers.map(partial(task, settings), items, progress.task_done)

    def _store_solutions(self, classes: Classes, solutions: Sequence[Solution]) -> Array:
        """Set the attributes that all classifiers have, and return the table of all β."""
        beta = classes.table(solution.beta for solution in solutions)
        is_support = np.count_nonzero(beta, axis=0) > 0
        support = [rows[is_support[rows]] for rows in classes.members]
        self.classes_ = classes.labels
        self.support_ = np.concatenate(support, dtype=np.int32)
        self.n_support_ = np.array([len(rows) for rows in support], dtype=np.int32)
        self.dual_coef_ = beta.take(self.support_, axis=1)
        self.intercept_ = np.array([solution.intercept for solution in solutions])
        self.certificate_ = combine([solution.certificate for solution in solutions])
        self.fit_status_ = int(not has_converged(self.certificate_))
        self.n_iter_ = np.array([solution.nit for solution in solutions])
        return beta

    def decision_function(self, X: Any) -> Array:
        """Evaluate the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, its values between these rows and all training rows.

        Returns
        -------
        ndarray
            For two classes, f(x), of shape (n_samples,) and positive for ``classes_[1]``. For
            more, each class's votes plus a tie-breaker below 1/3, of shape (n_samples, n_classes).
            With ``decision_function_shape="ovo"``, f(x) of each pair instead, of shape
            (n_samples, n_pairs) and positive for the pair's first class.
        """
        return self._from_pair_values(self._decide, X)

    def predict(self, X: Any) -> Array:
        """Predict the class that wins the most pairs.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, its values between these rows and all training rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        winners = self._from_pair_values(self._winners, X)
        return self.classes_[winners]

    def _from_pair_values(self, function: Callable[[Array], Array], X: Any) -> Array:
        """Apply a function to the pairs' values, on so few rows at a time that they stay small."""
        X = self._check_new_rows(X)
        chunks = spans(X.shape[0], max(_VALUES_AT_ONCE // len(self.classes_) ** 2, _FEWEST_ROWS))
        if len(chunks) == 1:
            return function(self._pair_values(X))

        def apply(rows: slice) -> Array:
            return function(self._pair_values(X[rows]))

        # A few chunks would load the threads unevenly; they are better used inside each chunk.
        if len(chunks) < 2 * thread_limit():
            return np.concatenate([apply(rows) for rows in chunks])
        with single_threaded_blas():
            return np.concatenate(parallel_map(apply, chunks))

    def _decide(self, values: Array) -> Array:
        if len(self.classes_) == 2:
            return values[:, 0]
        if self.decision_function_shape == "ovo":
            return values
        return class_scores(values, len(self.classes_))

    def _winners(self, values: Array) -> Array:
        if len(self.classes_) == 2:
            return (values[:, 0] > 0).astype(np.intp)
        score = class_scores if self.break_ties else votes
        return score(values, len(self.classes_)).argmax(axis=1)
