"""The table of routes: which solver gets a problem, and which one is next if that one gives up.

Every threshold that picks a solver, or a way for a solver to work, stands here. The choice depends
on the problem alone. This file imports no solver, and `solve.py` runs its tables.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Route(NamedTuple):
    """A solver, and the problems on which it is tried. A table is tried from the top down."""

    solver: str
    when: Callable[[Any], bool] = lambda facts: True
    #: The steps or passes after which it hands the problem to the next route, if it is ever to.
    limit: Callable[[Any], float] | None = None


# The models with a free intercept: all but `LinearSVC` and `LinearSVR`.

#: A data set of up to this many rows is solved exactly whatever ``tol`` is, as that costs little.
SMALL_DATA = 150
#: A problem of two classes and up to this many rows is like those of the course.
COURSE_ROWS = 100
#: Up to this many rows, factoring the kernel matrix takes seconds at most.
FACTORABLE_ROWS = 3000
#: Up to this many rows, SMO solves a linear problem before another solver is set up.
SMO_LINEAR_ROWS = 500
#: Up to this many rows for each column, classes tend to be separable, and SMO is then quick.
SMO_ROWS_PER_COLUMN = 10
#: Up to this many rows, SMO on many linear problems at once beats other solvers on each in turn.
SMO_ROWS_OF_MANY = 1600
#: The SMO steps that a problem always gets. They take less time than starting another solver.
FEWEST_SMO_STEPS = 20_000
#: The SMO steps after which C = ∞ is suspected to have no solution, which SMO would not find out.
HARD_SMO_STEPS = 100_000
#: The rows of such a problem that are solved alone, to see whether even they have no solution.
SAMPLE_ROWS = 1000
#: Coordinate ascent is worth a try if the interior-point method costs as much as this many passes.
FEWEST_PASSES = 600
#: The passes that coordinate ascent may spend on finishing the interior-point method's work.
FINISHING_PASSES = 300


class Facts(NamedTuple):
    """What the tables below know of a problem, or of the largest problem of a stack."""

    n_rows: int
    n_features: int
    is_linear: bool
    #: Whether the rows are sparse and have very many columns.
    is_wide: bool
    #: Whether C = ∞.
    is_hard: bool
    #: Whether the whole data set is small. A one-vs-one pair may be small, but one of hundreds.
    is_small: bool
    #: Whether there are more pairs of classes, or more points of a path, to be solved with it.
    is_one_of_many: bool
    #: Whether the caller wants the QP as the course states it: see `wants_course_qp`.
    wants_qp: bool
    #: Whether the caller has set ``max_iter``.
    has_max_iter: bool
    #: The interior-point method's cost in passes of coordinate ascent, or ∞ if it does not fit in
    #: memory. It is estimated only for a linear problem that is solved by itself.
    interior_point_passes: float = 0.0

    @property
    def is_factorable(self) -> bool:
        """Whether another solver may take a kernel over from SMO, whose steps max_iter counts."""
        return self.n_rows <= FACTORABLE_ROWS and not self.has_max_iter

    @property
    def may_be_infeasible(self) -> bool:
        """Whether there may be no solution, and no limit of the caller's to end the search."""
        return self.is_hard and not self.has_max_iter

    @property
    def suits_linear_smo(self) -> bool:
        """Whether SMO is likely to beat the solvers that work on the features."""
        if self.is_hard:
            return False
        if self.n_rows <= SMO_LINEAR_ROWS:
            return True
        if self.is_wide:  # Coordinate ascent is faster on those.
            return False
        has_few_rows = self.n_rows <= min(SMO_ROWS_PER_COLUMN * self.n_features, FACTORABLE_ROWS)
        return has_few_rows or (self.is_one_of_many and self.n_rows <= SMO_ROWS_OF_MANY)


def wants_course_qp(n_rows: int, *, dual: bool, follows_course: bool, is_one_of_many: bool) -> bool:
    """Whether a problem on a small data set goes to OSQP first. Only a QP can be the primal."""
    return not dual or (follows_course and not is_one_of_many and n_rows <= COURSE_ROWS)


def _smo_steps(facts: Facts) -> float:
    """The SMO steps that cost about as much as the interior-point method."""
    n, d = facts.n_rows, facts.n_features
    if facts.is_linear:  # It takes about 2e6 + n min(n, d)²/2 nanoseconds, and a step n + 100.
        return max((2e6 + n * min(n, d) ** 2 / 2) / (n + 100), FEWEST_SMO_STEPS)
    return HARD_SMO_STEPS if facts.is_hard else max(2 * n**2, FEWEST_SMO_STEPS)


# fmt: off
#: Coordinate ascent's cost is unknown in advance, so it gets a third of the other method's.
ON_FEATURES = [
    Route("coordinate-ascent", lambda f: f.interior_point_passes >= FEWEST_PASSES,
                               limit=lambda f: f.interior_point_passes / 3),
    Route("interior-point",    lambda f: f.interior_point_passes < math.inf),
    Route("coordinate-ascent", lambda f: f.interior_point_passes < FEWEST_PASSES,
                               limit=lambda f: FINISHING_PASSES),
]
LINEAR = [
    Route("qp",                lambda f: f.wants_qp),
    Route("smo",               lambda f: f.is_small or f.suits_linear_smo,
                               limit=_smo_steps),
    Route("qp",                lambda f: f.is_small and not f.wants_qp),
    *ON_FEATURES,
]
KERNEL = [
    Route("qp",                lambda f: f.wants_qp),
    Route("smo",               lambda f: f.is_small or f.is_factorable or f.may_be_infeasible,
                               limit=_smo_steps),
    Route("qp",                lambda f: f.is_small and not f.wants_qp),
    Route("test-a-sample",     lambda f: f.may_be_infeasible and f.n_rows > SAMPLE_ROWS),
    Route("interior-point",    lambda f: f.is_factorable),
    Route("smo",               lambda f: not f.is_factorable),
]
NU = [
    Route("smo",               lambda f: f.is_small or f.is_factorable, limit=_smo_steps),
    Route("smo",               lambda f: not (f.is_small or f.is_factorable or f.is_linear)),
    Route("as-ordinary"),
]
#: Where a linear problem has no solution, SMO's multipliers only creep toward infinity.
ONLY_SMO = [
    Route("test-on-features",  lambda f: f.is_hard and f.is_linear),
    Route("smo"),
]
# fmt: on


def table_for(solver: str, *, is_linear: bool, is_nu: bool, is_convex: bool) -> list[Route]:
    """The routes for the caller's ``solver``. Only SMO takes a problem that is not convex."""
    if solver == "smo" or (solver == "auto" and not is_convex):
        return ONLY_SMO
    if solver == "auto":
        return NU if is_nu else LINEAR if is_linear else KERNEL
    if is_nu:
        return [Route("as-ordinary")]
    return [Route("interior-point" if solver == "interior-point" else "qp")]


# `LinearSVC` and `LinearSVR`, whose intercept is penalized. `linear/penalized.py` runs their table.

#: The active-set method gives up at this many free multipliers. Its work grows with their cube.
MOST_FREE_MULTIPLIERS = 256
#: With a squared loss most rows may be free, so it gets tables of up to that many rows. With any
#: other loss few are, and it gets this many rows.
ACTIVE_SET_HINGE_ROWS = 1000
#: It also gets up to this many rows for each entry of a row, since few of those tend to be free.
ACTIVE_SET_ROWS_PER_ENTRY = 30
#: It never gets more entries than this, since each of its rounds reads them all.
ACTIVE_SET_ENTRIES = 2**18
#: The largest order of a Hessian that is factored for a squared or a joint loss.
LARGEST_ORDER = 4000
#: The same under the L1 penalty, whose steps also sweep the factor many times.
LARGEST_L1_ORDER = 1000
#: With more columns than rows, the L1 penalty uses few. Up to this many are factored anyway.
FEW_L1_COLUMNS = 200
#: Newton's method costs about this share of the interior-point method.
NEWTON_SHARE = 0.2
#: Coordinate ascent takes about this many passes for a loss that is not squared.
HINGE_PASSES = 300
#: For a squared loss it takes this many times 1 + C‖x‖², which bounds the condition number.
SQUARED_LOSS_PASSES = 30
#: With many classes, a working set has about this many classes' worth of rows.
WORKING_CLASSES = 8
#: With a hinge loss its cost is less certain, so it gets this share of the interior-point method's.
HINGE_SHARE = 1 / 3
#: Where no Hessian can be factored, it hands over to conjugate gradients after this many passes.
MOST_PASSES = 3000


class PenalizedFacts(NamedTuple):
    """What chooses the solvers of ``LinearSVC`` and ``LinearSVR`` in memory."""

    is_squared: bool
    is_l1: bool
    is_joint: bool
    n_rows: int
    n_columns: int
    #: The entries of X that are stored.
    n_entries: int
    n_models: int
    #: The order of a Newton system, and whether the memory suffices for it.
    order: int
    fits_memory: bool
    #: The interior-point method's cost in passes of coordinate ascent; 0 if nothing beats it.
    interior_point_passes: float
    #: C‖x‖² for a typical row. It is computed only if that cost is not 0.
    hardness: float
    #: Whether a callback or ``verbose`` wants to hear of each step.
    is_observed: bool

    @property
    def is_small(self) -> bool:
        """Whether the active-set method is worth a try."""
        if self.is_l1 or self.is_joint or self.is_observed or self.n_entries > ACTIVE_SET_ENTRIES:
            return False
        most_rows = MOST_FREE_MULTIPLIERS if self.is_squared else ACTIVE_SET_HINGE_ROWS
        return self.n_rows <= max(
            most_rows, ACTIVE_SET_ROWS_PER_ENTRY * self.n_entries / self.n_rows
        )

    @property
    def is_factorable(self) -> bool:
        """Whether the Newton systems are to be factored."""
        if self.is_l1:
            is_narrow = self.n_columns <= max(self.n_rows, FEW_L1_COLUMNS)
            return self.fits_memory and is_narrow and self.order <= LARGEST_L1_ORDER
        has_other_solver = self.is_squared or self.is_joint
        return self.fits_memory and not (has_other_solver and self.order > LARGEST_ORDER)

    @property
    def suits_ascent(self) -> bool:
        """Whether coordinate ascent is expected to beat a second-order method."""
        if self.is_l1 or not self.is_factorable:
            return not self.is_l1
        if not self.is_squared:
            return self.interior_point_passes >= HINGE_PASSES
        passes = SQUARED_LOSS_PASSES * (1 + self.hardness) * min(WORKING_CLASSES / self.n_models, 1)
        return NEWTON_SHARE * self.interior_point_passes >= min(passes, HINGE_PASSES)

    @property
    def ascent_passes(self) -> float:
        """The passes after which coordinate ascent hands over."""
        if not self.is_factorable:
            return MOST_PASSES if self.is_squared else math.inf
        return self.interior_point_passes * (NEWTON_SHARE if self.is_squared else HINGE_SHARE)


# fmt: off
#: Each solver gets those problems of a fit that the ones above it have left. Rows on Dask go
#: straight to "newton" or "interior-point".
PENALIZED = [
    Route("active-set",         lambda f: f.is_small),
    Route("coordinate-ascent",  lambda f: f.suits_ascent, limit=lambda f: f.ascent_passes),
    Route("newton",             lambda f: f.is_squared and f.is_factorable),
    Route("matrix-free-newton", lambda f: f.is_squared and not f.is_factorable),
    Route("interior-point",     lambda f: not f.is_squared and f.is_factorable),
]
# fmt: on


# How SMO works: on all rows at once or on working sets, and in which precision.

#: Up to this many rows, passes over all of them are cheaper than the bookkeeping of working sets.
#: A path has no such limit, since it uses its kernel values again at every point.
ALL_AT_ONCE_ROWS = 3000
#: With more multiplications than this in a kernel matrix, one thread would keep Ctrl-C waiting.
ALL_AT_ONCE_COST = 1e10
#: All rows are taken at once only if this share of their kernel matrix fits. Few need all of it.
ALL_AT_ONCE_SHARE = 0.7
#: Beyond this C the gap needs more digits than float32 has, so that serves only in working sets.
FLOAT32_LARGEST_C = 100.0
#: With up to this many multiplications, computing a kernel value is faster than reading it from
#: memory. SMO then keeps no kernel values beyond those of the problem or working set at hand.
CHEAP_KERNEL = 64
#: With fewer classes than this, their pairs have too few kernel values in common to share them.
FEWEST_SHARING_CLASSES = 8

# Whether a search or a kernel function has its whole kernel matrix stored: see `batches.py`.

#: The share of the cache that stored kernel values may take if they are cheap to compute.
CHEAP_KERNEL_SHARE = 0.37
#: That share if they are expensive to compute. The solvers need the rest.
EXPENSIVE_KERNEL_SHARE = 0.7
#: That share if a kernel function gives them, which is slower still.
KERNEL_FUNCTION_SHARE = 0.9
