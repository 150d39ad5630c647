"""One path of candidates on one split: solving it, and predicting for all its models at once."""

import sys
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._base.arrays import Array
from .._base.runtime.threads import spans
from .._estimator.base import with_arguments
from .._estimator.machines.calibration import with_probabilities
from .._estimator.machines.fit import fit_path
from .._estimator.machines.rows import TrainingRows, read_new_rows, read_training_rows
from .._estimator.machines.settings import FitSettings
from .._solvers.svm import PathPoint
from .._solvers.svm.batches import kernel_is_expensive, solvers_that_fit, stored_if_it_pays
from .._solvers.svm.model import Model, predictor_of
from ._folds import Fold, SplitRows, duplicate
from ._plan import ALONG_PATHS, Candidate, parameters_key
from ._shared_gram import SharedGram

#: Values of f that are held at once. This many stay in the processor's cache.
_VALUES_AT_ONCE = 2**17
#: Fewer rows than this are not predicted at once, since they would fill no SIMD vector.
_FEWEST_ROWS = 64
#: Paths with up to this many kernel values are joined, to save calls of the solver.
_MOST_VALUES_TO_JOIN = 300_000
#: No more paths are joined to one that has this many points.
_LONGEST_PATH = 100

#: By the name of a method, what it returns for each model of a path.
Answers = dict[str, Array]


class SharedFailure(NamedTuple):
    """Candidates whose shared work has raised an error."""

    candidates: list[Candidate]
    error: Exception


class PathTask(NamedTuple):
    """A path and a split, ready for the solver."""

    path: list[Candidate]
    fold: Fold
    shared: SharedGram | None
    #: The settings of the candidate whose kernel is prepared, which has the largest γ.
    settings: FitSettings
    rows: TrainingRows
    #: An unfitted copy of a candidate, on which validation has recorded the features of ``rows``.
    recorder: Any

    @property
    def n_kernel_values(self) -> int:
        """About the entries of all its problems' kernel matrices."""
        return self.rows.problems.count * self.rows.problems.largest**2

    @property
    def most_at_once(self) -> int:
        """How many tasks like this one fit in the cache. Threads must not change that number."""
        if self.settings.penalized or self.settings.solver.follows_course:  # No cache_size.
            return sys.maxsize
        room = self.settings.solver.cache_bytes - self._shared_bytes
        if self._kernel_is_expensive and not self.shared:
            # Half of its room is for the stored matrix of all its rows.
            return solvers_that_fit(room // 2, len(self.rows.y))
        return solvers_that_fit(room, self.rows.problems.largest)

    def joined(self, other: "PathTask") -> "PathTask | None":
        """One task for two small ones that differ only in the γ of an RBF kernel."""
        if self.rows is not other.rows or self.shared or self.settings.kernel.form != "rbf":
            return None
        is_small = self.n_kernel_values <= _MOST_VALUES_TO_JOIN and len(self.path) <= _LONGEST_PATH
        own_gamma, other_gamma = self.settings.kernel.gamma, other.settings.kernel.gamma
        if isinstance(own_gamma, str) or isinstance(other_gamma, str):
            return None
        if not is_small or self._kernel_is_expensive:
            return None
        narrower = other if other_gamma > own_gamma else self
        return narrower._replace(path=self.path + other.path)

    def solve(self, at_once: int) -> list[Model]:
        """Each candidate's model, without probabilities. ``at_once`` tasks share the cache."""
        solver = self.settings.solver
        if self.most_at_once < sys.maxsize:
            own_share = (solver.cache_bytes - self._shared_bytes) // at_once
            solver = replace(solver, cache_bytes=self._shared_bytes + own_share)
        settings = self.settings._replace(solver=solver, calibration=None)
        return fit_path(settings, self.rows, [self._point_of(each) for each in self.path])

    def answers(self, models: list[Model], side: SplitRows, methods: tuple[str, ...]) -> Answers:
        """What these methods of each model return for one side of the split."""
        predictor = predictor_of(models)
        if self.shared:
            X = side.positions
            if not len(X):
                raise ValueError("The split has no rows to predict.")
        else:
            X = self.fold.transformed(side)
            X = duplicate(X) if callable(self.settings.kernel.form) else X
            X = read_new_rows(self.recorder, predictor, X)

        by_chunk: dict[str, list[Array]] = {method: [] for method in methods}
        chunk_size = max(_VALUES_AT_ONCE // len(predictor.intercept), _FEWEST_ROWS)
        for chunk in spans(X.shape[0], chunk_size):
            # The rule takes each row once for each model.
            values = predictor.values(X[chunk]).reshape(-1, self.rows.problems.count)
            for method in methods:
                by_chunk[method].append(getattr(predictor.rule, method)(values))
        answers = {}
        for method, chunks in by_chunk.items():
            by_row = np.concatenate(chunks)
            answers[method] = by_row.reshape(-1, len(models), *by_row.shape[1:]).swapaxes(0, 1)
        answers["predict"] = predictor.labelled(answers["predict"])
        return answers

    def fitted(self, position: int, model: Any) -> Any:
        """A candidate of the path as its own ``fit`` would have left it."""
        _, machine, settings = self.path[position]
        machine = clone(machine)
        rows = _read_rows(machine, settings, self.fold)
        if settings.calibration:
            gram = stored_if_it_pays(rows.kernel_matrix(settings), settings.solver)
            model = with_probabilities(model, settings.point, settings, rows, gram)
        machine.__store_model__(rows, model)
        return machine

    def _point_of(self, candidate: Candidate) -> PathPoint:
        """The candidate's point. It names γ where that is not the one of the prepared kernel."""
        point, gamma = candidate.settings.point, candidate.settings.kernel.gamma
        return point if gamma == self.settings.kernel.gamma else point._replace(gamma=float(gamma))

    @property
    def _shared_bytes(self) -> int:
        return self.shared.gram.stored_bytes if self.shared else 0

    @property
    def _kernel_is_expensive(self) -> bool:
        return kernel_is_expensive(self.settings.kernel.form, self.rows.X.shape[1])


def make_tasks(
    paths: list[list[Candidate]], fold: Fold, shared: SharedGram | None
) -> tuple[list[PathTask], list[SharedFailure]]:
    """The tasks of a fold, and the candidates that refuse its training rows.

    Paths that differ only in γ share the validated rows and their classes.
    """
    validated: dict[tuple[type, Hashable], tuple[TrainingRows, Any]] = {}
    tasks: list[PathTask] = []
    failures: list[SharedFailure] = []
    for path in paths:
        _, machine, settings = path[0]
        key = type(machine), parameters_key(vars(machine) | dict.fromkeys(["gamma", *ALONG_PATHS]))
        if key not in validated:
            recorder = with_arguments(machine)
            try:
                if shared:
                    validated[key] = shared.training_rows(settings, fold), recorder
                else:
                    validated[key] = _read_rows(recorder, settings, fold), recorder
            except Exception as error:
                failures.append(SharedFailure(path, error))
                continue
        task = PathTask(path, fold, shared, settings, *validated[key])
        both = tasks[-1].joined(task) if tasks else None
        if both:
            tasks[-1] = both
        else:
            tasks.append(task)
    return tasks, failures


def _read_rows(recorder: Any, settings: FitSettings, fold: Fold) -> TrainingRows:
    # A kernel function is the only code of the caller's that gets the rows, and may write to them.
    X, y, metadata = fold.training.copy() if callable(settings.kernel.form) else fold.training
    return read_training_rows(recorder, settings, X, y, **metadata)
