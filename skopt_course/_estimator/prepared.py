"""What prediction has made of a model's fitted arrays.

It is no part of the model's state, so a prediction changes nothing and a pickle does not grow.
"""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from .._base.arrays import Array, Matrix, to_dense
from .._solvers.kernels import Kernel, SupportVectors

Made = TypeVar("Made")

_prepared: WeakKeyDictionary[Any, dict[str, tuple[Any, Any, Any]]] = WeakKeyDictionary()


def prepared(model: Any, name: str, source: Any, make: Callable[[], Made], key: Any = None) -> Made:
    """``make()``, which is called again only for another ``source`` object or another ``key``."""
    own = _prepared.setdefault(model, {})
    if (entry := own.get(name)) is None or entry[0] is not source or entry[1] != key:
        entry = own[name] = source, key, make()
    return entry[2]


def forget_prepared(model: Any) -> None:
    """Give the memory back."""
    _prepared.pop(model, None)


def dense_weights(model: Any) -> Array:
    """``dual_coef_`` as an array."""
    return prepared(model, "weights", model.dual_coef_, lambda: to_dense(model.dual_coef_))


def expansion_of(model: Any, kernel: Kernel, X: Matrix, groups: Array | None) -> Array:
    """`SupportVectors.sums` for the model's ``support_vectors_`` and ``dual_coef_``."""
    source = model.support_vectors_
    vectors = prepared(
        model, "vectors", source, lambda: SupportVectors(kernel, source), kernel.gamma
    )
    return vectors.sums(X, dense_weights(model), groups)
