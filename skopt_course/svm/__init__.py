"""Support vector machines: all of `sklearn.svm`, and the models of the course."""

from ..regression import EpsilonSVR
from ._faces import SVC, SVR
from ._kernel import KernelSVC
from ._linear import HardMarginSVC, SoftMarginSVC
from ._linear_svr import LinearSVR
from ._nu import NuSVC
from ._nu_svr import NuSVR
from ._one_class import OneClassSVM
from ._one_vs_rest import LinearSVC, l1_min_c
from ._reduced import ReducedSVC, ReducedSVR

__all__ = [
    "SVC",
    "SVR",
    "EpsilonSVR",
    "HardMarginSVC",
    "KernelSVC",
    "LinearSVC",
    "LinearSVR",
    "NuSVC",
    "NuSVR",
    "OneClassSVM",
    "ReducedSVC",
    "ReducedSVR",
    "SoftMarginSVC",
    "l1_min_c",
]
