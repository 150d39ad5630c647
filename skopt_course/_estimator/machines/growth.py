"""Fitting ever larger samples of the rows, so that a fit that is stopped still has a good model.

Halfway through a large problem, a solver's model is worse than that of a small sample. So where a
fit may be stopped, the model of the last sample is kept until a better one is ready. The samples
also tell how long the whole fit is going to take. Each is four times the last, and a kernel's time
grows about with the square of the rows, so together they add a fifteenth to it. On very many rows,
each starts from the one before, which wins about that much back.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.certificate import unchecked
from ..._base.result import INTERRUPTIONS, Status
from ..._base.runtime.budget import Budget, PastDeadline
from ..._solvers.kernels import Kernel
from ..._solvers.svm.model import DualModel
from ..._solvers.svm.pairs import ClassPairs
from ..._solvers.svm.problem_sets import OneClass, Regression
from ..progress import Progress
from .settings import FitSettings

#: The problems of a training set.
Problems = ClassPairs | Regression | OneClass
#: Fits some problems within a budget, from a table of β or from zero. It may raise `PastDeadline`.
FitProblems = Callable[[Problems, Budget, Array | None], DualModel]
#: Checks a sample's model on all rows. It gives None if it cannot, or has no time to.
CheckModel = Callable[[DualModel, Status], DualModel | None]

#: Each sample has this many times the rows of the last.
_GROWTH = 4.0
#: The first has at least this many rows. It is always fitted and checked, however late that is.
_FIRST_ROWS = 128
#: It also has at least this many rows for each class, on average.
_FIRST_ROWS_PER_CLASS = 2
#: From this many rows, a kernel's fit is long enough for an estimate of its time to be of use.
_LONG_FIT_ROWS = 10_000
#: From this many rows in a problem, a start from the last sample is worth other last digits.
_START_FROM_SAMPLE_ROWS = 50_000
#: If all rows should take less than this share of the time that is left, they come next.
_AMPLE_TIME = 0.05
#: If the next sample would not end in time, a smaller one is planned to take this share of it.
_SHARE_OF_TIME = 0.6
#: But a sample has at least this many times the rows of the last.
_LEAST_GROWTH = 1.25
#: A model that was stopped with a smaller relative gap than this beats that of the last sample.
_NEARLY_SOLVED = 0.02


def is_long_fit(settings: FitSettings, problems: Problems) -> bool:
    """Whether samples are fitted first if anyone watches the fit."""
    is_exact_kernel = not (settings.reduced or settings.kernel.form == "linear")
    return is_exact_kernel and len(problems.sample_weight) >= _LONG_FIT_ROWS


def needs_samples(settings: FitSettings, problems: Problems) -> bool:
    """Whether the fit has a time limit or is long and watched, and has rows enough for a sample."""
    budget = settings.solver.budget
    if budget.deadline == math.inf and not (budget.observer and is_long_fit(settings, problems)):
        return False
    # `HardMarginSVC` reports on each pair, which a sample must not do.
    return not settings.on_inseparable and len(_planned_shares(problems)) > 1


def fit_growing(
    fit: FitProblems,
    check: CheckModel,
    settings: FitSettings,
    problems: Problems,
    progress: Progress | None,
) -> DualModel:
    """The model of all rows, or the best one that there is when the fit is stopped."""
    budget = settings.solver.budget
    is_warm = _starts_from_samples(settings, problems)
    schedule = _SampleSizes(settings, problems)
    best = fit(schedule.sample(), replace(budget, grace=math.inf), None)
    status = best.certificate.status
    while status not in INTERRUPTIONS:
        # If a sample has no solution, all rows together have none either.
        if best.problems is problems or status == Status.INFEASIBLE:
            return best
        if budget.is_over():
            status = Status.TIME_LIMIT
            break
        schedule.plan_next()
        if progress:
            progress.expect(schedule.description(), schedule.seconds_left())
        try:
            model = fit(schedule.sample(), budget, best.beta if is_warm else None)
        except PastDeadline:
            status = Status.TIME_LIMIT
            break
        status = model.certificate.status
        if model.sigmoids and budget.is_over():  # Their folds have been cut short.
            model = replace(model, sigmoids=best.sigmoids)
        if status not in INTERRUPTIONS or model.certificate.relative_gap < _NEARLY_SOLVED:
            best = model
    if best.problems is problems:
        return best
    return _as_model_of_all_rows(best, status, check, problems)


class _SampleSizes:
    """The share of the rows in the present sample and in the later ones, and their times."""

    def __init__(self, settings: FitSettings, problems: Problems) -> None:
        self._problems = problems
        self._budget = settings.solver.budget
        #: The time grows with this power of the rows.
        self._power = 1 if settings.kernel.form == "linear" else 2
        self._share, *self._later = _planned_shares(problems)
        self._began = self._seconds_for_all = math.nan
        #: For each row, a random place in its class, from 0 up to 1. It is ∞ without a weight.
        self._ranks = np.full(len(problems.sample_weight), np.inf)
        random = np.random.default_rng(0)
        for rows in problems.members:
            self._ranks[rows] = random.permutation(len(rows)) / len(rows)

    def sample(self) -> Problems:
        """The present problems. Their time counts from now."""
        sample = self._problems
        if self._share < 1:
            sample = sample.only(self._ranks < self._share)
        self._began = time.perf_counter()
        return sample

    def plan_next(self) -> None:
        """Choose the next share, by the time that the present sample has taken."""
        self._seconds_for_all = (time.perf_counter() - self._began) / self._share**self._power
        seconds_left = self._budget.seconds_left()
        if self._seconds_for_all < _AMPLE_TIME * seconds_left and not self._budget.observer:
            self._share = 1.0
        elif self._seconds_for(self._later[0]) <= seconds_left:
            self._share = self._later[0]
        else:
            affordable = (_SHARE_OF_TIME * seconds_left / self._seconds_for_all) ** (
                1 / self._power
            )
            self._share = min(max(affordable, _LEAST_GROWTH * self._share), 1.0)
        self._later = [share for share in self._later if share > self._share]

    def seconds_left(self) -> float:
        """What the present sample and all later ones should take."""
        return sum(map(self._seconds_for, [self._share, *self._later]))

    def description(self) -> str:
        n_rows, n_all = (np.count_nonzero(self._ranks < share) for share in (self._share, 1))
        return f"fitting {n_rows:,} of {n_all:,} rows"

    def _seconds_for(self, share: float) -> float:
        return self._seconds_for_all * share**self._power


def _planned_shares(problems: Problems) -> list[float]:
    """The share of the rows in each sample. The last is 1."""
    members = problems.members
    least_rows = max(_FIRST_ROWS, _FIRST_ROWS_PER_CLASS * len(members))
    n_samples = max(math.floor(math.log(sum(map(len, members)) / least_rows, _GROWTH)), 0)
    return [_GROWTH**-power for power in range(n_samples, -1, -1)]


def _starts_from_samples(settings: FitSettings, problems: Problems) -> bool:
    """Whether each sample starts from the last. Otherwise, samples change no digit of the model.

    A ν model's sums grow with the rows. A start would let a fit use ``max_iter`` several times, and
    would lead an indefinite kernel to another stationary point.
    """
    kernel = Kernel(settings.kernel.form, coef0=settings.kernel.coef0)
    is_ordinary = settings.point.nu is None and settings.solver.budget.max_iter is None
    is_large = problems.largest >= _START_FROM_SAMPLE_ROWS
    return is_large and is_ordinary and kernel.is_semidefinite and kernel.form != "linear"


def _as_model_of_all_rows(
    model: DualModel, status: Status, check: CheckModel, problems: Problems
) -> DualModel:
    """A sample's model, with its check on all rows if there is time for that."""
    is_in_sample = model.problems.sample_weight > 0
    message = f"The model is that of a sample of {np.count_nonzero(is_in_sample):,} rows."
    if status == Status.TIME_LIMIT:
        message += " Raise max_time."
    if checked := check(model, status):
        if checked.certificate.status != status:  # It has passed: the other rows change nothing.
            return checked
        return replace(checked, certificate=replace(checked.certificate, message=message))
    is_unknown = ~is_in_sample & (problems.sample_weight > 0)
    return replace(
        model,
        problems=problems,
        residual=np.where(is_unknown, np.nan, model.residual),
        certificate=unchecked(status, model.certificate.solver, message),
    )
