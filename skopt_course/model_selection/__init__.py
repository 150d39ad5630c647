"""A grid search that shares the work between its candidates."""

from ._search import GridSearchCV

__all__ = ["GridSearchCV"]
