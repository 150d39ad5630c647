"""The limits of one fit, and its reports to ``verbose`` and to scikit-learn's callbacks."""

import threading
import time
from dataclasses import replace
from typing import Any

from .._base.certificate import Certificate
from .._base.runtime.budget import Budget
from .base import Estimator
from .callbacks import has_callbacks, hook_metadata
from .countdown import Countdown, in_words
from .warn import warn_unless_converged

#: Seconds between two printed lines: enough to see life, too few to flood a log.
_PRINT_INTERVAL = 1.0
_PERCENT = 100


class Progress:
    """Follows one fit. Make it inside a ``fit`` that is decorated with ``with_callbacks``.

    Callbacks see a fit of several tasks (pairs of classes, restarts) task by task, and a fit of
    one task by the solver's own reports. With ``counts_percent`` they see a hundred tasks instead,
    each for a hundredth of the time that `expect` has estimated. One that returns True stops all
    solvers of the fit.

    Attributes
    ----------
    budget : Budget
        For the solvers: the estimator's limits, with the clock started. It reports to this object
        if anyone is listening.
    is_watched : bool
        Whether there are callbacks.
    """

    def __init__(
        self,
        estimator: Estimator,
        X: Any,
        y: Any,
        sample_weight: Any,
        n_tasks: int = 1,
        n_rows: int | None = None,
        *,
        counts_percent: bool = False,
    ) -> None:
        self._estimator = estimator
        self._n_tasks = n_tasks
        self._n_done = 0
        self._stopped = False
        self.is_watched = has_callbacks(estimator)
        self.budget = Budget.starting_now(*estimator._limits())
        if self.is_watched or estimator.verbose:
            self.budget = replace(self.budget, observer=self._observe, heartbeat=self._show_life)
        self._lock = threading.RLock()  # A callback may do work that shows life.
        self._started = self._last_printed = time.perf_counter()
        self._clock = Countdown(self.budget.seconds_left())
        self._counts_percent = counts_percent
        self._n_percent = 0
        self._stage = f"fitting {n_rows or X.shape[0]:,} rows"
        if self.is_watched:
            n_subtasks = _PERCENT if counts_percent else n_tasks
            self._at_begin, self._at_end = (
                {"estimator": estimator, "X": X, "y": y, "metadata": metadata}
                for metadata in hook_metadata(estimator, sample_weight)
            )
            self._context = estimator._init_callback_context(
                max_subtasks=n_subtasks if n_subtasks > 1 else None
            ).call_on_fit_task_begin(**self._at_begin)
        self._print(self._stage)

    def expect(self, stage: str, seconds_left: float) -> None:
        """Name the work that begins now, and say how long the rest of the fit should take."""
        self._stage = stage
        self._clock.expect(seconds_left)

    def task_done(self, count: int = 1) -> None:
        """Count some of the tasks as finished. Any thread may call it."""
        if self._n_tasks > 1:
            with self._lock:
                self._n_done += count
                if not self._counts_percent:
                    self._clock.expect_from_share(self._n_done / self._n_tasks)
                    for _ in range(count if self.is_watched else 0):
                        self._tell_callbacks("problem")
            self._report(f"{self._n_done} of {self._n_tasks} problems solved")

    def finish(self, outcome: object) -> None:
        """Report the end of the fit, once the estimator is ready to predict."""
        self._print(outcome)
        if self.is_watched:
            self._context.call_on_fit_task_end(**self._at_end, reconstruction_attributes={})
        # The budget refers back to this object; without the cycle, X is freed at once.
        del self.budget

    def finish_certified(self, certificate: Certificate) -> None:
        """`finish`, with a warning if the check did not pass."""
        self.finish(certificate)
        warn_unless_converged(type(self._estimator).__name__, certificate)

    def _observe(self, solver: str, nit: int, error: float) -> bool:
        if self._n_tasks == 1 and self.is_watched and not self._counts_percent:
            with self._lock:
                self._tell_callbacks("iteration")
        self._report(f"{solver}: step {nit:,}, error {error:.2e}")
        return self._stopped

    def _show_life(self) -> None:
        self._report(self._stage)

    def _report(self, message: str) -> None:
        """Print a line if it is time to, and tell the callbacks of each percent that has passed."""
        with self._lock:
            if self.is_watched and self._counts_percent:
                while self._n_percent + 1 < _PERCENT * self._clock.share_done():
                    self._n_percent += 1
                    self._tell_callbacks("percent")
            if self._is_time_to_print():
                left = self._clock.seconds_left()
                self._print(message if left is None else f"{message}; about {in_words(left)} left")

    def _tell_callbacks(self, task_name: str) -> None:
        task = self._context.subcontext(task_name=task_name)
        task.call_on_fit_task_begin(**self._at_begin)
        self._stopped |= task.call_on_fit_task_end(**self._at_end)

    def _is_time_to_print(self) -> bool:
        verbose = bool(self._estimator.verbose)
        return verbose and time.perf_counter() - self._last_printed >= _PRINT_INTERVAL

    def _print(self, message: object) -> None:
        if self._estimator.verbose:
            self._last_printed = time.perf_counter()
            name, seconds = type(self._estimator).__name__, self._last_printed - self._started
            print(f"[{name} {seconds:.1f} s] {message}\n", end="", flush=True)
