"""Clustering around centres."""

from ._estimators import KMeansLloyd, KMedian

__all__ = ["KMeansLloyd", "KMedian"]
