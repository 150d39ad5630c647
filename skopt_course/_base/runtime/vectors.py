"""Arrays laid out for the SIMD vectors of the compiled loops."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from ..._loops import VECTOR_BYTES
from ..arrays import Array

#: The bytes in a cache line. A load across two lines costs double.
_CACHE_LINE = 64


def lanes(dtype: DTypeLike) -> int:
    """The numbers in one vector."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def padded(length: int, dtype: DTypeLike) -> int:
    """``length`` rounded up to whole vectors."""
    return length + -length % lanes(dtype)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An uninitialized array on a cache line's edge; a load across two lines costs double."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, -address % _CACHE_LINE)
