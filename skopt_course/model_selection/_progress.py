"""Telling ``verbose`` and scikit-learn's callbacks how far a search is."""

import threading
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

from .._estimator.callbacks import has_callbacks
from ._results import Record

#: Seconds between two lines that count the fits.
_PRINT_INTERVAL = 1.0


class SearchProgress:
    """Follows one search. Make it inside a ``fit`` that is decorated with ``with_callbacks``."""

    def __init__(
        self, search: Any, X: Any, y: Any, candidates: Sequence[Mapping[str, Any]], n_splits: int
    ) -> None:
        self._search = search
        self._candidates = candidates
        self._n_splits = n_splits
        self._n_fits = len(candidates) * n_splits
        self._n_done = 0
        self._lock = threading.Lock()
        self._started = self._last_printed = perf_counter()
        self._hook: dict[str, Any] = {"estimator": search, "X": X, "y": y}
        self._contexts = []
        if has_callbacks(search):
            root = search._init_callback_context(max_subtasks=self._n_fits)
            self._contexts = [root.call_on_fit_task_begin(**self._hook)]
        if search.verbose:
            print(
                f"Fitting {n_splits} folds for each of {len(candidates)} candidates, "
                f"totalling {self._n_fits} fits"
            )

    def count(self, n_fits: int) -> None:
        """Note that some fits have ended. Any thread may call it."""
        with self._lock:
            self._n_done = min(self._n_done + n_fits, self._n_fits)
            for context in self._contexts * n_fits:
                task = context.subcontext(task_name="candidate-split-evaluation")
                task.call_on_fit_task_begin(**self._hook).call_on_fit_task_end(**self._hook)
            if self._search.verbose and perf_counter() - self._last_printed >= _PRINT_INTERVAL:
                self._last_printed = now = perf_counter()
                print(f"[{now - self._started:.0f} s] {self._n_done} of {self._n_fits} fits done")

    def show(self, record: Record) -> None:
        """Print a fit's settings with ``verbose=2``, and from 3 its scores too."""
        if self._search.verbose > 1:
            parts = [f"{k}={v}" for k, v in sorted(self._candidates[record.candidate].items())]
            if self._search.verbose > 2:
                parts += [f"{k or 'score'}={v:.3f}" for k, v in record.scores[0].items()]
            time = f"total time={record.fit_time + record.score_time:.3f}s"
            print(f"[CV {record.split + 1}/{self._n_splits}] END {', '.join(parts)}; {time}")

    def finish(self) -> None:
        """Report the end, once the search is ready to predict."""
        for context in self._contexts:
            context.call_on_fit_task_end(**self._hook)
