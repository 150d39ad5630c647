"""Support vector classifiers."""

from ._kernel import KernelSVC
from ._linear import HardMarginSVC, SoftMarginSVC

__all__ = ["HardMarginSVC", "KernelSVC", "SoftMarginSVC"]
