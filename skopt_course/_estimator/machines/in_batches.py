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
    """The task's answer for each batch. ``progress`` hears of the problems that are solved."""
    workers = Workers(n_jobs, len(batches.parts), at_most=batches.at_once)
    settings = batches.settings
    if workers.through_joblib:  # Another process cannot report to this one.
        settings = replace(settings, budget=replace(settings.budget, observer=None, heartbeat=None))
        task = partial(_in_time, task)

    def done(part: slice, _: Answer) -> None:
        if progress:
            progress.task_done(part.stop - part.start)

    return workers.map(partial(task, settings), batches.parts, done)


def _in_time(task: Callable[[Settings, slice], Answer], settings: Settings, part: slice) -> Answer:
    with settings.budget.enforced():
        return task(settings, part)
