"""Spreading the independent tasks of one fit over threads, processes or a cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, get_active_backend

from .._base.runtime.blas import single_threaded_blas
from .._base.runtime.threads import parallel_map, thread_limit
from .._base.runtime.transfers import AlignedOnArrival

Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: Each batch carries a copy of the data to its worker, so there are few; several even the load.
_BATCHES_PER_WORKER = 4


@dataclass(frozen=True)
class _Parcel(AlignedOnArrival):
    """What goes to one of joblib's workers, or comes back."""

    content: Any


class Workers:
    """Who runs ``n_tasks`` tasks, given ``n_jobs``; ``at_most`` at once in this process.

    ``None`` means all the threads that the caller allows. A number goes to the back end chosen
    with `joblib.parallel_config`. Where that would be joblib's threads, the package's own pool
    stands in: it is already running, follows thread limits and stops on Ctrl-C.

    Attributes
    ----------
    count : int
        How many tasks run at once.
    through_joblib : bool
        Whether the tasks may leave this process, and so must be picklable.
    streams : bool
        Whether joblib's back end can hand over each answer as it arrives.
    """

    def __init__(self, n_jobs: int | None, n_tasks: int, at_most: int | None = None) -> None:
        n_jobs = None if n_jobs is None else int(n_jobs)
        self._n_jobs = n_jobs
        self.count = 1
        self.through_joblib = False
        self.streams = False
        if n_tasks > 1:
            self.count = min(n_tasks, thread_limit())
        if n_tasks > 1 and n_jobs is not None:
            backend, _ = get_active_backend(prefer="threads")
            wanted = backend.effective_n_jobs(n_jobs)
            self.through_joblib = type(backend) is not ThreadingBackend
            self.streams = backend.supports_return_generator
            self.count = min(wanted, n_tasks if self.through_joblib else self.count)
        if at_most is not None and not self.through_joblib:
            self.count = min(self.count, at_most)

    def map(
        self,
        function: Callable[[Item], Answer],
        items: Sequence[Item],
        done: Callable[[Item, Answer], object],
    ) -> list[Answer]:
        """Return ``function(item)`` for each item, calling ``done`` with each and its answer."""
        if self.through_joblib:
            return self._map_with_joblib(function, items, done)

        def work(item: Item) -> Answer:
            answer = function(item)
            done(item, answer)
            return answer

        if len(items) == 1:
            return [work(items[0])]
        with single_threaded_blas():
            return parallel_map(work, items, self.count)

    def _map_with_joblib(
        self,
        function: Callable[[Item], Answer],
        items: Sequence[Item],
        done: Callable[[Item, Answer], object],
    ) -> list[Answer]:
        n_batches = min(len(items), _BATCHES_PER_WORKER * self.count)
        parallel = Parallel(self._n_jobs, return_as="generator" if self.streams else "list")
        parcels = (_Parcel((function, items[i::n_batches])) for i in range(n_batches))
        batches = (parcel.content for parcel in parallel(map(delayed(_run), parcels)))
        answers: list[Any] = [None] * len(items)
        for i, batch in enumerate(batches):
            answers[i::n_batches] = batch
            for item, answer in zip(items[i::n_batches], batch, strict=True):
                done(item, answer)
        return answers


def _run(parcel: _Parcel) -> _Parcel:
    function, items = parcel.content
    with single_threaded_blas():
        return _Parcel([function(item) for item in items])
