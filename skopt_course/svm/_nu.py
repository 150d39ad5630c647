"""`NuSVC`, a drop-in for scikit-learn's."""

from collections.abc import Callable
from math import floor, log10
from typing import Any

import numpy as np
from sklearn import svm

from .._base.arrays import Array
from .._solvers.kernels import Gram
from .._solvers.svm import Path
from ._classes import Classes
from ._kernel import KernelSVC

#: A ν this much above the largest feasible one is that one, but for rounding.
_ROUNDING = 1e-12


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

    _follows_libsvm = True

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

    @classmethod
    def _counterparts(cls) -> tuple[type, ...]:
        return (svm.NuSVC,)

    def _problems(self, y: Array, sample_weight: Any = None) -> Classes:
        classes = super()._problems(y, sample_weight)
        _require_feasible(classes, float(self._stop.nu or 0))
        return classes

    def _solve(self, problems: Any, gram: Gram, path: Path, *others: Any, **more: Any) -> Any:
        _require_feasible(problems, max(stop.nu or 0 for stop in path))
        return super()._solve(problems, gram, path, *others, **more)


def _require_feasible(classes: Classes, nu: float) -> None:
    """Each class of a pair has multipliers that sum to ν Σ s / 2, and none exceeds its s."""
    totals = np.bincount(classes.codes, classes.weights)
    light, heavy = int(totals.argmin()), int(totals.argmax())
    if nu > (1 + _ROUNDING) * (largest := 2 * totals[light] / (totals[light] + totals[heavy])):
        unit, labels = 10.0 ** (floor(log10(largest)) - 5), classes.labels.tolist()
        shown = floor(largest * (1 + _ROUNDING / 2) / unit) * unit
        raise ValueError(
            f"The specified nu is infeasible: the largest feasible nu is {shown:.6g}, not {nu}, "
            f"because class {labels[light]!r} has so little weight beside class {labels[heavy]!r}. "
            "Lower nu, or use class_weight='balanced'."
        )
