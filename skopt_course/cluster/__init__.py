"""Clustering around centres."""

from ._estimators import KMeans, KMeansLloyd, KMedian

__all__ = ["KMeans", "KMeansLloyd", "KMedian"]
