"""An estimate of the time that a fit still needs."""

import math
import time

#: Work that outlasts its estimate is expected to go on for this share of the time that it has had.
_OVERRUN = 0.15
#: The share that is done moves no faster than if this many seconds were left.
_LEAST_SECONDS = 1.0


class Countdown:
    """It starts when it is made, and never expects more than ``max_time`` seconds in all."""

    def __init__(self, max_time: float) -> None:
        self._started = time.perf_counter()
        self._last_moment = self._started + max_time
        self._expected_end: float | None = None
        #: When the share that is done was last brought up to date, and what it was.
        self._updated = self._started
        self._share_done = 0.0

    def expect(self, seconds_left: float) -> None:
        """Take a new estimate."""
        self._expected_end = time.perf_counter() + seconds_left

    def expect_from_share(self, share_done: float) -> None:
        """Estimate that the rest of the work goes as fast as this share of it has."""
        self.expect((time.perf_counter() - self._started) * (1 / share_done - 1))

    def seconds_left(self) -> float | None:
        """None as long as there is no estimate."""
        if self._expected_end is None:
            return None
        now = time.perf_counter()
        left = max(self._expected_end - now, _OVERRUN * (now - self._started))
        return max(min(left, self._last_moment - now), 0.0)

    def share_done(self) -> float:
        """A share that never falls, whatever happens to the estimate, and approaches 1."""
        now, left = time.perf_counter(), self.seconds_left()
        if left is not None:
            passed = now - self._updated
            self._share_done += (
                (1 - self._share_done) * passed / (passed + max(left, _LEAST_SECONDS))
            )
        self._updated = now
        return self._share_done


def in_words(seconds: float) -> str:
    """A duration in seconds, minutes or hours."""
    if seconds < 120:
        return f"{math.ceil(seconds)} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
