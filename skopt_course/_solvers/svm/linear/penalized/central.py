"""A loss that is not squared, on the interior-point method of `..linear.central_path`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....._base.arrays import Array
from ....._base.certificate import Certificate
from ....._base.result import Status
from ....._base.runtime.blocks import Blocks, States
from ....._base.runtime.budget import Budget
from ....interior_point.driver import NAME
from ....interior_point.pieces import Pieces
from ...outliers import AT_BOUND
from ...units import Units
from ..central_path import solve_on_central_path
from .certify import Answer, certify
from .problem import Problems

#: About this many targets of each block are sampled for the problem's `Units`.
_SAMPLE_ROWS = 1024


def solve_by_interior_point(blocks: Blocks, width: int, tol: float, budget: Budget) -> Answer:
    """Solve blocks of `Problems` that have one line."""
    whole = _BlockProblem(blocks, width, tol)
    if whole.largest_target <= whole.epsilon:  # No path gets near enough to an objective of zero.
        theta = np.zeros((1, width))
        return Answer(theta, *certify(blocks, theta, None, False), NAME, 0)
    for limit in whole.units.clipping_limits(whole.farthest, whole.epsilon):
        whole.limit = limit
        solution = solve_on_central_path(whole, budget, is_free=False)
        if solution.certificate.status != Status.STALLED:
            break
    return solution.answer


class _Checked(NamedTuple):
    answer: Answer
    certificate: Certificate


class _BlockProblem:
    """The problem as `solve_on_central_path` asks for it."""

    hard, target_range = False, np.inf
    #: The solver sees the targets clipped to this distance from their centre.
    limit = np.inf

    def __init__(self, blocks: Blocks, width: int, tol: float) -> None:
        self.blocks, self.tol, self.n_columns = blocks, tol, width - 1
        epsilons, samples, ends = zip(*blocks.apply(_describe, None)[1], strict=True)
        self.epsilon, self.units, self.farthest = epsilons[0] or 0.0, Units(0.0, 1.0, 1.0), 0.0
        self.largest_target = float(np.abs(np.concatenate(ends)).max(initial=0.0))
        if epsilons[0] is not None:
            self.units = Units.of(np.concatenate(samples), np.ones(1))
            self.farthest = float(np.abs(np.concatenate(ends) - self.units.centre).max())

    def pieces(self, clearance: float) -> Blocks:
        return self.blocks.map(_pieces, self.units.centre, self.limit, clearance)

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> _Checked:
        beta = self.blocks.apply(_all_rows, beta, self.units.centre, self.limit)[0]
        beta, figures = certify(self.blocks, theta[None], beta, False)
        answer = Answer(theta[None], beta, figures, NAME, nit, otherwise)
        return _Checked(answer, answer.certificate(self.tol))

    def is_ray(self, beta: States) -> bool:
        return False  # With a finite C there is always a solution.


def _describe(problems: Problems, _: None) -> tuple[None, tuple[float | None, Array, Array]]:
    target = np.sort(problems.target[0])
    sample = target[len(target) // _SAMPLE_ROWS // 2 :: len(target) // _SAMPLE_ROWS + 1]
    return None, (problems.epsilon, sample, np.append(target[:1], target[-1:]))


def _pieces(problems: Problems, centre: float, limit: float, clearance: float) -> Pieces:
    rows = slice(None) if problems.cost.all() else np.flatnonzero(problems.cost)
    X = problems.features.X if isinstance(rows, slice) else problems.features.X[rows]
    target = np.clip(problems.target[0, rows], centre - limit, centre + limit)
    epsilon = -clearance if problems.epsilon is None else max(problems.epsilon - clearance, 0.0)
    pieces = Pieces.of(X, target, *problems.bounds(0, rows), epsilon)
    return replace(pieces, constant=problems.features.constant)


def _all_rows(problems: Problems, own: Array, centre: float, limit: float) -> tuple[Array, None]:
    """β with zeros for the rows without a cost, and with clipped rows exactly at their bounds."""
    beta, side = np.zeros(problems.cost.shape), problems.target - centre
    beta[problems.cost > 0], bound = own, np.sign(side) * problems.cost
    is_outlier = (np.abs(side) > limit) & (np.abs(beta - bound) <= AT_BOUND * problems.cost)
    return np.where(is_outlier, bound, beta), None
