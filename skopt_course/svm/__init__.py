"""Support vector machines, under the names of `sklearn.svm` and those of the course."""

from ._kernel import KernelSVC
from ._linear import HardMarginSVC, SoftMarginSVC
from ._linear_svr import LinearSVR
from ._one_vs_rest import LinearSVC, l1_min_c

__all__ = ["HardMarginSVC", "KernelSVC", "LinearSVC", "LinearSVR", "SoftMarginSVC", "l1_min_c"]
