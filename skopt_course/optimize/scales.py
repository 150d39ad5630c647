"""Learning each variable's scale from how the gradient responds to small moves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .differences import FINEST
from .noise import guarded, inward
from .objective import Objective
from .stepping import Differences, frozen_steps

#: A probe moves each variable by this share of its length.
_MOVE = 1e-5
#: Each round takes the largest response to this many random moves.
_PROBES_PER_ROUND = 3
#: The scales are corrected in at most this many rounds.
_MOST_ROUNDS = 6
#: The rounds end once all responses are within this factor of each other.
_BALANCED = 1e2
#: A variable to which nothing responds moves farther by this factor in the next round.
_MOVE_GROWTH = 1e3
#: The move of a variable to which nothing responds grows at most this often.
_MOST_GROWTHS = 3
#: The rounding error of a given gradient, as a share of |f| for each unit of a variable's size.
_GRADIENT_ROUNDING = 1e-17
#: An entry of the diagonal is known if it exceeds its error by this factor.
_SIGNIFICANT = 10.0
#: A length from the diagonal is trusted up to this multiple of the median, each in its variable's
#: size.
_LONGEST_USUAL = 30.0
#: Scales within this factor of the assumed ones are not worth a change of method.
CLOSE_SCALES = 1e2


class Scales(NamedTuple):
    """Over its length, each variable's curvature changes f by about ``change``.

    The length is infinite for a variable that shows no curvature.
    """

    lengths: Array
    change: float


def equilibrate(
    gradient: Callable[[Array], Array],
    x: Array,
    at_x: Array,
    noise: Any,
    guess: Scales,
    lower: Any,
    upper: Any,
) -> Scales:
    """Scale the Hessian to rows of equal size, from its products alone (Bradley and Murray, 2011).

    ``at_x`` is the gradient at x, and ``noise`` its error. A guessed length of zero stays zero.
    """
    random = np.random.default_rng(0)
    lengths, change = guess
    curved, moving = np.zeros(len(x), dtype=bool), lengths > 0
    for k in range(_MOST_ROUNDS):
        wanted = np.maximum(_MOVE * lengths, moving * FINEST * np.abs(x))
        # The gradient's error grows with the terms of f, and so with a long move.
        growth = max(1.0, np.abs(at_x) @ wanted / (np.abs(at_x) @ guess.lengths or np.inf))
        least_response = 1e2 * growth * noise + 1e-13 * np.abs(at_x)
        response, sizes = np.zeros((2, len(x)))
        for _ in range(_PROBES_PER_ROUND):
            # Between 1/2 and 1 with either sign. Equal sizes would cancel in a regular pattern.
            move = random.random(len(x)) - 0.5
            move = inward(x, wanted * (move + np.copysign(0.5, move)), lower, upper)
            np.maximum(response, np.abs(guarded(gradient, x + move, x) - at_x), out=response)
            np.maximum(sizes, np.abs(move), out=sizes)
            if (response <= least_response).all():  # f is linear, as far as this round goes.
                break
        if not np.isfinite(response).all():
            lengths = lengths / _MOVE_GROWTH
            continue
        curved = (response > least_response) & (sizes > 0)
        rises = (response * sizes)[curved]
        change = change or (float(np.median(rises)) / _MOVE**2 if len(rises) else 0.0)
        lengths = lengths * (_MOVE_GROWTH if k < _MOST_GROWTHS else 1.0)
        lengths[curved] = sizes[curved] * np.sqrt(change / rises)
        is_complete = k >= _MOST_GROWTHS or curved[sizes > 0].all()
        if is_complete and not rises.max(initial=0.0) > _BALANCED * rises.min(initial=np.inf):
            break
    return Scales(np.where(curved | ~moving, lengths, np.inf), change)


def learn_scales(objective: Objective, x: Array) -> Scales:
    """The scales of f at a method's start."""
    value, gradient = objective.value(x), objective.gradient(x)
    sizes = np.where(x != 0, np.minimum(objective.sizes(x), 1e3 * np.abs(x)), 1.0)
    with np.errstate(all="ignore"), frozen_steps():
        scales = _from_diagonal(objective.differences, value, sizes)
        if scales is None:
            terms = max(abs(value), float(np.abs(gradient) @ np.abs(x)))  # They may cancel in f.
            # A given gradient has rounding errors too, which must not pass for a tiny curvature.
            noise = objective.gradient_noise(x, terms) + _GRADIENT_ROUNDING * abs(value) / sizes
            guess, bounds = Scales(sizes, abs(value)), (objective.lower, objective.upper)
            scales = equilibrate(objective.nearby_gradient, x, gradient, noise, guess, *bounds)
        lengths, change = scales
        # f may be near zero by chance. Newton's step along an axis shows how much it can fall.
        falls = (gradient * lengths)[np.isfinite(lengths)] ** 2 / change
    objective.remember(x, value, gradient)
    fall = max(change, float(np.median(falls))) if len(falls) else change
    return Scales(lengths * np.sqrt(fall / change) if change else lengths, fall)


def _from_diagonal(differences: Differences, value: float, sizes: Array) -> Scales | None:
    """The scales from the Hessian's diagonal, which differences have shown at no extra cost.

    There are none if an entry is unusually small, since that variable may act through the others.
    """
    if differences.curvatures is None or not value:
        return None
    curvatures = np.abs(differences.curvatures)
    if not (curvatures * differences.steps > _SIGNIFICANT * differences.errors).all():
        return None
    lengths = np.sqrt(abs(value) / curvatures)
    is_usual = lengths / sizes <= _LONGEST_USUAL * np.median(lengths / sizes)
    return Scales(lengths, abs(value)) if is_usual.all() and lengths.all() else None


def differ(lengths: Array, assumed: Any, factor: float = CLOSE_SCALES) -> bool:
    """Whether the proportions of the lengths are far from those that a method assumes."""
    ratios = lengths / assumed
    return bool(ratios.max() > factor * ratios.min())
