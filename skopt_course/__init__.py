"""Fast, checked estimators for scikit-learn."""

from .regression import EpsilonSVR
from .svm import HardMarginSVC, KernelSVC, SoftMarginSVC

__all__ = ["EpsilonSVR", "HardMarginSVC", "KernelSVC", "SoftMarginSVC"]
