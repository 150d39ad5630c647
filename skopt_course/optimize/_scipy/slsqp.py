"""The ``multipliers`` of SciPy's SLSQP, which are one array."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._base.arrays import Array
from ..._base.result import Multipliers
from ..constrained.constraints import Constraints


class SlsqpMultipliers(Multipliers, NDArrayOperatorsMixin):
    """`Multipliers` that also act as SLSQP's array: first the equalities, then the inequalities.

    SLSQP's Lagrangian is f - m'c for constraints c = 0 and c ≥ 0, so the equalities change sign.
    """

    # In a slot, the order stays out of vars(), which has just the four kinds of multipliers.
    __slots__ = ("_order",)
    __hash__ = Multipliers.__hash__

    def __init__(self, *args: Array, order: Any = slice(None), **kinds: Array) -> None:
        super().__init__(*args, **kinds)
        self._order = order

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.concatenate([0.0 - self.equality, self.inequality[self._order]], dtype=dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Multipliers) for each in options.get("out", ())):
            return NotImplemented
        arrays = (np.asarray(each) if isinstance(each, Multipliers) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"The multipliers have no attribute {name!r}.")
        return getattr(np.asarray(self), name)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __iter__(self) -> Iterator[float]:
        return iter(np.asarray(self))

    def __len__(self) -> int:
        return len(self.equality) + len(self.inequality)

    def __bool__(self) -> bool:
        return True  # As for any `Multipliers`, even if there are only bounds.

    def __eq__(self, other: Any) -> Any:
        return self is other if _is_not_numeric(other) else np.asarray(self) == other

    def __ne__(self, other: Any) -> Any:
        return self is not other if _is_not_numeric(other) else np.asarray(self) != other


def _is_not_numeric(other: Any) -> bool:
    return other is None or isinstance(other, Multipliers)


def slsqp_multipliers(multipliers: Multipliers, rows: Constraints) -> SlsqpMultipliers:
    """The multipliers, with the inequalities in SLSQP's order.

    SLSQP lists a constraint's lower sides before its upper sides. It moves the inequalities of a
    constraint that has equalities too behind those of all others.
    """
    m, owners = rows.n_inequalities, rows.owners
    is_mixed = np.isin(owners[:m], owners[m:])
    order = np.lexsort((rows.signs[:m], owners[:m], is_mixed))
    return SlsqpMultipliers(**vars(multipliers), order=order)
