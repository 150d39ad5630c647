"""Support vector regression, a drop-in for `sklearn.svm.SVR`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._estimator.arguments import check_flag, check_quantile
from .._estimator.data import check_dask_data
from .._estimator.machines.attributes import (
    kernel_attributes,
    outcome_attributes,
    single_function_attributes,
)
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.outcomes import report_tube
from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import (
    FitSettings,
    has_limits,
    read_cost,
    read_epsilon,
    read_kernel,
    read_solver,
)
from .._estimator.progress import Progress
from .._estimator.scoring import score
from .._solvers.kernels import Kernel
from .._solvers.svm import PathPoint, solve_distributed
from .._solvers.svm.decisions import ValueItself
from .._solvers.svm.model import DualModel


class EpsilonSVR(RegressorMixin, SupportVectorMachine):
    """The flattest function that keeps the targets within a tube: `sklearn.svm.SVR`, checked.

    For f(x) = w'φ(x) + b and weights s it solves::

        min ‖w‖²/2 + C Σ s_i (ξ⁺_i + ξ⁻_i)   with   -ε - ξ⁻_i ≤ y_i - f(x_i) ≤ ε + ξ⁺_i,  ξ ≥ 0

    The dual has multipliers 0 ≤ λ⁺, λ⁻ ≤ C s, and f(x) = Σ (λ⁺_i - λ⁻_i) k(x_i, x) + b. For a
    quantile τ, ξ⁺ costs 2τ times as much, and ξ⁻ costs 2(1 - τ) times as much.

    Parameters
    ----------
    kernel, degree, gamma, coef0
        As in `KernelSVC`.
    tol : float, default=1e-3
        The violation of the optimality conditions that counts as optimal, as in `SVR`; less if
        most targets lie within 1 of their median. The relative duality gap must also be below 1%,
        and with the linear kernel below ``tol / 1000``.
    C : float, default=1.0
        The cost of a unit of slack. ``np.inf`` allows none, and is an error if no such tube exists.
    epsilon : float, default=0.1
        ε, half the tube's width, in the units of y.
    shrinking, cache_size, verbose, max_iter, solver, warm_start, max_time
        As in `KernelSVC`.
    dual : bool, default=True
        Whether a qpsolvers back end is handed the dual QP or the primal one. The model is the
        same. The primal needs the linear kernel.
    quantile : float, default=0.5
        τ, strictly between 0 and 1. With ``epsilon=0``, this share of the targets lies below f.

    Attributes
    ----------
    certificate_ : Certificate
        Both objectives, recomputed in float64, and the verdict.
    support_ : ndarray of shape (n_SV,)
        The training rows with a nonzero multiplier.
    support_vectors_ : ndarray or sparse matrix of shape (n_SV, n_features)
        Those rows; empty for a precomputed kernel.
    dual_coef_ : ndarray or sparse matrix of shape (1, n_SV)
        Their λ⁺ - λ⁻. Sparse if X was.
    intercept_ : ndarray of shape (1,)
        b.
    coef_ : ndarray or sparse matrix of shape (1, n_features)
        w, with the linear kernel only. Sparse if X was.
    slack_plus_, slack_minus_ : ndarray of shape (n_samples,)
        ξ⁺ and ξ⁻: how far each target lies above and below the tube; 0 for a row of weight 0.
    n_iter_ : int
        The solver's steps.
    n_support_, gamma_, fit_status_, shape_fit_
        As in `KernelSVC`.

    Examples
    --------
    >>> from skopt_course import EpsilonSVR
    >>> model = EpsilonSVR(kernel="linear", C=float("inf"), epsilon=1).fit([[0], [2]], [0, 4])
    >>> model.coef_.round(6), model.intercept_.round(6), model.certificate_.optimal
    (array([[1.]]), array([1.]), True)
    """

    _sklearn_name = "SVR"
    _alternative_on_dask = "ReducedSVR"

    score = score

    def __init__(
        self,
        *,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        C: float = 1.0,
        epsilon: float = 0.1,
        shrinking: bool = True,
        cache_size: float = 200,
        verbose: bool | int = False,
        max_iter: int | None = -1,
        dual: bool = True,
        solver: str = "auto",
        warm_start: bool = False,
        max_time: float | None = None,
        quantile: float = 0.5,
    ) -> None:
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.tol = tol
        self.C = C
        self.epsilon = epsilon
        self.shrinking = shrinking
        self.cache_size = cache_size
        self.verbose = verbose
        self.max_iter = max_iter
        self.dual = dual
        self.solver = solver
        self.warm_start = warm_start
        self.max_time = max_time
        self.quantile = quantile

    def __fit_settings__(self) -> FitSettings:
        self._check_arguments()
        kernel = read_kernel(self)
        check_flag("dual", self.dual)
        check_quantile("quantile", self.quantile)
        if not self.dual and self.kernel != "linear":
            raise ValueError(
                f'dual=False needs kernel="linear": with {self.kernel!r}, w has no coordinates to '
                "solve for. Use dual=True."
            )
        return FitSettings(
            task="regression",
            kernel=kernel,
            solver=read_solver(self, dual=bool(self.dual)),
            point=self._point(),
            rule=self._rule(),
            has_limits=has_limits(self),
            quantile=float(self.quantile),
        )

    def _point(self) -> PathPoint:
        return PathPoint(read_cost(self.C, may_be_infinite=True), read_epsilon(self.epsilon))

    def _rule(self) -> ValueItself:
        return ValueItself()

    def _attributes(self, rows: TrainingRows, model: DualModel) -> dict[str, Any]:
        (residual,) = model.residual
        return single_function_attributes(rows, model) | {
            "slack_plus_": np.maximum(residual - model.epsilon, 0),
            "slack_minus_": np.maximum(-residual - model.epsilon, 0),
        }

    def _export(self, **arguments: Any) -> Any:
        losses = [] if self.quantile == 0.5 else ["a new fit would be that of the median"]
        return super()._export(losses=losses, **arguments)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = self.quantile != 0.5  # R² is about the mean.
        return tags

    def _fit_on_dask(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        from ._svr_on_dask import TubeProblem

        point = settings.point
        can_stay = self.kernel == "linear" and self.solver in ("auto", "interior-point")
        if not can_stay or point.nu is not None:
            super()._fit_on_dask(settings, X, y, sample_weight)
            return
        chunks = check_dask_data(self, X, y, sample_weight)
        progress = Progress(self, X, y, sample_weight, n_rows=chunks.shape[0])
        tube = TubeProblem(chunks)
        solver = replace(settings.solver, budget=progress.budget)
        solution = solve_distributed(
            tube.problem(point.C, point.epsilon, settings.quantile), solver
        )
        report_tube(solution.certificate.status, point.epsilon, chunks.target_range())
        state = tube.attributes(solution, point.epsilon)
        state |= kernel_attributes(
            Kernel("linear", degree=int(self.degree), coef0=float(self.coef0))
        )
        state |= outcome_attributes(
            np.array([solution.intercept]), solution.nit, solution.certificate
        )
        self._replace_state(
            state | {"coef_": np.array([solution.coef]), "shape_fit_": chunks.shape}
        )
        progress.finish_certified(solution.certificate)
