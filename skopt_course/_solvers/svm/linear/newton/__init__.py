"""Newton's method for a squared loss: `steps` is the loop, and `directions` solves its systems."""

from .directions import ByColumns, Conjugate, Directions, Factored
from .steps import NAME, PLAIN_STEPS, improve_by_multipliers, solve_by_newton, take_plain_steps
