"""Support vector regression, a drop-in for `sklearn.svm.SVR`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn import svm
from sklearn.base import RegressorMixin

from .._base.arrays import Array
from .._base.runtime.budget import Budget
from .._dask import is_dask, lazy_on_dask
from .._estimator.arguments import check_flag
from .._estimator.base import all_or_nothing
from .._estimator.data import check_dask_data
from .._estimator.machines import Model, Outcome, Training
from .._estimator.progress import Progress
from .._estimator.scoring import ScoreMixin
from .._estimator.single import OneProblem, SingleMachine
from .._estimator.warn import warn
from .._estimator.weights import check_weights
from .._solvers.kernels import Gram
from .._solvers.svm import Settings, Stack, solve_distributed
from ..exceptions import NoTubeError, WideTubeWarning
from ..optimize import Certificate, Status


class _Tube(OneProblem):
    def __init__(self, y: Array, sample_weight: Array) -> None:
        super().__init__(sample_weight)
        self.y, self.spread = y, float(np.ptp(y[self.rows]))

    def stack(self, gram: Gram, part: slice) -> Stack:
        return Stack.regression(gram, self.y, self.sample_weight)


class EpsilonSVR(ScoreMixin, RegressorMixin, SingleMachine):
    """The flattest function that keeps the targets within a tube: `sklearn.svm.SVR`, checked.

    For f(x) = w'φ(x) + b and weights s it solves::

        min ‖w‖²/2 + C Σ s_i (ξ⁺_i + ξ⁻_i)   with   -ε - ξ⁻_i ≤ y_i - f(x_i) ≤ ε + ξ⁺_i,  ξ ≥ 0

    The dual has multipliers 0 ≤ λ⁺, λ⁻ ≤ C s, and f(x) = Σ (λ⁺_i - λ⁻_i) k(x_i, x) + b.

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

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_flag("dual", self.dual)
        if not self.dual and self.kernel != "linear":
            raise ValueError(
                f'dual=False needs kernel="linear": with {self.kernel!r}, w has no coordinates to '
                "solve for. Use dual=True."
            )

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the tube.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, the Gram matrix. With a kernel function, also a list of
            any objects that it compares.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts.

        Returns
        -------
        self
        """
        self._check_arguments()
        is_distributed = self.kernel == "linear" and self.solver in ("auto", "interior-point")
        if is_dask(X) and is_distributed and self._stop.nu is None:
            return self._fit_on_dask(X, y, sample_weight)
        self._fit_in_memory(X, y, sample_weight)
        return self

    @classmethod
    def _counterparts(cls) -> tuple[type, ...]:
        return (svm.SVR,)

    def _training(self, X: Any, y: Any, sample_weight: Any = None) -> Training:
        X, y, sample_weight = self._in_memory(X, y, sample_weight, 'EpsilonSVR(kernel="linear")')
        data, y = self._check_training_data(X, y)
        return Training(X, data, y, sample_weight, self._problems(y, sample_weight))

    def _problems(self, y: Array, sample_weight: Any = None) -> _Tube:
        return _Tube(y, check_weights(sample_weight, len(y)))

    def _check_outcome(self, problems: _Tube, certificate: Certificate) -> None:
        self._check_tube(certificate.status, problems.spread)

    def _settings(self, budget: Budget) -> Settings:
        return replace(super()._settings(budget), dual=bool(self.dual))

    def _fit_on_dask(self, X: Any, y: Any, sample_weight: Any) -> Self:
        from ._svr_on_dask import TubeProblem

        chunks, epsilon = check_dask_data(self, X, y, sample_weight), float(self.epsilon)
        progress = Progress(self, X, y, sample_weight, n_rows=chunks.shape[0])
        tube = TubeProblem(chunks)
        problem = tube.problem(float(self.C), epsilon)
        solution = solve_distributed(problem, self._settings(progress.budget))
        self._check_tube(solution.certificate.status, tube.spread())
        self.__dict__.update(tube.attributes(solution, epsilon))
        self._remember_kernel()
        self._compares_objects, self.gamma_, self.shape_fit_ = False, 1.0, chunks.shape
        self.coef_ = np.array([solution.coef])
        self._store_outcome(Outcome.of([solution]))
        progress.finish_certified(self.certificate_)
        return self

    def _check_tube(self, status: Status, spread: float) -> None:
        """Raise if the tube is too narrow to exist, and warn if it holds every target anyway."""
        if status == Status.INFEASIBLE:
            raise NoTubeError(
                f"No tube of half-width epsilon={self.epsilon} holds every target, and C=inf "
                "allows no slack. Raise epsilon or use a finite C."
            )
        if 0 < spread <= 2 * self._stop.epsilon:
            warn(
                f"epsilon={self.epsilon} covers all of y, whose range is {spread:.3g}, so the "
                "model is a constant. Lower epsilon or scale y.",
                WideTubeWarning,
            )

    def _store(self, training: Training, gram: Gram, model: Model) -> None:
        super()._store(training, gram, model)
        (residual,) = model.residual
        self.slack_plus_ = np.maximum(residual - self._half_width, 0)
        self.slack_minus_ = np.maximum(-residual - self._half_width, 0)

    @property
    def _half_width(self) -> float:
        return float(self.epsilon)

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """Evaluate f, the middle of the tube.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, its values between these rows and all training rows.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._outputs(X)
