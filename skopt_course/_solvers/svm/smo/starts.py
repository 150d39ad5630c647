"""Starting from the multipliers of a problem with another C."""

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_in_place

#: A multiplier within this share of its bound is at it, but for the rounding of C.
_AT_BOUND = 1e-14
#: If C rises this many times and this share of the rows was at the old C, most of those cease to be
#: support vectors. Taking them out costs SMO more steps than finding the others anew.
_LEAP, _CROWD = 4.0, 0.25


@compiled_in_place
def rescale(
    beta: Array, output: Array, target: Array, lower: Array, upper: Array, epsilon: float
) -> bool:
    """Multiply β and ``output``, which is Kβ, by the factor that makes the best start.

    Where the classes overlap, that takes the multipliers at the old C to the new one. Where the
    margin is nearly a hard one it is 1, or else 0. Return whether β has changed.
    """
    factor, gain, norm, at_bound = np.inf, 0.0, 0.0, 0
    for i in range(len(beta)):
        if beta[i]:
            factor = min(factor, (upper[i] if beta[i] > 0 else lower[i]) / beta[i])
            gain += target[i] * beta[i] - epsilon * abs(beta[i])
            norm += output[i] * beta[i]
    # Along the ray, the dual objective is s·gain - s²·norm/2.
    if not (factor < 1 or (1 < factor < np.inf and gain > norm * (factor + 1) / 2)):
        for i in range(len(beta)):
            at_bound += factor * abs(beta[i]) >= (1 - _AT_BOUND) * max(upper[i], -lower[i])
        if not (_LEAP <= factor < np.inf and at_bound > _CROWD * len(beta)):
            return False
        factor = 0.0
    for i in range(len(beta)):
        bound = upper[i] if beta[i] > 0 else lower[i]
        beta[i], output[i] = factor * beta[i], factor * output[i]
        if beta[i] and abs(beta[i]) >= (1 - _AT_BOUND) * abs(bound):
            beta[i] = bound
    return True
