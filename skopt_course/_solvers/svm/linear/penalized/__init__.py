"""The linear models of liblinear, whose intercept is penalized like any other weight.

`problem` states them, `joint` states Crammer and Singer's, and `certify` checks an answer. `choose`
hands a squared loss to `newton`, any other to an interior-point method in `central` or
`joint_path`, and wide rows first to `ascent`. A small table with few support vectors goes to
`active_set`. `l1` starts with `newton`, and hands what that leaves to `l1_path`.
"""

from .choose import Job, Planes, solve_in_blocks, solve_in_memory
from .examples import Examples
from .features import Features
from .newton import DEFAULT_STEPS
from .problem import Formulation
