"""What a method returns."""

from enum import StrEnum

from scipy.optimize import OptimizeResult


class Status(StrEnum):
    """Why a method ended. Only ``OPTIMAL`` is a success.

    Members compare equal to their text, so ``result.status == "optimal"`` works.
    """

    OPTIMAL = "optimal"
    #: The first-order conditions hold, but the problem is not known to be convex.
    STATIONARY = "stationary"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    SADDLE_POINT = "saddle point"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    STALLED = "stalled"
    STOPPED_BY_CALLBACK = "stopped by callback"


class Result(OptimizeResult):
    """The outcome of a method."""
