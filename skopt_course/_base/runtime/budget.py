"""The limits of one run, and its line to whoever is watching."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from ..result import Status
from .threads import raise_if_cancelled, watched_by

#: Called with (solver, steps taken, current error). A true return value stops the run.
Observer = Callable[[str, int, float], bool | None]
#: A larger step limit means the same as this one, which compiled loops can still count to.
_MOST_STEPS = 2**62
#: The largest step limit that OSQP, PIQP and HiGHS take.
MOST_BACKEND_STEPS = 2**31 - 1
#: Checking an answer may go on past the deadline, by this share of ``max_time``.
_GRACE_SHARE = 0.12
#: It also gets this many seconds.
_GRACE_SECONDS = 0.4


class PastDeadline(Exception):
    """Work without a partial result, such as a check, was given up. See `Budget.enforced`."""


@dataclass(frozen=True)
class Budget:
    """A step limit for each solver run and one deadline for them all.

    ``max_iter=None`` leaves the limit to the solver, since steps differ in size by many orders.
    The deadline is wall-clock time, so that it keeps its meaning in another process.
    """

    max_iter: int | None = None
    deadline: float = math.inf
    observer: Observer | None = None
    #: The seconds past the deadline at which even a check is given up.
    grace: float = math.inf
    #: Is called during long work that takes no steps, so that a display can show life.
    heartbeat: Callable[[], None] | None = None

    @classmethod
    def starting_now(
        cls, max_iter: Any, max_time: Any, observer: Observer | None = None
    ) -> "Budget":
        """Start the clock; ``max_time`` is in seconds. The limits may be any kind of number."""
        steps, now = None if max_iter is None else min(int(max_iter), _MOST_STEPS), time.time()
        if max_time is None:
            return cls(steps, observer=observer)
        grace = _GRACE_SHARE * float(max_time) + _GRACE_SECONDS
        return cls(steps, now + float(max_time), observer, grace)

    @classmethod
    def from_arguments(cls, max_iter: Any, max_time: Any) -> "Budget":
        """Check a public function's two limits, and start the clock."""
        if not (max_iter is None or (isinstance(max_iter, Integral) and int(max_iter) > 0)):
            raise ValueError(f"max_iter must be a positive integer or None, not {max_iter!r}.")
        if not (max_time is None or (isinstance(max_time, Real) and float(max_time) > 0)):
            raise ValueError(f"max_time must be a positive number or None, not {max_time!r}.")
        return cls.starting_now(max_iter, max_time)

    def steps(self, default: int) -> int:
        """The step limit, given the solver's own finite one."""
        return default if self.max_iter is None else self.max_iter

    def share(self, share: float) -> "Budget":
        """The budget for work that may take this share of the time that is left."""
        if self.deadline == math.inf:
            return self
        deadline = time.time() + share * self.seconds_left()
        return replace(self, deadline=deadline, grace=share * self.grace)

    def watched(self) -> AbstractContextManager[None]:
        """Within this block, long work calls the heartbeat."""
        return watched_by(self.heartbeat)

    def enforced(self) -> AbstractContextManager[None]:
        """`watched`, and long work raises `PastDeadline` once the time and the grace are over.

        Solvers stop at the deadline by themselves. This is for their start and their check.
        """
        return watched_by(self._watch)

    def _watch(self) -> None:
        if self.heartbeat:
            self.heartbeat()
        if self.is_past_grace():
            raise PastDeadline

    def is_past_grace(self) -> bool:
        """Whether the time is up even for work that a step needs to be complete."""
        return time.time() >= self.deadline + self.grace

    def seconds_left(self) -> float:
        """The time until the deadline."""
        return max(self.deadline - time.time(), 0.0)

    def is_over(self) -> bool:
        """Whether the time is up, for the inner loops of a step."""
        raise_if_cancelled()
        return time.time() >= self.deadline

    def spent(self, solver: str, nit: int, error: float, default_steps: int) -> Status | None:
        """Report progress, and say why the run must stop, if it must. Call it often."""
        raise_if_cancelled()
        if self.observer is not None and self.observer(solver, nit, error):
            return Status.STOPPED_BY_CALLBACK
        if nit >= self.steps(default_steps):
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.is_over() else None
