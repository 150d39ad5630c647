"""Fitting and scoring the candidates of a family on some splits.

The scores must be those of scikit-learn's loop, which promises little about the caller's steps and
scorers. Each shortcut therefore has a condition:

- The earlier steps are fitted once for all candidates. So no candidate may see what another has
  done to the rows or to the fitted steps, and each gets copies. Steps that cannot be copied for a
  scoring function are not shared.
- The rows to score are transformed once. Several metrics would transform them several times, so
  then the steps must give the same values again. Steps that do not are not shared.
- One kernel matrix serves all folds. So it must not tell a fold anything of its test rows, which
  holds only for a named kernel, with a γ that the rows do not decide, and without earlier steps.
- A fold that leaves out few rows starts from the fit to all rows. So its optimum must be unique,
  which holds for a convex problem: the start then changes nothing beyond ``tol``.
- A path skips the last step's ``fit`` and ``predict``. So those must be ours, and not a subclass's.
- Any other estimator is fitted whole. Our machines inside it reuse a model only for the very same
  rows and settings, so nothing is assumed of what it does.
- Our solvers run on threads. Steps and scorers need not be safe there, so they run in the calling
  thread, before and after each *wave* of splits.

Where shared work fails, its candidates are fitted one by one, to learn which of them are to blame.
If none is, the error is not dropped: one from our solvers is raised, and one from the steps is
shown in a warning.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain
from time import perf_counter
from traceback import format_exc
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.utils import get_tags

from .._base.arrays import Array
from .._base.certificate import Certificate
from .._base.runtime.blas import single_threaded_blas
from .._base.runtime.threads import parallel_map
from .._estimator.machines.outcomes import report_outcome
from .._estimator.machines.shared_fits import SharedFits
from .._estimator.warn import warn, warn_unless_converged
from .._solvers.svm.model import Model
from ..exceptions import ProblemTooLargeError
from ._folds import Arguments, Data, Fold, SplitRows, duplicate, has_steps, with_steps
from ._left_out import LeftOutPath, leave_out_few_rows
from ._paths import MOST_VALUES_TO_JOIN, Answers, NeedsOwnFit, PathTask, SharedFailure, make_tasks
from ._plan import Candidate, Family, ForeignGroup, Parameters, SoloCandidate, configured
from ._results import Record
from ._scoring import KnownAnswers, Scores, Scoring
from ._shared_gram import ONE_MATRIX, SharedGram, obstacle_to_one_matrix, use_values_again

#: A wave ends when it has this many paths, which is plenty to keep the threads busy.
_WAVE_PATHS = 64
#: A wave also ends when its rows and results take this many bytes.
_WAVE_BYTES = 2**26
#: With fewer kernel values than this, a path runs mostly in Python, where threads only wait.
_WORTH_THREADS = 100_000
#: A fold's paths hold about this many copies of its rows, and of its problems' rows.
_COPIES_OF_ROWS = 4
#: The numbers that a model holds for each row of each problem.
_NUMBERS_IN_A_MODEL = 3

AnyCandidate = Candidate | SoloCandidate


class _SolvedPath(NamedTuple):
    """A path on one split."""

    certificates: list[Certificate]
    #: Kept only if a scorer needs them.
    models: list[Model]
    #: The answers for the test rows, and perhaps for the training rows.
    answers: list[Answers]
    #: Each candidate's part of the seconds.
    fit_time: float
    score_time: float


@dataclass
class Evaluation:
    """A search's data, candidates and scorers."""

    estimator: Any
    candidates: Sequence[Parameters]
    data: Data
    scoring: Scoring
    scores_training: bool
    #: Is told how many fits have ended.
    on_fits: Callable[[int], object] | None
    #: Is told why some work is not shared.
    on_obstacle: Callable[[str], object] | None
    #: How many paths may be solved at once.
    threads: int = 1
    #: The seconds that have gone into work which threads cannot share.
    serial_time: float = 0.0
    #: False once the machines inside foreign candidates have been seen to get other rows each time.
    foreign_fits_repeat: bool = True

    def of_family(self, family: Family, splits: Sequence[int]) -> Iterator[Record]:
        """The records of a family's candidates on these splits."""
        # A precomputed kernel needs other folds than features do.
        by_pairwise = {False: Family(family.pipeline), True: Family(family.pipeline)}
        for path in family.paths:
            pairwise = _is_pairwise(family, path[0])
            shared = self._shared_gram(family, path, splits, pairwise)
            left_out = None
            # Only a pipeline's own ``fit`` tells which metadata reach its last step.
            is_routed = family.pipeline is not None and self.data.fit_metadata
            if shared and not (self.scores_training or is_routed):
                left_out = LeftOutPath.of(path, self.data, splits, self.scoring, shared)
            if left_out:
                for record in left_out.records():
                    self.report_fits(1)
                    yield record
            elif shared and shared.is_stored:
                yield from self._in_waves(Family(family.pipeline, [path]), splits, shared)
            else:
                if shared:
                    self.explain(f"{ONE_MATRIX}, which is indefinite or too large for cache_size")
                by_pairwise[pairwise].paths.append(path)
            del shared, left_out  # Before the next matrix takes its memory.
        for solo in family.solos:
            by_pairwise[_is_pairwise(family, solo)].solos.append(solo)
        for alike in by_pairwise.values():
            if alike.paths or alike.solos:
                yield from self._in_waves(alike, splits, None)

    def _shared_gram(
        self, family: Family, path: list[Candidate], splits: Sequence[int], pairwise: bool
    ) -> SharedGram | None:
        """The kernel matrix of all rows, if a path's folds may share it and gain from that."""
        settings = path[0].settings
        obstacle = obstacle_to_one_matrix(settings, pairwise, has_steps(family.pipeline))
        if obstacle:
            self.explain(f"{ONE_MATRIX}, because {obstacle}")
            return None
        own_splits = [self.data.splits[split] for split in splits]
        if not use_values_again(own_splits):
            return None
        form = settings.kernel.form
        if form == "linear" and self.scoring.needs_fitted_estimator(settings):
            return None  # A fitted linear model needs its w, which the matrix does not give.
        has_own_gamma = form == "rbf" and len(path) == 1 and len(family.paths) > 1
        is_small = own_splits[0].n_rows ** 2 <= MOST_VALUES_TO_JOIN
        if has_own_gamma and is_small and not leave_out_few_rows(own_splits):
            return None  # It gains more from one call of the solver with the other values of γ.
        return SharedGram.of(path[0], self.data)

    def explain(self, reason: str) -> None:
        """Say why some work is not shared."""
        if self.on_obstacle:
            self.on_obstacle(reason)

    def of_foreign_group(self, group: ForeignGroup, split: int) -> Iterator[Record]:
        """Fit and score each candidate whole. Our machines inside them share their paths."""
        shared = SharedFits(group.paths if self.foreign_fits_repeat else {})
        for number in group.numbers:
            with shared.in_use(may_solve_paths=number == group.numbers[0]):
                record = self.alone(number, split)
            yield record
        if shared.was_wasted:
            self.explain("the inner fits, because each candidate gives them other rows")
            self.foreign_fits_repeat = False

    def alone(self, number: int, split: int) -> Record:
        """Fit and score one candidate from scratch, as scikit-learn does."""
        estimator = configured(self.estimator, self.candidates[number])
        fold = Fold(self.data, split, None, get_tags(estimator).input_tags.pairwise)

        def scores() -> list[Scores]:
            return [self.scoring(estimator, rows.for_scorer(rows.X)) for rows in self._sides(fold)]

        return self._fit_and_score(number, fold, estimator, fold.training, scores)

    def _fit_and_score(
        self,
        number: int,
        fold: Fold,
        estimator: Any,
        training: Arguments,
        score: Callable[[], list[Scores]],
    ) -> Record:
        began = perf_counter()
        error = ""
        try:
            estimator.fit(*training.positional, **training.metadata)
        except Exception:
            if self.scoring.error_score == "raise":
                raise
            error = format_exc()
        fitted = perf_counter()
        scores = [Scores() for _ in self._sides(fold)] if error else score()
        self.report_fits(1)
        fit_time = fitted - began + fold.seconds
        score_time = 0.0 if error else perf_counter() - fitted
        return Record(number, fold.number, fit_time, score_time, scores, error)

    def _sides(self, fold: Fold) -> list[SplitRows]:
        return [fold.test, fold.train] if self.scores_training else [fold.test]

    def report_fits(self, n_fits: int) -> None:
        """Report that some fits have ended."""
        if self.on_fits:
            self.on_fits(n_fits)

    def _in_waves(
        self, family: Family, splits: Sequence[int], shared: SharedGram | None
    ) -> Iterator[Record]:
        candidates: list[AnyCandidate] = [*family.solos, *chain(*family.paths)]
        pairwise = _is_pairwise(family, candidates[0])
        wave: list[PathTask] = []
        n_bytes = 0.0
        for split in splits:
            began = perf_counter()
            fold = Fold(self.data, split, family.pipeline, pairwise)
            traceback = ""
            try:
                are_shared = self._share_steps(fold, candidates[0].machine)
            except Exception:  # Whether that is a failed fit or a failed score shows alone.
                are_shared = False
                traceback = format_exc()
            if not are_shared:
                self.explain("the earlier steps, which fail, cannot be copied or do not repeat")
                yield from self._each_alone(candidates, split, traceback)
                continue
            fold.seconds = (perf_counter() - began) / len(candidates)
            tasks, failures = make_tasks(family.paths, fold, shared)
            yield from (self._with_own_fit(solo, fold) for solo in family.solos)
            for failure in failures:
                yield from self._one_by_one(failure, fold)
            self.serial_time += perf_counter() - began
            wave += tasks
            n_bytes += sum(self._bytes_of(task, len(tasks)) for task in tasks)
            if len(wave) >= _WAVE_PATHS or n_bytes >= _WAVE_BYTES:
                yield from self._finish(wave)
                wave = []
                n_bytes = 0.0
        yield from self._finish(wave)

    def _share_steps(self, fold: Fold, machine: Any) -> bool:
        """Fit the earlier steps, and return whether all candidates can use them."""
        fold.fit_steps(machine)
        if not self.scoring.only_predicts:
            return fold.can_copy_steps()
        for rows in self._sides(fold) if fold.has_steps else ():
            fold.transformed(rows)
            if len(self.scoring.scorers) > 1 and not fold.transforms_alike_again(rows):
                return False
        return True

    def _each_alone(
        self, candidates: list[AnyCandidate], split: int, traceback: str
    ) -> list[Record]:
        """The records of candidates that cannot share their steps, perhaps for an error."""
        records = [self.alone(candidate.number, split) for candidate in candidates]
        if traceback and not self._has_failure(records):  # A random step may fail only at times.
            message = "The earlier steps failed when shared, but not for any candidate alone."
            warn(f"{message}\n{traceback}", RuntimeWarning)
        return records

    def _has_failure(self, records: list[Record]) -> bool:
        n_scores = len(self.scoring.scorers)
        return any(len(scores) < n_scores for record in records for scores in record.scores)

    def _bytes_of(self, task: PathTask, n_paths: int) -> float:
        """About what a task holds until its wave ends. A fold's paths share its rows."""
        problem_rows = task.rows.problems.count * task.rows.problems.largest
        entries = problem_rows if task.shared else problem_rows + task.rows.X.size
        numbers = _COPIES_OF_ROWS * entries / n_paths
        if self.scoring.needs_fitted_estimator(task.settings):
            numbers += _NUMBERS_IN_A_MODEL * len(task.path) * problem_rows
        return 8 * numbers

    def _with_own_fit(self, candidate: AnyCandidate, fold: Fold) -> Record:
        """Fit and score a candidate's last step, after the shared steps."""
        machine = clone(candidate.machine)
        score = partial(self._scores_of, machine, fold)
        return self._fit_and_score(candidate.number, fold, machine, fold.training.copy(), score)

    def _scores_of(self, machine: Any, fold: Fold) -> list[Scores]:
        """A fitted last step's scores. The scorers get nothing that another candidate will use."""
        only_predicts = self.scoring.only_predicts
        estimator = machine if only_predicts else fold.whole_estimator(machine)
        scores = []
        for side in self._sides(fold):
            X = fold.transformed(side) if only_predicts else side.X
            scores.append(self.scoring(estimator, side.for_scorer(X).copy()))
        return scores

    def _one_by_one(self, failure: SharedFailure, fold: Fold) -> list[Record]:
        """The records of candidates whose shared work has failed."""
        records = [self._with_own_fit(candidate, fold) for candidate in failure.candidates]
        is_a_limit = isinstance(failure.error, ProblemTooLargeError | MemoryError | NeedsOwnFit)
        if is_a_limit or self._has_failure(records):
            return records
        failure.error.add_note("This arose in work that candidates share. Each alone succeeds.")
        raise failure.error

    def _finish(self, wave: list[PathTask]) -> Iterator[Record]:
        """Solve a wave's paths on threads, and score them in this one."""
        at_once = min([len(wave), *(task.most_at_once for task in wave)])
        is_worth_threads = any(task.n_kernel_values >= _WORTH_THREADS for task in wave)
        threads = min(at_once, self.threads) if is_worth_threads else 1
        with single_threaded_blas():
            outcomes = parallel_map(partial(self._solve, at_once), wave, threads)
        for task, outcome in zip(wave, outcomes, strict=True):
            if isinstance(outcome, SharedFailure):
                yield from self._one_by_one(outcome, task.fold)
            else:
                yield from self._score(task, outcome)

    def _solve(self, at_once: int, task: PathTask) -> _SolvedPath | SharedFailure:
        began = perf_counter()
        sides = self._sides(task.fold) if self.scoring.only_predicts else []
        try:
            models = task.solve(at_once)
            solved = perf_counter()
            answers = [task.answers(models, side, self.scoring.methods) for side in sides]
        except CancelledError:
            raise
        except Exception as error:
            return SharedFailure(task.path, error)
        self.report_fits(len(models))
        return _SolvedPath(
            certificates=[model.certificate for model in models],
            models=models if self.scoring.needs_fitted_estimator(task.settings) else [],
            answers=answers,
            fit_time=(solved - began) / len(models),
            score_time=(perf_counter() - solved) / len(models),
        )

    def _score(self, task: PathTask, solved: _SolvedPath) -> Iterator[Record]:
        began = perf_counter()
        sides = [
            _ScoredSide(side, known, self.scoring.at_once(task.recorder, side, known["predict"]))
            for side, known in zip(self._sides(task.fold), solved.answers, strict=False)
        ]
        shared_time = solved.score_time + (perf_counter() - began) / len(task.path)
        fit_time = solved.fit_time + task.fold.seconds
        complete_models = cache(partial(task.with_probabilities, solved.models))
        for position, (number, machine, settings) in enumerate(task.path):
            began = perf_counter()
            certificate = solved.certificates[position]
            report_outcome(settings, task.rows.problems, certificate.status)
            warn_unless_converged(type(machine).__name__, certificate)
            candidate = _SolvedCandidate(task, complete_models, position)
            if sides:
                scores = [self._score_side(candidate, side) for side in sides]
            else:
                scores = self._scores_of(candidate.fitted, task.fold)
            seconds = perf_counter() - began
            self.serial_time += seconds
            yield Record(number, task.fold.number, fit_time, shared_time + seconds, scores)

    def _score_side(self, candidate: "_SolvedCandidate", side: "_ScoredSide") -> Scores:
        task, position = candidate.task, candidate.position
        if side.scores:
            return side.scores[position]
        answers = KnownAnswers(
            machine=task.recorder,
            labels=task.rows.problems.labels,
            answers={method: values[position] for method, values in side.answers.items()},
            compute=partial(candidate.answer, side.rows),
        )
        return self.scoring(answers, side.rows.for_scorer(None).copy())


class _ScoredSide(NamedTuple):
    """The test or the training rows of a split, and what is known of a path's models there."""

    rows: SplitRows
    answers: Answers
    #: Each candidate's scores, or None if they are left to the scorers.
    scores: list[Scores] | None


@dataclass
class _SolvedCandidate:
    """A candidate on a solved path. It becomes a fitted estimator only if a scorer needs one."""

    task: PathTask
    #: Gives the path's models, with any probabilities.
    complete_models: Callable[[], list[Model]]
    position: int

    @cached_property
    def fitted(self) -> Any:
        return self.task.fitted(self.position, self.complete_models()[self.position])

    def answer(self, side: SplitRows, method: str) -> Array:
        """What one of its methods returns for these rows."""
        return getattr(self.fitted, method)(duplicate(self.task.fold.transformed(side)))


def _is_pairwise(family: Family, candidate: AnyCandidate) -> bool:
    """Whether scikit-learn takes the columns of X to stand for rows too."""
    estimator = candidate.machine
    if family.pipeline is not None:
        estimator = with_steps(family.pipeline, family.pipeline.steps[:-1], estimator)
    return bool(get_tags(estimator).input_tags.pairwise)
