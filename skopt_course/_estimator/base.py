"""The base class of every estimator."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from types import FunctionType
from typing import Any, ClassVar, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._base.runtime.memory import out_of_memory
from .._dask import is_dask
from .arguments import check_integer, check_number
from .callbacks import CallbackSupportMixin, with_callbacks

#: Raise it when the fitted state changes, and convert older states in ``__setstate__``.
FORMAT_VERSION = 5

Fit = TypeVar("Fit", bound=Callable[..., Any])
Copied = TypeVar("Copied")


def all_or_nothing(fit: Fit) -> Fit:
    """`restoring`, and with scikit-learn's callbacks."""
    return restoring(with_callbacks(fit))


def restoring(fit: Fit) -> Fit:
    """Make ``fit`` leave the estimator as it was if it raises or is interrupted.

    The ``fit`` must replace fitted attributes, and never write into their arrays.
    """

    @wraps(fit)
    def wrapper(self: Any, *arguments: Any, **keywords: Any) -> Any:
        before = self.__dict__.copy()
        try:
            return fit(self, *arguments, **keywords)
        except BaseException as error:
            self.__dict__ = before  # One assignment, which a second Ctrl-C cannot cut in half.
            if isinstance(error, MemoryError):
                raise out_of_memory(error) from error
            raise

    return cast(Fit, wrapper)


def with_arguments(estimator: Copied, **changes: Any) -> Copied:
    """A shallow copy with other arguments. A clone would take as long as a small fit."""
    other = object.__new__(type(estimator))
    other.__dict__ = vars(estimator) | changes
    return other


class Estimator(CallbackSupportMixin, BaseEstimator):
    """An estimator with limits, callbacks, sparse input and versioned pickles."""

    _tol_bound: ClassVar[dict[str, Any]] = {"above": 0}
    _fewest_steps: ClassVar[int] = 1

    tol: float
    max_iter: int | None
    max_time: float | None
    verbose: bool | int

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if isinstance(constructor := vars(cls).get("__init__"), FunctionType):
            # Each clone asks for it several times, which would take as long as a small fit.
            constructor.__dict__.setdefault("__signature__", signature(constructor))

    def _set_arguments(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's ``locals()``."""
        self.__dict__.update(arguments)
        del self.__dict__["self"]

    def _check_arguments(self) -> None:
        """Raise for a bad constructor argument. Subclasses and mixins add their own."""
        check_number("tol", self.tol, **self._tol_bound)
        self._check_limits()
        check_integer("verbose", self.verbose, at_least=0, boolean=True)

    def _check_limits(self) -> None:
        if self.max_iter not in (None, -1):
            check_integer("max_iter", self.max_iter, at_least=self._fewest_steps)
        if self.max_time is not None:
            check_number("max_time", self.max_time, at_least=0, infinite=True)

    def _limits(self) -> tuple[Any, Any]:
        """The most steps and the most seconds of a fit. Each may be None."""
        return None if self.max_iter == -1 else self.max_iter, self.max_time

    def __sklearn_is_fitted__(self) -> bool:
        # Validation sets n_features_in_ before the model exists, and callbacks may look by then.
        return hasattr(self, "n_iter_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # After a fit on Dask, what has an entry for each row lives on the cluster, and stays there.
        state = {name: v for name, v in super().__getstate__().items() if not is_dask(v)}
        return {**state, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this version of "
                f"skopt_course reads formats up to {FORMAT_VERSION}. Upgrade skopt_course."
            )
        if version < FORMAT_VERSION:  # A new argument's default means what the model did before.
            for name, argument in signature(type(self).__init__).parameters.items():
                if argument.default is not argument.empty:
                    state.setdefault(name, argument.default)
        super().__setstate__(state)
        if version < 2 and self.__sklearn_is_fitted__():
            self._upgrade_format_1()

    def _upgrade_format_1(self) -> None:
        """Add what a fitted state of format 1 lacks."""
