"""Tuning and validation that share the work between their fits.

The searches and five functions are this package's own. Every other name is that of
`sklearn.model_selection`, so a whole import line can change.
"""

from typing import Any

from sklearn import model_selection as _theirs

from ._halving import HalvingGridSearchCV, HalvingRandomSearchCV
from ._permutation import permutation_test_score
from ._search import GridSearchCV, RandomizedSearchCV
from ._validation import cross_val_predict, cross_val_score, cross_validate, validation_curve

__all__ = [
    "GridSearchCV",
    "HalvingGridSearchCV",
    "HalvingRandomSearchCV",
    "RandomizedSearchCV",
    "cross_val_predict",
    "cross_val_score",
    "cross_validate",
    "permutation_test_score",
    "validation_curve",
]
__all__ += [name for name in _theirs.__all__ if name not in __all__]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(_theirs, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
