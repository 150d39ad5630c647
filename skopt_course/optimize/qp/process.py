"""Running a back end in another process, which can be ended at any moment."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from ..._base.runtime.threads import raise_if_cancelled, thread_limit
from . import _call

#: The seconds between two looks at the clock.
_POLL_SECONDS = 0.02
#: A back end has this many seconds past the deadline to hand in its point.
_GRACE_SECONDS = 0.2
#: A process that is not ready after this many seconds is taken to be no Python that we can use.
_LONGEST_START = 30.0
#: After a run of fewer seconds, starting the process was most of the work, so it is kept.
_SHORT_RUN = 1.0
#: A busy back end notices nothing, so a second, tiny process ends it if this one dies. That one
#: waits for the end of its input, which the system closes however this process ends.
_GUARD = "import os, sys; os.read(0, 1); os.kill(int(sys.argv[1]), 9)"


class _Worker:
    """A process that runs `_call` as a script, for one call at a time."""

    def __init__(self, n_threads: int) -> None:
        self.n_threads, self.is_ready = n_threads, False
        self.processes: list[subprocess.Popen[bytes]] = []
        self.messenger: threading.Thread | None = None
        #: The current call's last answer, and True if the call has returned or False if it raised.
        self.answer: dict[str, Any] = {}
        self.returned: bool | None = None

    def start(self) -> None:
        """Start the process and its guard."""
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "OMP_NUM_THREADS": str(self.n_threads),
        }
        # In sessions of their own, a terminal's signals reach them only through this process.
        shared: dict[str, Any] = {"stderr": subprocess.DEVNULL, "start_new_session": True}
        shared |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, "-P", _call.__file__]
        self.processes.append(subprocess.Popen(command, env=environment, **shared))
        command = [sys.executable, "-I", "-S", "-c", _GUARD, str(self.processes[0].pid)]
        self.processes.append(subprocess.Popen(command, **shared))

    def ask(self, request: tuple[Any, ...]) -> threading.Thread:
        """Send a call. The thread that is returned ends with the call, or with the process."""
        self.answer, self.returned = {}, None
        messenger = threading.Thread(target=self._exchange, args=(request,), daemon=True)
        messenger.start()
        self.messenger = messenger
        return messenger

    def _exchange(self, request: tuple[Any, ...]) -> None:
        process: Any = self.processes[0]
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):  # It has ended.
            self.is_ready = self.is_ready or any(
                line.endswith(_call.READY) for line in process.stdout
            )
            pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            while isinstance(message := pickle.load(process.stdout), dict):
                self.answer = message or self.answer
            self.returned = message

    def end(self) -> None:
        """Kill the guard and then the process."""
        for process in reversed(self.processes):
            process.kill()
            process.wait()
        if self.messenger:
            self.messenger.join(_GRACE_SECONDS)
        if not (self.messenger and self.messenger.is_alive()):  # Closing would wait for it.
            for pipe in (pipe for p in self.processes for pipe in (p.stdin, p.stdout) if pipe):
                with suppress(OSError):
                    pipe.close()


_idle: list[_Worker] = []


@atexit.register
def end_idle_workers() -> None:
    """End the processes that were kept for later calls."""
    with suppress(IndexError):
        while True:
            _idle.pop().end()


def _forget_idle_workers() -> None:
    """A forked child must neither use its parent's workers nor keep their guards' input open."""
    for process in (process for worker in _idle for process in worker.processes):
        process.returncode = 0  # So that `end` signals nothing and only closes the pipes.
    end_idle_workers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_idle_workers)


def call_in_other_process(request: tuple[Any, ...], deadline: float) -> dict[str, Any] | None:
    """The best of ``_call.answers(*request, deadline)`` by the deadline, which may be nothing.

    None means that no process could make the call, and so the caller has to.
    """
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    worker, is_reusable = _idle_worker() or _Worker(thread_limit()), False
    asked = started = time.time()
    try:
        try:
            if not worker.processes:
                worker.start()
            messenger = worker.ask((*request, deadline))
        except (OSError, RuntimeError):  # The system gives us no process, or no thread.
            return None
        while messenger.is_alive() and time.time() < deadline + _GRACE_SECONDS:
            if not worker.is_ready:
                if time.time() > asked + _LONGEST_START:
                    return None
                started = time.time()
            raise_if_cancelled()
            messenger.join(_POLL_SECONDS)
        if not messenger.is_alive() and (not worker.is_ready or worker.returned is False):
            return None
        is_reusable = bool(worker.returned) and time.time() < started + _SHORT_RUN
        return worker.answer
    finally:
        if is_reusable:
            _idle.append(worker)
        else:
            worker.end()


def _idle_worker() -> _Worker | None:
    with suppress(IndexError):
        while worker := _idle.pop():
            if worker.n_threads == thread_limit() and worker.processes[0].poll() is None:
                return worker
            worker.end()
    return None
