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
    message = io.BytesIO()
    writer = _SharingPickler(message)
    writer.dump(value)
    parts = {key: _aligned(part) for key, part in writer.shared.items()}
    return _SharingUnpickler(io.BytesIO(message.getvalue()), parts).load()


def _aligned(part: Any) -> Any:
    return part.copy("K") if isinstance(part, np.ndarray) and not part.flags.aligned else part


class _SharingPickler(pickle.Pickler):
    """Writes only the id of each part that is `_SHARED`, and keeps the part."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.shared: dict[int, Any] = {}

    def persistent_id(self, part: Any) -> int | None:
        if not isinstance(part, _SHARED):
            return None
        self.shared[id(part)] = part
        return id(part)


class _SharingUnpickler(pickle.Unpickler):
    """Puts the given parts in the places of their ids."""

    def __init__(self, file: io.BytesIO, parts: dict[int, Any]) -> None:
        super().__init__(file)
        self._parts = parts

    def persistent_load(self, key: int) -> Any:
        return self._parts[key]
