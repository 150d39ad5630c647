"""Partitioning rows around k centres: min Σ_i w_i min_j ‖x_i - c_j‖_p^p for p = 2 or p = 1."""

from .alternate import Partition
from .assignment import nearest
from .distances import distance_table
from .solve import Settings, solve

__all__ = ["Partition", "Settings", "distance_table", "nearest", "solve"]
