"""Sharing a path between the fits that another estimator makes of our machines.

A search cannot know what an estimator such as `CalibratedClassifierCV` does with the machine inside
it. But it knows the values of C that its candidates give that machine. So a fit for the first
candidate solves the whole path, and a later fit takes its model from there if it has the very same
rows and settings. Any other fit is made as usual.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

from ..._solvers.svm import PathPoint
from .fit import fit_path
from .rows import TrainingRows
from .settings import FitSettings

#: The points of some paths, by `path_key`.
KnownPaths = dict[str, list[PathPoint]]

_ANY_POINT = PathPoint(1.0)


def path_key(settings: FitSettings) -> str:
    """The same for settings that differ only in their point; empty if they cannot be compared."""
    # A kernel function may have a state, and its rows may be any objects.
    if callable(settings.kernel.form):
        return ""
    return _fingerprint(settings._replace(point=_ANY_POINT))


class SharedFits:
    """The models that some candidates' fits have found for each other, and that wait to be used."""

    def __init__(self, paths: KnownPaths) -> None:
        self._paths = {key: points for key, points in paths.items() if key and len(points) > 1}
        self._models: dict[tuple[str, str, PathPoint], Any] = {}
        self._may_solve_paths = False
        self._n_bytes = 0
        self._n_reused = 0

    @contextmanager
    def in_use(self, may_solve_paths: bool) -> Iterator[None]:
        """Offer the models to the fits that this thread makes."""
        self._may_solve_paths = may_solve_paths
        token = _in_use.set(self if self._paths else None)
        try:
            yield
        finally:
            _in_use.reset(token)

    @property
    def was_wasted(self) -> bool:
        """Whether paths were solved that no later fit could use, as happens with random rows."""
        return bool(self._models) and not self._n_reused

    def take(self, settings: FitSettings, rows: TrainingRows) -> Any:
        """The model for these settings and rows, or None if the caller is to fit it."""
        key = path_key(settings)
        path = self._paths.get(key, [])
        if settings.point not in path:
            return None
        content = _fingerprint((rows.X, rows.y, rows.problems.sample_weight))
        waiting = self._models.pop((key, content, settings.point), None)
        if waiting:
            self._n_reused += 1
            return waiting

        n_bytes = _bytes_of(settings, rows, len(path))
        if not self._may_solve_paths or self._n_bytes + n_bytes > settings.solver.cache_bytes:
            return None
        try:
            models = fit_path(settings, rows, path)
        except (ValueError, MemoryError):  # Another point may be to blame. The caller's fit tells.
            return None
        self._n_bytes += n_bytes
        by_point = dict(zip(path, models, strict=True))
        own = by_point.pop(settings.point)
        self._models |= {(key, content, point): model for point, model in by_point.items()}
        return own


_in_use: ContextVar[SharedFits | None] = ContextVar("shared_fits", default=None)


def shared_model(settings: FitSettings, rows: TrainingRows) -> Any:
    """`SharedFits.take` if a search has offered any, and otherwise None."""
    shared = _in_use.get()
    return shared.take(settings, rows) if shared else None


def _fingerprint(value: Any) -> str:
    """A text that differs for different values. If it does for equal ones, only time is lost."""
    digest = hashlib.sha256()
    pickle.dump(value, SimpleNamespace(write=digest.update), protocol=5)
    return digest.hexdigest()


def _bytes_of(settings: FitSettings, rows: TrainingRows, n_models: int) -> int:
    """About what so many models hold: their tables of β and residuals, any w, and the rows."""
    problems = rows.problems
    n_weights = min(rows.X.shape[1], rows.X.size) if settings.kernel.form == "linear" else 0
    n_multipliers = 0 if settings.penalized else problems.largest
    return 8 * (n_models * problems.count * (2 * n_multipliers + n_weights) + rows.X.size)
