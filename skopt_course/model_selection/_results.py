"""From each fit's record to scikit-learn's ``cv_results_``."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import FitFailedWarning

from .._base.arrays import Array
from ._scoring import Scores

#: The order of `Record.scores`.
_SIDES = "test", "train"


class Record(NamedTuple):
    """One candidate on one split."""

    candidate: int
    split: int
    fit_time: float
    score_time: float
    #: On the test rows, and perhaps on the training rows. A score that has failed is missing.
    scores: Sequence[Scores]
    #: The traceback, if the fit has failed.
    error: str = ""


def report_failures(records: Sequence[Record], error_score: Any) -> None:
    """Warn if some fits have failed, and raise if all have."""
    errors = Counter(record.error for record in records if record.error)
    details = "\n".join(f"{n} fits failed with this error:\n{error}" for error, n in errors.items())
    remedy = "To debug them, set error_score='raise'."
    if errors.total() == len(records):
        raise ValueError(f"All the {len(records)} fits failed. {remedy}\n\n{details}")
    if errors:
        warnings.warn(
            f"{errors.total()} fits failed out of a total of {len(records)}, and their scores are "
            f"set to {error_score}. {remedy}\n\n{details}",
            FitFailedWarning,
            stacklevel=2,
        )


def score_table(
    records: Sequence[Record], n_candidates: int, metric: str, error_score: Any, side: str = "test"
) -> Array:
    """One metric on the "test" or the "train" rows, by candidate and split."""
    position = _SIDES.index(side)
    values = [record.scores[position].get(metric, error_score) for record in records]
    return np.array(values, dtype=np.float64).reshape(n_candidates, -1)


def cv_results(
    candidates: Sequence[Mapping[str, Any]],
    records: Sequence[Record],
    metrics: Sequence[str],
    error_score: Any,
) -> dict[str, Any]:
    """The table. The records are sorted by candidate and split."""
    results: dict[str, Any] = {}

    def summarize(name: str, values: Any, by_split: bool = False) -> Array:
        table = np.array(values, dtype=np.float64).reshape(len(candidates), -1)
        if by_split:
            results.update({f"split{i}_{name}": column for i, column in enumerate(table.T)})
        results[f"mean_{name}"], results[f"std_{name}"] = table.mean(axis=1), table.std(axis=1)
        return results[f"mean_{name}"]

    summarize("fit_time", [record.fit_time for record in records])
    summarize("score_time", [record.score_time for record in records])
    for name in dict.fromkeys(name for settings in candidates for name in settings):
        results[f"param_{name}"] = _column([settings.get(name, _UNSET) for settings in candidates])
    results["params"] = candidates
    for key in metrics:
        for side in _SIDES[: len(records[0].scores)]:
            name = f"{side}_{key or 'score'}"
            values = score_table(records, len(candidates), key, error_score, side)
            means = summarize(name, values, by_split=True)
            if not np.isfinite(means).all():
                message = f"One or more of the {side} scores are non-finite: {means}"
                warnings.warn(message, stacklevel=2)
            if side == "test":
                results[f"rank_{name}"] = _ranks(means)
    return results


_UNSET = object()


def _column(values: list[Any]) -> Array:
    """A parameter's values, masked where a candidate has none. Only numbers keep their type."""
    given = [value for value in values if value is not _UNSET]
    are_numbers = all(isinstance(value, int | float | np.number | np.bool_) for value in given)
    column = np.empty(len(values), np.array(given).dtype if are_numbers else object)
    for position, value in enumerate(values):
        if value is not _UNSET:
            column[position] = value
    return np.ma.MaskedArray(column, mask=[value is _UNSET for value in values])


def _ranks(means: Array) -> Array:
    """1 for the best. Ties share the better rank, and NaN comes last."""
    losses = np.where(np.isnan(means), np.inf, -means)
    return (np.sort(losses).searchsorted(losses) + 1).astype(np.int32)
