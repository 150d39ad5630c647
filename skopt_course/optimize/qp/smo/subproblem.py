"""A problem small enough for its kernel matrix to be kept, laid out for the compiled loop."""

import numpy as np
from numpy.typing import DTypeLike

from ..._runtime.simd import aligned, lanes, padded
from ..._typing import Array
from ..gram import Kernel
from ..gram.points import Formula, Points
from ..gram.rows import write_rows
from ..gram.tiles import TILE, pack_panels
from ..support_vector.problem import SupportVectorProblem
from .steps import DIAGONAL, FALL, RESIDUAL, RISE, WANTED, take_steps

#: Multiplications, at most, before the compiled loop returns to Python: about 0.1 s.
_SLICE = 4e9
#: Rows of K are computed four at a time, or more if the data they stream past exceed the cache.
_BATCH, _STREAMED_BATCH, _CACHE_BYTES = 4, 16, 2**20


class Subproblem:
    """The dual over all of ``problem``'s rows, from ``beta``, where t - Kβ is ``residual``."""

    def __init__(
        self, problem: SupportVectorProblem, beta: Array, residual: Array, dtype: DTypeLike
    ) -> None:
        gram, n = problem.gram, len(problem)
        m, w = padded(n, dtype), lanes(dtype)
        self.beta = beta
        # Only differences of residuals matter, and small numbers keep more of their digits.
        self._level = residual[np.abs(beta).argmax()]
        self._state = state = aligned((WANTED + 1, m), dtype)
        state[:] = _blank_state(dtype)
        state[RESIDUAL, :n] = residual - self._level
        state[DIAGONAL, :n] = diagonal = gram.diagonal()
        K, tile = aligned((n, m), dtype), aligned((TILE, w), dtype)
        if gram.is_compiled:
            formula, points = Formula.of(gram.kernel), gram.points(dtype)
            panels = aligned((m // w, gram.data.shape[1] + 1, w), dtype)
            pack_panels(points, gram.rows, panels)
            slots = np.full(n, -1)
        else:
            formula = Formula.of(Kernel())
            points = Points.of(np.ones((1, 1)), formula).astype(dtype)
            panels, slots = np.empty((0, 1, w), dtype), np.arange(n)
            write_rows(gram, slots, slots, K)
        batch = _BATCH if panels.nbytes < _CACHE_BYTES else _STREAMED_BATCH
        batches = np.empty((2, batch), np.intp)
        flat = float(np.finfo(dtype).eps * (np.abs(diagonal).max() or 1.0))
        self._longest_run = int(_SLICE / (m * (points.entries_per_row + 100))) + 1
        self._arguments = (beta, problem.lower, problem.upper, float(problem.epsilon), state, K)
        self._arguments += (slots, formula, points, gram.rows, panels, tile, batches, flat)

    def advance(self, tol: float, max_steps: int) -> tuple[int, float]:
        """Improve ``beta`` in place for a moment. Return the steps and the violation left."""
        return take_steps(*self._arguments, tol, min(max_steps, self._longest_run))


def _blank_state(dtype: DTypeLike) -> Array:
    """The state of a padding row: it can neither rise nor fall."""
    blank = np.zeros((WANTED + 1, 1), dtype)
    blank[RISE], blank[FALL] = -np.inf, np.inf
    return blank
