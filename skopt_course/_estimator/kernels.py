"""What estimators with the kernel arguments of `sklearn.svm` share, from set-up to prediction."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import is_regressor
from sklearn.utils import Tags, assert_all_finite, check_consistent_length
from sklearn.utils.validation import validate_data

from .._base.arrays import Array, Matrix
from .._base.runtime.budget import Budget
from .._base.runtime.memory import memory_allowance
from .._dask import in_memory
from .._solvers.kernels import Gram, Kernel, SupportVectors, group_sums, stored
from .._solvers.svm import Settings, check_solver
from .._solvers.svm.routes import CHEAP_KERNEL, WORKING_SET_BYTES
from .arguments import check_flag, check_integer, check_number, check_option
from .data import (
    as_targets,
    check_new_rows,
    check_training_data,
    check_training_rows,
    refuse_missing,
    require_fitted,
)
from .gram_matrices import check_gram_matrix
from .kernel_functions import (
    ByPosition,
    as_taken,
    compare_objects,
    count_rows,
    depends_on_other_rows,
    holds_objects,
    indexable,
    is_plain,
    positions,
    take_rows,
    takes_as_given,
)
from .libsvm_state import from_libsvm, kernel_state, to_libsvm
from .machines import StackedMachine, Training
from .prepared import dense_weights, expansion_of, forget_prepared
from .weights import entry_variance

_KERNELS = ("linear", "poly", "rbf", "sigmoid", "precomputed")
#: With the linear kernel ``tol`` becomes a relative duality gap: libsvm's 1e-3 stands for 1e-6,
#: down to what float64 can certify.
_GAP_PER_TOL, _SMALLEST_GAP = 1e-3, 1e-10
#: The share of the cache that stored kernel values may take: if they are cheap to compute, if they
#: are dear, and if a kernel function gives them. The solvers need the rest.
_CHEAP_SHARE, _DEAR_SHARE, _FUNCTION_SHARE = 0.37, 0.7, 0.9


def relative_gap(tol: float) -> float:
    """The gap that a linear model must reach, for a ``tol`` of scikit-learn."""
    return max(float(tol) * _GAP_PER_TOL, _SMALLEST_GAP)


@dataclass(frozen=True)
class _GivenRows:
    """Rows to predict that stay in the caller's container. They can be sliced like a matrix."""

    function: ByPosition
    positions: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.positions.shape

    def __getitem__(self, rows: slice) -> "_GivenRows":
        return _GivenRows(self.function, self.positions[rows])


class KernelEstimator(StackedMachine):
    """An estimator whose model is a kernel expansion over some of its training rows.

    A kernel function may compare objects that are no rows of numbers, such as strings. Their
    Gram matrix is then computed whole, and handled as a precomputed one. So is that of a function
    whose values depend on all the rows that it gets.

    Prediction uses the kernel of the last fit, whatever ``set_params`` has changed since.
    """

    #: Whether ``fit`` has a y. Without one, the origin matters to a linear model.
    _has_targets: ClassVar[bool] = True
    #: A copy of all training rows, if the kernel function cannot do with the support vectors.
    _all_rows: Any = None

    kernel: Any
    degree: int
    gamma: Any
    coef0: float
    shrinking: bool
    cache_size: float
    solver: str
    warm_start: bool
    dual_coef_: Matrix

    def _check_arguments(self) -> None:
        super()._check_arguments()
        if not callable(self.kernel):
            check_option("kernel", self.kernel, _KERNELS, "a function")
        if isinstance(self.gamma, str):
            check_option("gamma", self.gamma, ("scale", "auto"), "a number")
        else:
            check_number("gamma", self.gamma, at_least=0)
        check_integer("degree", self.degree, at_least=0)
        check_number("coef0", self.coef0)
        check_number("cache_size", self.cache_size, above=0)
        check_flag("shrinking", self.shrinking)
        check_flag("warm_start", self.warm_start)
        check_solver(self.solver)
        self._check_stop()

    def _remember_kernel(self) -> None:
        self._fitted_kernel = self.kernel, int(self.degree), float(self.coef0)
        #: The support vectors as a kernel function gets them, unless that is ``support_vectors_``.
        self._given_support_vectors: Any = None
        self.__dict__.pop("_all_rows", None)

    def _upgrade_format_1(self) -> None:
        self._remember_kernel()

    def _kernel(self, gamma: float) -> Kernel:
        form, degree, coef0 = self._fitted_kernel
        return Kernel(form, gamma, degree, coef0)

    @property
    def _is_linear(self) -> bool:
        return self._fitted_kernel[0] == "linear"

    @property
    def _is_precomputed(self) -> bool:
        """Whether validated data are kernel values rather than features."""
        return self._fitted_kernel[0] == "precomputed" or self._compares_objects

    def _in_memory(self, X: Any, y: Any, sample_weight: Any, linear: str) -> tuple[Any, ...]:
        """The arguments of ``fit``, gathered if they are on Dask: a kernel needs all rows."""
        remedy = (
            f"Transform X with sklearn.kernel_approximation.Nystroem, and fit {linear} to that."
        )
        return in_memory(type(self).__name__, remedy, X, y, sample_weight)

    def _check_training_data(self, X: Any, y: Any) -> tuple[Matrix, Array]:
        """Validate the arguments of ``fit``. Objects come back as their Gram matrix."""
        self._remember_kernel()
        self._compares_objects = callable(self.kernel) and holds_objects(X)
        if self._compares_objects:
            if not self._has_targets:
                y = np.zeros(len(X))
            check_consistent_length(X, y)
            refuse_missing(y)
            y = validate_data(self, y=y)
            self.__dict__.pop("n_features_in_", None)
            self._keep_rows_if_needed(X)
            return compare_objects(self.kernel, X, X), as_targets(y) if is_regressor(self) else y
        self._refuse_sparse_gram_matrix(X)
        given = X
        # A Gram matrix shows whether it is finite in the test of its symmetry, which saves a pass.
        may_be_infinite = callable(self.kernel) or self._is_precomputed
        if self._has_targets:
            X, y = check_training_data(self, X, y, finite=not may_be_infinite)
        else:
            X = check_training_rows(self, X, finite=not may_be_infinite)
            y = np.zeros(X.shape[0])
        if self._is_precomputed and X.shape[0] != X.shape[1]:
            assert_all_finite(X, input_name="X")
            raise ValueError(
                "With kernel='precomputed', X must be the square Gram matrix of the training "
                f"rows; got shape {X.shape}."
            )
        if not callable(self.kernel):
            return X, y
        X = X.astype(np.float64, copy=False)
        self._keep_rows_if_needed(rows := as_taken(self.kernel, given, X))
        return compare_objects(self.kernel, rows, rows) if self._compares_objects else X, y

    def _keep_rows_if_needed(self, rows: Any) -> None:
        """Keep all training rows if the kernel function's values depend on them."""
        if count_rows(rows) and depends_on_other_rows(self.kernel, rows):
            self._all_rows = take_rows(rows, np.arange(count_rows(rows)))
            self._compares_objects = True

    def _refuse_sparse_gram_matrix(self, X: Any) -> None:
        if self._fitted_kernel[0] == "precomputed" and sparse.issparse(X):
            raise TypeError("A precomputed kernel must be dense, not sparse. Pass X.toarray().")

    def _gram(self, training: Training) -> Gram:
        given, X, weights = training.given, training.X, training.problems.sample_weight
        if self._is_precomputed:
            check_gram_matrix(X)
            return Gram.of(X, Kernel("precomputed"))
        gamma = self.gamma
        if gamma == "scale":
            has_gamma = self.kernel in ("poly", "rbf", "sigmoid")
            variance = entry_variance(X, weights) if has_gamma else 0.0
            gamma = 1 / (X.shape[1] * variance) if variance else 1.0
        elif gamma == "auto":
            gamma = 1 / X.shape[1]
        kernel = self._kernel(float(gamma))
        if callable(kernel.form) and (rows := as_taken(kernel.form, given, X)) is not X:
            kernel = replace(kernel, form=ByPosition(kernel.form, rows, rows))
            return Gram.of(positions(X.shape[0]), kernel)
        return Gram.of(X, kernel, centres=self._has_targets)

    @property
    def _cache_bytes(self) -> float:
        return min(float(self.cache_size) * 2**20, memory_allowance())

    def _is_dear(self, X: Matrix) -> bool:
        """Whether computing a kernel value of these rows takes far longer than reading it."""
        is_computed = self.kernel != "linear" and not self._is_precomputed
        return is_computed and (callable(self.kernel) or X.shape[1] > CHEAP_KERNEL)

    def _stored(self, gram: Gram, for_path: bool = False, for_folds: bool = False) -> Gram:
        kernel, is_dear = gram.kernel, self._is_dear(gram.data)
        if callable(kernel.form):
            pays, share = self.solver in ("auto", "smo"), _FUNCTION_SHARE
        else:
            is_reused = for_folds or (for_path and is_dear)
            pays = is_reused and kernel.is_semidefinite and kernel.form != "linear"
            share = _DEAR_SHARE if is_dear else _CHEAP_SHARE
        fits = 8 * len(gram) ** 2 <= share * self._cache_bytes
        return stored(gram) if pays and fits else gram

    def _cache_shares(self, n_rows: int, gram: Gram) -> int | None:
        """How many pairs can be solved at once within ``cache_size``.

        It does not depend on the number of threads, because a solver's last digits depend on the
        size of its cache. Threads that are left over help with the pairs' kernel products.
        """
        if callable(gram.kernel.form):
            return 1  # Its calls would only wait for each other.
        if gram.kernel.form == "linear":
            return None
        needed = 10 * n_rows**2
        if 0 < gram.n_features <= CHEAP_KERNEL:
            needed = min(needed, WORKING_SET_BYTES)
        return max(int((self._cache_bytes - gram.stored_bytes) / needed), 1)

    def _settings(self, budget: Budget) -> Settings:
        linear = self.kernel == "linear"
        return Settings(
            tol=relative_gap(self.tol) if linear else float(self.tol),
            solver=self.solver,
            budget=budget,
            cache_bytes=int(self._cache_bytes),
            shrinking=bool(self.shrinking),
        )

    def _store_support_vectors(self, training: Training, gram: Gram, support: Array) -> None:
        """Keep what `_expand` needs."""
        given, X = training.given, training.X
        forget_prepared(self)
        gram = gram.source or gram
        self.gamma_ = gram.kernel.gamma
        self.support_ = support
        self.shape_fit_ = X.shape[:1] if self._compares_objects else X.shape
        if self._compares_objects:
            rows = given if self._all_rows is None else self._all_rows
            self.support_vectors_ = take_rows(rows, support)
        elif self._is_precomputed:
            self.support_vectors_ = np.empty((0, 0))
        else:
            self.support_vectors_ = X[support].astype(np.float64, copy=False)
        if isinstance(gram.kernel.form, ByPosition):
            self._given_support_vectors = take_rows(gram.kernel.form.first, support)

    def _check_new_rows(self, X: Any) -> Matrix:
        """Validate rows for `_expand`. A kernel function's rows may come back as `_GivenRows`."""
        require_fitted(self)
        function = self._fitted_kernel[0]
        if self._all_rows is not None:
            if hasattr(self, "n_features_in_"):
                rows = check_new_rows(self, X, finite=False).astype(np.float64, copy=False)
                X = as_taken(function, X, rows)
            return compare_objects(function, X, self._all_rows).take(self.support_, axis=1)
        if self._compares_objects:
            return compare_objects(function, X, self.support_vectors_)
        self._refuse_sparse_gram_matrix(X)
        rows = check_new_rows(self, X, finite=not callable(function))
        if not callable(function):
            return rows
        rows, vectors = rows.astype(np.float64, copy=False), self._given_support_vectors
        if not len(self.support_) or (vectors is None and is_plain(X)):
            return rows
        given = indexable(X), self.support_vectors_ if vectors is None else vectors
        if takes_as_given(function, given, (rows, self.support_vectors_)):
            return _GivenRows(ByPosition(function, *given), positions(rows.shape[0]))
        return rows

    def _expand(self, X: Matrix, groups: Array | None = None) -> Array:
        """k(X, support vectors) @ ``dual_coef_``.T, shaped (rows, groups, lines).

        ``groups`` has the sizes of runs of support vectors that are summed apart. By default, one.
        """
        weights = dense_weights(self)
        if not len(self.support_):
            return np.zeros((X.shape[0], 1 if groups is None else len(groups), len(weights)))
        if isinstance(X, _GivenRows):
            vectors = SupportVectors(Kernel(X.function), positions(len(self.support_)))
            return vectors.sums(X.positions, weights, groups)
        if self._is_precomputed:
            K = X if self._compares_objects else X.take(self.support_, axis=1)
            return group_sums(K, weights, groups)
        return expansion_of(self, self._kernel(self.gamma_), X, groups)

    def _export(self, **arguments: Any) -> Any:
        return to_libsvm(self, self._counterparts()[0], self._kernel(self.gamma_), **arguments)

    def _adopt(self, other: Any) -> None:
        from_libsvm(self, other)
        self._remember_kernel()
        (self.gamma_, rows), self.shape_fit_ = kernel_state(other), other.shape_fit_
        self._compares_objects = callable(self.kernel) and holds_objects(rows)
        if callable(self.kernel):
            self.support_vectors_ = vectors = take_rows(indexable(rows), self.support_)
            if not self._compares_objects:
                self.support_vectors_ = check_training_rows(self, vectors, finite=False)
                self._given_support_vectors = None if is_plain(vectors) else vectors
            self._keep_rows_if_needed(indexable(rows))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.kernel == "precomputed"
        tags.input_tags.sparse = self.kernel != "precomputed"
        return tags
