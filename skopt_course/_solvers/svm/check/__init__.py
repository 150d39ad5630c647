"""The check that every answer must pass, and what its verdict means."""

from .certify import (
    EXACT,
    FINEST_MARGIN,
    GAP,
    LARGEST_GAP,
    LARGEST_SHARE,
    Measures,
    Norms,
    Verdict,
    best_intercept,
    certify,
    check_outputs,
    finest_margin,
    judge,
    largest_miss,
    measure_linear,
    merged,
    offset_of,
    row_losses,
)
from .explain import explained, with_assumptions, with_remedy, with_unit_margins
