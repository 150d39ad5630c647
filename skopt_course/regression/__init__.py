"""Regression estimators."""

from typing import TYPE_CHECKING

from .._base.lazy import LazyNames

if TYPE_CHECKING:
    from ._norm import NormRegression
    from ._svr import EpsilonSVR

__all__ = ["EpsilonSVR", "NormRegression"]

_names = LazyNames(
    __name__,
    {
        "._norm": ["NormRegression"],
        "._svr": ["EpsilonSVR"],
    },
)
__getattr__ = _names.load
__dir__ = _names.listing
