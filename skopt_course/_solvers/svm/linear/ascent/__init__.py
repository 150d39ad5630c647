"""Coordinate ascent on the dual, for wide or very sparse rows. It needs only the rows' entries.

It maximizes the dual over one multiplier at a time, as in Hsieh, Chang, Lin, Keerthi and
Sundararajan (2008), "A dual coordinate descent method for large-scale linear SVM".

A *sweep* visits some rows once each, and a *pass* is the work of a sweep over all rows. A *round*
picks a working set of rows and sweeps it many times. `driver` runs the rounds until the check
passes. They are those of `rounds`, or of `joint` for Crammer and Singer's problem.
"""

from .driver import NAME, solve_by_ascent, solve_by_coordinates
