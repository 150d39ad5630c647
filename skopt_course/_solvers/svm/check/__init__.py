"""The check that every answer must pass, and what its verdict means."""

from .answers import certify
from .blocks import check_blocks
from .constant import constant_solution, covering_certificate, may_be_constant, middle_of_targets
from .explain import explained, with_assumptions, with_remedy, with_unit_margins
from .hinge import largest_miss, row_losses
from .intercept import at_best_epsilon, best_intercept, weighted_quantile
from .linear import measure_linear, offset_of
from .nu import FINEST_MARGIN, finest_margin
from .penalized import check_penalized, zero_certificate
from .stacks import EXACT, CheckedPoint, certify_stack
from .verdict import LARGEST_GAP, LARGEST_SHARE, Measures, Penalty, Verdict, judge, merged
