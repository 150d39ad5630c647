"""The linear classifiers: hard and soft margin."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from .._base.arrays import Array, Matrix, squared_norms, to_dense
from .._base.certificate import combine
from .._dask import in_memory, lazy_on_dask
from .._estimator.arguments import check_flag, check_option
from .._estimator.counterparts import warn_of_loss
from .._estimator.data import check_dask_data
from .._estimator.machines.attributes import State, outcome_attributes, support_attributes
from .._estimator.machines.libsvm_state import expansion_from_libsvm, sigmoids_of
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.outcomes import require_separable
from .._estimator.machines.planes import CoefOnAccess, plane_attributes, planes_of_support_vectors
from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import FitSettings, has_limits, read_cost
from .._estimator.progress import Progress
from .._estimator.scoring import score
from .._solvers.svm import PathPoint, Settings, check_solver, solve_distributed
from .._solvers.svm.decisions import OneVsOne
from .._solvers.svm.model import DualModel

# These classifiers solve small problems by OSQP, whose import would be most of a first fit.
from .._solvers.svm.qp import formulations  # noqa: F401
from ._one_vs_one import check_voting_arguments, exported_tie_rule


class _MarginClassifier(ClassifierMixin, SupportVectorMachine):
    """A classifier with a hyperplane w'x + b = 0 for each pair of classes."""

    _sklearn_name = "SVC"

    dual: bool
    solver: str
    decision_function_shape: str
    break_ties: bool
    n_jobs: int | None

    coef_ = CoefOnAccess()
    score = score

    def _settings_for(self, C: float, **others: Any) -> FitSettings:
        """The settings with this C, and with the ``others`` that only one of the classes has."""
        self._check_arguments()
        check_voting_arguments(self)
        check_flag("dual", self.dual)
        check_solver(self.solver)
        solver = Settings(
            tol=float(self.tol), solver=self.solver, dual=bool(self.dual), follows_course=True
        )
        return FitSettings(
            task="classification",
            point=PathPoint(C),
            rule=self._rule(),
            solver=solver,
            has_limits=has_limits(self),
            n_jobs=self.n_jobs,
            **others,
        )

    def _rule(self) -> OneVsOne:
        return OneVsOne(self.break_ties, shows_pairs=self.decision_function_shape == "ovo")

    def _attributes(self, rows: TrainingRows, model: DualModel) -> dict[str, Any]:
        state = support_attributes(model)
        state["support_vectors_"] = rows.X[state["support_"]].astype(np.float64, copy=False)
        state["multipliers_"] = _unless_single(np.abs(model.beta))
        state["classes_"] = model.labels
        state |= outcome_attributes(model.intercept, model.nit, model.certificate)
        return state | _hyperplane_attributes(state, model.coef)

    @lazy_on_dask
    def decision_function(self, X: Any) -> Array:
        """Evaluate w'x + b. The result is laid out as by `KernelSVC.decision_function`."""
        return self._scores(X)

    def _export(self, **arguments: Any) -> Any:
        break_ties, losses = exported_tie_rule(self)
        C = float(getattr(self, "C", math.inf))
        # Our tol is a duality gap, which means nothing to libsvm.
        theirs = self._counterpart()()
        return super()._export(C=C, tol=theirs.tol, break_ties=break_ties, losses=losses)

    def _adopt(self, other: Any) -> None:
        if other.kernel != "linear":
            raise ValueError(f"The kernel is {other.kernel!r}, not 'linear'. Use KernelSVC.")
        if len(sigmoids_of(other)[0]):
            warn_of_loss("it has no probabilities, unlike KernelSVC")
        state = expansion_from_libsvm(other)
        state["dual_coef_"] = to_dense(state["dual_coef_"])
        self._replace_state(state | _hyperplane_attributes(state, planes_of_support_vectors(state)))
        self.tol = type(self)().tol


def _hyperplane_attributes(state: State, coef: Matrix) -> dict[str, Any]:
    with np.errstate(divide="ignore"):
        margins = 1 / np.sqrt(squared_norms(coef))
    return {"margin_": _unless_single(margins), **plane_attributes(state, coef)}


def _unless_single(values: Array) -> Any:
    """Drop the leading axis of a two-class model, as ``decision_function`` does."""
    return values[0] if len(values) == 1 else values


class HardMarginSVC(_MarginClassifier):
    """The hyperplane that separates two classes with the widest margin.

    For labels y = ±1 it solves::

        min ‖w‖²/2   subject to   y_i (w'x_i + b) ≥ 1

    More than two classes are handled one pair at a time. On separable data, only a sample weight
    of 0 makes a difference.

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

    def __fit_settings__(self) -> FitSettings:
        check_option("on_inseparable", self.on_inseparable, ("warn", "raise"))
        return self._settings_for(math.inf, on_inseparable=self.on_inseparable)

    def _attributes(self, rows: TrainingRows, model: DualModel) -> dict[str, Any]:
        has_no_errors = bool(rows.problems.slacks(model.residual).max() < 1)
        is_separable = has_no_errors and not model.is_inseparable
        return super()._attributes(rows, model) | {"separable_": is_separable}

    def _fit_on_dask(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        gathered = in_memory("HardMarginSVC", "Use SoftMarginSVC.", X, y, sample_weight)
        self._fit_in_memory(settings, *gathered)


class SoftMarginSVC(_MarginClassifier):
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

    def __fit_settings__(self) -> FitSettings:
        C = read_cost(self.C, may_be_infinite=True)
        return self._settings_for(C, class_weight=self.class_weight)

    def _attributes(self, rows: TrainingRows, model: DualModel) -> dict[str, Any]:
        return super()._attributes(rows, model) | {
            "class_weight_": rows.problems.class_weight,
            "slack_": _unless_single(rows.problems.slacks(model.residual)),
        }

    def _fit_on_dask(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        from ._on_dask import PairsOnDask

        if self.solver not in ("auto", "interior-point"):
            name = f"solver={self.solver!r}"
            self._fit_in_memory(
                settings, *in_memory(name, 'Use solver="auto".', X, y, sample_weight)
            )
            return
        chunks = check_dask_data(self, X, y, sample_weight)
        pairs = PairsOnDask(chunks, self.class_weight)
        progress = Progress(self, X, y, sample_weight, pairs.count, n_rows=chunks.shape[0])
        solver = replace(settings.solver, budget=progress.budget)
        solutions = []
        for pair in range(pairs.count):
            solutions.append(solve_distributed(pairs.problem(pair, settings.point.C), solver))
            require_separable(solutions[-1].certificate.status)
            progress.task_done()
        certificate = combine([solution.certificate for solution in solutions])
        state = pairs.attributes(solutions)
        state |= _hyperplane_attributes(state, np.array([solution.coef for solution in solutions]))
        state |= outcome_attributes(
            intercept=np.array([solution.intercept for solution in solutions]),
            nit=np.array([solution.nit for solution in solutions]),
            certificate=certificate,
        )
        self._replace_state(state)
        progress.finish_certified(certificate)
