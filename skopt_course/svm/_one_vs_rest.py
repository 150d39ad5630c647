"""`LinearSVC`, a drop-in for scikit-learn's, and the least C at which its L1 model is not zero."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import ClassifierMixin
from sklearn.utils import check_X_y
from sklearn.utils.multiclass import check_classification_targets

from .._base.arrays import Array, to_dense
from .._base.runtime.memory import FEWER_FEATURES, require_table
from .._dask import lazy_on_dask
from .._estimator.arguments import check_flag, check_number, check_option
from .._estimator.data import require_fitted
from .._estimator.machines.settings import FitSettings
from .._estimator.scoring import score
from .._solvers.svm.decisions import OneVsRest
from ._penalized import PenalizedSVM


class LinearSVC(ClassifierMixin, PenalizedSVM):
    """A linear classifier for text and other large data: `sklearn.svm.LinearSVC`, checked.

    For labels y = ±1 and weights s it solves, by default::

        min (‖w‖² + (b/intercept_scaling)²)/2 + C Σ s_i max(0, 1 - y_i (w'x_i + b))²

    With more than two classes, each is set against the rest.

    Parameters
    ----------
    penalty : {"l2", "l1"}, default="l2"
        ``"l1"`` puts ‖w‖₁ in the place of ‖w‖²/2, which makes many weights exactly zero.
    loss : {"squared_hinge", "hinge"}, default="squared_hinge"
        Whether the loss is squared. The L1 penalty needs that.
    dual : "auto" or bool, default="auto"
        Picks a solver in scikit-learn. It is only validated here, since the model is the same.
    tol : float, default=1e-4
        A relative duality gap below ``tol / 1000`` counts as optimal.
    C : float, default=1.0
        The weight of the loss.
    multi_class : {"ovr", "crammer_singer"}, default="ovr"
        ``"crammer_singer"`` fits all classes at once, with the L2 penalty and a loss of its own:
        by how much the best other class comes within 1 of the row's own.
    fit_intercept : bool, default=True
        Whether there is a b.
    intercept_scaling : float, default=1
        The value of the constant feature whose weight makes b. A larger one penalizes b less.
    class_weight : dict or "balanced", optional
        A factor on C for each class. One against the rest, it counts in the class's own problem.
    verbose : int, default=0
        Whether to print progress.
    random_state : int or RandomState, optional
        Orders the steps in scikit-learn. It is only validated here, since the model is the same.
    max_iter : int, default=1000
        The limit on Newton steps, or on rounds of coordinate ascent.
    max_time : float, optional
        The time limit for the whole fit, in seconds.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features), or (n_classes, n_features) for more than two classes
        w.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        b. It is the number 0.0 without ``fit_intercept``.
    classes_ : ndarray of shape (n_classes,)
        The labels of the rows that have a positive weight. If that is only one, all labels of y.
    n_iter_ : int
        The most steps that any class took.
    certificate_ : Certificate
        The evidence that the model is optimal; its objectives are sums over the classes.

    Examples
    --------
    >>> from skopt_course.svm import LinearSVC
    >>> model = LinearSVC().fit([[-1], [1]], ["no", "yes"])
    >>> model.coef_.round(6), model.predict([[0.3]]).tolist(), model.certificate_.optimal
    (array([[0.8]]), ['yes'], True)
    """

    _sklearn_name = "LinearSVC"

    score = score

    def __init__(
        self,
        penalty: str = "l2",
        loss: str = "squared_hinge",
        *,
        dual: bool | str = "auto",
        tol: float = 1e-4,
        C: float = 1.0,
        multi_class: str = "ovr",
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: dict[Any, float] | str | None = None,
        verbose: bool | int = 0,
        random_state: Any = None,
        max_iter: int | None = 1000,
        max_time: float | None = None,
    ) -> None:
        self.penalty = penalty
        self.loss = loss
        self.dual = dual
        self.tol = tol
        self.C = C
        self.multi_class = multi_class
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.verbose = verbose
        self.random_state = random_state
        self.max_iter = max_iter
        self.max_time = max_time

    def __fit_settings__(self) -> FitSettings:
        check_option("penalty", self.penalty, ("l1", "l2"))
        check_option("loss", self.loss, ("hinge", "squared_hinge"))
        check_option("multi_class", self.multi_class, ("ovr", "crammer_singer"))
        if (self.penalty, self.loss, self.multi_class) == ("l1", "hinge", "ovr"):
            raise ValueError(
                "The combination of penalty='l1' and loss='hinge' is not supported: it is a linear "
                "program, and our solvers need one term that is curved. Use loss='squared_hinge'."
            )
        return self._settings_for(
            task="classification",
            has_squared_loss=self.loss == "squared_hinge",
            has_l1_penalty=self.penalty == "l1",
            is_crammer_singer=self.multi_class == "crammer_singer",
        )

    def _rule(self) -> OneVsRest:
        return OneVsRest()

    @lazy_on_dask
    def decision_function(self, X: Any) -> Array:
        """Evaluate w'x + b.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, it is positive for ``classes_[1]``.
        """
        return self._scores(X)

    def sparsify(self) -> Self:
        """Store ``coef_`` as a sparse matrix, which is smaller if most weights are zero."""
        require_fitted(self)
        self.coef_ = sparse.csr_matrix(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array again."""
        require_fitted(self)
        if sparse.issparse(self.coef_):
            classes, features = self.coef_.shape
            require_table(8, "Leave coef_ sparse.", classes=classes, features=features)
        self.coef_ = to_dense(self.coef_)
        return self


def l1_min_c(
    X: Any,
    y: Any,
    *,
    loss: str = "squared_hinge",
    fit_intercept: bool = True,
    intercept_scaling: float = 1.0,
) -> float:
    """The C up to which all weights of a classifier with the L1 penalty are zero.

    Zero is optimal as long as the loss's slope there, times C, is at most 1 in every weight.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    loss : {"squared_hinge", "log"}, default="squared_hinge"
        The loss of `LinearSVC`, or that of logistic regression.
    fit_intercept, intercept_scaling
        As in `LinearSVC`.

    Returns
    -------
    float

    Examples
    --------
    >>> from skopt_course.svm import l1_min_c
    >>> l1_min_c([[-1], [1]], [0, 1])
    0.25
    """
    check_option("loss", loss, ("squared_hinge", "log"))
    check_flag("fit_intercept", fit_intercept)
    check_number("intercept_scaling", intercept_scaling, above=0)
    X, y = check_X_y(X, y, accept_sparse="csr", dtype=np.float64)
    check_classification_targets(y)
    codes = np.unique(y, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(y)), (codes, np.arange(len(y)))))
    require_table(24, FEWER_FEATURES, classes=members.shape[0], features=X.shape[1])
    totals = to_dense(members @ X)
    if fit_intercept:
        totals = np.column_stack([totals, intercept_scaling * np.bincount(codes)])
    steepest = np.abs(2 * totals - totals.sum(axis=0)).max()  # Of Σ y_i x_i, for each class.
    if not steepest:
        raise ValueError(
            "Ill-posed l1_min_c: the classes' sums are equal in every column of X, so all weights "
            "are zero at every C."
        )
    return float((0.5 if loss == "squared_hinge" else 2.0) / steepest)
