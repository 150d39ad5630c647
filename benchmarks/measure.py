"""The time and the peak memory of a call."""

import ctypes
import gc
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any


@dataclass(frozen=True)
class Measurement:
    """What a call returned, its median time, and how far it raised the process's memory."""

    result: Any
    seconds: float
    peak_mb: float


def measure(
    call: Callable[[], Any], *, runs: int, warm_up: Callable[[], Any] | None = None
) -> Measurement:
    """Time a call, after an untimed one that loads its code and starts its threads and workers.

    All contenders of a row must get the same ``runs`` and the same kind of ``warm_up``. That is the
    call itself, unless a slow row gives the same work on a small input. The memory is that of the
    first timed run, and is NaN on systems other than Linux.
    """
    (warm_up or call)()
    before = _reset_peak()
    result, seconds = timed(call)
    peak_mb = _status_mb("VmHWM") - before
    times = [seconds, *(timed(call)[1] for _ in range(runs - 1))]
    return Measurement(result, median(times), peak_mb)


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """What a call returned, and its seconds."""
    start = perf_counter()
    result = call()
    return result, perf_counter() - start


def peak_resident_mb() -> float:
    """The most memory that this process has ever held; NaN on systems other than Linux."""
    return _status_mb("VmHWM")


def _reset_peak() -> float:
    """Hand freed memory back, so that reusing it counts, and return what remains resident."""
    gc.collect()
    try:
        with suppress(AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return math.nan
    return _status_mb("VmRSS")


def _status_mb(field: str) -> float:
    try:
        status = Path("/proc/self/status").read_text()
    except OSError:
        return math.nan
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) / 1024
