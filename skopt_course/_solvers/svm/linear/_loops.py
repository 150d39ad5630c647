"""The compiled loops of coordinate ascent on the dual.

The rows are in CSR form, or dense if ``columns`` is None, which compiles to SIMD loops. Indices are
unsigned to spare the test for negative ones.
"""

from typing import NamedTuple

from numpy import uint64

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_in_place, compiled_part
from ...._base.runtime.simd import prefetch

#: The columns of a table with a line for each row, so that a random row costs one cache miss. The
#: dual's curvature in β_i is the sum of the last two: what θ accounts for, and the rest.
BETA, TARGET, LOWER, UPPER, SHARED, OWN = range(6)
#: The entries of ``Sweeps.counts``: the state of the random order, the sweeps so far, the rows that
#: are still swept, and the momentum steps in a row.
SEED, SWEEPS, ROWS, STREAK = range(4)
#: Sweeps between two momentum steps. With fewer, momentum amplifies the noise of the random order.
_MOMENTUM_INTERVAL = 4
#: A row is fetched from memory this many visits before its own.
_AHEAD = 3


class Sweeps(NamedTuple):
    """What sweeps over some rows read and change."""

    table: Array
    epsilon: float
    #: The intercept acts as one more column, whose entries' square is ``bias``.
    bias: float
    #: (w, b), then the centre of each damped entry of those.
    theta: Array
    damped: Array
    inertia: Array
    #: The sweeps before momentum sets in.
    plain: int
    #: A row is set aside if it is held at a bound by this many times the last sweep's violation.
    safety: float
    order: Array
    counts: Array
    violation: Array
    #: β before and after the last momentum step, and ``theta`` before it.
    last_beta: Array
    last_theta: Array


@compiled_in_place
def count_columns(starts: Array, columns: Array, rows: Array, counts: Array) -> int:
    """Count, up to 2, the rows that have each column. Return the number of their entries."""
    entries = 0
    for i in rows:
        entries += starts[i + 1] - starts[i]
        for k in range(uint64(starts[i]), uint64(starts[i + 1])):
            counts[uint64(columns[k])] = 1 + (counts[uint64(columns[k])] > 0)
    return entries


@compiled_in_place
def gather_shared(
    source: tuple[Array, Array, Array],
    rows: Array,
    numbers: Array,
    w: Array,
    copy: tuple[Array, Array, Array],
    lengths: Array,
    table: Array,
) -> None:
    """Copy the rows' entries in the columns that have a number, and sum up their squares.

    Any other column is in one row alone, so it only adds to that row's own curvature.
    """
    (starts, columns, values), (new_starts, new_columns, new_values) = source, copy
    count = new_starts[0] = 0
    for line in range(len(rows)):
        own = output = 0.0
        for k in range(uint64(starts[rows[line]]), uint64(starts[rows[line] + 1])):
            j, value = uint64(columns[k]), values[k]
            new_columns[count], new_values[count] = numbers[j], value
            alone = value * (numbers[j] < 0)  # Products, since a branch here is unpredictable.
            own, output, count = (
                own + alone * alone,
                output + alone * w[j],
                count + (numbers[j] >= 0),
            )
        new_starts[line + 1] = count
        table[line, OWN] += own
        table[line, TARGET] += own * table[line, BETA] - output
    for k in range(count):
        lengths[new_columns[k]] += new_values[k] ** 2


@compiled_in_place
def scale_columns(
    starts: Array, columns: Array | None, values: Array, factors: Array, bias: float, table: Array
) -> None:
    """Multiply each column by its factor, and note the rows' squared lengths."""
    for i in range(len(table)):
        first, length = uint64(starts[i]), bias
        for k in range(first, uint64(starts[i + 1])):
            values[k] *= factors[k - first if columns is None else uint64(columns[k])]
            length += values[k] ** 2
        table[i, SHARED] = length


@compiled_in_place
def add_changes(source: tuple[Array, Array, Array], rows: Array, changes: Array, w: Array) -> None:
    """Add ``changes @ X[rows]`` to w."""
    starts, columns, values = source
    for line in range(len(rows)):
        if changes[line]:
            for k in range(uint64(starts[rows[line]]), uint64(starts[rows[line] + 1])):
                w[uint64(columns[k])] += changes[line] * values[k]


@compiled_in_place
def run_sweeps(
    starts: Array, columns: Array | None, values: Array, sweeps: Sweeps, at_most: int, aim: float
) -> int:
    """Sweep until no row violates optimality by ``aim``, and return how often."""
    table, theta, damped, counts = sweeps.table, sweeps.theta, sweeps.damped, sweeps.counts
    last, epsilon, violation = len(theta) - len(damped) - 1, sweeps.epsilon, sweeps.violation
    for done in range(at_most):
        has_momentum = counts[SWEEPS] >= sweeps.plain
        if has_momentum and counts[SWEEPS] % _MOMENTUM_INTERVAL == 0:
            _momentum_step(sweeps)
        order, kept, worst = sweeps.order[: counts[ROWS]], 0, 0.0
        counts[SEED] = shuffle(order, counts[SEED])
        for visit in range(len(order)):
            if visit + 2 * _AHEAD < len(order):
                prefetch(starts, order[visit + 2 * _AHEAD])
                prefetch(table, order[visit + _AHEAD] * table.shape[1])
                _prefetch_row(columns, values, starts[order[visit + _AHEAD]])
            i = uint64(order[visit])
            first, stop, output = uint64(starts[i]), uint64(starts[i + uint64(1)]), 0.0
            for k in range(first, stop):
                output += values[k] * theta[k - first if columns is None else uint64(columns[k])]
            old, curvature = table[i, BETA], table[i, SHARED] + table[i, OWN]
            slope = old * table[i, SHARED] + table[i, TARGET] - output - theta[last]
            best = (max(slope - epsilon, 0.0) + min(slope + epsilon, 0.0)) / curvature
            new = min(max(best, table[i, LOWER]), table[i, UPPER])
            if new != old:
                table[i, BETA], worst = new, max(worst, abs(new - old) * curvature)
                theta[last] += (new - old) * sweeps.bias
                for k in range(first, stop):
                    j = k - first if columns is None else uint64(columns[k])
                    theta[j] += (new - old) * values[k]
            is_firm = new == old and abs(best - new) * curvature > sweeps.safety * violation[0]
            if is_firm and (not has_momentum or sweeps.last_beta[0, i] == new):
                continue  # The later sweeps leave it at its bound.
            order[kept], kept = i, kept + 1
        for place in range(len(damped)):  # The centre follows.
            reached = theta[damped[place]]
            theta[damped[place]] += sweeps.inertia[place] * (reached - theta[last + 1 + place])
            theta[last + 1 + place] = reached
        counts[SWEEPS], counts[ROWS], violation[0] = counts[SWEEPS] + 1, kept, worst
        if not worst > aim:
            return done + 1
    return at_most


@compiled_part
def _prefetch_row(columns: Array | None, values: Array, first: int) -> None:
    for line in range(4):
        prefetch(values, first + 8 * line)
    if columns is not None:
        prefetch(columns, first)
        prefetch(columns, first + 16)


@compiled_part
def shuffle(order: Array, state: int) -> int:
    """Permute ``order`` with Knuth's linear congruential generator, and return its next state."""
    for i in range(1, len(order)):
        state = state * 6364136223846793005 + 1442695040888963407
        j = ((uint64(state) >> uint64(32)) * uint64(i + 1)) >> uint64(32)
        order[i], order[j] = order[j], order[i]
    return state


@compiled_part
def _momentum_step(sweeps: Sweeps) -> None:
    """Nesterov's extrapolation, restarted whenever the sweeps have undone the last one.

    β may leave its box; the next sweep brings it back. The restart follows O'Donoghue and
    Candès (2015), "Adaptive restart for accelerated gradient schemes".
    """
    table, theta, last, agreement = sweeps.table, sweeps.theta, sweeps.last_beta, 0.0
    for i in range(len(table)):
        agreement += (table[i, BETA] - last[1, i]) * (table[i, BETA] - last[0, i])
    is_first = sweeps.counts[SWEEPS] < sweeps.plain + _MOMENTUM_INTERVAL
    streak = sweeps.counts[STREAK] = 0 if agreement < 0 or is_first else sweeps.counts[STREAK] + 1
    share = streak / (streak + 3)
    for i in range(len(table)):
        reached = table[i, BETA]
        table[i, BETA] = last[1, i] = reached + share * (reached - last[0, i])
        last[0, i] = reached
    for j in range(len(theta)):
        reached = theta[j]
        theta[j], sweeps.last_theta[j] = reached + share * (reached - sweeps.last_theta[j]), reached
