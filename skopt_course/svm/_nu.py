"""`NuSVC`, a drop-in for scikit-learn's."""

from collections.abc import Callable
from typing import Any

from .._estimator.machines.settings import read_nu
from .._solvers.svm import PathPoint
from ._kernel import KernelSVC


class NuSVC(KernelSVC):
    """A classifier that takes the share of support vectors in place of C: `sklearn.svm.NuSVC`.

    For labels y = ±1 and weights s it chooses the margin ρ too::

        min ‖w‖²/2 - ν ρ Σ s_i + Σ s_i ξ_i   subject to   y_i f(x_i) ≥ ρ - ξ_i,  ξ_i ≥ 0

    At most a share ν of the rows violates the margin, and at least that share are support vectors.
    The fitted f is divided by ρ, which makes it the model of `SVC` with C = 1/ρ.

    Parameters
    ----------
    nu : float, default=0.5
        ν, above 0. In each pair of classes, it is at most twice the smaller one's share.
    class_weight : dict or "balanced", optional
        A factor on s for each class. With ``"balanced"``, every ν up to 1 is feasible.
    tol : float, default=1e-3
        As in `SVC`, for the f that has been divided by ρ.
    kernel, degree, gamma, coef0, shrinking, probability, cache_size, verbose, max_iter
        As in `SVC`, whose fitted attributes it has too.
    decision_function_shape, break_ties, random_state, solver, warm_start, max_time, n_jobs
        As in `SVC`.

    Examples
    --------
    >>> from skopt_course.svm import NuSVC
    >>> model = NuSVC(kernel="linear").fit([[-3], [-1], [1], [3]], [0, 0, 1, 1])
    >>> model.support_.tolist(), model.certificate_.optimal
    ([1, 2], True)
    """

    _sklearn_name = "NuSVC"
    _follows_libsvm = True

    nu: float

    def __init__(
        self,
        *,
        nu: float = 0.5,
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
        break_ties: bool = False,
        random_state: Any = None,
        solver: str = "auto",
        warm_start: bool = False,
        max_time: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._set_arguments(locals())

    def _point(self) -> PathPoint:
        return PathPoint(C=1.0, nu=read_nu(self.nu))
