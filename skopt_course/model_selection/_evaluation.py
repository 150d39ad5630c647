"""Fitting and scoring the candidates of a family on some splits.

Only our own solvers run on threads. The caller's steps and scorers, which need not be safe there,
run in the calling thread, before and after each *wave* of splits.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from traceback import format_exc
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.utils import get_tags

from .._base.arrays import Array
from .._base.certificate import Certificate
from .._base.runtime.blas import single_threaded_blas
from .._base.runtime.threads import parallel_map
from .._estimator.machines import Model
from .._estimator.warn import warn_unless_converged
from ._folds import Data, Fold, Rows, has_steps
from ._paths import Task, Whole, make_tasks
from ._plan import Family, Member, Settings, configured
from ._results import Record
from ._scoring import KnownAnswers, Scoring

#: A wave ends when it has this many paths, or when its rows and results take this many bytes.
_WAVE_PATHS, _WAVE_BYTES = 64, 2**26
#: With fewer kernel values than this, a path runs mostly in Python, where threads only wait.
_WORTH_THREADS = 100_000


class _Solved(NamedTuple):
    """A path on one split."""

    certificates: list[Certificate]
    #: Kept only if a scorer needs them.
    models: list[Model]
    #: By side and method, each candidate's answers.
    answers: list[dict[str, Array]]
    #: For each candidate.
    fit_time: float
    score_time: float


@dataclass
class Evaluation:
    """A search's data, candidates and scorers."""

    estimator: Any
    candidates: Sequence[Settings]
    data: Data
    scoring: Scoring
    scores_training: bool
    #: Is told how many fits have ended.
    on_fits: Callable[[int], object] | None
    #: How many paths may be solved at once.
    threads: int = 1
    #: The seconds that have gone into work which threads cannot share.
    serial_time: float = 0.0

    def of_family(self, family: Family, splits: Sequence[int]) -> Iterator[Record]:
        """The records of a family's candidates on these splits."""
        rest = []
        for path in family.paths:
            may_share = len(splits) > 1 and not has_steps(family.pipeline)
            if may_share and (whole := Whole.of(path[0].machine, self.data)):
                yield from self._in_waves(Family(family.pipeline, [path]), splits, whole)
                del whole  # Before the next one takes its memory.
            else:
                rest.append(path)
        for pairwise in (False, True):
            paths = [path for path in rest if _is_pairwise(family, path[0]) == pairwise]
            singles = [one for one in family.singles if _is_pairwise(family, one) == pairwise]
            if paths or singles:
                yield from self._in_waves(Family(family.pipeline, paths, singles), splits, None)

    def alone(self, number: int, split: int) -> Record:
        """Fit and score one candidate from scratch, as scikit-learn does."""
        estimator = configured(self.estimator, self.candidates[number])
        fold = Fold(self.data, split, None, get_tags(estimator).input_tags.pairwise)
        return self._fit_and_score(number, estimator, fold)

    def _fit_and_score(self, number: int, last_step: Any, fold: Fold) -> Record:
        began, sides = perf_counter(), self._sides(fold)
        X, y = fold.features, () if fold.train.y is None else (fold.train.y,)
        try:
            last_step.fit(X, *y, **fold.parameters)
        except Exception:
            if self.scoring.error_score == "raise":
                raise
            scores, error = [self.scoring.failure() for _ in sides], format_exc()
            fitted = perf_counter()
        else:
            fitted, error = perf_counter(), ""
            scores = [self.scoring(rows, partial(fold.around, last_step)) for rows in sides]
        self.tell(1)
        score_time = 0.0 if error else perf_counter() - fitted
        return Record(number, fold.number, fitted - began, score_time, scores, error)

    def _sides(self, fold: Fold) -> list[Rows]:
        return [fold.test, fold.train] if self.scores_training else [fold.test]

    def tell(self, n_fits: int) -> None:
        """Report that some fits have ended."""
        if self.on_fits:
            self.on_fits(n_fits)

    def _in_waves(
        self, family: Family, splits: Sequence[int], whole: Whole | None
    ) -> Iterator[Record]:
        members = [*family.singles, *(member for path in family.paths for member in path)]
        pairwise, wave, n_bytes = _is_pairwise(family, members[0]), list[Task](), 0.0
        for split in splits:
            began, fold = perf_counter(), Fold(self.data, split, family.pipeline, pairwise)
            try:
                fold.fit_steps()
                for rows in self._sides(fold) if has_steps(family.pipeline) else ():
                    fold.transformed(rows)
            except Exception:  # Whether that is a failed fit or a failed score shows alone.
                yield from (self.alone(member.number, split) for member in members)
                continue
            fold.seconds = (perf_counter() - began) / len(members)
            tasks, refusing = make_tasks(family.paths, fold, whole)
            yield from self._one_by_one(family.singles + refusing, fold)
            self.serial_time += perf_counter() - began
            wave += tasks
            n_bytes += sum(self._bytes_of(task, len(tasks)) for task in tasks)
            if len(wave) >= _WAVE_PATHS or n_bytes >= _WAVE_BYTES:
                yield from self._finish(wave)
                wave, n_bytes = [], 0.0
        yield from self._finish(wave)

    def _bytes_of(self, task: Task, n_paths: int) -> float:
        """About what a task holds until its wave ends. A fold's paths share its rows."""
        problems, n_stops = task.training.problems, len(task.path)
        rows = 0 if task.whole else 3 * task.training.X.size / n_paths
        tables = 4 / n_paths + 3 * n_stops * self.scoring.needs_models(task.machine)
        return 8 * (rows + tables * problems.count * problems.largest)

    def _one_by_one(self, members: list[Member], fold: Fold) -> Iterator[Record]:
        for number, machine in members:
            record = self._fit_and_score(number, clone(machine), fold)
            yield record._replace(fit_time=record.fit_time + fold.seconds)

    def _finish(self, wave: list[Task]) -> Iterator[Record]:
        shares = min([len(wave), *(task.shares for task in wave)])
        sizes = (task.training.problems.count * task.training.problems.largest**2 for task in wave)
        threads = min(shares, self.threads) if max(sizes, default=0) >= _WORTH_THREADS else 1
        with single_threaded_blas():
            outcomes = parallel_map(partial(self._solve, shares), wave, threads)
        for task, solved in zip(wave, outcomes, strict=True):
            if solved is None:
                yield from self._one_by_one(task.path, task.fold)
            else:
                yield from self._score(task, solved)

    def _solve(self, shares: int, task: Task) -> _Solved | None:
        """None if anything fails. The candidates then fail, or succeed, one by one."""
        began, scoring, n_fits = perf_counter(), self.scoring, len(task.path)
        sides = self._sides(task.fold) if scoring.asks_for_predictions else []
        try:
            gram, models = task.solve(shares)
            solved = perf_counter()
            answers = [task.answers(gram, models, rows, scoring.asks_for_more) for rows in sides]
        except CancelledError:
            raise
        except Exception:
            return None
        self.tell(n_fits)
        certificates = [model.outcome.certificate for model in models]
        kept = models if scoring.needs_models(task.machine) else []
        times = (solved - began) / n_fits, (perf_counter() - solved) / n_fits
        return _Solved(certificates, kept, answers, *times)

    def _score(self, task: Task, solved: _Solved) -> Iterator[Record]:
        fold, sides, began = task.fold, self._sides(task.fold), perf_counter()
        answers = solved.answers or [{} for _ in sides]
        at_once = [
            self.scoring.at_once(task.machine, rows, known["predict"]) if known else {}
            for rows, known in zip(sides, answers, strict=True)
        ]
        shared_time = solved.score_time + (perf_counter() - began) / len(task.path)
        for stop, (number, machine) in enumerate(task.path):
            began, scores, fitted = perf_counter(), [], _Fitted(task, solved, stop)
            machine._check_outcome(task.training.problems, solved.certificates[stop])
            warn_unless_converged(type(machine).__name__, solved.certificates[stop])
            for rows, known, ready in zip(sides, answers, at_once, strict=True):
                numbers = {name: values[stop] for name, values in ready.items()}
                if len(numbers) == len(self.scoring.scorers):
                    scores.append(numbers)
                    continue
                own = {method: values[stop] for method, values in known.items()}
                X = partial(fold.transformed, rows)
                stand_in = KnownAnswers(task.machine, own, fitted.machine, X)
                scores.append(self.scoring(rows, fitted.estimator, stand_in, numbers))
            self.serial_time += (seconds := perf_counter() - began)
            times = solved.fit_time + fold.seconds, shared_time + seconds
            yield Record(number, fold.number, *times, scores)


class _Fitted:
    """A candidate as a fitted estimator, which is made only if a scorer asks for it."""

    def __init__(self, task: Task, solved: _Solved, stop: int) -> None:
        self._task, self._solved, self._stop, self._machine = task, solved, stop, None

    def machine(self) -> Any:
        if self._machine is None:
            self._machine = self._task.fitted(self._stop, self._solved.models[self._stop])
        return self._machine

    def estimator(self) -> Any:
        return self._task.fold.around(self.machine())


def _is_pairwise(family: Family, member: Member) -> bool:
    """Whether the columns of X stand for rows too."""
    first = family.pipeline.steps[0][1] if family.pipeline and len(family.pipeline) > 1 else None
    if first is None or isinstance(first, str):
        return getattr(member.machine, "kernel", "") == "precomputed" and not has_steps(
            family.pipeline
        )
    return hasattr(first, "__sklearn_tags__") and get_tags(first).input_tags.pairwise
