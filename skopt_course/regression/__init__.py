"""Regression estimators."""

from ._svr import EpsilonSVR

__all__ = [
    "EpsilonSVR",
]
