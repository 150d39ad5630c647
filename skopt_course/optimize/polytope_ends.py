"""Whether a polytope is more than one point, and in which direction it extends."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from .._base.arrays import Array
from .noise import generic

Solution = TypeVar("Solution")


def polytope_ends(minimize_linear: Callable[[Array], Solution], n: int) -> Iterator[Solution]:
    """Where a generic linear function is least, and then where it is greatest.

    ``minimize_linear(c)`` minimizes c'x over a polytope in n variables. A generic c is orthogonal
    to none of its edges, so the two ends coincide only if the polytope is a single point. To
    search a cone or another unbounded set, cut it with a box.
    """
    direction = generic(n)
    yield minimize_linear(direction)
    yield minimize_linear(-direction)
