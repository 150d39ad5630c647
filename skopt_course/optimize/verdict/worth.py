"""Which decreases are worthwhile."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, largest
from .._loop import Tolerances
from .site import Site


class Accuracy(NamedTuple):
    """The decreases that are not worthwhile, as shares of |f| or of its variation if less."""

    #: By a step along the active constraints, and by closing their slack.
    step: float
    slack: float
    #: Where f tends to zero no share of it is small. Then a decrease below this share of the
    #: variation is negligible, if the step is below `SHORT` too.
    vanishing: float


#: The accuracy that a run aims for by default.
DEFAULT_ACCURACY = Accuracy(1e-13, 1e-9, 1e-20)
#: The accuracy that is accepted where the predicted step does not help.
STALLED_ACCURACY = Accuracy(1e-8, 1e-7, 1e-16)
#: A change of L is real if it exceeds its noise by this factor.
SIGNIFICANT = 30.0
#: Errors above this share of f's variation leave the question open.
RESOLVED = 1e-7
#: A step is short below this many units.
SHORT = 1e-5
#: The share of the variation that stands in for an f near zero, where slack is concerned.
_OF_VARIATION = 1e-3


class Worth:
    """The thresholds for a decrease at one point, to which f has fallen by ``fall``.

    A variation counts only up to one where it stands in for f. That makes the rule stricter for
    large units of f and never laxer, so that a start far uphill excuses nothing.
    """

    def __init__(self, site: Site, fall: float, tolerances: Tolerances) -> None:
        self.site, self.fall, self.tolerances = site, fall, tolerances
        #: How much f varies, as far as is known.
        self.variation = max(fall, largest(site.g * site.units))

    @property
    def scale(self) -> float:
        """What a decrease is compared with. A large constant in f must not excuse one."""
        return min(abs(self.site.f), self.variation)

    def negligible(self, accuracy: Accuracy, step: Array | None = None) -> float:
        """The largest decrease by this step, or by a short one, that is not worthwhile."""
        site = self.site
        ftol, xtol = self.tolerances
        if xtol and step is not None and largest(step / np.minimum(site.units, 1.0)) <= xtol:
            return math.inf
        is_short = step is None or largest(step / site.units) <= SHORT
        absolute = (is_short * accuracy.vanishing + (ftol or 0.0)) * min(self.variation, 1.0)
        noise = min(SIGNIFICANT * site.noise, RESOLVED * self.variation)
        return accuracy.step * self.scale + absolute + noise

    def negligible_slack(self, share: float) -> float:
        """The largest sum of multipliers times slacks that is not worth closing."""
        size = max(self.scale, _OF_VARIATION * min(self.variation, 1.0))
        return share * size + SIGNIFICANT * self.site.f_noise

    def is_resolved(self, hidden: float) -> bool:
        """Whether rounding, and errors that may hide so much of a decrease, leave a verdict."""
        site = self.site
        if not self.variation:
            return True
        if site.objective.is_differenced and site.noise > RESOLVED * self.variation:
            return False
        return hidden <= self.negligible(STALLED_ACCURACY._replace(step=RESOLVED))
