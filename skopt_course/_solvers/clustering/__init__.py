"""Clustering around k centres: min Σ_i w_i min_j ‖x_i - c_j‖_p^p for p = 2 or p = 1.

The symbols are the manual's. `solve` gets centres from `seeding` and `refinement`, or from
`one_column`, and ends with the loop in `alternate` on all rows.
"""

from .alternate import Clustering
from .metrics import CosineDistance, NormDistance, unit_rows
from .sizes import SizeLimits
from .solve import SEEDINGS, ClusteringSettings, solve, training_labels
