"""Fast, checked estimators for scikit-learn."""

from .svm import HardMarginSVC, KernelSVC, SoftMarginSVC

__all__ = ["HardMarginSVC", "KernelSVC", "SoftMarginSVC"]
