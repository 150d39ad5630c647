"""One path of candidates on one split: solving it, and predicting for all its models at once."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone

from .._base.arrays import Array, Matrix, stack_rows, to_dense
from .._base.runtime.threads import spans
from .._estimator.kernels import KernelEstimator
from .._estimator.machines import Model, Training
from .._solvers.kernels import Gram, group_sums
from .._solvers.svm import PathPoint, runs
from ._folds import Data, Fold, Rows, duplicate
from ._plan import ALONG_PATHS, Member, settings_key

#: Kernel sums that are held at once. This many stay in the processor's cache.
_SUMS_AT_ONCE = 2**18
#: Fewer rows than this are not predicted at once, since they would fill no SIMD vector.
_FEWEST_ROWS = 64
#: Bytes for each entry of a problem's kernel matrix, with room to spare.
_AMPLE = 10
#: The fewest bytes for each entry with which a solver can keep the matrix.
_TIGHT = 7
#: Paths with up to this many kernel values are joined, to save calls of the solver.
_SMALL = 300_000
#: No more paths are joined to one that has this many stops.
_LONGEST_PATH = 100


class SharedGram(NamedTuple):
    """All rows of the search, validated, and the kernel values between them."""

    training: Training
    gram: Gram

    @classmethod
    def of(cls, machine: Any, data: Data, pairwise: bool) -> "SharedGram | None":
        """None unless the kernel is the same in every fold, and its values fit in the cache.

        A kernel function may use all the rows that it gets, so it must not get a fold's test rows.
        """
        if not isinstance(machine, KernelEstimator) or callable(machine.kernel):
            return None
        if machine.kernel == "linear" or pairwise != (machine.kernel == "precomputed"):
            return None
        if machine.gamma == "scale" and machine.kernel != "precomputed":
            return None
        machine = machine._copy()
        try:
            gram = machine._gram(training := machine._training(data.X, data.y))
        except (TypeError, ValueError):  # Bad input. Each fold will say whether it has any of it.
            return None
        with np.errstate(over="ignore"):
            if not np.isfinite(gram.whole_diagonal()).all():  # It may overflow in some folds only.
                return None
        gram = machine._stored(gram, for_folds=True)
        return cls(training, gram) if gram.kernel.form == "precomputed" else None


class Refusal(NamedTuple):
    """Candidates whose shared work has raised an error."""

    members: list[Member]
    error: Exception


class Task(NamedTuple):
    """A path and a split, ready for the solver."""

    path: list[Member]
    fold: Fold
    shared: SharedGram | None
    #: A copy of the path's first machine, which has validated ``training``.
    machine: Any
    training: Training

    @property
    def shares(self) -> int:
        """How many tasks like this one fit in the cache. Threads must not change that number."""
        machine, n_rows = self.machine, self.training.problems.largest
        if not isinstance(machine, KernelEstimator):
            return sys.maxsize
        room = machine._cache_bytes - (self.shared.gram.stored_bytes if self.shared else 0)
        if not self.shared and machine._is_dear(self.training.X):
            return max(int(room / (2 * _AMPLE * len(self.training.y) ** 2)), 1)
        # A second thread gains more than room to spare does.
        return max(int(room / (_AMPLE * n_rows**2)), 1 + (room >= 2 * _TIGHT * n_rows**2))

    @property
    def is_small(self) -> bool:
        """Whether Python's share of the work is a large one."""
        problems = self.training.problems
        return problems.count * problems.largest**2 <= _SMALL

    @property
    def stops(self) -> list[PathPoint]:
        """The path. It names γ where that is not the machine's."""
        own, stops = getattr(self.machine, "gamma", None), []
        for _, machine in self.path:
            gamma: Any = getattr(machine, "gamma", None)
            stops.append(
                machine._stop if gamma == own else machine._stop._replace(gamma=float(gamma))
            )
        return stops

    def joined(self, other: "Task") -> "Task | None":
        """One task for two small ones that differ only in the γ of an RBF kernel."""
        if self.training is not other.training or self.shared or not self.is_small:
            return None
        gammas = [getattr(task.machine, "gamma", "") for task in (self, other)]
        if any(isinstance(gamma, str) for gamma in gammas) or self.machine.kernel != "rbf":
            return None
        if self.machine._is_dear(self.training.X) or len(self.path) > _LONGEST_PATH:
            return None
        return (self, other)[int(gammas[1] > gammas[0])]._replace(path=self.path + other.path)

    def solve(self, shares: int) -> tuple[Gram, list[Model]]:
        """The kernel matrix and the models, within a share of the cache."""
        machine, stops = self.machine, self.stops
        if isinstance(machine, KernelEstimator):
            held = self.shared.gram.stored_bytes if self.shared else 0
            machine.cache_size = (held + (machine._cache_bytes - held) / shares) / 2**20
        if self.shared:
            gram = self.shared.gram.take(self.fold.train.positions)
        else:
            gram = machine._stored(machine._gram(self.training), for_path=len(stops) > 1)
        return gram, machine._solve(self.training.problems, gram, stops)

    def fitted(self, stop: int, model: Model) -> Any:
        """The machine as its own ``fit`` would have left it."""
        machine = clone(self.path[stop].machine)
        training = _training(machine, self.fold, None)
        machine._store(training, machine._gram(training), model)
        return machine

    def answers(self, gram: Gram, models: list[Model], rows: Rows, all_of_them: bool) -> Any:
        """By method, each model's answer for these rows. By default, only that of ``predict``."""
        problems, parts = self.training.problems, []
        intercepts = np.array([model.outcome.intercept for model in models])
        n_rows, values_at = self._values(gram, models, rows)
        at_once = max(_SUMS_AT_ONCE // (2 * intercepts.size), _FEWEST_ROWS)
        for part in spans(n_rows, at_once):
            values = (values_at(part) + intercepts).reshape(-1, problems.count)
            parts.append(self.machine._answers(problems, values, all_of_them))
        answers = {method: np.concatenate([part[method] for part in parts]) for method in parts[0]}
        return {
            method: values.reshape(-1, len(models), *values.shape[1:]).swapaxes(0, 1)
            for method, values in answers.items()
        }

    def _values(
        self, gram: Gram, models: list[Model], rows: Rows
    ) -> tuple[int, Callable[[slice], Array]]:
        """How many rows the steps have left, and what gives f - b at some of them.

        Its values have the shape (rows, models, problems).
        """
        machine, problems = self.machine, self.training.problems
        machine.n_iter_ = 0  # It has to pass for fitted, to validate new rows.
        if gram.kernel.form == "linear":
            X, coef = machine._check_new_rows(self.fold.transformed(rows)), _coefficients(models)
            shape = -1, len(models), problems.count
            return X.shape[0], lambda part: to_dense(X[part] @ coef).reshape(shape)
        tables = np.concatenate([model.beta for model in models])
        support, groups = problems.support(tables.any(axis=0))
        weights, groups = tables.take(support, axis=1), groups if problems.count > 1 else None
        gammas, own_gamma = [stop.gamma for stop in self.stops], (gram.source or gram).kernel.gamma
        if not self.shared:
            machine._store_support_vectors(self.training, gram, support)
            X = self.fold.transformed(rows)
            X = machine._check_new_rows(duplicate(X) if callable(machine.kernel) else X)
        elif not len(rows.positions):
            raise ValueError("The split has no rows to predict.")

        def sums_at(part: slice, run: slice, gamma: float | None) -> Array:
            own = weights[run.start * problems.n_lines : run.stop * problems.n_lines]
            if self.shared:
                K = gram.data[np.ix_(rows.positions[part], gram.rows[support])]
                return group_sums(K, own, groups)
            machine.dual_coef_, machine.gamma_ = own, own_gamma if gamma is None else gamma
            return machine._expand(X[part], groups)

        def values_at(part: slice) -> Array:
            parts = [sums_at(part, run, gammas[run.start]) for run in runs(gammas)]
            sums = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
            return problems.join(sums.reshape(*sums.shape[:2], len(models), -1).swapaxes(1, 2))

        return len(rows.positions) if self.shared else X.shape[0], values_at


def _coefficients(models: list[Model]) -> Matrix:
    coef = stack_rows([model.outcome.coef for model in models]).T
    return coef.tocsr() if sparse.issparse(coef) else np.ascontiguousarray(coef)


def make_tasks(
    paths: list[list[Member]], fold: Fold, shared: SharedGram | None
) -> tuple[list[Task], list[Refusal]]:
    """The tasks of a fold, and the candidates that refuse its training rows.

    Paths that differ only in γ share the validated rows and their classes.
    """
    validated: dict[Any, tuple[Any, Training]] = {}
    tasks, refusals = list[Task](), list[Refusal]()
    for path in paths:
        first = path[0].machine
        own = {name: getattr(first, name) for name in ("gamma",) if name in vars(first)}
        key = type(first), settings_key(vars(first) | dict.fromkeys([*own, *ALONG_PATHS]))
        try:
            if key not in validated:
                validated[key] = (machine := first._copy()), _training(machine, fold, shared)
        except Exception as error:
            refusals.append(Refusal(path, error))
            continue
        machine, training = validated[key]
        task = Task(path, fold, shared, machine._copy(**own), training)
        if tasks and (both := tasks[-1].joined(task)):
            tasks[-1] = both
        else:
            tasks.append(task)
    return tasks, refusals


def _training(machine: Any, fold: Fold, shared: SharedGram | None) -> Training:
    if shared is None:
        # A kernel function is the only code of the caller's that a machine runs.
        has_function = callable(getattr(machine, "kernel", None))
        X, y, metadata = fold.training.copy() if has_function else fold.training
        return machine._training(X, y, **metadata)
    y = shared.training.y[fold.train.positions]
    machine._remember_kernel()
    machine._compares_objects = False
    return shared.training._replace(y=y, problems=machine._problems(y, **fold.metadata))
