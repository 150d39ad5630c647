"""The one verdict on a point: is a worthwhile decrease left, and does f fall without limit?"""

from .judge import AIM, ENOUGH, ONE_OF_MANY, Finding, Judge, is_stationary
from .rays import FAR, RUNS_OFF, Horizon
from .region import Region
