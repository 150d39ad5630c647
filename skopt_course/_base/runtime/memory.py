"""Refusing a problem before it exhausts the memory."""

import ctypes
import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from ...exceptions import ProblemTooLargeError
from .locks import ForkSafeLock
from .threads import raise_if_cancelled

if sys.platform != "win32":
    import resource

#: Assumed where the system does not say how much memory it has.
_ASSUMED_BYTES = 8 * 2**30
#: Seconds between two looks at whether another thread has given its memory back.
_POLL = 0.01
#: Tables up to this many bytes pass unchecked, so that a small call does not ask the system.
_SMALL_TABLE = 2**22

#: The advice in the error for a table that has too many rows.
FEWER_ROWS = "Pass fewer rows at a time."
#: The advice in the error for a table that has too many features.
FEWER_FEATURES = "Use fewer features: drop the empty ones, hash into fewer, or use TruncatedSVD."

_lock = ForkSafeLock()
#: The bytes that each thread has reserved.
_reserved: dict[int, float] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reserved.clear)


def memory_allowance() -> int:
    """The bytes that all solvers of this process may take together: half of the lowest limit."""
    return _lowest_limit() // 2


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise `ProblemTooLargeError` if ``what`` needs more than the allowance."""
    if n_bytes > (allowance := memory_allowance()):
        raise _too_large(n_bytes, allowance, what, remedy)


def require_table(bytes_per_entry: float, remedy: str, **sizes: int) -> None:
    """Raise `ProblemTooLargeError` if a table with these named sizes cannot exist.

    ``bytes_per_entry`` counts the copies that are sure to be held at once. No other route could
    avoid them, so unlike a solver's working memory they may take the whole limit.
    """
    n_bytes = math.prod(sizes.values(), start=float(bytes_per_entry))
    if n_bytes > _SMALL_TABLE and n_bytes > (limit := _lowest_limit()):
        shape = " x ".join(f"{size:,} {name.replace('_', ' ')}" for name, size in sizes.items())
        raise _too_large(n_bytes, limit, f"The table of {shape}", remedy)


def out_of_memory(error: MemoryError) -> ProblemTooLargeError:
    """The error for a fit that passed the checks here, and still could not get its memory."""
    return ProblemTooLargeError(
        f"The problem is too large: {str(error).rstrip('.') or 'the memory ran out'}. "
        "Use fewer rows, features, classes or clusters."
    )


@contextmanager
def reserved_memory(n_bytes: float, what: str, remedy: str) -> Iterator[None]:
    """`require_memory`, and wait until that much is left beside the other threads' reservations.

    Problems that fit only one at a time are thus solved in turn. A thread's outermost reservation
    must cover those that it makes within.
    """
    thread = threading.get_ident()
    if thread in _reserved:
        yield
        return
    try:
        while True:
            with _lock:
                if not _reserved:
                    require_memory(n_bytes, what, remedy)
                if not _reserved or n_bytes + sum(_reserved.values()) <= memory_allowance():
                    _reserved[thread] = n_bytes
                    break
            raise_if_cancelled()
            time.sleep(_POLL)
        yield
    finally:
        with _lock:
            _reserved.pop(thread, None)


def _too_large(n_bytes: float, limit: int, what: str, remedy: str) -> ProblemTooLargeError:
    return ProblemTooLargeError(
        f"{what} is too large: it needs about {n_bytes / 2**30:,.2f} GB of memory, and may "
        f"take {limit / 2**30:,.2f} GB. {remedy}"
    )


def _lowest_limit() -> int:
    return min([_fixed_limit(), *_room_under_ulimits()])


@cache
def _fixed_limit() -> int:
    return min([_physical_memory(), *container_limits(Path("/"))])


def _physical_memory() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is 64 bytes. It starts with its own size, and the total is at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _ASSUMED_BYTES
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES


def container_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's control group and of those above it, on Linux."""
    groups = ["0::/", "0:memory:/"]
    with suppress(OSError, ValueError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in groups if line.count(":") > 1):
        if not controllers:  # Version 2 has one hierarchy for all controllers.
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # The file is missing, or says "max".
                yield int((mount / folder / name).read_text())


def _room_under_ulimits() -> Iterator[int]:
    """What is left under ``ulimit -v`` and ``ulimit -d``. Libraries alone take much of those."""
    if sys.platform == "win32":
        return
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = 0
            with suppress(OSError, ValueError, IndexError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
            yield max(limit - pages * resource.getpagesize(), 0)
