"""`fit_path`, the one way from settings and rows to models. Fits and searches both take it."""

from typing import Any

from ..._base.arrays import Array
from ..._solvers.svm import Path
from ..progress import Progress
from .calibration import N_FOLDS
from .exact import fit_exactly
from .penalized import PenalizedFit
from .reduced import fit_reduced_in_memory
from .rows import TrainingRows
from .settings import FitSettings


def fit_path(
    settings: FitSettings,
    rows: TrainingRows,
    path: Path,
    progress: Progress | None = None,
    start: Array | None = None,
) -> list[Any]:
    """The checked `Model` at each point of the path. Each starts from the one before.

    ``start`` is a table of β for the first point.
    """
    if settings.penalized:
        return PenalizedFit(settings, rows.problems).in_memory(rows.X, path, progress)
    if settings.reduced:
        return fit_reduced_in_memory(settings, rows, path, progress)
    return fit_exactly(settings, rows, path, progress, start)


def count_tasks(settings: FitSettings, problems: Any) -> int:
    """How many solved problems `fit_path` is going to report for one point."""
    if settings.penalized:
        return PenalizedFit(settings, problems).n_tasks
    return problems.count * (1 + N_FOLDS if settings.calibration else 1)
