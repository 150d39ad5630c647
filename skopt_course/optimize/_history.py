"""The iterates of a run."""

from typing import Any

import numpy as np

from .._base.arrays import Array

#: A longer vector prints as its first and last entries.
_PRINTED_ENTRIES = 6


class History(list[Any]):
    """One record per iterate, the start included. It prints as a table.

    ``history[k].x`` is an entry, ``history.x`` or ``history["x"]`` a column as an array, and
    ``pandas.DataFrame(history)`` a frame. Every record has ``nit``, ``fun`` and ``x``; the other
    columns depend on the method. A step that the final check took, and not the method, has
    ``by_verdict=True``.

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, newton
    >>> history = newton(Quadratic([[4.0]], [-8.0]), [0.0], history=True).history
    >>> print(history)
    nit  fun  gradient_norm  step    x
      0    0              8        [0]
      1   -8              0     1  [2]
    >>> history.fun
    array([ 0., -8.])
    """

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        names = dict.fromkeys(name for record in self for name in record)
        return sorted(names, key=lambda name: name == "x")

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._column(key)
        return (
            History(super().__getitem__(key))
            if isinstance(key, slice)
            else list.__getitem__(self, key)
        )

    def __getattr__(self, name: str) -> Array:
        try:
            return self._column(name)
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def _column(self, name: str) -> Array:
        if name not in self.columns:
            raise KeyError(f"The history has the columns {self.columns}, not {name!r}.")
        sample = next(record[name] for record in self if name in record)
        missing = False if isinstance(sample, bool) else np.full(np.shape(sample), np.nan)
        return np.array([record.get(name, missing) for record in self])

    def __repr__(self) -> str:
        names = self.columns
        rows = [names, *([_cell(record.get(name, "")) for name in names] for record in self)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        entries = value.ravel().tolist()
        if len(entries) > _PRINTED_ENTRIES:
            entries = [*entries[:2], "...", *entries[-2:]]
        return f"[{' '.join(map(_cell, entries))}]"
    return f"{value + 0.0:.7g}" if isinstance(value, float) else str(value)
