"""Telling ``verbose`` and scikit-learn's callbacks how many fits are done."""

import threading
from numbers import Real
from time import perf_counter
from typing import Any

from .._estimator.callbacks import has_callbacks
from ._plan import Parameters
from ._results import Record

#: Seconds between two lines that count the fits.
_PRINT_INTERVAL = 1.0


def explain(verbose: Any, reason: str) -> None:
    """With ``verbose``, say what is not shared, and why."""
    if verbose and reason:
        print(f"Not shared: {reason}.")


class FitCounter:
    """Follows the fits of one search or function."""

    def __init__(self, verbose: int, n_fits: int) -> None:
        self._verbose = verbose
        self._n_fits = n_fits
        self._n_done = 0
        self._lock = threading.Lock()
        self._started = self._last_printed = perf_counter()
        self._explained: set[str] = set()
        self._callbacks: Any = None
        self._hook_arguments: dict[str, Any] = {}

    def tell_callbacks_of(self, search: Any, X: Any, y: Any) -> None:
        """Report to the search's callbacks too. Its ``fit`` must have ``with_callbacks``."""
        if has_callbacks(search):
            self._hook_arguments = {"estimator": search, "X": X, "y": y}
            root = search._init_callback_context(max_subtasks=self._n_fits)
            self._callbacks = root.call_on_fit_task_begin(**self._hook_arguments)

    def announce(self, n_candidates: int, n_splits: int) -> None:
        """Say what a search is going to fit next."""
        if self._verbose:
            print(
                f"Fitting {n_splits} folds for each of {n_candidates} candidates, "
                f"totalling {n_candidates * n_splits} fits"
            )

    def explain(self, reason: str) -> None:
        """`explain`, once for each reason."""
        if reason not in self._explained:
            self._explained.add(reason)
            explain(self._verbose, reason)

    def count(self, n_fits: int) -> None:
        """Note that some fits have ended. Any thread may call it."""
        with self._lock:
            n_fits = min(n_fits, self._n_fits - self._n_done)
            self._n_done += n_fits
            for _ in range(n_fits if self._callbacks else 0):
                task = self._callbacks.subcontext(task_name="candidate-split-evaluation")
                task.call_on_fit_task_begin(**self._hook_arguments)
                task.call_on_fit_task_end(**self._hook_arguments)
            if self._verbose and perf_counter() - self._last_printed >= _PRINT_INTERVAL:
                self._last_printed = perf_counter()
                seconds = self._last_printed - self._started
                print(f"[{seconds:.0f} s] {self._n_done} of {self._n_fits} fits done", flush=True)

    def show(self, record: Record, parameters: Parameters, n_splits: int) -> None:
        """Print a fit's parameters with ``verbose=2``, and from 3 its scores too."""
        if self._verbose > 1:
            parts = [f"{name}={value}" for name, value in sorted(parameters.items())]
            if self._verbose > 2:
                parts += _describe_scores(record)
            time = f"total time={record.fit_time + record.score_time:.3f}s"
            print(f"[CV {record.split + 1}/{n_splits}] END {', '.join(parts)}; {time}")

    def finish(self) -> None:
        """Report the end, once a search is ready to predict."""
        if self._callbacks:
            self._callbacks.call_on_fit_task_end(**self._hook_arguments)


def _describe_scores(record: Record) -> list[str]:
    test, *others = record.scores
    texts = []
    for name, score in test.items():
        if isinstance(score, Real):  # `cross_val_predict` has predictions in their place.
            text = f"{score:.3f}"
            if others and name in others[0]:
                text = f"(train={others[0][name]:.3f}, test={text})"
            texts.append(f"{name or 'score'}={text}")
    return texts
