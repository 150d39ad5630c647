"""What an examination of a point can find."""

from typing import NamedTuple

from ..._base.arrays import Array
from ..._base.result import Status
from .._loop import Cause, Ending

ONE_OF_MANY = Ending(
    Status.OPTIMAL,
    "The optimality conditions hold, but fun is nearly flat along some direction from x.",
    cause=Cause.FLAT_DIRECTION,
)
RUNS_OFF = Ending(
    Status.STALLED,
    "The iterates run off to infinity: there may be no minimum.",
    cause=Cause.RUNS_OFF,
)
KINK = Ending(
    Status.STALLED,
    "fun or a constraint has kinks near x, and x was not shown to be a minimum. Write |u| or "
    "max(u, v) as a new variable with constraints, or round the kinks off.",
    cause=Cause.KINK,
)
NOISY = Ending(
    Status.STALLED,
    "The values of fun are noisy near x, which hides whether x is a minimum. Look for "
    "large terms that cancel, as when a variable grows without limit, or for float32.",
    cause=Cause.NOISE,
)


class Finding(NamedTuple):
    """The outcome of an examination. A point that is not settled may have no lower one."""

    is_settled: bool
    #: The multipliers of the rows.
    y: Array
    lower: Array | None = None
    #: Whether the lower point lies along a direction of negative curvature from a stationary one.
    is_saddle: bool = False
    #: Whether the next examination should follow at once: the lower point is nearly a minimum,
    #: or very far along a ray.
    is_urgent: bool = False
    #: Whether f hardly changes along some direction, so that x is one of many such points.
    is_flat: bool = False
    #: Newton's step from a settled point, which gains nothing worthwhile but a few digits of x.
    polish: Array | None = None
    #: By how much rounding alone may raise f over that step.
    noise: float = 0.0
    has_kink: bool = False
    #: Whether noise in the values of f leaves the question open.
    is_noisy: bool = False

    @property
    def verdict(self) -> Ending | None:
        """The verdict, if the finding ends a run."""
        if self.is_settled:
            return ONE_OF_MANY if self.is_flat else Ending(Status.OPTIMAL)
        if self.has_kink:
            return KINK
        return NOISY if self.is_noisy else None
