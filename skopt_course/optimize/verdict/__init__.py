"""The one verdict on a point: is a worthwhile decrease left, and does f fall without limit?

A small gradient proves nothing in a narrow valley. So the judge holds the active constraints,
measures the curvature along them, and computes the decrease that Newton's step predicts. If that
is worthwhile it tries the step. If not, it checks that no constraint should be let go, and that
values nearby agree.
"""

from .finding import KINK, ONE_OF_MANY, RUNS_OFF, Finding
from .judge import Judge, is_stationary
from .kinks import KinkDetector, Tangent, has_kink_at, lagrangian
from .rays import FAR, Horizon
from .region import Region
from .worth import DEFAULT_ACCURACY, STALLED_ACCURACY
