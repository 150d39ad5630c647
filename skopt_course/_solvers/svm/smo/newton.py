"""Newton steps on the free multipliers, for where SMO's steps have become too short.

With a large C, the kernel matrix of the free rows is nearly singular, and SMO zigzags for millions
of steps. A Newton step moves all free multipliers at once. It solves::

    M d = slopes - b    with  Σ d_i = 0

and ends early if a multiplier meets a bound, which then leaves the set. After a full step, the
worst violators join it. This is the active-set method of Scheinberg (2006), "An efficient
implementation of an active set method for SVMs", with a Cholesky factor that is only updated.

M is K on the set, plus a constant, which changes nothing since Σ d = 0, plus a tiny shift of the
diagonal. Where K is singular, the shift makes a long step along its null space, up to a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_part
from ...._base.runtime.simd import aligned, lanes, padded
from ...kernels.tiles import add_rows
from .cholesky import ROW_BLOCK, close_holes, extend, remove, solve_backward, solve_forward
from .layout import (
    DIAGONAL,
    FALL,
    RESIDUAL,
    RISE,
    Dual,
    LazyKernel,
    ends,
    require_rows,
    set_offsets,
)

#: With more free rows than this, the factor would miss every cache and keep Ctrl-C waiting.
_MOST_FREE = 2000
#: The share of the cache that the factor may take.
_CACHE_SHARE = 1 / 6
#: The shift, as a share of the diagonal. It is above the rounding errors of the factorization.
_SHIFT = 2e-13
#: The violators that join at once: this many, and this share of the set's size.
_FEWEST_JOINING, _JOINING_SHARE = 8, 0.25
#: Reading a number of R or K in a step costs as much as this many multiplications.
_READ_COST = 4
#: The scalar passes of a round or a step cost as much as reading this many more rows.
_PASSES = 200

#: The lines of ``Factor.lines``. GAIN and ONES are R'⁻¹ of the slopes and of a vector of ones.
_INVERSE, _GAIN, _ONES, _DIRECTION, _VALUE, _LOW, _HIGH, _SPARE = range(8)


def most_free(n_rows: int, cache_bytes: int) -> int:
    """How many free rows a factor has room for."""
    return min(n_rows, _MOST_FREE, math.isqrt(int(_CACHE_SHARE * cache_bytes) // 8))


class Factor(NamedTuple):
    """The set of rows that Newton steps move, and the Cholesky factor of their matrix."""

    R: Array
    lines: Array
    #: The set's rows, and as much work space.
    members: Array
    scratch: Array
    is_member: Array
    #: One number: the size of the set, with holes. Set it to 0 whenever anything else moves β.
    size: Array

    @classmethod
    def empty(cls, n_rows: int, capacity: int) -> "Factor":
        """Room for ``capacity`` free rows of ``n_rows``."""
        # With an odd number of vectors in a row, a column does not crowd a few cache sets.
        length = (padded(capacity, np.float64) // lanes(np.float64) + 1 | 1) * lanes(np.float64)
        numbers = aligned((capacity + ROW_BLOCK + _SPARE + 1, length), np.float64)
        numbers[: _SPARE + 1] = 0
        R, lines = numbers[_SPARE + 1 :], numbers[: _SPARE + 1]
        members, scratch = np.zeros((2, capacity), np.intp)
        return cls(R, lines, members, scratch, np.zeros(n_rows, bool), np.zeros(1, np.intp))


@compiled_part
def newton_round(
    dual: Dual, kernel: LazyKernel, factor: Factor, tol: float, max_steps: int, max_work: float
) -> tuple[int, float, float]:
    """Let rows join, and step to the optimum of the set.

    Return the steps, the work, and the dual's gain for each unit that the multipliers have moved.
    """
    _, beta, lower, upper, epsilon, state, _ = dual
    R, lines, members = factor.R, factor.lines, factor.members
    old = close_holes(R, lines[_INVERSE], factor.size[0], members, factor.scratch)
    size, level = _choose_members(dual, factor, old, tol)
    require_rows(dual, kernel, members[:size])
    factor.size[0] = size
    _add_columns(dual, kernel, factor, old, size)

    for k in range(size):
        i = members[k]
        rising, falling = state[RESIDUAL, i] + state[RISE, i], state[RESIDUAL, i] + state[FALL, i]
        low, high = ends(beta[i], lower[i], upper[i], epsilon)
        rises, is_free = rising - level > level - falling, state[RISE, i] == state[FALL, i]
        lines[_LOW, k] = low if is_free or not rises else beta[i]
        lines[_HIGH, k] = high if is_free or rises else beta[i]
        lines[_VALUE, k], lines[_SPARE, k] = beta[i], (rising if rises else falling) - level
        lines[_DIRECTION, k] = 1
    solve_forward(R, lines[_INVERSE], size, lines[_SPARE], lines[_GAIN])
    solve_forward(R, lines[_INVERSE], size, lines[_DIRECTION], lines[_ONES])

    work = (size**3 - old**3) / 3 + _READ_COST * (size + _PASSES) * (2 * size + len(beta) + _PASSES)
    steps, gain, length, moved = 0, 0.0, 0.0, 0.0
    while length < 1 and steps < max_steps and (work < max_work or not steps):
        length, gained = _step(R, lines, size)
        steps, gain, work = steps + 1, gain + gained, work + _READ_COST * (size + _PASSES) * size

    for k in range(size):
        i = members[k]
        factor.scratch[k], lines[_SPARE, k] = kernel.slots[i], beta[i] - lines[_VALUE, k]
        beta[i], moved = lines[_VALUE, k], moved + abs(lines[_SPARE, k])
        set_offsets(state, i, beta[i], lower[i], upper[i], epsilon)
    add_rows(kernel.K, factor.scratch[:size], lines[_SPARE], 0, len(beta), state[RESIDUAL])
    return steps, work, gain / moved if moved else 0.0


@compiled_part
def _choose_members(dual: Dual, factor: Factor, size: int, tol: float) -> tuple[int, float]:
    """Add the free rows and the worst violators. Return the set's size, and an estimate of b."""
    state, members, is_member, n = dual.state, factor.members, factor.is_member, len(dual.beta)
    for i in range(n):
        is_member[i] = False
    for k in range(size):
        is_member[members[k]] = True
    high, low, level, n_free = -np.inf, np.inf, 0.0, 0
    for i in range(n):
        rising, falling = state[RESIDUAL, i] + state[RISE, i], state[RESIDUAL, i] + state[FALL, i]
        high, low = max(high, rising), min(low, falling)
        if state[RISE, i] == state[FALL, i]:
            level, n_free = level + rising, n_free + 1
            if not is_member[i] and size < len(members):
                members[size], is_member[i] = i, True
                size += 1
    level = level / n_free if n_free else (high + low) / 2

    room = min(_FEWEST_JOINING + int(_JOINING_SHARE * size), len(members) - size)
    worst = max(high - level, level - low)
    least = min(tol, worst) / 2
    for _ in range(8):  # Raise the bar until few enough rows pass it.
        count = 0
        for i in range(n):
            off = state[RESIDUAL, i] - level
            if max(off + state[RISE, i], -off - state[FALL, i]) > least and not is_member[i]:
                if count < room:
                    members[size + count] = i
                count += 1
        if count <= room:
            break
        least = max(least * 1.3, min(worst / 8, math.sqrt(least * worst)))
        if least >= worst:
            break
    return size + min(count, room), level


@compiled_part
def _add_columns(dual: Dual, kernel: LazyKernel, factor: Factor, old: int, size: int) -> None:
    """Extend the factor by the members from ``old`` on."""
    R, members, constant = factor.R, factor.members, np.inf
    for i in range(len(dual.beta)):
        constant = min(constant, dual.state[DIAGONAL, i] if dual.state[DIAGONAL, i] > 0 else np.inf)
    constant = constant if constant < np.inf else 1.0
    for c in range(old, size):
        values = kernel.K[kernel.slots[members[c]]]
        for k in range(c + 1):
            R[k, c] = values[members[k]] + constant
        R[c, c] *= 1 + _SHIFT
    extend(R, factor.lines[_INVERSE], old, size)


@compiled_part
def _step(R: Array, lines: Array, size: int) -> tuple[float, float]:
    """Take one Newton step, as far as the bounds allow. Return its length and the dual's gain."""
    inverse, gain, ones, d = lines[_INVERSE], lines[_GAIN], lines[_ONES], lines[_DIRECTION]
    value, low, high = lines[_VALUE], lines[_LOW], lines[_HIGH]
    product = square = 0.0
    for k in range(size):
        product, square = product + ones[k] * gain[k], square + ones[k] ** 2
    b, decrement = product / square, 0.0
    for k in range(size):
        gain[k] -= b * ones[k]
        decrement += gain[k] ** 2
    solve_backward(R, inverse, size, gain, d)

    excess = norm = 0.0
    for k in range(size):
        excess, norm = excess + d[k], norm + abs(d[k])
    if not 0 < norm < np.inf:
        return 1.0, 0.0
    length, rooms = 1.0, lines[_SPARE]
    for k in range(size):
        d[k] -= excess / norm * abs(d[k])  # Σ d = 0 must hold whatever rounding has done.
        rooms[k] = ((high[k] if d[k] > 0 else low[k]) - value[k]) / d[k] if d[k] else np.inf
        length = min(length, rooms[k])
    for k in range(size):
        value[k] = min(max(value[k] + length * d[k], low[k]), high[k])
        gain[k] *= 1 - length
    for k in range(size - 1, -1, -1):
        if rooms[k] <= length:
            value[k] = high[k] if d[k] > 0 else low[k]
            remove(R, inverse, size, k, gain, ones)
    return length, decrement * length * (1 - length / 2)
