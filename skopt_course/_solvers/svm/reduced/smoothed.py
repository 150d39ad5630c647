"""Newton's method on a smoothed loss, which finds out on which side of its margin each row lies.

The loss is that of `smoothed_loss`, and the method that of Li, Sun and Toh (2018), "A highly
efficient semismooth Newton augmented Lagrangian method for solving Lasso problems". Only the rows
in the band have a curvature. If they are many, the Hessian comes from a sample of them. So a step
needs kernel sums over all rows, and the features of only a few.

Such a Hessian is noisy, and knows nothing of the rows that are about to enter the band. Three
standard remedies make up for that: it is averaged with the earlier ones, it is damped as in the
method of Levenberg and Marquardt, and the steps are combined as in conjugate gradients.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from ...._base.arrays import Array, stack_rows
from ...._base.runtime.blocks import Blocks, States, add_up
from ...._base.runtime.threads import parallel_map, spans
from ...interior_point.cholesky import factorize
from ...kernels.components import Components
from . import smoothed_loss

NAME = "newton"
#: The Hessian's sample has this many rows for each component.
_SAMPLE_PER_COMPONENT = 4
#: It may always have this many.
_LEAST_SAMPLE = 2000
#: A thread takes at least this many rows of the sample at a time.
_BLOCK_ROWS = 1024
#: The earlier Hessians have this share in the average.
_MEMORY = 0.6
#: The damping holds f back at each component, at most as this share of a sampled row would.
#: With more, short steps would be taken for the end.
_MOST_DAMPING = 0.3
#: The damping rises if the line search keeps less than this share of a step, and falls otherwise.
_GOOD_LENGTH = 0.7
#: It changes by at most this factor in one step.
_DAMPING_CHANGE = 3.0
#: The line search finds a step's length to this share of it.
_LENGTH_ACCURACY = 0.05
#: No step is made longer than this many times its own length.
_LONGEST = 1024.0


class _LastStep(NamedTuple):
    """What conjugate gradients need of the step before."""

    #: Minus the gradient, and its product with the inverse Hessian and itself.
    descent: Array
    descent_size: float
    step: Array


class SmoothedNewton:
    """A model f = w'φ + b on blocks that are `ReducedBlock`, and steps that improve it.

    Attributes
    ----------
    width : float
        That of the band.
    n_in_band : int
        The rows that were in the band at the start of the last step.
    """

    def __init__(
        self,
        blocks: Blocks,
        components: Components,
        *,
        alpha: Array,
        intercept: float,
        width: float,
        typical_cost: float,
    ) -> None:
        self._blocks = blocks
        self._components = components
        self._typical_cost = typical_cost
        self._w = components.to_weights(alpha)
        self.intercept = intercept
        self.width = width
        self.n_in_band = 0
        self._rows, _ = blocks.apply(smoothed_loss.start, None, alpha, intercept)
        at_components = np.column_stack([components.factor, np.ones(len(components))])
        #: The sum of the squares by which a step changes f at the components, as a matrix.
        self._metric = at_components.T @ at_components
        #: Σ β_i k(x_i, Z), which only the rows whose β changes are added to.
        self._sums = np.zeros(len(components))
        self._mean_hessian: Array | None = None
        self._damping = _MOST_DAMPING
        self._last: _LastStep | None = None

    @property
    def alpha(self) -> Array:
        """The coefficients of the components."""
        return self._components.to_coefficients(self._w)

    def row_values(self) -> States:
        """Each block's `RowValues`, where β is minus the slope of the smoothed loss."""
        return self._blocks.apply(smoothed_loss.row_values, self._rows, self.width)[0]

    def next_round(self, width: float) -> None:
        """Move the anchors to the present β, and go on with a band of this width."""
        self._rows, _ = self._blocks.apply(smoothed_loss.move_anchors, self._rows, self.width)
        self.width = width
        self._last = None

    def step(self) -> float:
        """Take a step. Return about how far the band's rows had to go, as a share of its width."""
        descent = self._descent()
        hessian = self._damped_hessian()
        total_curvature = hessian[-1, -1]
        factor = factorize(hessian, np.append(np.ones(len(self._w)), 0.0))
        if factor is None:  # Something has overflowed.
            return 0.0
        step = self._conjugate(lapack.dpotrs(factor, descent, 1)[0], descent)
        promise = float(descent @ step)
        if not promise > 0:
            return 0.0

        coefficients = self._components.to_coefficients(step[:-1])
        rows, _ = self._blocks.apply(
            smoothed_loss.set_direction, self._rows, coefficients, step[-1]
        )

        def slope(length: float) -> float:
            if not length:
                return -promise
            of_penalty = (self._w + length * step[:-1]) @ step[:-1]
            descents = self._blocks.apply(smoothed_loss.descent_at, rows, length, self.width)[1]
            return float(of_penalty - sum(descents))

        length = _find_root(slope)
        self._rows, _ = self._blocks.apply(smoothed_loss.move, rows, length)
        self._w += length * step[:-1]
        self.intercept += length * step[-1]
        change = np.clip(length / _GOOD_LENGTH, 1 / _DAMPING_CHANGE, _DAMPING_CHANGE)
        self._damping = min(self._damping / change, _MOST_DAMPING)
        return math.sqrt(max(length, 1.0) * promise / total_curvature) / self.width

    def _descent(self) -> Array:
        """Minus the gradient in (w, b)."""
        self._rows, parts = self._blocks.apply(
            smoothed_loss.new_multipliers, self._rows, self.width
        )
        more_sums, imbalance, self.n_in_band = add_up(parts)
        self._sums += more_sums
        return np.append(self._components.to_features(self._sums) - self._w, imbalance)

    def _conjugate(self, newton_step: Array, descent: Array) -> Array:
        """Newton's step, plus some of the last one by the rule of Polak and Ribière."""
        step, last = newton_step, self._last
        if last:
            share = newton_step @ (descent - last.descent) / last.descent_size
            if share > 0 and descent @ (newton_step + share * last.step) > 0:
                step = newton_step + share * last.step
        self._last = _LastStep(descent, float(descent @ newton_step), step)
        return step

    def _damped_hessian(self) -> Array:
        """The loss's second derivatives in (w, b)."""
        stride = self.n_in_band // max(_SAMPLE_PER_COMPONENT * len(self._w), _LEAST_SAMPLE) + 1
        hessian = self._sampled_hessian(stride)
        if self._mean_hessian is not None:
            hessian += _MEMORY * (self._mean_hessian - hessian)
        self._mean_hessian = hessian
        curvature_of_a_row = stride * self._typical_cost / self.width
        return hessian + self._damping * curvature_of_a_row * self._metric

    def _sampled_hessian(self, stride: int) -> Array:
        """The estimate from every so many rows of the band."""
        order = len(self._w) + 1
        _, samples = self._blocks.apply(
            smoothed_loss.sample_of_band, self._rows, self.width, stride
        )
        X = stack_rows([rows for rows, _ in samples])
        roots = np.sqrt(stride * np.concatenate([curvatures for _, curvatures in samples]))

        def outer_sum(part: slice) -> Array:
            scaled = np.empty((part.stop - part.start, order))
            scaled[:, :-1] = self._components.features(X[part])
            scaled[:, -1] = 1.0
            scaled *= roots[part, None]
            return scaled.T @ scaled

        sums = parallel_map(outer_sum, spans(len(roots), max(_BLOCK_ROWS, order)))
        return sum(sums, np.zeros((order, order)))


def _find_root(slope: Callable[[float], float]) -> float:
    """The length at which an increasing slope, which is negative at zero, reaches zero."""
    slope = cache(slope)
    low, high = 0.0, 1.0
    while slope(high) < 0:
        if high >= _LONGEST:
            return high
        low, high = high, 2 * high
    return brentq(slope, low, high, xtol=1e-12, rtol=_LENGTH_ACCURACY, disp=False)
