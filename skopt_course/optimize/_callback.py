"""The ways in which a caller's callback may be written, which are SciPy's."""

import inspect
from collections.abc import Callable
from typing import Any

from .._base.result import Result


def read_callback(callback: Any) -> Callable[[Result], bool] | None:
    """The callback as a function of the run's state, which says whether to stop.

    The caller may write ``callback(intermediate_result)``, ``callback(x)`` or
    ``callback(x, state)``. Any may raise StopIteration, and the last may return True instead.
    """
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function or None, not {callback!r}.")
    by_name = takes_intermediate_result(callback)
    n_required = sum(
        parameter.default is parameter.empty and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        for parameter in _parameters(callback)
    )

    def stops(state: Result) -> bool:
        try:
            if by_name:
                callback(intermediate_result=state)
            elif n_required == 2:
                return bool(callback(state.x, state))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return stops


def takes_intermediate_result(callback: Callable[..., Any]) -> bool:
    """Whether the callback's only parameter has that name, which asks for the whole state."""
    return [parameter.name for parameter in _parameters(callback)] == ["intermediate_result"]


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # Some built-in functions have no signature.
        return []
