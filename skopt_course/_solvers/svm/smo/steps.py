"""The compiled SMO loop."""

from typing import Any, NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_part
from ...._base.runtime.simd import (
    full,
    greatest,
    least,
    load,
    maximum,
    minimum,
    store,
    where_greater,
)
from ...._base.runtime.simd import width as width_of
from ..problem import SPARE
from .layout import (
    DIAGONAL,
    FALL,
    FALL_BELOW,
    RESIDUAL,
    RISE,
    RISE_BELOW,
    WANTED,
    Dual,
    LazyKernel,
    compute_batch,
    ends,
    make_room,
    set_all_offsets,
    side_of,
)


class Move(NamedTuple):
    """The steepest rise and the lowest fall, and the lines of ``state`` with their offsets."""

    high: float
    low: float
    rise: Any
    fall: Any


@compiled_part
def choose_batch(state: Array, begin: int, end: int, move: Move, batch: Array) -> int:
    """Fill ``batch`` after its first entry with the rows of a range that may be needed next."""
    high, low, rise, fall = move
    m, w = state.shape[1], width_of(state)
    state[WANTED, batch[0]] = -np.inf
    for count in range(1, len(batch)):
        best, starts = full(state, -np.inf), full(state, 0)
        for p in range(begin - begin % w, end, w):
            r = load(state, p)
            rising, falling = r + load(state, rise * m + p), r + load(state, fall * m + p)
            score = maximum(rising - low, high - falling) + load(state, WANTED * m + p)
            starts, best = where_greater(best, score, starts, p), maximum(score, best)
        top, row = greatest(best, starts)
        if not (top > 0 and begin <= row < end and state[WANTED, row] == 0):
            return count
        batch[count] = row
        state[WANTED, row] = -np.inf
    return len(batch)


@compiled_part
def best_move(dual: Dual, above: Move, i: int, spare: float) -> tuple[Move, int]:
    """With ‖β‖₁ limited, the steepest move and its rising row, given those above zero.

    A pair on one side of zero keeps ‖β‖₁. A regression may also lower it, or use up the ``spare``.
    """
    state, m, w = dual.state, dual.state.shape[1], width_of(dual.state)
    best, starts, lowest = full(state, -np.inf), full(state, 0), full(state, np.inf)
    for p in range(0, len(dual.beta), w):
        rising = load(state, p) + load(state, RISE_BELOW * m + p)
        starts, best = where_greater(best, rising, starts, p), maximum(rising, best)
        lowest = minimum(load(state, p) + load(state, FALL_BELOW * m + p), lowest)
    (high, i_below), low = greatest(best, starts), least(lowest)
    may_fall, steepest = dual.lower[0] < 0 < dual.upper[0], above.high - above.low
    rises_below = falls_below = False
    if high - low > steepest:
        steepest, rises_below, falls_below = high - low, True, True
    if may_fall and high - above.low > steepest:
        steepest, rises_below, falls_below = high - above.low, True, False
    if spare > 0 and above.high - low > steepest:
        rises_below, falls_below = False, True
    rise, fall = RISE_BELOW if rises_below else RISE, FALL_BELOW if falls_below else FALL
    move = Move(high if rises_below else above.high, low if falls_below else above.low, rise, fall)
    return move, i_below if rises_below else i


@compiled_part
def take_steps(dual: Dual, kernel: LazyKernel, tol: float, max_steps: int) -> tuple[int, float]:
    """Improve β until no pair violates optimality by ``tol``. Return the steps and violation."""
    _, beta, lower, upper, epsilon, state, limit = dual
    epsilon, spare = 1.0 if limit else epsilon, limit  # With a limit, zero is always a kink.
    K, slots, batch = kernel.K, kernel.slots, kernel.batches[0]
    n, m, w, smallest = len(beta), state.shape[1], width_of(state), np.inf
    for i in range(len(beta)):
        set_all_offsets(dual, i)
        spare -= abs(beta[i])
        smallest = min(smallest, abs(state[DIAGONAL, i]) if state[DIAGONAL, i] else np.inf)
    smallest, limits = smallest if smallest < np.inf else 1.0, np.finfo(state.dtype)
    spare = spare if spare > SPARE * limit and lower[0] < 0 < upper[0] else 0.0
    i = j = 0
    step, steps = 0.0, 0
    while True:
        # One pass applies the last step to r, and finds the steepest rise and the lowest fall.
        best, starts, lowest = full(state, -np.inf), full(state, 0), full(state, np.inf)
        size, row_i, row_j = full(state, step), slots[i] * K.shape[1], slots[j] * K.shape[1]
        for p in range(0, n, w):
            r = load(state, p)
            if steps:
                r -= size * (load(K, row_i + p) - load(K, row_j + p))
                store(state, p, r)
            rising = r + load(state, RISE * m + p)
            starts, best = where_greater(best, rising, starts, p), maximum(rising, best)
            lowest = minimum(r + load(state, FALL * m + p), lowest)
        (high, i), low = greatest(best, starts), least(lowest)
        move = Move(high, low, np.intp(RISE), np.intp(FALL))
        if limit:
            move, i = best_move(dual, move, i, spare)
        # Any ε between the two sides' slopes leaves at most the sum of their violations.
        high, fall, violation = move.high, move.fall, (move.high - move.low) * (1 + (limit > 0))
        # After an overflow, NaN can lead a search to the padding beyond the last row.
        if not violation > tol or steps >= max_steps or not 0 <= i < len(beta):
            return steps, violation

        # A curvature below this is only rounding. K's diagonal may span many orders of magnitude.
        flat = max(limits.eps * max(abs(state[DIAGONAL, i]), smallest), np.sqrt(limits.tiny))
        if len(K) < len(beta):
            make_room(dual, kernel, 2 * len(batch))
        for partner in range(2):
            if partner:
                # Of all j, the one whose exact step gains most: slope² / curvature.
                best, starts, row_i = full(state, 0), full(state, 0), slots[i] * K.shape[1]
                for p in range(0, n, w):
                    slope = maximum(high - (load(state, p) + load(state, fall * m + p)), 0)
                    both = load(state, DIAGONAL * m + p) + state[DIAGONAL, i]
                    gain = slope * slope / maximum(both - 2 * load(K, row_i + p), flat)
                    starts, best = where_greater(best, gain, starts, p), maximum(gain, best)
                top, j = greatest(best, starts)
                if not (top > 0 and 0 <= j < len(beta)):
                    return steps, violation
            batch[0] = j if partner else i
            if slots[batch[0]] < 0:
                begin, end = side_of(kernel, batch[0], n)
                count = choose_batch(state, begin, end, move, batch)
                compute_batch(dual, kernel, count)

        # The exact step along e_i - e_j, as far as both multipliers may go.
        curvature = max(state[DIAGONAL, i] + state[DIAGONAL, j] - 2.0 * K[slots[i], j], flat)
        end_i = ends(beta[i], lower[i], upper[i], epsilon)[1]
        end_j = ends(beta[j], lower[j], upper[j], epsilon)[0]
        room_i, room_j = end_i - beta[i], beta[j] - end_j
        step = min((high - (state[RESIDUAL, j] + state[fall, j])) / curvature, min(room_i, room_j))
        if move.rise == RISE and fall == FALL_BELOW:
            step = min(step, spare / 2)
        spare -= 2 * step * ((move.rise == RISE) - (fall == FALL))
        beta[i] = end_i if step == room_i else beta[i] + step
        beta[j] = end_j if step == room_j else beta[j] - step
        set_all_offsets(dual, i)
        set_all_offsets(dual, j)
        steps += 1
