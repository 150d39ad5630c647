"""Checks of constructor arguments. A wrong type is a TypeError, a wrong value a ValueError."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

_BOOLEAN = (bool, np.bool_)


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    infinite: bool = False,
) -> None:
    """Require a real number, finite unless ``infinite`` allows +∞."""
    wanted = "a number" if infinite else "a finite number"
    wanted += "" if above is None else f" greater than {above}"
    wanted += "" if at_least is None else f" of at least {at_least}"
    if isinstance(value, _BOOLEAN) or not isinstance(value, Real):
        raise TypeError(_complaint(name, wanted, value))
    number = float(value)
    too_low = (above is not None and number <= above) or (
        at_least is not None and number < at_least
    )
    if too_low or not (math.isfinite(number) or (infinite and number == math.inf)):
        raise ValueError(_complaint(name, wanted, value))


def check_integer(name: str, value: Any, *, at_least: int, boolean: bool = False) -> None:
    """Require an integer; ``boolean`` lets True and False count as 1 and 0."""
    wanted = f"an integer of at least {at_least}"
    if not (boolean if isinstance(value, _BOOLEAN) else isinstance(value, Integral)):
        raise TypeError(_complaint(name, wanted, value))
    if value < at_least:
        raise ValueError(_complaint(name, wanted, value))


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
    if not isinstance(value, np.random.RandomState | None):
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
