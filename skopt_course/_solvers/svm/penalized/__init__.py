"""The linear models of liblinear, whose intercept is penalized like any other weight.

`problem` states them, `joint` states Crammer and Singer's, and `certify` checks an answer. `choose`
hands them to `newton`, to `ascent`, or by way of `central` to the interior-point method.
"""

from .choose import Job, Planes, solve_in_blocks, solve_in_memory
from .examples import Examples
from .features import Features
from .problem import Formulation
