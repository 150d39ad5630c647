"""Starting from the multipliers of a problem with another C."""

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_in_place

#: A multiplier within this share of its bound is at it, but for the rounding of C.
_AT_BOUND = 1e-14


@compiled_in_place
def rescale(
    beta: Array, output: Array, target: Array, lower: Array, upper: Array, epsilon: float
) -> bool:
    """Multiply β and ``output``, which is Kβ, by the factor that makes the better start.

    That is 1, or the factor that takes the multipliers at the old C to the new one. The second
    wins where the classes overlap, and the first where the margin is nearly a hard one. Return
    whether β has changed.
    """
    most, gain, norm = np.inf, 0.0, 0.0
    for i in range(len(beta)):
        if beta[i]:
            most = min(most, (upper[i] if beta[i] > 0 else lower[i]) / beta[i])
            gain, norm = (
                gain + target[i] * beta[i] - epsilon * abs(beta[i]),
                norm + output[i] * beta[i],
            )
    # Along the ray, the dual objective is s·gain - s²·norm/2.
    if not (most < 1 or (1 < most < np.inf and gain > norm * (most + 1) / 2)):
        return False
    for i in range(len(beta)):
        bound = upper[i] if beta[i] > 0 else lower[i]
        beta[i], output[i] = most * beta[i], most * output[i]
        if beta[i] and abs(beta[i]) >= (1 - _AT_BOUND) * abs(bound):
            beta[i] = bound
    return True
