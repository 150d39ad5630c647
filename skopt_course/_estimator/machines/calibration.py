"""Fitting each pair's probabilities: `platt` scaling of values from five-fold cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from ..._base.arrays import Array
from ..._base.certificate import combine
from ..._base.hashes import row_hashes
from ..._solvers.kernels import Gram
from ..._solvers.svm import Path, Settings, Solutions, Stack, solve_path
from ..._solvers.svm.batches import plan_batches
from ..._solvers.svm.check import offset_of
from ..._solvers.svm.model import DualModel, Sigmoids
from ..._solvers.svm.pairs import ClassPairs, Pair
from ...exceptions import CalibrationWarning
from ..progress import Progress
from ..warn import has_converged, warn, warn_unless_converged
from .in_batches import run_batches
from .platt import HeldOut
from .rows import TrainingRows
from .settings import FitSettings

#: As in libsvm.
N_FOLDS = 5
#: Sigmoids without an offset are far worse if their log loss is this many times that with one.
_FAR_WORSE = 1.25
#: That is no chance if the difference, summed over the rows, is this large in each pair.
_EVIDENCE = 10.0


class _PairFold(NamedTuple):
    """One fold of one pair."""

    pair: Pair
    #: For each point of the path, f at the pair's rows by the model that has seen all of them.
    own_values: Array
    is_held_out: Array

    @property
    def needs_fit(self) -> bool:
        """Whether it holds out any rows, and leaves some of both classes."""
        signs = self.pair.signs[~self.is_held_out]
        return bool(self.is_held_out.any() and abs(signs.sum()) < len(signs))


def with_probabilities(
    models: list[DualModel],
    path: Path,
    settings: FitSettings,
    rows: TrainingRows,
    gram: Gram,
    progress: Progress | None = None,
    *,
    warns: bool = True,
) -> list[DualModel]:
    """The models of these rows along a path, with their sigmoids. The folds follow the path too."""
    assert settings.calibration is not None
    classes: ClassPairs = rows.problems
    fold_of_row = _assign_folds(rows, models[0], settings.calibration.random_state)
    residuals = np.array([model.residual for model in models])
    folds = []
    for pair in classes.pairs:
        own_values = pair.signs - residuals[:, pair.other_class, pair.rows]
        folds += [_PairFold(pair, own_values, fold_of_row[pair.rows] == k) for k in range(N_FOLDS)]

    in_steps = progress is not None and progress.is_watched
    batches = plan_batches(len(folds), classes.largest, gram, settings.solver, in_steps=in_steps)
    task = partial(_held_out_values, gram, path, folds)
    answers = run_batches(task, batches, settings.n_jobs, progress)
    values = [own for batch, _ in answers for own in batch]

    held_out: list[list[HeldOut]] = [[] for _ in path]
    for number, pair in enumerate(classes.pairs):
        by_fold = fold_of_row[pair.rows].argsort(kind="stable")
        weights = classes.sample_weight[pair.rows[by_fold]]
        by_point = np.hstack(values[number * N_FOLDS : (number + 1) * N_FOLDS])
        for pairs, own in zip(held_out, by_point, strict=True):
            pairs.append(HeldOut(own, pair.signs[by_fold], weights))

    calibrated = []
    for position, model in enumerate(models):
        sigmoids = _fit_sigmoids(held_out[position], settings.calibration.has_offset, warns)
        certificates = [by_point[position] for _, by_point in answers if by_point]
        if warns and certificates and has_converged(model.certificate):
            warn_unless_converged("A fold for the probabilities", combine(certificates))
        calibrated.append(replace(model, sigmoids=sigmoids))
    return calibrated


def _assign_folds(rows: TrainingRows, model: DualModel, random_state: object) -> Array:
    """Deal each class's distinct rows to the folds in turn, in the order of their hashes.

    Copies of a row share a fold, so a weight gives the same folds as repeats do.
    """
    X, classes = rows.X, rows.problems
    if model.kernel.form == "precomputed":
        # A row of kernel values changes with the order of the rows. These two summaries of it
        # do so only in digits that float32 drops.
        squares = np.einsum("ij,ij,j->i", X, X, classes.sample_weight)
        X = np.column_stack([X.diagonal(), np.sqrt(squares)]).astype(np.float32)
    seed = 0 if random_state is None else check_random_state(random_state).randint(2**31 - 1)
    hashes = row_hashes(X, seed)
    folds = np.zeros(len(hashes), dtype=np.intp)
    for members in classes.members:
        folds[members] = np.unique(hashes[members], return_inverse=True)[1] % N_FOLDS
    return folds


def _held_out_values(
    gram: Gram, path: Path, folds: Sequence[_PairFold], settings: Settings, part: slice
) -> tuple[list[Array], list[Any]]:
    """For some folds, f at the held-out rows by the other rows' models, and their certificates.

    Both are by point of the path. If the other rows lack a class, the pair's own model serves.
    """
    folds = folds[part]
    values = [fold.own_values[:, fold.is_held_out] for fold in folds]
    fitted = [position for position, fold in enumerate(folds) if fold.needs_fit]
    if not fitted:
        return values, []
    problems = []
    for position in fitted:
        pair, _, is_held_out = folds[position]
        kept = ~is_held_out
        problems.append((pair.rows[kept], pair.signs[kept], pair.weights[kept]))
    solutions = solve_path(Stack.of(gram, problems), path, settings)
    for index, (point, found) in enumerate(zip(path, solutions, strict=True)):
        own_gram = gram.with_gamma(point.gamma)
        for problem, position in enumerate(fitted):
            values[position][index] = _values_of_fold(own_gram, folds[position], found, problem)
    return values, [found.certificate for found in solutions]


def _values_of_fold(gram: Gram, fold: _PairFold, found: Solutions, problem: int) -> Array:
    own = gram.take(fold.pair.rows)
    if found.coef is None:
        kept = np.flatnonzero(~fold.is_held_out)
        beta = found.beta[problem, : len(kept)]
        values = own.product(kept[beta != 0], beta[beta != 0], np.float64)[fold.is_held_out]
    else:
        coef = found.coef[problem : problem + 1]
        (w,) = gram.columns.narrow(coef).toarray() if gram.columns else coef
        values = own.features()[fold.is_held_out] @ w + offset_of(gram.origin, w)
    return values + found.intercept[problem]


def _fit_sigmoids(pairs: list[HeldOut], has_offset: bool, warns: bool) -> Sigmoids:
    best = Sigmoids(*np.array([pair.best_sigmoid() for pair in pairs]).T)
    if has_offset:
        return best
    centred = Sigmoids(np.array([pair.best_slope() for pair in pairs]), np.zeros(len(pairs)))
    loss = _total_loss(pairs, centred)
    least_loss = _total_loss(pairs, best)
    if warns and loss > _FAR_WORSE * least_loss and loss - least_loss > _EVIDENCE * len(pairs):
        count = sum(pair.count for pair in pairs)
        warn(
            "probability=True keeps the probabilities in agreement with predict, which on these "
            f"data gives a held-out log loss of {loss / count:.3f} instead of "
            f'{least_loss / count:.3f}. Use probability="calibrated".',
            CalibrationWarning,
        )
    return centred


def _total_loss(pairs: list[HeldOut], sigmoids: Sigmoids) -> float:
    by_pair = zip(pairs, sigmoids.slopes, sigmoids.offsets, strict=True)
    return sum(pair.count * pair.loss(slope, offset) for pair, slope, offset in by_pair)
