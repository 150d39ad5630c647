"""The loss of a model, computed afresh, beside the bound that the multipliers prove."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array
from ..._base.certificate import Certificate
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks
from .design import Design, DesignUnits, rounding
from .problem import NormSettings, NormSolution

#: The capped gap that is always allowed. Unlike the plain gap, it shows every multiplier's error.
_CAPPED_GAP = 1e-6


class Loss(NamedTuple):
    """Each target's residual: its norm under weights that add up to 1, and its largest entry."""

    norm: Any
    largest: Any


def loss_of(blocks: Blocks, theta: Array, p: float) -> Loss:
    """The `Loss` of θ on blocks of `Design` rows."""
    sums, peaks = zip(*blocks.apply(_block_loss, None, theta, p)[1], strict=True)
    largest = np.max(peaks, axis=0)
    return Loss(largest if p == math.inf else sum(sums) ** (1 / p), largest)


def certify(
    loss: Loss, theta: Array, answer: NormSolution, settings: NormSettings, units: DesignUnits
) -> Certificate:
    """The certificate of one target, converted from ``units`` back to the caller's."""
    primal, largest = map(float, loss)
    gap = primal - answer.bound
    rounding_error = 4 * rounding(theta) + 4 * EPSILON * primal
    status = Status.OPTIMAL
    message = ""
    is_close = abs(gap) <= settings.tol * primal + rounding_error
    if not (is_close and answer.capped_gap <= max(settings.tol, _CAPPED_GAP)):
        status = answer.limit or Status.STALLED
    elif largest <= rounding_error:
        primal = 0.0
        message = "The model fits every row, up to rounding."
    elif gap > settings.tol * primal:
        message = "The gap is within the rounding of the model's own predictions."
    gain = float(units.y_gain)
    unit = float(units.weight_sum or 1.0) ** (1 / settings.p) / gain
    dual = min(max(float(answer.bound), 0.0), primal)
    violation = (primal - dual if primal else largest) / gain
    return Certificate(status, answer.solver, primal * unit, dual * unit, violation, message)


def _block_loss(design: Design, _: None, theta: Array, p: float) -> tuple[None, Any]:
    r = design.residual(theta)
    losses = r * r if p == 2 else design.deviations(r)
    return None, (design.weights @ losses, np.abs(r).max(axis=0, initial=0.0))
