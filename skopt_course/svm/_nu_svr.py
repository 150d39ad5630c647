"""`NuSVR`, a drop-in for scikit-learn's."""

from collections.abc import Callable
from typing import Any

from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import read_cost, read_nu
from .._solvers.svm import PathPoint
from .._solvers.svm.model import DualModel
from ..regression import EpsilonSVR


class NuSVR(EpsilonSVR):
    """A regression that chooses the width of its tube: `sklearn.svm.NuSVR`.

    For weights s it solves the problem of `EpsilonSVR`, with ε ≥ 0 as one more variable::

        min ‖w‖²/2 + C Σ s_i (ν ε + ξ⁺_i + ξ⁻_i)

    At most a share ν of the rows lies outside the tube. If ε is positive, at least that share are
    support vectors.

    Parameters
    ----------
    nu : float, default=0.5
        ν, above 0 and at most 1.
    C : float, default=1.0
        The cost of a unit of slack.
    kernel, degree, gamma, coef0, shrinking, tol, cache_size, verbose, max_iter
        As in `EpsilonSVR`, whose fitted attributes it has too.
    solver, warm_start, max_time
        As in `EpsilonSVR`.

    Attributes
    ----------
    epsilon_ : float
        The ε that it has chosen.

    Examples
    --------
    >>> from skopt_course.svm import NuSVR
    >>> model = NuSVR(kernel="linear", nu=0.1, C=1000).fit([[0], [0], [2], [2]], [-1, 1, 3, 5])
    >>> model.coef_.round(6), round(model.epsilon_, 6)
    (array([[2.]]), 1.0)
    """

    _sklearn_name = "NuSVR"

    dual = True
    quantile = 0.5
    nu: float

    def __init__(
        self,
        *,
        nu: float = 0.5,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        tol: float = 1e-3,
        cache_size: float = 200,
        verbose: bool | int = False,
        max_iter: int | None = -1,
        solver: str = "auto",
        warm_start: bool = False,
        max_time: float | None = None,
    ) -> None:
        self._set_arguments(locals())

    def _point(self) -> PathPoint:
        return PathPoint(C=read_cost(self.C), nu=read_nu(self.nu))

    def _attributes(self, rows: TrainingRows, model: DualModel) -> dict[str, Any]:
        return super()._attributes(rows, model) | {"epsilon_": model.epsilon}
