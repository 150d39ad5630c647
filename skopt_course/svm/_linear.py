"""The linear classifiers: hard and soft margin."""

import math
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
from sklearn import svm

from .._base.arrays import Array, Matrix, squared_norms, to_dense
from .._base.runtime.budget import Budget
from .._base.runtime.threads import spans
from .._dask import in_memory, is_dask
from .._estimator.arguments import check_flag, check_option
from .._estimator.base import all_or_nothing
from .._estimator.counterparts import warn_of_loss
from .._estimator.data import check_dask_data, check_new_rows, check_training_data
from .._estimator.libsvm_state import from_libsvm, sigmoids_of, to_libsvm
from .._estimator.machines import Model, Outcome, Training, require_room_for_planes
from .._estimator.progress import Progress
from .._estimator.warn import warn
from .._solvers.kernels import Gram, Kernel
from .._solvers.svm import (
    PathPoint,
    Settings,
    Solutions,
    check_solver,
    solve_distributed,
    solve_least_violation,
    solve_path,
)
from ..exceptions import NotSeparableError, NotSeparableWarning
from ..optimize import Status
from ._base import OneVsOneSVC, require_separable
from ._classes import Classes

_LINEAR = Kernel("linear")


class _LinearSVC(OneVsOneSVC):
    """A classifier with a hyperplane w'x + b = 0 for each pair of classes."""

    dual: bool
    solver: str

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_flag("dual", self.dual)
        check_solver(self.solver)
        self._check_stop()

    def _settings(self, budget: Budget) -> Settings:
        return Settings(float(self.tol), self.solver, bool(self.dual), budget, follows_course=True)

    def _training(self, X: Any, y: Any, sample_weight: Any = None) -> Training:
        data, y = check_training_data(self, X, y)
        return Training(X, data, y, sample_weight, self._problems(y, sample_weight))

    def _gram(self, training: Training) -> Gram:
        return Gram.of(training.X, _LINEAR)

    def _store(self, training: Training, gram: Gram | None, model: Model) -> None:
        beta = self._store_multipliers(training.problems, model)
        self.support_vectors_ = training.X[self.support_].astype(np.float64, copy=False)
        self.multipliers_ = _unless_single(np.abs(beta))
        self._store_coefficients(model.outcome)

    def _store_coefficients(self, outcome: Outcome) -> None:
        self._store_planes(outcome.coef)
        self._store_margins(outcome.coef)

    def _store_margins(self, coef: Matrix) -> None:
        with np.errstate(divide="ignore"):
            self.margin_ = _unless_single(1 / np.sqrt(squared_norms(coef)))

    def _export(self) -> Any:
        C, tol = self._stop.C, svm.SVC().tol
        return to_libsvm(self, svm.SVC, _LINEAR, C=C, tol=tol, **self._tie_rule([]))

    def _adopt(self, other: Any) -> None:
        if other.kernel != "linear":
            raise ValueError(f"The kernel is {other.kernel!r}, not 'linear'. Use KernelSVC.")
        if len(sigmoids_of(other)[0]):
            warn_of_loss("it has no probabilities, unlike KernelSVC")
        from_libsvm(self, other)
        self.dual_coef_, self.tol = to_dense(self.dual_coef_), type(self)().tol
        self._adopt_planes()
        self._store_margins(other.coef_)

    def _check_new_rows(self, X: Any) -> Matrix:
        return check_new_rows(self, X)

    def _pair_values(self, X: Matrix) -> Array:
        return self._plane_values(X) + self.intercept_


def _unless_single(values: Array) -> Any:
    """Drop the leading axis of a two-class model, as ``decision_function`` does."""
    return values[0] if len(values) == 1 else values


def _slacks(classes: Classes, model: Model) -> Array:
    """The table of ξ = (1 - y f(x))₊."""
    # A row is the positive one against the later classes, or in the second of only two.
    is_first = np.arange(classes.n_lines)[:, None] >= classes.codes
    residual = model.residual
    return np.maximum(np.where(is_first == (classes.count > 1), residual, -residual), 0)


def _solve_hard_pairs(
    classes: Classes, gram: Gram, or_least_violation: bool, settings: Settings, part: slice
) -> list[tuple[Solutions, bool]]:
    """Each pair's model, and whether the pair was proved inseparable."""
    answers = []
    for pair in range(part.start, part.stop):
        stack = classes.stack(gram, slice(pair, pair + 1))
        (found,) = solve_path(stack, [PathPoint(np.inf)], settings)
        inseparable = getattr(found.certificate, "status", None) == Status.INFEASIBLE
        if inseparable and or_least_violation:
            found.insert(
                0, least := solve_least_violation(stack.problem(0, PathPoint(1.0)), settings)
            )
            found.certificate = least.certificate
        answers.append((found, inseparable))
    return answers


class HardMarginSVC(_LinearSVC):
    """The hyperplane that separates two classes with the widest margin.

    For labels y = ±1 it solves::

        min ‖w‖²/2   subject to   y_i (w'x_i + b) ≥ 1

    More than two classes are handled one pair at a time.

    Parameters
    ----------
    dual : bool, default=True
        Whether a qpsolvers back end is handed the dual QP or the primal one. The model is the same.
    on_inseparable : {"warn", "raise"}, default="warn"
        What to do if no hyperplane separates two classes. ``"warn"`` issues a
        `NotSeparableWarning` and fits the soft margin's limit C → ∞: the least total violation,
        then the widest margin. ``"raise"`` raises `NotSeparableError`.
    solver : str, default="auto"
        ``"auto"``, ``"smo"``, ``"interior-point"``, ``"osqp"`` or another qpsolvers back end.
    tol : float, default=1e-7
        The relative duality gap that counts as optimal.
    max_iter : int, optional
        The step limit for each pair. By default each solver has its own.
    max_time : float, optional
        The time limit for the whole fit, in seconds.
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        Whether `decision_function` has a column for each class or for each pair.
    break_ties : bool, default=True
        Whether tied votes go to the class with the larger decision values, or to the first.
    n_jobs : int, optional
        How many pairs are solved at once, on joblib's active back end. By default, threads.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    coef_ : ndarray of shape (n_pairs, n_features)
        w. For wide sparse rows it is computed on access, since it may be far larger than they are.
    intercept_ : ndarray of shape (n_pairs,)
        b.
    margin_ : float, or ndarray of shape (n_pairs,) for more than two classes
        1/‖w‖, the distance from the hyperplane to either margin.
    multipliers_ : ndarray of shape (n_samples,), or (n_classes - 1, n_samples)
        The Lagrange multiplier λ ≥ 0 of each row, against each other class.
    separable_ : bool
        Whether the model separates the training rows of every pair.
    certificate_ : Certificate
        The evidence that the model is optimal.
    classes_, support_, support_vectors_, n_support_, dual_coef_, n_iter_, fit_status_
        As in `KernelSVC`.

    Examples
    --------
    >>> from skopt_course import HardMarginSVC
    >>> model = HardMarginSVC().fit([[0, 0], [0.5, 0], [0, 0.5]], [0, 1, 1])
    >>> model.coef_.round(5), model.intercept_.round(5), model.certificate_.optimal
    (array([[4., 4.]]), array([-1.]), True)
    """

    def __init__(
        self,
        *,
        dual: bool = True,
        on_inseparable: str = "warn",
        solver: str = "auto",
        tol: float = 1e-7,
        max_iter: int | None = None,
        max_time: float | None = None,
        decision_function_shape: str = "ovr",
        break_ties: bool = True,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.dual = dual
        self.on_inseparable = on_inseparable
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("on_inseparable", self.on_inseparable, ("warn", "raise"))

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the widest margin.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts. On separable data only weight 0 makes a difference.

        Returns
        -------
        self
        """
        self._check_arguments()
        X, y, sample_weight = in_memory("HardMarginSVC", "Use SoftMarginSVC.", X, y, sample_weight)
        training = self._training(X, y, sample_weight)
        classes, gram = training.problems, self._gram(training)
        progress = Progress(self, training.X, training.y, sample_weight, classes.count)
        require_room_for_planes(classes, gram)
        task = partial(_solve_hard_pairs, classes, gram, self.on_inseparable == "warn")
        _, batches = self._in_batches(task, classes.count, classes.largest, gram, progress)
        solutions, inseparable = zip(*chain(*batches), strict=True)
        if any(inseparable):
            self._report_inseparable(classes.describe(inseparable))
        model = Model(classes, spans(classes.count, 1), solutions)
        self._store(training, gram, model)
        self.separable_ = not any(inseparable) and bool(_slacks(classes, model).max() < 1)
        progress.finish_certified(self.certificate_)
        return self

    def _report_inseparable(self, classes: str) -> None:
        cause = f"The data are not separable: no hyperplane lies between {classes}."
        remedy = "Use SoftMarginSVC to trade violations against the margin, or KernelSVC."
        if self.on_inseparable == "raise":
            raise NotSeparableError(f"{cause} {remedy}")
        warn(f"{cause} The model has the least total violation. {remedy}", NotSeparableWarning)


class SoftMarginSVC(_LinearSVC):
    """The hyperplane that trades a wide margin against rows that violate it.

    For labels y = ±1 and weights s it solves the problem of ``SVC(kernel="linear")``::

        min ‖w‖²/2 + C Σ s_i ξ_i   subject to   y_i (w'x_i + b) ≥ 1 - ξ_i,  ξ_i ≥ 0

    More than two classes are handled one pair at a time.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of slack.
    dual : bool, default=True
        Whether a qpsolvers back end is handed the dual QP or the primal one. The model is the same.
    class_weight : dict or "balanced", optional
        A factor on C for each class. ``"balanced"`` gives all classes the same total weight.
    solver, tol, max_iter, max_time, decision_function_shape, break_ties, n_jobs, verbose
        As in `HardMarginSVC`.

    Attributes
    ----------
    coef_, intercept_, margin_, multipliers_, certificate_
        As in `HardMarginSVC`.
    slack_ : ndarray of shape (n_samples,), or (n_classes - 1, n_samples)
        ξ of each row, against each other class; 0 for a row of weight 0.
    classes_, class_weight_, support_, support_vectors_, n_support_, dual_coef_, n_iter_
        As in `KernelSVC`.

    Examples
    --------
    >>> from skopt_course import SoftMarginSVC
    >>> model = SoftMarginSVC(C=10).fit([[0], [1], [2], [3], [4], [5]], [0, 0, 1, 0, 1, 1])
    >>> model.coef_.round(3), model.intercept_.round(3)
    (array([[0.667]]), array([-1.667]))
    >>> model.slack_.round(3)
    array([0.   , 0.   , 1.333, 1.333, 0.   , 0.   ])
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        dual: bool = True,
        class_weight: dict[Any, float] | str | None = None,
        solver: str = "auto",
        tol: float = 1e-7,
        max_iter: int | None = None,
        max_time: float | None = None,
        decision_function_shape: str = "ovr",
        break_ties: bool = True,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.C = C
        self.dual = dual
        self.class_weight = class_weight
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.n_jobs = n_jobs
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the best trade between margin and slack.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts.

        Returns
        -------
        self
        """
        self._check_arguments()
        if is_dask(X) and self.solver in ("auto", "interior-point"):
            return self._fit_on_dask(X, y, sample_weight)
        name = f"solver={self.solver!r}"
        X, y, sample_weight = in_memory(name, 'Use solver="auto".', X, y, sample_weight)
        training = self._training(X, y, sample_weight)
        progress = Progress(self, training.X, training.y, sample_weight, training.problems.count)
        # The Gram matrix's copy of X goes before the support vectors make another.
        (model,) = self._solve(training.problems, self._gram(training), [self._stop], progress)
        self._store(training, None, model)
        progress.finish_certified(self.certificate_)
        return self

    def _store(self, training: Training, gram: Gram | None, model: Model) -> None:
        super()._store(training, gram, model)
        self.class_weight_ = training.problems.class_weight
        self.slack_ = _unless_single(_slacks(training.problems, model))

    def _fit_on_dask(self, X: Any, y: Any, sample_weight: Any) -> Self:
        from ._on_dask import PairProblems

        chunks = check_dask_data(self, X, y, sample_weight)
        problems = PairProblems(chunks, self.class_weight)
        n_pairs = math.comb(len(problems.labels.labels), 2)
        progress = Progress(self, X, y, sample_weight, n_pairs, n_rows=chunks.shape[0])
        settings, solutions = self._settings(progress.budget), []
        for pair in range(n_pairs):
            solutions.append(solve_distributed(problems.problem(pair, float(self.C)), settings))
            require_separable(solutions[-1].certificate)
            progress.task_done()
        self.__dict__.update(problems.attributes(solutions))
        self.class_weight_ = problems.labels.class_weight
        self._store_coefficients(outcome := Outcome.of(solutions))
        self._store_outcome(problems.labels, outcome)
        progress.finish_certified(self.certificate_)
        return self
