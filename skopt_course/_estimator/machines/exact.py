"""Fitting the models that have a free intercept, and a multiplier for each row."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, stack_rows
from ..._base.certificate import combine
from ..._base.result import Status
from ..._base.runtime.budget import Budget, PastDeadline
from ..._base.runtime.memory import FEWER_FEATURES, require_table
from ..._base.runtime.threads import spans
from ..._solvers.kernels import Gram
from ..._solvers.kernels.columns import is_wide
from ..._solvers.kernels.semidefinite import are_convex
from ..._solvers.svm import Path, PathPoint, Settings, Solutions, solve_least_violation, solve_path
from ..._solvers.svm.batches import Batches, plan_batches, stored_if_it_pays
from ..._solvers.svm.check import certify_stack, with_assumptions
from ..._solvers.svm.model import DualModel
from ..._solvers.svm.pairs import ClassPairs
from ..._solvers.svm.problem_sets import ProblemSet
from ..progress import Progress
from .calibration import with_probabilities
from .growth import fit_growing, needs_samples
from .in_batches import run_batches
from .outcomes import report_inseparable
from .rows import TrainingRows
from .settings import FitSettings


def fit_exactly(
    settings: FitSettings,
    rows: TrainingRows,
    path: Path,
    progress: Progress | None = None,
    start: Array | None = None,
) -> list[DualModel]:
    """The checked `Model` at each point of the path. Each starts from the one before.

    ``start`` is a table of β for the first point.
    """
    problems = rows.problems
    if isinstance(problems, ClassPairs) and path[0].nu is not None:
        problems.require_feasible(max(point.nu or 0.0 for point in path))
    gram = rows.kernel_matrix(settings)
    _require_room_for_planes(problems, gram, len(path))
    if progress and progress.budget != settings.solver.budget:
        settings = _with_budget(settings, progress.budget)
    budget = settings.solver.budget
    if not needs_samples(settings, problems):
        if budget.grace < math.inf:  # There would be no other model to fall back on.
            settings = _with_budget(settings, replace(budget, grace=math.inf))
        with budget.watched():
            return _fit_all_rows(settings, rows, gram, path, progress, start)

    def fit_sample(sample: ProblemSet, own_budget: Budget, own_start: Array | None) -> DualModel:
        own_settings = _with_budget(settings, own_budget)
        with own_budget.enforced():
            if sample is problems:
                own_start = own_start if start is None else start
                return _fit_all_rows(own_settings, rows, gram, path, progress, own_start)[0]
            own_rows = replace(rows, problems=sample)
            (model,) = _solve(own_settings, own_rows, gram, path, None, own_start)
            if settings.calibration and model.certificate.status != Status.INFEASIBLE:
                (model,) = with_probabilities(
                    [model], path, own_settings, own_rows, gram, warns=False
                )
            return model

    (point,) = path  # A search shares no path among fits that have limits or are watched.
    check = partial(_check_on_all_rows, settings, rows, gram, point)
    return [fit_growing(fit_sample, check, settings, problems, progress)]


def _with_budget(settings: FitSettings, budget: Budget) -> FitSettings:
    return settings._replace(solver=replace(settings.solver, budget=budget))


def _fit_all_rows(
    settings: FitSettings,
    rows: TrainingRows,
    gram: Gram,
    path: Path,
    progress: Progress | None,
    start: Array | None,
) -> list[DualModel]:
    """The models with any probabilities."""
    gram = stored_if_it_pays(gram, settings.solver, for_path=len(path) > 1)
    models = _solve(settings, rows, gram, path, progress, start)
    if settings.calibration and all(m.certificate.status != Status.INFEASIBLE for m in models):
        return with_probabilities(models, path, settings, rows, gram, progress)
    return models


def _solve(
    settings: FitSettings,
    rows: TrainingRows,
    gram: Gram,
    path: Path,
    progress: Progress | None,
    start: Array | None,
) -> list[DualModel]:
    problems = rows.problems
    if settings.on_inseparable:
        # Each pair is a batch, since each needs a verdict of its own.
        batches = Batches(spans(problems.count, 1), problems.count, settings.solver)
        task = partial(_solve_hard_pair, problems, gram, settings.on_inseparable == "warn")
    else:
        in_steps = progress is not None and progress.is_watched
        batches = plan_batches(
            problems.count, problems.largest, gram, settings.solver, in_steps=in_steps
        )
        task = partial(_solve_batch, problems, gram, path, start)
    answers = run_batches(task, batches, settings.n_jobs, progress)
    inseparable = [pair for pair, answer in enumerate(answers) if answer.is_inseparable]
    if inseparable:
        report_inseparable(problems.describe(inseparable), settings.on_inseparable)

    return [
        _model_at(position, point, settings, rows, gram, batches.parts, answers)
        for position, point in enumerate(path)
    ]


def _check_on_all_rows(
    settings: FitSettings,
    rows: TrainingRows,
    gram: Gram,
    point: PathPoint,
    model: DualModel,
    otherwise: Status,
) -> DualModel | None:
    """A sample's model with its best intercept and its certificate for all rows, if time allows."""
    if point.nu is not None:  # A sample's multipliers do not add up to what ν asks of all rows.
        return None
    problems, solver = rows.problems, model.certificate.solver

    def check(part: slice) -> _SolvedBatch:
        stack, beta = problems.stack(gram, part), model.beta[problems.places(part)]
        coef = None
        if model.coef is not None:
            coef = [
                gram.columns.narrow(sparse.csr_array(model.coef[part]))
                if gram.columns
                else model.coef[part]
            ]
        (found,) = certify_stack(
            stack,
            [point],
            beta[None],
            coef,
            tol=settings.solver.tol,
            solver=solver,
            nit=model.nit[None, part],
        )
        certificate = found.verdict.certificate(solver, otherwise)
        if certificate.optimal:
            certificate = with_assumptions(certificate, are_convex(gram, stack.rows, stack.sizes))
        return _SolvedBatch([replace(found.solutions, certificate=certificate)])

    parts = plan_batches(problems.count, problems.largest, gram, settings.solver).parts
    try:
        with settings.solver.budget.enforced():
            answers = gram.map(check, parts)
    except PastDeadline:
        return None
    checked = _model_at(0, point, settings, rows, gram, parts, answers)
    return replace(checked, sigmoids=model.sigmoids)


class _SolvedBatch(NamedTuple):
    #: The solutions at each point of the path.
    solutions: list[Solutions]
    #: Whether the batch is a pair that was proved to have no hard margin.
    is_inseparable: bool = False


def _solve_batch(
    problems: ProblemSet,
    gram: Gram,
    path: Path,
    start: Array | None,
    settings: Settings,
    part: slice,
) -> _SolvedBatch:
    stack = problems.stack(gram, part)
    if start is not None:
        return _SolvedBatch(solve_path(stack, path, settings, start[problems.places(part)]))
    if isinstance(problems, ClassPairs) and problems.count == 1 and not gram.is_semidefinite:
        # An indefinite kernel has many stationary points. With the first of two classes as the
        # positive one, SMO tends to reach the same one as scikit-learn's SVC.
        mirrored = solve_path(stack.mirrored(), path, settings)
        return _SolvedBatch([solutions.mirrored() for solutions in mirrored])
    return _SolvedBatch(solve_path(stack, path, settings))


def _solve_hard_pair(
    problems: ProblemSet, gram: Gram, or_least_violation: bool, settings: Settings, part: slice
) -> _SolvedBatch:
    """A pair's hard margin. If it has none, the soft margin's limit C → ∞ may take its place."""
    stack = problems.stack(gram, part)
    (found,) = solve_path(stack, [PathPoint(np.inf)], settings)
    is_inseparable = bool(found.certificate and found.certificate.status == Status.INFEASIBLE)
    if is_inseparable and or_least_violation:
        least = solve_least_violation(stack.problem(0, PathPoint(1.0)), settings)
        found.insert(0, least)
        found = replace(found, certificate=least.certificate)
    return _SolvedBatch([found], is_inseparable)


def _model_at(
    position: int,
    point: PathPoint,
    settings: FitSettings,
    rows: TrainingRows,
    gram: Gram,
    parts: list[slice],
    answers: list[_SolvedBatch],
) -> DualModel:
    """Put the batches' solutions at one point of the path together."""
    problems = rows.problems
    found = [answer.solutions[position] for answer in answers]
    kernel = (gram.source or gram).kernel
    return DualModel(
        rule=settings.rule,
        labels=problems.labels,
        coef=stack_rows([own.coef for own in found]) if gram.kernel.form == "linear" else None,
        intercept=np.concatenate([own.intercept for own in found]),
        nit=np.concatenate([own.nit for own in found]),
        certificate=combine([own.certificate for own in found if own.certificate]),
        problems=problems,
        kernel=kernel if point.gamma is None else replace(kernel, gamma=point.gamma),
        vectors_at=rows.vectors_at,
        beta=problems.table(parts, [own.beta for own in found]),
        residual=problems.table(parts, [own.residual for own in found]),
        epsilon=point.epsilon if point.nu is None else float(found[0].epsilon[0]),
        is_inseparable=any(answer.is_inseparable for answer in answers),
    )


def _require_room_for_planes(problems: ProblemSet, gram: Gram, n_points: int) -> None:
    """Refuse a linear model whose w, in batches and then in one piece, would not fit."""
    if gram.kernel.form == "linear" and not (gram.columns or is_wide(gram.data)):
        sizes = {"pairs_of_classes": problems.count, "features": gram.n_features}
        require_table(16 * n_points, FEWER_FEATURES, **sizes)
