"""The compiled loops. The header that each section names has their formulas.

Every array must be C-ordered, aligned and of exactly the type that its loop takes. A `Fields` is a
named tuple, which the binding reads by the names of its fields.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Fields: TypeAlias = tuple[Any, ...]

#: The instruction set in use, and the size of its SIMD vector.
LEVEL: str
VECTOR_BYTES: int

# clustering/centres.hpp, clustering/one_bound.hpp and clustering/group_bounds.hpp

class Centres:
    unit: float
    width: int
    def __init__(self, centres: Array, old_centres: Array, p: int, /) -> None: ...
    def add_anchors(self, sizes: Array, sums: Array, /) -> float: ...
    def clear_anchors(self) -> None: ...

class CentreGroups:
    def __init__(self, centres: Centres, size: int, /) -> None: ...

def assign_with_one_bound(
    X: Array,
    weights: Array,
    centres: Centres,
    old: Fields | None,
    new: Fields,
    sizes: Array,
    changes: Array,
    sums: Array,
    start: int,
    stop: int,
    /,
) -> float: ...
def assign_with_group_bounds(
    X: Array,
    weights: Array,
    groups: CentreGroups,
    old_bounds: Array,
    old_unit: float,
    new_bounds: Array,
    old: Fields,
    new: Fields,
    sizes: Array,
    changes: Array,
    sums: Array,
    start: int,
    stop: int,
    /,
) -> float: ...

# clustering/transport.hpp and clustering/one_column.hpp

class Transport:
    def __init__(
        self,
        clusters: Array,
        costs: Array,
        lowest: Array,
        highest: Array,
        labels: Array,
        prices: Array,
        /,
    ) -> None: ...
    def advance(self, most_arcs: int, /) -> bool: ...

def list_options(
    table: Array, weights: Array, prices: Array, labels: Array, clusters: Array, costs: Array, /
) -> None: ...
def split_column(
    values: Array, weights: Array, p: int, penalty: float, is_start: Array, /
) -> None: ...

# clustering/medians.hpp and clustering/tables.hpp

def sort_by_label(labels: Array, ends: Array, order: Array, /) -> None: ...
def find_medians(
    X: Array,
    weights: Array,
    order: Array,
    ends: Array,
    clusters: Array,
    tie: float,
    lower: Array,
    upper: Array,
    /,
) -> None: ...
def fill_plain_table(X: Array, centres: Centres, table: Array, /) -> None: ...
def add_stored_entries(
    values: Array, features: Array, starts: Array, columns: Array, p: int, table: Array, /
) -> None: ...
def fill_absolute_distances(A: Array, B: Array, first: int, table: Array, /) -> None: ...

# base/quantile.hpp

def find_quantiles(values: Array, weights: Array, amounts: Array, /) -> None: ...

# kernels/planes.hpp

def multiply_planes(
    points: Fields, rows: Array, planes: Fields, values: Array, sizes: Array, /
) -> None: ...

# kernels/sums.hpp

def add_sums(
    formula: Fields, points: Fields, rows: Array, expansion: Fields, out: Array, first: int, /
) -> None: ...
def write_rows(
    formula: Fields,
    points: Fields,
    rows: Array,
    chosen: Array,
    slots: Array,
    out: Array,
    first: int,
    /,
) -> None: ...
def add_rows(
    K: Array, slots: Array, weights: Array, first: int, stop: int, out: Array, /
) -> None: ...

# kernels/symmetric.hpp

def add_whole_products(
    formula: Fields,
    points: Fields,
    submatrices: Fields,
    first: int,
    stop: int,
    stripe: int,
    n_stripes: int,
    out: Array,
    /,
) -> None: ...
def add_products_within_classes(
    formula: Fields,
    points: Fields,
    submatrices: Fields,
    first: int,
    stop: int,
    stripe: int,
    n_stripes: int,
    out: Array,
    /,
) -> None: ...
def add_products_between_classes(
    formula: Fields,
    points: Fields,
    submatrices: Fields,
    first: int,
    stop: int,
    stripe: int,
    n_stripes: int,
    out: Array,
    /,
) -> None: ...

# interior_point/steps.hpp and interior_point/normal_equations.hpp

def linearize(
    point: Array, direction: Array, length: float, span: Array, moved: Array, out: Array, /
) -> tuple[float, float]: ...
def predict(
    point: Array, span: Array, change: Array, da: Array, out: Array, /
) -> tuple[float, float, float]: ...
def correct(
    point: Array, span: Array, change: Array, da: Array, mu: float, direction: Array, /
) -> float: ...
def scale_rows(
    X: Array, constant: float, D: Array, vectors: Array, rows: Array, out: Array, /
) -> None: ...
def add_outer_products(X: Fields, D: Array, out: Array, /) -> None: ...

# linear/sparse.hpp, linear/outer_sums.hpp and linear/squared_loss.hpp

def add_sparse_rows(X: Fields, beta: Array, w: Array, /) -> None: ...
def sparse_outputs(X: Fields, weights: Array, out: Array, /) -> None: ...
def has_duplicates(X: Fields, /) -> bool: ...
def outer_sums(X: Array, constant: float, factors: Array, out: Array, /) -> None: ...
def move_outputs(
    target: Array,
    cost: Array,
    is_classifier: bool,
    epsilon: float,
    start: Array,
    change: Array,
    lengths: Array,
    reached: Array,
    sums: Array,
    /,
) -> None: ...

# The other headers of linear/

class Rows:
    def __init__(self, X: Array | Fields, /) -> None: ...

class Sweeps:
    def __init__(
        self, X: Rows, dual: Fields, rows: Array, point: Fields, options: Fields, /
    ) -> None: ...
    def run(self, at_most: int, tolerance: float, /) -> int: ...
    def store(self) -> float: ...

class Momentum:
    def __init__(self, variables: Array, image: Array, /) -> None: ...
    def step(self) -> None: ...

def price_rows(
    dual: Fields, beta: Array, outputs: Array, priority: Array, /
) -> tuple[float, float, float, float, float]: ...
def solve_by_active_set(
    X: Rows, dual: Fields, beta: Array, theta: Array, options: Fields, /
) -> int: ...
def sweep_jointly(
    X: Rows, dual: Fields, multipliers: Fields, theta: Array, order: Array, seed: int, /
) -> float: ...
def descend_by_columns(
    columns: Rows, lengths: Array, q: Array, w: Array, change: Array, at_most: int, tol: float, /
) -> float: ...

# pareto/screen.hpp, pareto/ranks.hpp and pareto/sweeps.hpp

def screen_points(points: Array, rows: Array, objectives: Array, /) -> int: ...
def rank_and_reorder(
    values: Array, ascending: Array, order: Array, ranks: Array, reordered: Array, /
) -> None: ...
def sweep_two(first: Array, second: Array, order: Array, weak: bool, found: Array, /) -> None: ...
def sweep_three(ranks: Array, order: Array, weak: bool, found: Array, /) -> None: ...
def scan_points(
    ranks: Array, order: Array, start: int, weak: bool, found: Array, minima: Array, count: int, /
) -> int: ...

# smo/solver.hpp, smo/path.hpp and smo/starts.hpp

LARGEST_BATCH: int
LIMIT_TOLERANCE: float
STEP_COST: float

class PathSolver:
    def __init__(
        self, kernel: Fields, stack: Fields, path: Fields, rule: Fields, results: Fields, /
    ) -> None: ...
    def advance(self) -> bool: ...
    def progress(self) -> tuple[int, float, float]: ...

def newton_cost(n_free: int, n_rows: int, /) -> float: ...
def factor_row_length(order: int, /) -> int: ...
def fill_to_sum(guess: Array, bounds: Array, amounts: Array, beta: Array, /) -> None: ...
def hand_over_cost(kernel_work: float, /) -> float: ...
def rescale(
    beta: Array, output: Array, target: Array, lower: Array, upper: Array, epsilon: float, /
) -> None: ...
