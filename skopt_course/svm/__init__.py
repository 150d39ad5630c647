"""Support vector machines: all of `sklearn.svm`, and the models of the course."""

from typing import TYPE_CHECKING

from .._base.lazy import LazyNames

if TYPE_CHECKING:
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

_names = LazyNames(
    __name__,
    {
        "..regression": ["EpsilonSVR"],
        "._faces": ["SVC", "SVR"],
        "._kernel": ["KernelSVC"],
        "._linear": ["HardMarginSVC", "SoftMarginSVC"],
        "._linear_svr": ["LinearSVR"],
        "._nu": ["NuSVC"],
        "._nu_svr": ["NuSVR"],
        "._one_class": ["OneClassSVM"],
        "._one_vs_rest": ["LinearSVC", "l1_min_c"],
        "._reduced": ["ReducedSVC", "ReducedSVR"],
    },
)
__getattr__ = _names.load
__dir__ = _names.listing
