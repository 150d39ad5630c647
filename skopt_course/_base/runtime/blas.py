"""Keeping BLAS to one thread during a fit, and giving it its threads back afterwards.

Some libraries have a thread count for each thread, which each fit lowers and restores for itself.
Others have one count for the whole process. The first fit lowers that, and the last restores it.

Other code changes a process-wide count too, such as scikit-learn's `KMeans` in another thread. So
we restore only a count that we lowered, and only if it is still 1. "Threads" in docs/limits.md
says what can still go wrong.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from .locks import ForkSafeLock

#: The names that builds of OpenBLAS give to the function that sets the thread count.
_OPENBLAS_SETTERS = [
    f"{prefix}openblas_set_num_threads{suffix}"
    for prefix in ("", "scipy_")
    for suffix in ("", "64_", "_64")
]


class _ThreadState(threading.local):
    #: Inside `single_threaded_blas`, what `library_limit` was on entry. Outside it, None.
    callers_limit: float | None = None


_this_thread = _ThreadState()
#: Guards `_holders`, `_counts_to_restore` and our changes to the process-wide counts.
_lock = ForkSafeLock()
#: The threads that are inside `single_threaded_blas`.
_holders: set[int] = set()
#: For each library whose process-wide count we have lowered, the count that it had.
_counts_to_restore: dict[LibController, int] = {}


@cache
def _libraries() -> list[LibController]:
    # Scanning the loaded libraries takes milliseconds; asking one for its limit, a microsecond.
    return [library for library in ThreadpoolController().lib_controllers if library.num_threads]


@cache
def _per_thread_blas() -> list[LibController]:
    return [library for library in _libraries() if _is_per_thread_blas(library)]


@cache
def _process_wide_setters() -> dict[LibController, Callable[[int], object]]:
    """For each BLAS with one count for the process, a function that sets it from any thread."""
    return {
        library: _process_wide_setter(library)
        for library in _libraries()
        if library.user_api == "blas" and not _is_per_thread_blas(library)
    }


def _is_per_thread_blas(library: LibController) -> bool:
    if library.internal_api == "openblas":
        return bool(library.threading_layer == "openmp")
    return bool(library.internal_api == "mkl")


def _process_wide_setter(library: LibController) -> Callable[[int], object]:
    """OpenBLAS's own function, or threadpoolctl's for any other library.

    From version 3.8, threadpoolctl lets only the first thread that asks set OpenBLAS's count. It
    would ignore a fit in a second thread, or the user's limits after a fit in the first.
    """
    for name in _OPENBLAS_SETTERS:
        if library.internal_api == "openblas" and hasattr(library.dynlib, name):
            return getattr(library.dynlib, name)
    return library.set_num_threads


def _lower_process_wide_counts() -> float:
    """Set them to 1, and return `library_limit`."""
    setters = _process_wide_setters()
    limit = math.inf
    with _lock:
        _holders.add(threading.get_ident())
        for library in _libraries():
            count = library.get_num_threads()
            if count > 1 and library in setters:
                _counts_to_restore[library] = count
                setters[library](1)
            limit = min(limit, _counts_to_restore.get(library, count))
    return limit


def _restore_process_wide_counts() -> None:
    """Undo `_lower_process_wide_counts`, unless another thread still needs the low counts."""
    with _lock:
        _holders.discard(threading.get_ident())
        while _counts_to_restore and not _holders:
            library, count = _counts_to_restore.popitem()
            if library.get_num_threads() == 1:
                _process_wide_setters()[library](count)


def _set_count_of_this_thread(library: LibController, count: int) -> int:
    """Set the count of a per-thread BLAS, and return the setting that undoes this."""
    if library.internal_api == "mkl":
        # Older threadpoolctl sets MKL's global count. MKL returns 0 if this thread had no count.
        return int(library.dynlib.MKL_Set_Num_Threads_Local(count))
    previous = int(library.get_num_threads())
    library.set_num_threads(count)
    return previous


def _forget_other_threads() -> None:
    _holders.intersection_update([threading.get_ident()])
    if not _holders:
        _restore_process_wide_counts()


if hasattr(os, "register_at_fork"):  # Only the thread that forks lives on in the child.
    os.register_at_fork(after_in_child=_forget_other_threads)


def library_limit() -> float:
    """The lowest thread count that the caller has left to BLAS or OpenMP, without our own limit."""
    if _this_thread.callers_limit is not None:
        return _this_thread.callers_limit
    limit = math.inf
    with _lock:
        for library in _libraries():
            count = library.get_num_threads()
            limit = min(limit, count if count > 1 else _counts_to_restore.get(library, 1))
    return limit


def is_blas_limited() -> bool:
    """Whether this thread is inside `single_threaded_blas`."""
    return _this_thread.callers_limit is not None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that it neither competes with the pool nor reorders sums."""
    if is_blas_limited():
        yield
        return
    previous_settings = {}
    try:
        _this_thread.callers_limit = _lower_process_wide_counts()
        for library in _per_thread_blas():
            previous_settings[library] = _set_count_of_this_thread(library, 1)
        yield
    finally:
        _this_thread.callers_limit = None
        _restore_process_wide_counts()
        # In reverse, since two libraries may share one OpenMP count.
        for library, setting in reversed(previous_settings.items()):
            _set_count_of_this_thread(library, setting)
