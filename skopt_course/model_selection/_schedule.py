"""Where the work of a search runs: in this process, or on joblib's workers."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._base.runtime.threads import spans
from .._estimator.workers import Workers
from ._evaluation import Evaluation
from ._plan import Family, ForeignGroup, Plan
from ._results import Record

#: Processes are started once the work that threads cannot share is going to take this many seconds.
_WORTH_PROCESSES = 3.0
#: Each job carries a copy of the data to its worker, so there are few; several even the load.
_JOBS_PER_WORKER = 2


class _FamilyWork(NamedTuple):
    family: Family
    splits: range


def run(
    evaluation: Evaluation, plan: Plan, n_jobs: int | None, pre_dispatch: int | str | None
) -> Iterator[Record]:
    """All records, in any order.

    The solvers run on threads, unless the caller has chosen another back end. With ``n_jobs``, slow
    steps and scorers, and estimators that are not ours, go to joblib's default back end.
    """
    splits = range(len(evaluation.data.splits))
    n_workers = effective_n_jobs(n_jobs)
    workers = Workers(n_jobs if n_jobs or n_workers == 1 else n_workers, n_tasks=sys.maxsize)
    evaluation.threads = workers.count
    remaining = [_FamilyWork(family, splits) for family in plan.families]
    foreign_fits = [(group, split) for group in _foreign_groups(plan) for split in splits]
    if n_workers == 1:
        for work in remaining:
            yield from evaluation.of_family(*work)
        for fit in foreign_fits:
            yield from evaluation.of_foreign_group(*fit)
        return

    if remaining and not workers.through_joblib:
        # One split shows how much of the work threads cannot share.
        first_family = remaining[0].family
        yield from evaluation.of_family(first_family, splits[:1])
        remaining[0] = _FamilyWork(first_family, splits[1:])
        if evaluation.serial_time * _count_splits(remaining) < _WORTH_PROCESSES:
            for work in remaining:
                yield from evaluation.of_family(*work)
            remaining = []

    remote = replace(evaluation, on_fits=None, on_obstacle=None)
    jobs = [partial(_family_job, remote, *piece) for piece in _pieces(remaining, n_workers)]
    jobs += [partial(_foreign_job, remote, *fit) for fit in foreign_fits]
    if jobs:
        return_as = "generator" if workers.streams else "list"
        parallel = Parallel(n_workers, pre_dispatch=pre_dispatch, return_as=return_as)
        for records in parallel(delayed(job)() for job in jobs):
            evaluation.report_fits(len(records))
            yield from records


def _foreign_groups(plan: Plan) -> Iterator[ForeignGroup]:
    """The plan's groups. One that has no path to share is taken apart, to load workers evenly."""
    for group in plan.foreign_groups:
        if any(len(points) > 1 for points in group.paths.values()):
            yield group
        else:
            yield from (ForeignGroup([number], {}) for number in group.numbers)


def _count_splits(remaining: list[_FamilyWork]) -> int:
    return sum(len(work.splits) for work in remaining)


def _pieces(remaining: list[_FamilyWork], n_workers: int) -> Iterator[_FamilyWork]:
    """Cut the work by splits. A family is cut too only if workers would be idle otherwise."""
    total = max(_count_splits(remaining), 1)
    splits_per_job = max(total // (_JOBS_PER_WORKER * n_workers), 1)
    for family, splits in remaining:
        n_cuts = min(max(n_workers // total, 1), max(len(family.paths), len(family.solos)))
        for part in spans(len(splits), splits_per_job):
            for cut in range(n_cuts):
                own = Family(family.pipeline, family.paths[cut::n_cuts], family.solos[cut::n_cuts])
                yield _FamilyWork(own, splits[part])


def _family_job(evaluation: Evaluation, family: Family, splits: range) -> list[Record]:
    return list(evaluation.of_family(family, splits))


def _foreign_job(evaluation: Evaluation, group: ForeignGroup, split: int) -> list[Record]:
    return list(evaluation.of_foreign_group(group, split))
