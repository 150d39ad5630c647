"""Fast, checked estimators for scikit-learn."""

from typing import TYPE_CHECKING

from . import _loops  # noqa: F401  # If the C++ is not built, its error says what to run.
from ._base.lazy import LazyNames

if TYPE_CHECKING:
    from .cluster import KMeansLloyd, KMedian
    from .regression import EpsilonSVR, NormRegression
    from .svm import HardMarginSVC, KernelSVC, SoftMarginSVC

__version__ = "0.2.0"

__all__ = [
    "EpsilonSVR",
    "HardMarginSVC",
    "KMeansLloyd",
    "KMedian",
    "KernelSVC",
    "NormRegression",
    "SoftMarginSVC",
]

_names = LazyNames(
    __name__,
    {
        ".cluster": ["KMeansLloyd", "KMedian"],
        ".regression": ["EpsilonSVR", "NormRegression"],
        ".svm": ["HardMarginSVC", "KernelSVC", "SoftMarginSVC"],
    },
    subpackages=[
        "cluster",
        "exceptions",
        "games",
        "linear_model",
        "model_selection",
        "multiobjective",
        "optimize",
        "regression",
        "svm",
    ],
)
__getattr__ = _names.load
__dir__ = _names.listing
