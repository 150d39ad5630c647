"""What all support vector machines share, from their problems to the solved models.

`fit` and the search of `model_selection` take the same steps. `fit` solves at one C, and the search
along a path of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from .._base.arrays import Array, Matrix, stack_rows
from .._base.certificate import Certificate, combine
from .._base.runtime.budget import Budget
from .._base.runtime.memory import FEWER_FEATURES, require_table
from .._base.runtime.threads import spans
from .._solvers.kernels import Gram
from .._solvers.kernels.columns import is_wide
from .._solvers.svm import Path, PathPoint, Settings, Solution, Solutions, Stack, solve_path
from .arguments import check_number
from .base import Estimator
from .counterparts import ConversionMixin
from .progress import Progress
from .workers import Workers

Answer = TypeVar("Answer")

#: Small problems go to a worker together, which saves time under the GIL. There are this many
#: batches, if each then has between these numbers of rows.
_BATCHES, _FEWEST_BATCH_ROWS, _MOST_BATCH_ROWS = 8, 4000, 24_000


class Problems(ABC):
    """The problems of one training set: a regression, or one for each pair of classes.

    Values that belong to a row and a problem are kept as `sklearn.svm` keeps ``dual_coef_``: in a
    *table* with a column for each row.
    """

    sample_weight: Array
    #: The problems, the rows of the largest one, and the lines of a table.
    count: int
    largest: int
    n_lines: int

    @abstractmethod
    def stack(self, gram: Gram, part: slice) -> Stack:
        """Some of the problems, given the kernel matrix of all rows."""

    @abstractmethod
    def places(self, part: slice) -> tuple[Array, Array]:
        """The line and the column in a table of each entry of a stack; -1 for the padding's."""

    @abstractmethod
    def support(self, is_support: Array) -> tuple[Array, Array]:
        """These rows in the order of ``support_``, and the sizes of their groups."""

    def solve(self, stack: Stack, path: Path, settings: Settings, start: Any) -> list[Solutions]:
        """Solve a stack at each stop."""
        return solve_path(stack, path, settings, start)

    def join(self, sums: Array) -> Array:
        """Each problem's kernel sum, from those of shape (..., groups, lines)."""
        return sums[..., 0, :]


class Training(NamedTuple):
    """The arguments of ``fit``. ``given`` is X as the caller passed it."""

    given: Any
    X: Matrix
    y: Array
    sample_weight: Any
    problems: Any


class Outcome(NamedTuple):
    """What a fit has found for each problem, and the evidence for all of it."""

    #: A line for each problem; for wide rows it may be CSR.
    coef: Matrix | None
    intercept: Array
    nit: Array
    certificate: Certificate

    @classmethod
    def of(cls, parts: Sequence[Solution] | Sequence[Solutions]) -> "Outcome":
        """Put the problems' solutions together."""
        coefs = [part.coef for part in parts if part.coef is not None]
        return cls(
            stack_rows([c.reshape(1, -1) if c.ndim == 1 else c for c in coefs]) if coefs else None,
            np.concatenate([part.intercept for part in parts], axis=None),
            np.concatenate([part.nit for part in parts], axis=None),
            combine([part.certificate for part in parts if part.certificate]),
        )


@dataclass
class Model:
    """The solutions of all problems at one stop, in the batches in which they were found."""

    problems: Problems
    batches: Sequence[slice]
    solutions: Sequence[Solutions]

    @cached_property
    def outcome(self) -> Outcome:
        return Outcome.of(self.solutions)

    @property
    def beta(self) -> Array:
        """The table of β."""
        return self._table([found.beta for found in self.solutions])

    @property
    def residual(self) -> Array:
        """The table of t - f(x); 0 for a row without weight."""
        return self._table([found.residual for found in self.solutions])

    def _table(self, parts: list[Array]) -> Array:
        table = np.zeros((self.problems.n_lines, len(self.problems.sample_weight) + 1))
        for batch, values in zip(self.batches, parts, strict=True):
            table[self.problems.places(batch)] = values
        return table[:, :-1]


def require_room_for_planes(problems: Problems, gram: Gram, n_stops: int = 1) -> None:
    """Refuse a linear model whose w, in batches and then in one piece, would not fit."""
    if gram.kernel.form == "linear" and not (gram.columns or is_wide(gram.data)):
        sizes = {"pairs_of_classes": problems.count, "features": gram.n_features}
        require_table(16 * n_stops, FEWER_FEATURES, **sizes)


def _solve_batch(
    problems: Problems, gram: Gram, path: Path, start: Array | None, settings: Settings, part: slice
) -> list[Solutions]:
    own_start = None if start is None else start[problems.places(part)]
    return problems.solve(problems.stack(gram, part), path, settings, own_start)


class SupportVectorMachine(ConversionMixin, Estimator, ABC):
    """An estimator whose model can be found along a path of values of C, ε or ν."""

    @abstractmethod
    def _training(self, X: Any, y: Any, sample_weight: Any = None) -> Training:
        """Validate the arguments of ``fit``, and record the features."""

    @abstractmethod
    def _problems(self, y: Array, sample_weight: Any = None) -> Any:
        """The problems for a validated y."""

    @abstractmethod
    def _gram(self, training: Training) -> Gram:
        """The kernel matrix of the training rows."""

    @abstractmethod
    def _solve(self, problems: Any, gram: Gram, path: Path) -> list[Any]:
        """The model at each stop, which has an ``outcome``."""

    @abstractmethod
    def _store(self, training: Training, gram: Gram, model: Model) -> None:
        """Set the fitted attributes."""

    def _check_outcome(self, problems: Any, certificate: Certificate) -> None:
        """Raise if no model exists, and warn if it is of no use."""

    def _answers(self, problems: Any, values: Array, all_of_them: bool) -> dict[str, Array]:
        """What ``predict``, or each method that needs no more, makes of the problems' f(x)."""
        return {"predict": values[:, 0]}

    def _stored(self, gram: Gram, for_path: bool = False, for_folds: bool = False) -> Gram:
        """The kernel matrix with its values stored, if that pays and fits in the cache."""
        return gram

    def _copy(self, **changes: Any) -> Self:
        """A shallow copy with other settings. A clone would take as long as a small fit."""
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__ | changes
        return other

    @property
    def _stop(self) -> PathPoint:
        own = vars(self)
        C, epsilon = (
            float(own.get("C", 1.0 if "nu" in own else np.inf)),
            float(own.get("epsilon", 0)),
        )
        return PathPoint(C, epsilon, nu=float(own["nu"]) if "nu" in own else None)

    def _check_stop(self, allows_infinity: bool = True) -> None:
        """Raise for a bad C, ε or ν, as far as the machine has them."""
        own = vars(self)
        if "C" in own:
            check_number("C", own["C"], above=0, infinite=allows_infinity and "nu" not in own)
        if "epsilon" in own:
            check_number("epsilon", own["epsilon"], at_least=0)
        if "nu" in own:
            check_number("nu", own["nu"], above=0)
            if own["nu"] > 1:
                raise ValueError(
                    f"nu is a share, so the largest feasible nu is 1; got {own['nu']!r}."
                )

    @property
    def _has_limits(self) -> bool:
        """Whether the caller has limited the steps or the time of a fit."""
        return self.max_iter not in (None, -1) or self.max_time is not None


class StackedMachine(SupportVectorMachine):
    """A machine whose model solves some `Problems`, which its workers take in stacks."""

    @abstractmethod
    def _settings(self, budget: Budget) -> Settings:
        """How the problems are to be solved."""

    def _cache_shares(self, n_rows: int, gram: Gram) -> int | None:
        """How many problems of this size fit in the cache at once; None if there is no limit."""
        return None

    def _solve(
        self,
        problems: Problems,
        gram: Gram,
        path: Path,
        progress: Progress | None = None,
        start: Array | None = None,
    ) -> list[Model]:
        """The model at each stop. ``start`` is a table of β for the first one."""
        require_room_for_planes(problems, gram, len(path))
        task = partial(_solve_batch, problems, gram, path, start)
        batches, answers = self._in_batches(task, problems.count, problems.largest, gram, progress)
        return [Model(problems, batches, solutions) for solutions in zip(*answers, strict=True)]

    def _in_batches(
        self,
        task: Callable[[Settings, slice], Answer],
        count: int,
        n_rows: int,
        gram: Gram,
        progress: Progress | None,
    ) -> tuple[list[slice], list[Answer]]:
        """Have the workers run ``task`` on batches of ``count`` problems of up to ``n_rows``."""
        rows = min(max(count * n_rows // _BATCHES, _FEWEST_BATCH_ROWS), _MOST_BATCH_ROWS)
        n_batches = max(count // max(rows // n_rows, 1), 1)
        if progress and progress.is_watched:  # A callback can stop a fit only between batches.
            n_batches = max(n_batches, _BATCHES)
        batches = spans(count, -(-count // n_batches))
        fitting = self._cache_shares(n_rows, gram) if len(batches) > 1 else 1
        shares = min(fitting or len(batches), len(batches))
        workers = Workers(getattr(self, "n_jobs", None), len(batches), at_most=shares)
        budget = progress.budget if progress else Budget()
        if workers.through_joblib:
            budget = replace(budget, observer=None)

        def done(batch: slice, _: Answer) -> None:
            if progress:
                progress.task_done(batch.stop - batch.start)

        settings = self._settings(budget)
        if fitting:
            room = settings.cache_bytes - gram.stored_bytes
            settings = replace(settings, cache_bytes=room // shares, shares=shares)
        return batches, workers.map(partial(task, settings), batches, done)
