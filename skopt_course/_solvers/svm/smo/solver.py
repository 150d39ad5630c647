"""SMO's outer loop: descend in float32 where that is safe, and let the float64 check decide."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import EPSILON_32, Array, c_ordered
from ...._base.result import Status
from ...._loops import rescale
from ...kernels import Gram
from ..check import FINEST_MARGIN, certify
from ..problem import Settings, Solution, SupportVectorProblem
from .layout import DualProblem
from .subproblem import StepCounter
from .working_sets import Aim, descend

#: SMO aims at this share of the tolerance, which leaves room for its rounding errors.
_AIM = 0.7
#: A larger violation than this would leave too large a gap, whatever ``tol`` allows.
_LOOSEST = 0.02
#: A linear problem's tolerance is on the gap. The violation that SMO aims at starts at the first
#: of these shares of it, and falls by the second factor after each failed check.
_LINEAR_AIM, _TIGHTENING = 1e-3, 30
#: With a kernel, a check may fail on the gap alone. The aim then falls by this factor, and the free
#: rows get a clearance of this share of the aim: more than they can then be off their margins.
_GAP_TIGHTENING, _CLEARANCE = 5, 0.6
#: Checks in a row that may fail to halve the violation before a precision is given up.
_PATIENCE = 2
#: float32 is used if one term's rounding error, β_i times that of K_ij, is below this share of
#: the targets' scale, and if squares of kernel values and targets stay far inside its range.
_SINGLE_ERROR, _SINGLE_RANGE = 1e-3, 1e8
#: float32 cannot reach a violation below this share of the targets' scale.
SINGLE_AIM = 1e-4
#: The steps for each row after which a run that may never end is checked.
STEPS_PER_ROW = 50
#: β'Kβ counts as zero below this share of the size of its terms.
_ROUNDING = 1e-14


def solve_smo(
    problem: SupportVectorProblem,
    settings: Settings,
    start: Array | None = None,
    may_give_up: bool = False,
) -> Solution:
    """Solve the dual by SMO, from a feasible ``start``. See `StepCounter` for giving up."""
    smo = _Smo(problem, settings, start)
    smo.counter.may_give_up = may_give_up and problem.size is not None
    if precision(problem, smo.scale) is np.float32:
        solution = smo.in_float32()
        if solution.certificate.status != Status.STALLED:
            return solution
    return smo.in_float64()


class _Smo:
    """Multipliers that are improved and checked in turn. A failed check is ``STALLED``."""

    def __init__(
        self, problem: SupportVectorProblem, settings: Settings, start: Array | None
    ) -> None:
        self.problem, self.scale = problem, first_scale(problem)
        self.first_scale, self.terms = self.scale, 0.0
        self.counter = StepCounter(settings, default_steps=max(10**7, 100 * len(problem)))
        self.beta = np.zeros(len(problem)) if start is None else start.copy()
        residual = problem.target
        if start is not None:
            support = np.flatnonzero(start)
            output = problem.gram.product(support, start[support], precision(problem, self.scale))
            if problem.is_nu:
                self.terms = float(np.abs(start) @ np.abs(problem.gram.diagonal()))
            else:
                rescale(DualProblem.of(problem, self.beta), c_ordered(problem.target), output)
            residual = problem.target - output
        self.residual = residual - residual.mean()
        #: A ν classifier's aim is a share of its margin, which `Aim` follows.
        self.is_relative = problem.size is not None and not problem.is_regression
        self.aim, self.clearance = first_aim(problem.gram, settings.tol), 0.0

    def in_float32(self) -> Solution:
        """Go as far as float32 can."""
        violations: list[float] = []
        while True:
            # In float32 a singular K is slightly indefinite, and SMO can follow that noise for
            # ever. So a run that reaches its pause is left to float64.
            solution = self._improve(np.float32, pauses=True)
            if solution.certificate.status != Status.STALLED or self.counter.is_paused:
                return solution
            violations.append(self._violation(solution))
            if self.aim * self.scale < self._least(np.float32) or self._gives_up(violations):
                return solution
            self._tighten(violations[-1])

    def in_float64(self) -> Solution:
        """Go on until the check passes, or until the violation no longer falls."""
        problem, violations = self.problem, list[float]()
        while True:
            # With C = ∞ and inseparable classes SMO never ends, so check now and then.
            solution = self._improve(np.float64, pauses=problem.is_hard)
            if problem.is_hard and _is_ray(problem, solution):
                return solution.with_status(Status.INFEASIBLE)
            if solution.certificate.status != Status.STALLED:
                return solution
            if self.counter.is_paused:
                continue
            violations.append(self._violation(solution))
            if self._gives_up(violations):
                return solution
            self._tighten(violations[-1])

    def _violation(self, solution: Solution) -> float:
        """The violation in the units of Kβ. A ν classifier's certificate has it as a share."""
        return solution.certificate.violation * (self.scale if self.is_relative else 1)

    def _tighten(self, violation: float) -> None:
        """After a failed check, lower the aim if reaching it was not enough."""
        if self.problem.is_linear:
            self.aim = min(self.aim, violation / self.scale) / _TIGHTENING
        elif violation <= self.counter.settings.tol * self.scale:
            self.aim /= _GAP_TIGHTENING
            self.clearance = _CLEARANCE * self.aim * self.scale * (not self.problem.is_nu)

    def _least(self, dtype: DTypeLike) -> float:
        """The violation that this precision cannot reach."""
        if dtype is np.float32:
            return SINGLE_AIM * self.first_scale
        return _ROUNDING * self.terms if self.problem.is_nu else 0.0

    def _improve(self, dtype: DTypeLike, pauses: bool) -> Solution:
        """Take steps until the violation seems to be below the aim, then check."""
        problem, counter = self.problem, self.counter
        counter.pause = counter.steps + STEPS_PER_ROW * (len(problem) + 1000) if pauses else np.inf
        aim = Aim(self.aim * (1 if self.is_relative else self.scale), self._least(dtype))
        descend(problem.narrowed(self.clearance), self.beta, self.residual, aim, dtype, counter)
        tol, otherwise = counter.settings.tol, counter.ended or Status.STALLED
        solution = certify(
            problem, self.beta, tol=tol, solver="smo", nit=counter.steps, otherwise=otherwise
        )
        self.residual = solution.residual
        if problem.is_nu and not problem.is_regression:
            margin = max(abs(solution.epsilon), FINEST_MARGIN * self.terms) or self.scale
            self.scale = margin if self.is_relative else min(margin, 1.0)
        if self.is_relative:  # The check has counted the margin as a target.
            self.residual = self.residual + np.where(problem.upper > 0, 1, -1) * solution.epsilon
        return solution

    def _gives_up(self, violations: list[float]) -> bool:
        """Whether the last few checks made no progress. The first such check ends shrinking."""
        bars = np.minimum.accumulate([np.inf, *violations[:-1]]) / 2
        failed = ~(violations < bars)
        if failed[-1]:
            self.counter.settings = replace(self.counter.settings, shrinking=False)
        return failed[-_PATIENCE:].sum() == _PATIENCE


def first_scale(problem: SupportVectorProblem) -> float:
    """The unit of ``tol``. For a ν model without targets, it is a guess from above at first."""
    if problem.is_regression or not problem.is_nu:
        return problem.units.scale
    size = float(np.sum(problem.size if problem.total is None else problem.total))
    unit = min(size, problem.units.cost) * float(np.abs(problem.gram.diagonal()).mean())
    return (unit if problem.total is None else min(unit, 1.0)) or 1.0


def first_aim(gram: Gram, tol: float, share: float = _AIM) -> float:
    """The violation to descend to, in units of the targets' scale."""
    return tol * _LINEAR_AIM if gram.kernel.form == "linear" else min(tol, _LOOSEST) * share


def require_finite(gram: Gram) -> None:
    """Raise if the kernel's values overflow."""
    if not np.isfinite(gram.magnitudes[1]):
        raise ValueError("The kernel overflows. Scale the features, or lower gamma or degree.")


def precision(problem: SupportVectorProblem, scale: float) -> DTypeLike:
    """The float type in which to start."""
    largest, cancelled = problem.gram.magnitudes
    require_finite(problem.gram)
    # A linear fit needs float64, and a precomputed kernel would need a float32 copy.
    if problem.gram.kernel.form in ("linear", "precomputed"):
        return np.float64
    if problem.gram.uses_differences:  # Nothing cancels, but the rows themselves are rounded.
        cancelled = 2 * cancelled**0.5
    cost = (problem.upper - problem.lower).max()
    if problem.is_nu:
        cost = min(cost, np.sum(problem.size if problem.total is None else problem.total))
    exact_enough = EPSILON_32 * cancelled * cost < _SINGLE_ERROR * scale
    in_range = min(largest, scale) > 1 / _SINGLE_RANGE and max(largest, scale) < _SINGLE_RANGE
    return np.float32 if exact_enough and in_range else np.float64


def _is_ray(problem: SupportVectorProblem, solution: Solution) -> bool:
    """Whether the dual grows without end along β, which proves that no model fits (Farkas)."""
    half_norm, dual = solution.certificate.primal_objective, solution.certificate.dual_objective
    terms = np.abs(solution.beta) @ np.sqrt(np.abs(problem.gram.diagonal()))
    return bool(dual > 0 and half_norm <= _ROUNDING * terms**2)
