"""The kernel classifier, a drop-in for `sklearn.svm.SVC`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from .._base.arrays import Array
from .._dask import lazy_on_dask
from .._estimator.arguments import check_flag, check_seed
from .._estimator.machines.attributes import State, expansion_attributes, outcome_attributes
from .._estimator.machines.libsvm_state import probability_argument, sigmoids_of
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.planes import CoefOnAccess, plane_attributes
from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import (
    Calibration,
    FitSettings,
    has_limits,
    read_cost,
    read_kernel,
    read_solver,
)
from .._estimator.scoring import score
from .._solvers.svm import PathPoint
from .._solvers.svm.decisions import OneVsOne
from .._solvers.svm.model import DualModel
from ._one_vs_one import check_voting_arguments, exported_tie_rule
from ._probability import class_probabilities


def _wants_probabilities(classifier: "KernelSVC") -> bool:
    # From scikit-learn 1.9, SVC().get_params() says "deprecated" where it means False.
    return classifier.probability != "deprecated" and bool(classifier.probability)


def _has_probabilities(classifier: "KernelSVC") -> bool:
    if not _wants_probabilities(classifier):
        raise AttributeError("predict_proba is not available when probability=False.")
    return True


def _offset_sign(n_classes: int) -> int:
    """``probB_`` is about a pair's first class, which of only two is the negative one."""
    return 1 if n_classes == 2 else -1


class KernelSVC(ClassifierMixin, SupportVectorMachine):
    """A support vector classifier with any kernel: `sklearn.svm.SVC`, with a checked answer.

    For labels y = ±1 and weights s it solves the dual problem::

        max Σ λ_i - Σ Σ λ_i λ_j y_i y_j k(x_i, x_j)/2   with   Σ λ_i y_i = 0,  0 ≤ λ_i ≤ C s_i

    and predicts by the sign of f(x) = Σ λ_i y_i k(x_i, x) + b. More than two classes are handled
    one pair at a time.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a unit of slack. ``np.inf`` is a hard margin, and an error if there is none.
    kernel : {"rbf", "linear", "poly", "sigmoid", "precomputed"} or callable, default="rbf"
        exp(-γ ‖x - z‖²), x'z, (γ x'z + coef0)^degree, tanh(γ x'z + coef0), the values in X, or a
        function from two sets of rows to their matrix of values.
    degree : int, default=3
        The degree of the polynomial kernel.
    gamma : {"scale", "auto"} or float, default="scale"
        γ. ``"scale"`` is 1 / (n_features · X.var()), with rows repeated by their sample weights,
        and ``"auto"`` is 1 / n_features.
    coef0 : float, default=0.0
        The constant in the polynomial and sigmoid kernels.
    shrinking : bool, default=True
        Whether SMO sets aside multipliers that have settled at a bound.
    probability : bool or "calibrated", default=False
        Whether to fit `predict_proba`, by five-fold cross-validation. With True, the predicted
        class is always the most probable one. ``"calibrated"`` is Platt scaling with its offset,
        as in `SVC`: it fits rare classes better, and may disagree with `predict`.
    tol : float, default=1e-3
        The violation of the optimality conditions that counts as optimal, as in `SVC`. The relative
        duality gap must also be below 1%, and with the linear kernel below ``tol / 1000``.
    cache_size : float, default=200
        Megabytes for kernel values, shared by the pairs that are solved at once.
    class_weight : dict or "balanced", optional
        A factor on C for each class. ``"balanced"`` gives all classes the same total weight.
    verbose : bool, default=False
        Whether to print progress.
    max_iter : int, default=-1
        The step limit for each pair. With -1 or None each solver has its own.
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        Whether `decision_function` has a column for each class or for each pair.
    break_ties : bool, default=True
        Whether tied votes go to the class with the larger decision values, or to the first.
    random_state : int or RandomState, optional
        Chooses the folds for ``probability``. By default they depend on the data alone.
    solver : str, default="auto"
        ``"auto"``, ``"smo"``, ``"interior-point"``, ``"osqp"`` or another qpsolvers back end.
        Only SMO takes a kernel that is not positive semidefinite.
    warm_start : bool, default=False
        Whether to start from the last fit's multipliers, matched to the rows by position.
    max_time : float, optional
        The time limit for the whole fit, in seconds.
    n_jobs : int, optional
        How many pairs are solved at once, on joblib's active back end. By default, threads.

    Attributes
    ----------
    certificate_ : Certificate
        The evidence that the model is optimal; its objectives are sums over the pairs.
    classes_, class_weight_ : ndarray of shape (n_classes,)
        The labels that have a positive weight, and their factors on C.
    support_ : ndarray of shape (n_SV,)
        The training rows with a nonzero multiplier, class by class.
    support_vectors_ : ndarray or sparse matrix of shape (n_SV, n_features)
        Those rows; empty for a precomputed kernel.
    n_support_ : ndarray of shape (n_classes,)
        How many of them each class has.
    dual_coef_ : ndarray or sparse matrix of shape (n_classes - 1, n_SV)
        λ y of each support vector, against each other class. Sparse if X was.
    intercept_ : ndarray of shape (n_pairs,)
        b.
    coef_ : ndarray or sparse matrix of shape (n_pairs, n_features)
        w, with the linear kernel only. Sparse if X was, and computed on access if it is large.
    gamma_ : float
        The value of γ.
    probA_, probB_ : ndarray of shape (n_pairs,)
        As in `SVC`, a pair's first class has the probability 1 / (1 + exp(A g + B)), where g is
        its decision value, or minus that if there are only two classes. B is 0 unless
        ``probability="calibrated"``. Both are empty without ``probability``.
    n_iter_ : ndarray of shape (n_pairs,)
        The solver's steps.
    fit_status_ : int
        1 if the fit ended with a `ConvergenceWarning`, otherwise 0.
    shape_fit_ : tuple
        The shape of X.

    Examples
    --------
    >>> from skopt_course import KernelSVC
    >>> X, y = [[0, 0], [1, 1], [0, 1], [1, 0]], ["same", "same", "other", "other"]
    >>> model = KernelSVC(C=10).fit(X, y)
    >>> model.predict([[0.9, 0.8], [0.1, 0.7]]).tolist(), model.certificate_.optimal
    (['same', 'other'], True)
    """

    _sklearn_name = "SVC"
    _alternative_on_dask = "ReducedSVC"
    #: Whether ``probability=True`` means ``"calibrated"``, and f = 0 votes for the second class.
    _follows_libsvm = False

    coef_ = CoefOnAccess()
    classes_: Array
    score = score

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        probability: bool | str = False,
        tol: float = 1e-3,
        cache_size: float = 200,
        class_weight: dict[Any, float] | str | None = None,
        verbose: bool | int = False,
        max_iter: int | None = -1,
        decision_function_shape: str = "ovr",
        break_ties: bool = True,
        random_state: Any = None,
        solver: str = "auto",
        warm_start: bool = False,
        max_time: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.shrinking = shrinking
        self.probability = probability
        self.tol = tol
        self.cache_size = cache_size
        self.class_weight = class_weight
        self.verbose = verbose
        self.max_iter = max_iter
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.random_state = random_state
        self.solver = solver
        self.warm_start = warm_start
        self.max_time = max_time
        self.n_jobs = n_jobs

    def __fit_settings__(self) -> FitSettings:
        self._check_arguments()
        check_voting_arguments(self)
        if self.probability not in ("deprecated", "calibrated"):
            check_flag("probability", self.probability, "'calibrated'")
        check_seed(self.random_state)
        calibration = Calibration(self._fits_offsets, self.random_state)
        return FitSettings(
            task="classification",
            kernel=read_kernel(self),
            solver=read_solver(self),
            point=self._point(),
            rule=self._rule(),
            has_limits=has_limits(self),
            class_weight=self.class_weight,
            calibration=calibration if _wants_probabilities(self) else None,
            n_jobs=self.n_jobs,
        )

    def _point(self) -> PathPoint:
        return PathPoint(read_cost(self.C, may_be_infinite=True))

    def _rule(self) -> OneVsOne:
        shows_pairs = self.decision_function_shape == "ovo"
        return OneVsOne(self.break_ties, shows_pairs, zero_votes_second=self._follows_libsvm)

    @property
    def _fits_offsets(self) -> bool:
        """Whether the probabilities are Platt's, whose sigmoids have an offset."""
        return self._follows_libsvm or self.probability == "calibrated"

    def _attributes(self, rows: TrainingRows, model: DualModel) -> State:
        state = expansion_attributes(rows, model)
        state |= outcome_attributes(model.intercept, model.nit, model.certificate)
        if model.coef is not None:
            state |= plane_attributes(state, model.coef)
        state["classes_"] = rows.problems.labels
        state["class_weight_"] = rows.problems.class_weight
        slopes, offsets = model.sigmoids or (np.empty(0), np.empty(0))
        state["probA_"] = -slopes
        # Adding zero turns -0.0 into 0.0.
        state["probB_"] = _offset_sign(len(state["classes_"])) * offsets + 0.0
        state["_is_calibrated"] = self._fits_offsets
        return state

    @lazy_on_dask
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
        return self._scores(X)

    @available_if(_has_probabilities)
    @lazy_on_dask
    def predict_proba(self, X: Any) -> Array:
        """Estimate the probability of each class.

        The predicted class has the highest, unless ``probability="calibrated"``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, its values between these rows and all training rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Columns are in the order of ``classes_``.
        """
        predictor, rows = self._prepare_prediction(X)
        if not len(self.probA_):
            raise NotFittedError("This model was fitted with probability=False. Fit it again.")
        return predictor.apply(partial(self._probabilities, predictor.rule.predict), rows)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of `predict_proba`, of shape (n_samples, n_classes)."""
        return np.log(self.predict_proba(X))

    def _probabilities(self, predict: Callable[[Array], Array], values: Array) -> Array:
        n_classes = len(self.classes_)
        log_odds = _offset_sign(n_classes) * self.probB_ - self.probA_ * values
        winners = None if self._is_calibrated else predict(values)
        return class_probabilities(log_odds, winners, n_classes)

    def _export(self, **arguments: Any) -> Any:
        has_probabilities = _wants_probabilities(self) and len(self.probA_) > 0
        arguments |= probability_argument(self._counterpart(), has_probabilities)
        break_ties, losses = exported_tie_rule(self)
        if has_probabilities and not self._is_calibrated and len(self.classes_) > 2:
            losses.insert(0, "its most probable class may differ from the predicted one")
        return super()._export(break_ties=break_ties, losses=losses, **arguments)

    def _adopt(self, other: Any) -> None:
        super()._adopt(other)
        self.class_weight_ = other.class_weight_.copy()
        self.probA_, self.probB_ = sigmoids_of(other)
        self._is_calibrated = True
        self.probability = len(self.probA_) > 0
        if self.probability and not self._follows_libsvm:
            self.probability = "calibrated"

    def _upgrade_format_1(self) -> None:
        super()._upgrade_format_1()
        self._is_calibrated = False
