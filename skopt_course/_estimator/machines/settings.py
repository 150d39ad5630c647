"""A support vector machine's arguments as plain values, and the checks of common ones."""

from typing import Any, Literal, NamedTuple

from ..._base.runtime.memory import memory_allowance
from ..._solvers.svm import PathPoint, Settings, check_solver
from ..._solvers.svm.decisions import DecisionRule
from ..arguments import check_flag, check_integer, check_number, check_option

_KERNELS = ("linear", "poly", "rbf", "sigmoid", "precomputed")
#: In a linear model ``tol`` becomes a relative duality gap: libsvm's 1e-3 stands for 1e-6.
_GAP_PER_TOL = 1e-3
#: float64 cannot certify a smaller relative gap than this.
_SMALLEST_GAP = 1e-10


class KernelArguments(NamedTuple):
    """A kernel as the caller has named it. γ may still depend on the rows."""

    form: Any = "linear"
    gamma: str | float = 1.0
    degree: int = 3
    coef0: float = 0.0


class PenalizedArguments(NamedTuple):
    """One of liblinear's models, whose intercept is the weight of one more column."""

    #: The value in that column; 0 for no intercept.
    constant: float
    has_squared_loss: bool
    has_l1_penalty: bool = False
    is_crammer_singer: bool = False


class ReducedArguments(NamedTuple):
    """A model over the functions of a few training rows."""

    n_components: int
    random_state: Any


class Calibration(NamedTuple):
    """How a classifier's probabilities are fitted."""

    #: Whether the sigmoids have an offset. Without one, they agree with the predicted class.
    has_offset: bool
    random_state: Any


class FitSettings(NamedTuple):
    """All that a fit needs to know of an estimator."""

    task: Literal["classification", "regression", "one class"]
    #: The estimator's own C, ε and ν.
    point: PathPoint
    rule: DecisionRule
    solver: Settings
    #: Whether the caller has limited the steps or the time of a fit.
    has_limits: bool
    kernel: KernelArguments = KernelArguments()
    #: None for a model with a free intercept.
    penalized: PenalizedArguments | None = None
    #: None for a model that may use all rows.
    reduced: ReducedArguments | None = None
    #: For a regression with a free intercept.
    quantile: float = 0.5
    class_weight: Any = None
    calibration: Calibration | None = None
    #: For `HardMarginSVC`, what to do with classes that have no margin: "warn" or "raise".
    on_inseparable: str | None = None
    n_jobs: int | None = None


def relative_gap(tol: float) -> float:
    """The gap that a linear model must reach, for a ``tol`` of scikit-learn."""
    return max(float(tol) * _GAP_PER_TOL, _SMALLEST_GAP)


def has_limits(estimator: Any) -> bool:
    """Whether the estimator's ``max_iter`` or ``max_time`` is set."""
    return estimator.max_iter not in (None, -1) or estimator.max_time is not None


def read_cost(C: Any, *, may_be_infinite: bool = False) -> float:
    """C, once it has been checked."""
    check_number("C", C, above=0, infinite=may_be_infinite)
    return float(C)


def read_epsilon(epsilon: Any) -> float:
    """ε, once it has been checked."""
    check_number("epsilon", epsilon, at_least=0)
    return float(epsilon)


def read_nu(nu: Any) -> float:
    """ν, once it has been checked."""
    check_number("nu", nu, above=0)
    if nu > 1:
        raise ValueError(f"nu is a share, so the largest feasible nu is 1; got {nu!r}.")
    return float(nu)


def read_kernel(estimator: Any) -> KernelArguments:
    """The kernel of an estimator that has the arguments of `sklearn.svm.SVC`."""
    if not callable(estimator.kernel):
        check_option("kernel", estimator.kernel, _KERNELS, "a function")
    gamma = estimator.gamma
    if isinstance(gamma, str):
        check_option("gamma", gamma, ("scale", "auto"), "a number")
    else:
        check_number("gamma", gamma, at_least=0)
        gamma = float(gamma)
    check_integer("degree", estimator.degree, at_least=0)
    check_number("coef0", estimator.coef0)
    return KernelArguments(estimator.kernel, gamma, int(estimator.degree), float(estimator.coef0))


def read_solver(estimator: Any, *, dual: bool = True) -> Settings:
    """The solver's settings of an estimator that has the arguments of `sklearn.svm.SVC`."""
    check_number("cache_size", estimator.cache_size, above=0)
    check_flag("shrinking", estimator.shrinking)
    check_flag("warm_start", estimator.warm_start)
    check_solver(estimator.solver)
    return Settings(
        tol=relative_gap(estimator.tol) if estimator.kernel == "linear" else float(estimator.tol),
        solver=estimator.solver,
        dual=dual,
        cache_bytes=int(min(float(estimator.cache_size) * 2**20, memory_allowance())),
        shrinking=bool(estimator.shrinking),
    )
