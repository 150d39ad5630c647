"""One thread pool that follows the caller's thread limit.

Compiled loops release the GIL and run from this pool. They start no threads of their own, as with
OpenMP, since those would be unsafe after a fork.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

from joblib import cpu_count

from .blas import is_blas_limited, library_limit, single_threaded_blas

Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: The entries of an array that are worth a task of their own.
_ENTRIES_PER_TASK = 2**19

_cores = cache(cpu_count)


class _WorkerState(threading.local):
    """What a thread knows of the `parallel_map` calls that it works for."""

    #: Its share of the caller's threads, or 0 outside any call.
    threads = 0
    #: An event for each of the nested calls, which is set when that call is over.
    ends: tuple[threading.Event, ...] = ()


_worker = _WorkerState()
_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="skopt_course")


if hasattr(os, "register_at_fork"):  # Threads do not survive a fork.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _is_dask_task() -> bool:
    """Whether a Dask worker runs this thread. It has its own threads, one for each task."""
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    try:
        return get_worker is not None and get_worker() is not None
    except ValueError:
        return False


def thread_limit() -> int:
    """How many threads the caller allows: the lowest of the limits in force, or a task's share."""
    if _worker.threads:
        return _worker.threads
    if _is_dask_task():
        return 1
    limit = min(_cores(), library_limit())
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    if requested.isdigit() and int(requested) > 0:
        limit = min(limit, int(requested))
    return int(limit)


@contextmanager
def watched_by(watcher: Callable[[], None] | None) -> Iterator[None]:
    """Have ``watcher`` called between the tasks of all long work in this block, on any thread."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def raise_if_cancelled() -> None:
    """End a task whose `parallel_map` was interrupted or has failed, or whose watcher raises."""
    for end in _worker.ends:
        if end.is_set():
            raise CancelledError
    if watcher := _watcher.get():
        watcher()


def parallel_map(
    function: Callable[[Item], Answer], items: Sequence[Item], at_most: int = sys.maxsize
) -> list[Answer]:
    """Return ``[function(item) for item in items]``, with ``at_most`` items in work at once.

    The calling thread works too, so it sees Ctrl-C and never waits for a busy pool. If fewer items
    than threads are in work, each gets a share of the threads for its own calls of this function.
    """
    answers: list[Any] = [None] * len(items)
    # Without the GIL, threads that share an iterator may repeat or skip items. A deque is safe.
    waiting = deque(range(len(items)))

    def drain() -> None:
        while True:
            try:
                position = waiting.popleft()
            except IndexError:
                return
            raise_if_cancelled()
            answers[position] = function(items[position])

    limit = thread_limit() if min(len(items), at_most) > 1 else 1
    if limit == 1:
        drain()
        return answers
    n_workers = min(limit, len(items), at_most)
    end = threading.Event()
    ends = (*_worker.ends, end)
    callers_blas_limit = single_threaded_blas if is_blas_limited() else nullcontext

    def work(worker: int) -> None:
        outer = _worker.threads, _worker.ends
        _worker.threads, _worker.ends = (limit + worker) // n_workers, ends
        try:
            with callers_blas_limit():
                drain()
        except CancelledError:
            pass  # The thread that set the event raises the real cause.
        except BaseException:
            end.set()
            raise
        finally:
            _worker.threads, _worker.ends = outer

    try:
        # The context carries the caller's ``np.errstate`` and watcher to the other threads.
        others = [_submit(partial(copy_context().run, work, i)) for i in range(1, n_workers)]
        work(0)
        for other in filter(None, others):
            if not other.cancel():
                other.result()
    finally:
        end.set()
    raise_if_cancelled()
    return answers


def _submit(work: Callable[[], None]) -> Future | None:
    """Hand work to the pool. None means that it is not going to run.

    The pool takes nothing once the main thread has ended, or if the system gives it no thread. In
    the second case the work is in its queue already, and is withdrawn by a flag.
    """
    future, decided = None, threading.Lock()

    def unless_withdrawn() -> None:
        with decided:
            is_wanted = future is not None
        if is_wanted:
            work()

    with decided, suppress(RuntimeError):
        future = _pool().submit(unless_withdrawn)
    return future


def spans(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into consecutive slices of at most ``size``."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def in_parts(function: Callable[[slice], Any], array: Any) -> None:
    """Call ``function`` on slices of a large array's first axis, in threads.

    Writing to new memory is slow, since the system has to clear each page, and threads share that.
    """
    if array.size <= 2 * _ENTRIES_PER_TASK:
        function(slice(None))
    else:
        rows_per_task = max(_ENTRIES_PER_TASK * len(array) // array.size, 1)
        parallel_map(function, spans(len(array), rows_per_task))
