"""Having workers solve the problems of one fit, a batch at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from ..._solvers.svm import Settings
from ..._solvers.svm.batches import Batches
from ..progress import Progress
from ..workers import Workers

Answer = TypeVar("Answer")


def run_batches(
    task: Callable[[Settings, slice], Answer],
    batches: Batches,
    n_jobs: int | None,
    progress: Progress | None,
) -> list[Answer]:
    """The task's answer for each batch, within the limits of ``progress``."""
    workers = Workers(n_jobs, len(batches.parts), at_most=batches.at_once)
    settings = batches.settings
    if progress and progress.budget != settings.budget:
        budget = progress.budget
        if workers.through_joblib:  # Another process cannot report to this one.
            budget = replace(budget, observer=None)
        settings = replace(settings, budget=budget)

    def done(part: slice, _: Answer) -> None:
        if progress:
            progress.task_done(part.stop - part.start)

    return workers.map(partial(task, settings), batches.parts, done)
