"""The front of two objectives, which is a curve in one or more pieces.

A point's *position* is F₁ - F₂. It grows from -1 to 1 along the front, and is constant on a ray.
"""

import numpy as np

from .._base.arrays import Array
from ._layout import along_pieces
from ._normalized import FrontPoint
from ._survey import Survey
from ._targets import FrontTargets, spaced_objectives

#: The survey halves the intervals between known positions this often.
_HALVINGS = 4
#: Where there are gaps there may be small pieces too, so a broken curve is halved this much more.
_BROKEN_HALVINGS = 2
#: The intervals at the ends of a curve's pieces are halved this many more times.
_END_HALVINGS = 5
#: An interval is halved only if it is this many times as wide as it should be.
_TOO_WIDE = 1.5
#: A target may move by this share of the spacing, to suit its start.
_LONGEST_MOVE = 0.02
#: This many secant steps bring a start to the position of its target.
_SECANT_STEPS = 4


def survey_curve(survey: Survey) -> None:
    """Halve the intervals between the positions of known rays, and most often beside a gap."""
    for halving in range(_HALVINGS + _BROKEN_HALVINGS + _END_HALVINGS):
        positions, is_minimum = _tried_positions(survey)
        most_halvings = _HALVINGS if is_minimum.all() else _HALVINGS + _BROKEN_HALVINGS
        is_at_end = is_minimum[1:] != is_minimum[:-1]
        widths = 2.0 ** -np.where(is_at_end, halving, min(halving, most_halvings - 1))
        middles = (positions[1:] + positions[:-1]) / 2
        known, x = _position(survey.F), survey.x
        for middle in middles[np.diff(positions) > _TOO_WIDE * widths]:
            start = _interpolate(x, np.interp([middle], known, np.arange(len(x))))[0]
            survey.solve_toward(np.array([1 + middle, 1 - middle]) / 2, start)
        survey.prune_and_rescale()


def plan_curve(survey: Survey, count: int, epsilon: bool) -> tuple[list[FrontPoint], FrontTargets]:
    """Even points along the surveyed pieces: those that are known, and targets for the rest."""
    is_joined = np.diff(np.flatnonzero(_tried_positions(survey)[1])) == 1
    lengths = np.linalg.norm(np.diff(survey.F[:, spaced_objectives(epsilon)], axis=0), axis=1)
    indices = along_pieces(lengths, is_joined, count)
    known, between = indices[indices % 1 == 0].astype(int), indices[indices % 1 > 0]
    F = _interpolate(survey.F, between)
    targets = FrontTargets(F, _starts_at(survey, between, _position(F)))
    longest_move = 0.0 if epsilon else _LONGEST_MOVE * lengths[is_joined].sum() / count
    return [survey.minima[k] for k in known], targets.moved_to_starts(survey, longest_move)


def _position(F: Array) -> Array:
    return F[:, 0] - F[:, 1]


def _tried_positions(survey: Survey) -> tuple[Array, Array]:
    """The sorted positions of the minima and of the rays that missed, and which are minima."""
    known, missed = _position(survey.F), _position(survey.missed_rays())
    positions = np.append(known, missed[(known[0] < missed) & (missed < known[-1])])
    order = np.argsort(positions)
    return positions[order], order < len(known)


def _interpolate(rows: Array, indices: Array) -> Array:
    """Rows at fractional indices."""
    low = indices.astype(int)
    high = np.minimum(low + 1, len(rows) - 1)
    return rows[low] + (indices - low)[:, None] * (rows[high] - rows[low])


def _starts_at(survey: Survey, indices: Array, positions: Array) -> Array:
    """For each position, an x between two known minima that has it, by the secant method."""
    low = np.floor(indices)
    last, last_error = low, _position(_interpolate(survey.F, low)) - positions
    with np.errstate(all="ignore"):
        for _ in range(_SECANT_STEPS):
            error = _position(survey.evaluate(_interpolate(survey.x, indices))) - positions
            moved = indices - error * (indices - last) / (error - last_error)
            last, last_error = indices, error
            indices = np.where((low < moved) & (moved < low + 1), moved, indices)
    return _interpolate(survey.x, indices)
