"""Fitting a model over a few components, to rows in memory or on Dask."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ..._base.arrays import Array, Matrix
from ..._base.certificate import combine
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks, LocalBlocks, States
from ..._base.runtime.memory import memory_allowance, require_memory, require_table
from ..._base.runtime.threads import parallel_map, spans
from ..._solvers.kernels import Gram, Kernel, SupportVectors
from ..._solvers.kernels.components import Components
from ..._solvers.svm import Path, SupportVectorProblem
from ..._solvers.svm.check.reduced import ReducedBlock
from ..._solvers.svm.model import ReducedModel
from ..._solvers.svm.pairs import ClassPairs
from ..._solvers.svm.reduced.approximation import gap_to_all_rows
from ..._solvers.svm.reduced.driver import ReducedAnswer, solve_reduced, working_set_size
from ..._solvers.svm.reduced.sampling import LabelledRows
from ..progress import Progress
from ..weights import entry_variance_in_blocks
from .labels import Classes
from .pilot import Pilot, find_components
from .rows import TrainingRows, kernel_for
from .settings import FitSettings

#: Rows in memory are cut into blocks of at most this many, which is a task for a thread.
_BLOCK_ROWS = 2**15
#: A block also has at most this many entries, since a step may copy it.
_BLOCK_ENTRIES = 2**22
#: The memory of a solver, in copies of a first working set's features.
_COPIES_OF_FEATURES = 6
#: The problems that are solved at once may take this many bytes together.
_BYTES_AT_ONCE = 2**30


def fit_reduced_in_memory(
    settings: FitSettings, rows: TrainingRows, path: Path, progress: Progress | None
) -> list[ReducedModel]:
    """The model at each point of the path."""
    X, problems = rows.X, rows.problems
    if problems.labels is None:
        whole = LabelledRows(X, rows.y.astype(np.float64, copy=False), problems.sample_weight)
    else:
        whole = LabelledRows(X, problems.codes, problems.weights)
    block_rows = min(max(_BLOCK_ENTRIES * len(rows.y) // (X.size + 1), 1), _BLOCK_ROWS)
    parts = spans(len(rows.y), block_rows)
    blocks = LocalBlocks([whole.take(part) for part in parts])
    fit = _ReducedFit(settings, problems.labels, len(rows.y), progress)
    return fit.models(blocks, list(range(len(parts))), rows.kernel(settings), path)


def fit_reduced_on_dask(
    settings: FitSettings, chunks: Any, classes: Classes | None, progress: Progress
) -> ReducedModel:
    """The model of rows that stay where they are."""
    variance = partial(entry_variance_in_blocks, chunks.blocks)
    kernel = kernel_for(settings.kernel, chunks.n_features, variance)
    numbers = chunks.blocks.as_states(range(len(chunks.lengths)))
    fit = _ReducedFit(settings, classes.labels if classes else None, chunks.shape[0], progress)
    blocks = chunks.blocks.map(_labelled_rows, classes)
    (model,) = fit.models(blocks, numbers, kernel, [settings.point])
    return model


class _ReducedFit:
    """The way from blocks of `LabelledRows` to models."""

    def __init__(
        self, settings: FitSettings, labels: Array | None, n_rows: int, progress: Progress | None
    ) -> None:
        assert settings.reduced is not None
        self._settings = settings
        self._solver = settings.solver
        self._task_done: Callable[[], None] = lambda: None
        if progress:
            self._solver = replace(settings.solver, budget=progress.budget)
            self._task_done = progress.task_done
        self._labels = labels
        self._n_classes = 1 if labels is None else len(labels)
        self._count = min(settings.reduced.n_components, n_rows)
        state = settings.reduced.random_state
        self._seed = 0 if state is None else check_random_state(state).randint(2**31 - 1)

        n_held = min(working_set_size(self._count), n_rows)
        n_bytes = 8 * _COPIES_OF_FEATURES * n_held * self._count
        require_memory(n_bytes, f"A model of {self._count:,} components", "Lower n_components.")
        self._at_once = max(min(_BYTES_AT_ONCE, memory_allowance()) // n_bytes, 1)
        n_pairs = self._n_classes * (self._n_classes - 1) // 2
        remedy = "Use fewer classes, or lower n_components."
        require_table(32, remedy, pairs_of_classes=n_pairs, components=self._count)

    def models(
        self, blocks: Blocks, numbers: States, kernel: Kernel, path: Path
    ) -> list[ReducedModel]:
        """The model at each point. ``numbers`` has each block's place among all."""
        budget = self._solver.budget
        with single_threaded_blas(), budget.watched():
            pilot = find_components(
                blocks, kernel, self._count, self._n_classes, self._seed, budget
            )
            components = pilot.components
            with_components = blocks.map_with(_with_components, [numbers], kernel, components.rows)
            # As in `ClassPairs`, the positive class is the second of two, but the first of many.
            pairs = list(combinations(range(self._n_classes), 2))
            sides = pairs if len(pairs) > 1 else [(1, 0) if pairs else None]
            starts = map(ReducedAnswer.guess, pilot.alpha, pilot.intercept)
            task = partial(self._solve, with_components, components, path)
            solved = parallel_map(task, list(zip(sides, starts, strict=True)), self._at_once)
        return [self._model(pilot, list(at_point)) for at_point in zip(*solved, strict=True)]

    def _solve(
        self,
        all_rows: Blocks,
        components: Components,
        path: Path,
        problem: tuple[tuple[int, int] | None, ReducedAnswer],
    ) -> list[tuple[ReducedAnswer, float]]:
        """One problem's answer at each point, and its gap to the model over all rows."""
        sides, start = problem
        if self._solver.budget.is_over():
            return [(start, np.nan)] * len(path)
        blocks = all_rows.map(_problem_of, sides)
        solved = []
        for answer in solve_reduced(blocks, components, path, self._solver, start):
            gap = gap_to_all_rows(blocks, answer, components, self._seed + 1, self._solver.budget)
            solved.append((answer._replace(values=None), gap))
        self._task_done()
        return solved

    def _model(self, pilot: Pilot, solved: list[tuple[ReducedAnswer, float]]) -> ReducedModel:
        answers = [answer for answer, _ in solved]
        certificate = combine([answer.certificate for answer in answers])
        gap = sum(gap for _, gap in solved)
        return ReducedModel(
            rule=self._settings.rule,
            labels=self._labels,
            coef=None,
            intercept=np.array([answer.intercept for answer in answers]),
            nit=np.array([answer.nit for answer in answers]),
            certificate=certificate,
            components=pilot.components,
            support=pilot.support,
            alpha=np.array([answer.alpha for answer in answers]),
            approximation_gap=gap / certificate.primal_objective if gap else 0.0,
        )


def _labelled_rows(chunk: tuple[Matrix, Array, Array], known: Classes | None) -> LabelledRows:
    X, y, sample_weight = chunk
    if known is None:
        return LabelledRows(X, y.astype(np.float64, copy=False), sample_weight)
    classes = ClassPairs(known.labels, known.class_weight, y, sample_weight)
    return LabelledRows(X, classes.codes, classes.weights)


_RowsWithComponents = tuple[LabelledRows, int, Matrix, SupportVectors]


def _with_components(
    rows: LabelledRows, number: int, kernel: Kernel, components: Matrix
) -> _RowsWithComponents:
    return rows, number, components, SupportVectors(kernel, components)


def _problem_of(block: _RowsWithComponents, sides: tuple[int, int] | None) -> ReducedBlock:
    """The regression, or the problem of a positive and a negative class."""
    (X, y, weights), number, components, vectors = block
    rows = np.flatnonzero(weights if sides is None else np.where(np.isin(y, sides), weights, 0))
    gram = Gram(vectors.kernel, X, np.zeros(0), rows)
    if sides is None:
        problem = SupportVectorProblem(gram, y[rows], -weights[rows], weights[rows])
    else:
        signs = np.where(y[rows] == sides[0], 1.0, -1.0)
        problem = SupportVectorProblem.classification(gram, signs, weights[rows])
    return ReducedBlock(problem, components, vectors, number)
