"""Checks of constructor arguments. A wrong type is a TypeError, a wrong value a ValueError."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

_BOOLEAN = (bool, np.bool_)
#: The built-in types come first, because testing for an abstract class is slow.
_REAL = (float, int, Real)
_INTEGER = (int, Integral)


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    infinite: bool = False,
) -> None:
    """Require a real number, finite unless ``infinite`` allows +∞."""
    is_number = isinstance(value, _REAL) and not isinstance(value, _BOOLEAN)
    if is_number:
        number = float(value)
        is_high_enough = (above is None or number > above) and (
            at_least is None or number >= at_least
        )
        if is_high_enough and (math.isfinite(number) or (infinite and number == math.inf)):
            return
    wanted = "a number" if infinite else "a finite number"
    wanted += "" if above is None else f" greater than {above}"
    wanted += "" if at_least is None else f" of at least {at_least}"
    error = ValueError if is_number else TypeError
    raise error(_complaint(name, wanted, value))


def check_quantile(name: str, value: Any) -> None:
    """Require a number strictly between 0 and 1."""
    check_number(name, value)
    if not 0 < value < 1:
        raise ValueError(_complaint(name, "strictly between 0 and 1", value))


def check_integer(name: str, value: Any, *, at_least: int, boolean: bool = False) -> None:
    """Require an integer; ``boolean`` lets True and False count as 1 and 0."""
    is_integer = boolean if isinstance(value, _BOOLEAN) else isinstance(value, _INTEGER)
    if not (is_integer and value >= at_least):
        error = ValueError if is_integer else TypeError
        raise error(_complaint(name, f"an integer of at least {at_least}", value))


def check_flag(name: str, value: Any, otherwise: str = "") -> None:
    """Require True or False; ``otherwise`` names what else the caller has accepted."""
    if not isinstance(value, _BOOLEAN):
        raise TypeError(
            _complaint(name, " or ".join(filter(None, ["True", "False", otherwise])), value)
        )


def check_option(name: str, value: Any, options: tuple[str, ...], otherwise: str = "") -> None:
    """Require one of some strings; ``otherwise`` names what else the caller has accepted."""
    if not (isinstance(value, str) and value in options):
        choices = [*map(repr, options), *filter(None, [otherwise])]
        raise ValueError(_complaint(name, " or ".join(choices), value))


def check_seed(value: Any) -> None:
    """Require a ``random_state``."""
    if not (value is None or isinstance(value, np.random.RandomState)):
        check_integer("random_state", value, at_least=0)


def check_n_jobs(value: Any) -> None:
    """Require a number of workers as joblib counts them."""
    wanted = "None or a nonzero integer (-1 for all cores)"
    if value is not None and not isinstance(value, Integral):
        raise TypeError(_complaint("n_jobs", wanted, value))
    if value == 0:
        raise ValueError(_complaint("n_jobs", wanted, value))


def _complaint(name: str, wanted: str, value: Any) -> str:
    return f"{name} must be {wanted}; got {value!r}."
