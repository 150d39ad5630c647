"""The permutation test of Ojala and Garriga (2010), on our engine."""

from typing import Any

import numpy as np
from sklearn import model_selection
from sklearn.utils import check_random_state

from .._base.arrays import Array
from .._base.runtime.threads import spans
from ._calls import RoutedCall, engine_takes
from ._engine import Engine, is_count, is_one_metric, is_seed
from ._folds import Split, length, take
from ._progress import FitCounter
from ._results import score_table
from ._scoring import ONLY, Scoring

#: The permutations that are evaluated together have splits with about this many positions (32 MB).
_POSITIONS_AT_ONCE = 2**22


def permutation_test_score(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    cv: Any = None,
    n_permutations: int = 100,
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
    scoring: Any = None,
    params: dict[str, Any] | None = None,
) -> tuple[float, Array, float]:
    """`sklearn.model_selection.permutation_test_score`, with the work shared between permutations.

    Without earlier steps, and with a ``gamma`` other than ``"scale"`` or a linear kernel on wide
    data, all fits read one kernel matrix. The permutations are those of scikit-learn.

    Parameters
    ----------
    estimator, X, y, groups, cv, n_permutations, random_state, scoring, params
        As in scikit-learn.
    n_jobs, verbose
        As in `GridSearchCV`.

    Returns
    -------
    score : float
        The mean score with the true targets.
    permutation_scores : ndarray of shape (n_permutations,)
    pvalue : float
        The share of all these scores, the true one included, that are at least as high as it.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import permutation_test_score
    >>> from skopt_course.svm import SVC
    >>> X, y = load_iris(return_X_y=True)
    >>> float(permutation_test_score(SVC(gamma=0.1), X, y, n_permutations=19)[2])
    0.05
    """
    call = dict(locals())
    is_valid = y is not None and is_count(n_permutations) and is_seed(random_state)
    if not (is_valid and is_one_metric(scoring) and engine_takes(call)):
        return model_selection.permutation_test_score(**call)
    scorers = Scoring(estimator, scoring, error_score="raise", only_one=True)
    routed = RoutedCall.of("permutation_test_score", call, scorers)
    random = check_random_state(random_state)

    true_splits = routed.splits_for(routed.y)
    n_tests = 1 + n_permutations
    counter = FitCounter(verbose, n_fits=n_tests * len(true_splits))
    engine = Engine(estimator, scorers, counter, n_jobs=n_jobs)
    tests_at_once = max(_POSITIONS_AT_ONCE // (len(true_splits) * length(routed.X)), 1)
    means = []
    for tests in spans(n_tests, tests_at_once):
        splits_by_test = [
            _permuted_splits(routed, groups, random) if test else true_splits
            for test in range(tests.start, tests.stop)
        ]
        records = engine.evaluate([{}], routed.data([s for own in splits_by_test for s in own]))
        ends = np.cumsum([len(splits) for splits in splits_by_test])
        scores = score_table(records, 1, ONLY, error_score=np.nan)[0]
        means += [own.mean() for own in np.split(scores, ends[:-1])]
    true_score, permutation_scores = means[0], np.array(means[1:])
    return true_score, permutation_scores, (1 + np.sum(permutation_scores >= true_score)) / n_tests


def _permuted_splits(routed: RoutedCall, groups: Any, random: np.random.RandomState) -> list[Split]:
    """The splits for one permutation of the targets. It moves no target out of its group."""
    order = np.arange(length(routed.y))
    group_of_row = np.zeros(len(order)) if groups is None else np.asarray(groups)
    for group in np.unique(group_of_row):
        members = np.flatnonzero(group_of_row == group)
        order[members] = random.permutation(members)
    return [
        split._replace(target_order=order) for split in routed.splits_for(take(routed.y, order))
    ]
