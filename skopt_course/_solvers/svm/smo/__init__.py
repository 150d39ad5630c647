"""Sequential minimal optimization (SMO) on the dual of the support vector problem::

    max  t'β - ε ‖β‖₁ - β'Kβ/2    with  Σ β_i = 0  and  lower ≤ β ≤ upper

In the manual's symbols, β_i is y_i λ_i for a classifier and λ⁺_i - λ⁻_i for a regression. A step
raises one β_i and lowers one β_j by the same amount (Platt, 1998). The pair is chosen as in Fan,
Chen and Lin (2005), "Working set selection using second order information for training support
vector machines".

A ν model also keeps ‖β‖₁, as in Chang and Lin (2001), "Training ν-support vector classifiers".

`driver` solves a stack along a path in rounds: descend, check, and go on with the problems that
failed. `rounds` says how far a round descends and in which precision. A descent takes the rows
`all_at_once`, or in `working_sets`. Both call the one loop in `_loops/smo` through `compiled`.
"""

from .driver import SmoAnswers, solve_by_smo, solve_one_by_smo
from .rounds import SmoOptions
