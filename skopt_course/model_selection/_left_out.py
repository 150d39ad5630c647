"""Folds that each leave out only a few rows. They start from one fit to all rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from .._base.arrays import Array
from .._base.certificate import Certificate, combine
from .._base.runtime.threads import spans
from .._estimator.machines.fit import fit_path
from .._estimator.machines.outcomes import report_outcome
from .._estimator.machines.settings import FitSettings
from .._estimator.warn import warn_unless_converged
from .._solvers.svm.left_out import LeftOutProblems, find_refits
from .._solvers.svm.model import DualModel, predictor_of
from .._solvers.svm.pairs import ClassPairs
from ._folds import Data, Split, SplitRows
from ._plan import Candidate
from ._results import Record
from ._scoring import KnownAnswers, Scores, Scoring
from ._shared_gram import RowsOfSharedGram, SharedGram

#: A fold leaves out few rows if they are at most this share of all. With more, a start from the fit
#: to all rows saves few of SMO's steps.
_LARGEST_SHARE = 1 / 20
#: The problems that are solved in one call have tables with about this many entries (8 MB).
_ENTRIES_AT_ONCE = 2**20
#: Folds are solved and scored in groups that leave out about this many rows.
_ROWS_AT_ONCE = 1024


def leave_out_few_rows(splits: list[Split]) -> bool:
    """Whether each split trains on all rows but a few, and tests on those."""
    return len(splits) > 1 and all(
        split.trains_on_the_rest
        and split.target_order is None
        and 0 < len(split.test) <= _LARGEST_SHARE * split.n_rows
        for split in splits
    )


@dataclass
class LeftOutPath:
    """A path of candidates with their models of all rows, and the splits to score them on."""

    path: list[Candidate]
    models: list[DualModel]
    rows: RowsOfSharedGram
    data: Data
    splits: Sequence[int]
    scoring: Scoring
    #: Each record's part of the seconds that those models have taken.
    shared_time: float

    @classmethod
    def of(
        cls,
        path: list[Candidate],
        data: Data,
        splits: Sequence[int],
        scoring: Scoring,
        shared: SharedGram,
    ) -> "LeftOutPath | None":
        """None unless these folds can start from the fit to all rows."""
        settings = path[0].settings
        own_splits = [data.splits[split] for split in splits]
        # With these, leaving out a row changes the bounds or the sums of all the others.
        depends_on_all = settings.point.nu is not None or isinstance(settings.class_weight, str)
        needs_estimator = scoring.needs_fitted_estimator(settings)
        if depends_on_all or needs_estimator or not leave_out_few_rows(own_splits):
            return None
        began = perf_counter()
        settings = settings._replace(calibration=None)
        try:
            everything = np.arange(len(shared.gram))
            rows = shared.training_rows(settings, everything, None, data.fit_metadata)
            if _fewest_of_a_class(rows) <= max(len(split.test) for split in own_splits):
                return None
            models = fit_path(settings, rows, [candidate.settings.point for candidate in path])
        except (TypeError, ValueError, MemoryError):  # Each fold will say whether it fails too.
            return None
        if not all(model.certificate.optimal for model in models):  # It may not be convex.
            return None
        shared_time = (perf_counter() - began) / (len(path) * len(splits))
        return cls(path, models, rows, data, splits, scoring, shared_time)

    def records(self) -> Iterator[Record]:
        """Each candidate's record on each split."""
        most_left_out = max(len(self.data.splits[split].test) for split in self.splits)
        groups = spans(len(self.splits), max(_ROWS_AT_ONCE // most_left_out, 1))
        for candidate, model in zip(self.path, self.models, strict=True):
            report_outcome(candidate.settings, self.rows.problems, model.certificate.status)
            for group in groups:
                yield from self._records_of(candidate, model, self.splits[group])

    def _records_of(
        self, candidate: Candidate, model: DualModel, splits: Sequence[int]
    ) -> Iterator[Record]:
        began = perf_counter()
        left_out = [self.data.splits[split].test for split in splits]
        ends = np.cumsum([len(rows) for rows in left_out]).tolist()
        parts = [slice(end - len(rows), end) for rows, end in zip(left_out, ends, strict=True)]
        settings = candidate.settings._replace(calibration=None)
        values, certificate = _values_without(settings, self.rows, model, left_out, parts)
        warn_unless_converged(type(candidate.machine).__name__, certificate)
        answers = {method: getattr(model.rule, method)(values) for method in self.scoring.methods}
        if model.labels is not None:
            answers["predict"] = model.labels[answers["predict"]]
        fit_time = self.shared_time + (perf_counter() - began) / len(splits)
        for split, test, part in zip(splits, left_out, parts, strict=True):
            began = perf_counter()
            own = {method: answer[part] for method, answer in answers.items()}
            scores = self._scores(candidate, test, own)
            yield Record(candidate.number, split, fit_time, perf_counter() - began, [scores])

    def _scores(self, candidate: Candidate, test: Array, answers: dict[str, Array]) -> Scores:
        side = SplitRows(self.data, test, columns=None, target_positions=test)
        common = self.scoring.at_once(candidate.machine, side, answers["predict"][None])
        if common:
            return common[0]
        labels = self.rows.problems.labels
        known = KnownAnswers(candidate.machine, labels, answers, compute=answers.__getitem__)
        return self.scoring(known, side.for_scorer(None).copy())


def _fewest_of_a_class(rows: RowsOfSharedGram) -> int:
    problems = rows.problems
    return min(map(len, problems.members)) if isinstance(problems, ClassPairs) else problems.largest


def _values_without(
    settings: FitSettings,
    rows: RowsOfSharedGram,
    model: DualModel,
    left_out: list[Array],
    parts: list[slice],
) -> tuple[Array, Certificate]:
    """f at each fold's left-out rows, by its own model, and the evidence for all those models.

    The values of the folds stand one below the other, in these ``parts``.
    """
    tested = np.concatenate(left_out)
    values = predictor_of([model]).values(tested)
    everything = slice(0, rows.problems.count)
    whole = rows.problems.stack(rows.gram, everything)
    beta = np.where(whole.rows >= 0, model.beta[rows.problems.places(everything)], 0.0)
    refits = find_refits(whole, beta, settings.point, left_out)
    # A stack cannot hold several regressions.
    at_once = 1 if whole.is_regression else max(_ENTRIES_AT_ONCE // len(whole.gram), 1)
    certificates = [model.certificate]
    for batch in spans(len(refits), at_once):
        problems = LeftOutProblems(whole, refits[batch], left_out)
        own_rows = replace(rows, problems=problems)
        (own,) = fit_path(settings, own_rows, [settings.point], start=problems.start(beta))
        certificates.append(own.certificate)
        # The refits are sorted by fold, so the rows of a batch are next to each other.
        first = parts[refits[batch][0].fold].start
        K = rows.gram.block(tested[first : parts[refits[batch][-1].fold].stop], slice(None))
        for position, (fold, problem) in enumerate(refits[batch]):
            part = parts[fold]
            own_K = K[part.start - first : part.stop - first]
            values[part, problem] = own_K @ own.beta[position] + own.intercept[position]
    return values, combine(certificates)
