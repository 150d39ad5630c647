"""What prediction has made of an estimator's fitted arrays.

It is no part of the estimator's state, so a prediction changes nothing and a pickle does not grow.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

Made = TypeVar("Made")


class _Entry(NamedTuple):
    source: Any
    key: Any
    made: Any


class Prepared:
    """The things that have been made for one estimator, by name."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}

    def get(self, name: str, source: Any, make: Callable[[], Made], key: Any = None) -> Made:
        """``make()``, which is called again only for another ``source`` object or ``key``."""
        entry = self._entries.get(name)
        if entry is None or entry.source is not source or entry.key != key:
            entry = self._entries[name] = _Entry(source, key, make())
        return entry.made


_by_estimator: WeakKeyDictionary[Any, Prepared] = WeakKeyDictionary()


def prepared_for(estimator: Any) -> Prepared:
    """The estimator's own, which ends when it does."""
    return _by_estimator.get(estimator) or _by_estimator.setdefault(estimator, Prepared())


def forget_prepared(estimator: Any) -> None:
    """Give the memory back."""
    _by_estimator.pop(estimator, None)
