"""Methods for problems with constraints."""

from .augmented_lagrangian import augmented_lagrangian
from .barrier import barrier_method
from .exact_penalty import exact_penalty_method
from .interior import find_interior_point
from .penalty import penalty_method
from .rosen import rosen_gradient_projection
from .sqp import sqp
