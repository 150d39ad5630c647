"""Solvers for linear models, which never form the Gram matrix. They are sorted by method.

- `ascent` is coordinate ascent on the dual, for wide or very sparse rows.
- `interior` has the interior-point methods, for rows in any units, in memory or in blocks.
- `newton` is Newton's method for a squared loss, and `l1` adds what the L1 penalty needs.
- `active_set` solves small tables exactly.

The first two solve a `SupportVectorProblem`. All solve the problems of ``LinearSVC`` and
``LinearSVR``, which `penalized` hands to them by the table in `..routes`.
"""
