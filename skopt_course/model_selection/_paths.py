"""One path of candidates on one split: solving it, and predicting for all its models at once."""

import sys
from collections.abc import Hashable
from copy import deepcopy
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
from ._gammas import fit_in_turn
from ._plan import ALONG_PATHS, Candidate, parameters_key
from ._shared_gram import SharedGram

#: Values of f that are held at once. This many stay in the processor's cache.
_VALUES_AT_ONCE = 2**17
#: Fewer rows than this are not predicted at once, since they would fill no SIMD vector.
_FEWEST_ROWS = 64
#: Paths with up to this many kernel values are joined, to save calls of the solver.
MOST_VALUES_TO_JOIN = 300_000
#: No more paths are joined to one that has this many points.
_LONGEST_PATH = 100
#: The most candidates that are solved in turn in one task. Several tasks load the threads evenly.
_MOST_IN_TURN = 10

#: By the name of a method, what it returns for each model of a path.
Answers = dict[str, Array]


class NeedsOwnFit(Exception):
    """Shared work has come to a limit that a candidate's own fit does not have."""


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
        if self.settings.reduced:  # It uses all threads by itself, and bounds its own memory.
            return 1
        room = self.settings.solver.cache_bytes - self._shared_bytes
        if self._kernel_is_expensive and not self.shared:
            # Beside the solver's room, it needs that for a stored matrix, and for any distances.
            return solvers_that_fit(room // (2 if self.is_one_stack else 3), len(self.rows.y))
        return solvers_that_fit(room, self.rows.problems.largest)

    @property
    def is_one_stack(self) -> bool:
        """Whether one call of the solver takes all its candidates, even with several γ."""
        is_small = self.n_kernel_values <= MOST_VALUES_TO_JOIN and not self._kernel_is_expensive
        return is_small or _count_gammas(self.path) == 1

    def joined(self, other: "PathTask") -> "PathTask | None":
        """One task for two that differ only in the γ of an RBF kernel, if that shares any work."""
        if self.rows is not other.rows or self.shared or self.settings.kernel.form != "rbf":
            return None
        if self.settings.reduced:  # Each γ has components of its own.
            return None
        own_gamma, other_gamma = self.settings.kernel.gamma, other.settings.kernel.gamma
        if isinstance(own_gamma, str) or isinstance(other_gamma, str):
            return None
        narrower = other if other_gamma > own_gamma else self
        both = narrower._replace(path=self.path + other.path)
        if both.is_one_stack:
            return both if len(self.path) <= _LONGEST_PATH else None
        # A path of several candidates gains more from its own kernel values.
        return both if _count_gammas(both.path) == len(both.path) <= _MOST_IN_TURN else None

    def solve(self, at_once: int) -> list[Model]:
        """Each candidate's model, without probabilities. ``at_once`` tasks share the cache."""
        solver = self.settings.solver
        if self.most_at_once < sys.maxsize:
            own_share = (solver.cache_bytes - self._shared_bytes) // at_once
            solver = replace(solver, cache_bytes=self._shared_bytes + own_share)
        settings = self.settings._replace(solver=solver, calibration=None)
        if not self.is_one_stack:
            candidates = [
                each.settings._replace(solver=solver, calibration=None) for each in self.path
            ]
            return list(fit_in_turn(candidates, self.rows))
        models = fit_path(settings, self.rows, self._points)
        is_linear_by_matrix = self.shared and settings.kernel.form == "linear"
        if is_linear_by_matrix and not all(model.certificate.optimal for model in models):
            raise NeedsOwnFit("On raw features, x'z loses digits that a solver for w keeps.")
        return models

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

    def with_probabilities(self, models: list[Any]) -> list[Any]:
        """The models with their sigmoids, if the candidates ask for those."""
        if not self.settings.calibration:
            return models
        # The folds depend on the rows' own values, which those of a shared matrix do not have.
        rows = _read_rows(with_arguments(self.recorder), self.settings, self.fold)
        gram = (self.rows if self.shared else rows).kernel_matrix(self.settings)
        # Stored values are those of one γ.
        gram = stored_if_it_pays(gram, self.settings.solver, for_path=_count_gammas(self.path) == 1)
        # Each candidate's own fit would draw from a copy of the random state.
        settings = self.settings._replace(calibration=deepcopy(self.settings.calibration))
        return with_probabilities(models, self._points, settings, rows, gram)

    def fitted(self, position: int, model: Any) -> Any:
        """A candidate of the path as its own ``fit`` would have left it."""
        _, machine, settings = self.path[position]
        machine = clone(machine)
        machine.__store_model__(_read_rows(machine, settings, self.fold), model)
        return machine

    @property
    def _points(self) -> list[PathPoint]:
        return [self._point_of(candidate) for candidate in self.path]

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
                    train = fold.train
                    rows: TrainingRows = shared.training_rows(
                        settings, train.positions, train.target_positions, fold.metadata
                    )
                else:
                    rows = _read_rows(recorder, settings, fold)
            except Exception as error:
                failures.append(SharedFailure(path, error))
                continue
            validated[key] = rows, recorder
        task = PathTask(path, fold, shared, settings, *validated[key])
        both = tasks[-1].joined(task) if tasks else None
        if both:
            tasks[-1] = both
        else:
            tasks.append(task)
    return tasks, failures


def _count_gammas(path: list[Candidate]) -> int:
    return len({candidate.settings.kernel.gamma for candidate in path})


def _read_rows(recorder: Any, settings: FitSettings, fold: Fold) -> TrainingRows:
    # A kernel function is the only code of the caller's that gets the rows, and may write to them.
    X, y, metadata = fold.training.copy() if callable(settings.kernel.form) else fold.training
    return read_training_rows(recorder, settings, X, y, **metadata)
