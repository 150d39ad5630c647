"""Kernels, and products with kernel matrices that are never formed whole."""

from .kernel import Kernel
from .matrix import Gram
from .storage import stored
from .support_vectors import SupportVectors, group_sums
