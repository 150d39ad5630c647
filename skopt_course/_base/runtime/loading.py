"""Whether small problems are worth the time that it takes to load compiled code.

Loading is put off until doing without has cost as much as loading would. So a student's one small
fit never waits for the compiler, and a long search loses at most that time once more.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from . import code_cache

#: Seconds to import Numba and load a solver, and to compile one that is not in the cache.
_LOADING, _COMPILING = 0.7, 15.0

_seconds_without = 0.0


def compiled_code_pays(function: str) -> bool:
    """Whether to call this compiled function, which is named as in the cache, on small data."""
    settings = getattr(sys.modules.get("numba"), "config", None)
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0" or getattr(settings, "DISABLE_JIT", False):
        return False
    if f"{__package__}.jit" in sys.modules:
        return True
    if _seconds_without < _LOADING:
        return False
    return _seconds_without >= _COMPILING or code_cache.has(function)


@contextmanager
def doing_without() -> Iterator[None]:
    """Count the time of work that compiled code would have saved."""
    global _seconds_without
    began = time.perf_counter()
    yield
    _seconds_without += time.perf_counter() - began
