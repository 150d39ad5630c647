"""`SVC` and `SVR`: our models under scikit-learn's names, and with its defaults."""

from collections.abc import Callable
from typing import Any

from ..regression import EpsilonSVR
from ._kernel import KernelSVC


class SVC(KernelSVC):
    """`sklearn.svm.SVC`, faster and with a checked answer.

    It is `KernelSVC` with scikit-learn's rule for ties and its kind of probabilities.

    Parameters
    ----------
    probability : bool, default=False
        Whether to fit `predict_proba` by Platt scaling, which may disagree with `predict`.
    break_ties : bool, default=False
        Whether tied votes go to the class with the larger decision values, or to the first.
    C, kernel, degree, gamma, coef0, shrinking, tol, cache_size, class_weight, verbose, max_iter
        As in `KernelSVC`, whose fitted attributes it has too.
    decision_function_shape, random_state, solver, warm_start, max_time, n_jobs
        As in `KernelSVC`.

    Examples
    --------
    >>> from skopt_course.svm import SVC
    >>> model = SVC().fit([[0], [1], [4], [5]], ["low", "low", "high", "high"])
    >>> model.predict([[0.5]]).tolist(), model.certificate_.optimal
    (['low'], True)
    """

    _follows_libsvm = True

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
        break_ties: bool = False,
        random_state: Any = None,
        solver: str = "auto",
        warm_start: bool = False,
        max_time: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._set_arguments(locals())


class SVR(EpsilonSVR):
    """`sklearn.svm.SVR`, faster and with a checked answer.

    It is `EpsilonSVR` under the name that pipelines and grids know, with the same arguments and
    fitted attributes.

    Examples
    --------
    >>> from skopt_course.svm import SVR
    >>> SVR(kernel="linear", C=10).fit([[0], [2]], [0, 4]).predict([[1]]).round(6)
    array([2.])
    """
