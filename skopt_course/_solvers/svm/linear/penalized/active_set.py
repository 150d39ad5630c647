"""An active-set method on the dual, for a classifier with a squared loss and few support vectors.

On separable rows with a large C‖x‖², Newton's method takes up about one row in each step, and pays
for a system in all the columns each time. Given the support vectors S, the multipliers solve::

    (X̃_S X̃_S' + diag(1/2c)) β_S = t_S

which has only the order of S. Each round adds the rows with the smallest margins to S, and drops
those whose β gets the wrong sign. This is the method of Lawson and Hanson (1974), "Solving Least
Squares Problems", chapter 23, with several rows at a time. That may cycle, so its rounds are
limited, and Newton's method solves what it leaves.
"""

import numpy as np
from scipy.linalg import lapack

from ....._base.arrays import Array
from ....._base.runtime.blocks import LocalBlocks
from ....._base.runtime.budget import Budget
from ....interior_point.cholesky import factorize
from .certify import Answer, certify
from .problem import Problems

NAME = "active set"
#: On a table with more entries, the trial fit that predicts the support vectors costs too much.
_MOST_ENTRIES = 2**18
#: Rows that are sampled for C times the mean squared entry, which is called the hardness here.
_SAMPLE_ROWS = 64
#: From this hardness on, Newton's method takes dozens of steps on separable rows. Standardized
#: columns have a hardness of C.
_HARD = 3.0
#: Below this hardness, too many rows lie inside the margin.
_SOFT = 0.3
#: The support vectors for each column up to which this method beats dozens of Newton steps.
_SUPPORT_IF_HARD = 2.0
#: The same where Newton's method takes only a few steps.
_SUPPORT_IF_SOFT = 0.6
#: With more rows than this for each column, a soft problem has more support vectors than that.
_ROWS_IF_SOFT = 8
#: The most support vectors in any case: the work grows with their fourth power.
_MOST_SUPPORT = 80
#: A problem has at least this many support vectors for each row that the trial fit gets wrong.
_SUPPORT_PER_ERROR = 4
#: The rows that a round adds. If they are more, most are dropped again.
_NEW_ROWS = 8
#: Few problems take half as many rounds, unless the method cycles.
_MOST_ROUNDS = 60


def solve_by_active_set(problems: Problems, start: Array, budget: Budget) -> Answer | None:
    """An answer for those of the problems that suit the method, or None if it solves none.

    The others keep their line of ``start``. The method is too quick to report progress.
    """
    most_rows = _most_support_vectors(problems)
    if not most_rows or budget.observer is not None:
        return None
    X = problems.features.dense()
    guess = start if start.any() else _least_squares(X, problems)
    margins = np.where(problems.cost > 0, problems.target * (guess @ X.T), np.inf)
    expected_support = _SUPPORT_PER_ERROR * np.count_nonzero(margins <= 0, axis=1)
    theta, beta, nit, solved, failed = start.copy(), np.zeros(margins.shape), 0, 0, 0
    for line in np.flatnonzero(expected_support <= most_rows):
        by_row = problems.target[line], problems.softness[line], margins[line]
        if found := _solve(X, *by_row, most_rows, budget):
            theta[line], beta[line], rounds = found
            nit, solved = max(nit, rounds), solved + 1
        elif (failed := failed + 1) > solved + 1:  # The other classes will hardly do better.
            break
    if not solved:
        return None
    (beta,), figures = certify(LocalBlocks([problems]), theta, [beta], is_l1=False)
    return Answer(theta, beta, figures, NAME, nit)


def _most_support_vectors(problems: Problems) -> int:
    """The support vectors at which the method gives up, or 0 if it should not start."""
    (count, n), width = problems.target.shape, problems.features.width
    if problems.epsilon is not None or n * width > _MOST_ENTRIES:
        return 0
    sample = problems.features.dense(slice(None, None, n // _SAMPLE_ROWS + 1))
    hardness = problems.cost.mean() * np.square(sample).mean()
    if hardness >= _HARD:
        return min(int(_SUPPORT_IF_HARD * width), _MOST_SUPPORT)
    # Otherwise the gain is so small that several problems must share the cost of the trial fit.
    if hardness >= _SOFT and count > 1 and n <= _ROWS_IF_SOFT * width:
        return min(int(_SUPPORT_IF_SOFT * width), _MOST_SUPPORT)
    return 0


def _least_squares(X: Array, problems: Problems) -> Array:
    """The trial fit: ridge regression of each problem's labels, at the problems' mean costs."""
    roots = np.sqrt(2 * problems.cost.mean(axis=0))[:, None]
    rows = roots * X
    factor = factorize(rows.T @ rows, np.ones(X.shape[1]))
    if factor is None:  # Something has overflowed.
        return np.zeros((len(problems.target), X.shape[1]))
    return lapack.dpotrs(factor, rows.T @ (roots * problems.target.T), 1)[0].T


def _solve(
    X: Array, target: Array, softness: Array, margins: Array, most_rows: int, budget: Budget
) -> tuple[Array, Array, int] | None:
    """θ, β and the number of rounds for one problem, from a guess of its margins."""
    support, is_unused = np.flatnonzero(margins < 1), softness == 0
    if not 0 < len(support) <= min(X.shape[1], most_rows):
        support = _most_violated(margins)
    for nit in range(1, min(budget.steps(_MOST_ROUNDS), _MOST_ROUNDS) + 1):
        if not 0 < len(support) <= most_rows or budget.is_over():
            break
        rows, labels = X.take(support, axis=0), target[support]
        system = rows @ rows.T
        system.flat[:: len(system) + 1] += softness[support]
        while True:
            factor, beta, failed = lapack.dposv(system, labels)
            kept = (beta * labels > 0).nonzero()[0]
            if failed or not len(kept):
                return None
            if len(kept) == len(support):
                break
            support, labels = support[kept], labels[kept]
            system = system.take(kept, axis=0).take(kept, axis=1)
        rows = X.take(support, axis=0)
        theta = beta @ rows
        margins = target * (X @ theta)
        margins[support] = margins[is_unused] = np.inf
        if not len(new := _most_violated(margins)):
            # The terms of βX̃ cancel. Iterative refinement restores the digits that θ has lost.
            change = lapack.dpotrs(factor, labels - rows @ theta - softness[support] * beta)[0]
            all_beta = np.zeros(len(X))
            all_beta[support] = beta + change
            return theta + change @ rows, all_beta, nit
        support = np.concatenate([support, new])
    return None


def _most_violated(margins: Array) -> Array:
    """The few rows with the smallest margins, as far as those are below 1."""
    rows = margins.argpartition(min(_NEW_ROWS, len(margins) - 1))[:_NEW_ROWS]
    return rows[margins[rows] < 1]
