"""Fast, checked estimators for scikit-learn."""

from .cluster import KMeansLloyd, KMedian
from .regression import EpsilonSVR
from .svm import HardMarginSVC, KernelSVC, SoftMarginSVC

__all__ = ["EpsilonSVR", "HardMarginSVC", "KMeansLloyd", "KMedian", "KernelSVC", "SoftMarginSVC"]
