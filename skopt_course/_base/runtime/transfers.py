"""Objects that are sent to other processes.

Dask leaves an array inside the message that brought it, at any address. The compiled loops take
only aligned arrays, so whatever carries arrays to them or from them is `AlignedOnArrival`.
"""

import io
import pickle
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

#: What a copy shares with its original. Plain pickle could not write all functions and classes.
_SHARED = (np.ndarray, FunctionType, ModuleType, type)


class AlignedOnArrival:
    """An object whose arrays, at any depth, are aligned once it has been unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_with_aligned_arrays(state))


def _with_aligned_arrays(value: Any) -> Any:
    """A deep copy that shares all arrays but the unaligned ones. Pickle does the traversal."""
    shared: dict[int, Any] = {}
    originals = []  # They are kept alive, so that no other object gets their id.

    class Writer(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            if not isinstance(part, _SHARED):
                return None
            if id(part) not in shared:
                shared[id(part)] = _aligned(part) if isinstance(part, np.ndarray) else part
                originals.append(part)
            return id(part)

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return shared[key]

    message = io.BytesIO()
    Writer(message).dump(value)
    return Reader(io.BytesIO(message.getvalue())).load()


def _aligned(array: np.ndarray) -> np.ndarray:
    return array if array.flags.aligned else array.copy("K")
