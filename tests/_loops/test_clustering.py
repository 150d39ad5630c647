"""Each clustering loop against plain NumPy, and what its binding refuses."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from skopt_course import _loops
from skopt_course._solvers.clustering.assignment import Assignment, Totals
from tests._loops.arguments import assert_checks_its_arguments

FLOATS = pytest.mark.parametrize("dtype", [np.float32, np.float64])
NORMS = pytest.mark.parametrize("p", [1, 2])
#: Rows, features and centres, on both sides of a quad, a panel and a tile.
SHAPES = [(1, 1, 1), (3, 1, 2), (67, 2, 5), (1600, 3, 3), (130, 4, 8), (65, 9, 14), (40, 70, 11)]
#: So many long rows fill more than one tile of the search by groups.
LARGE = (400, 257, 2)


def frozen(array, dtype=None):
    array = np.array(array, dtype, order="C")
    array.flags.writeable = False
    return array


def plain_table(X, centres, p):
    """‖x - c‖_p^p, summed over the features in their order."""
    return (np.abs(X.astype(float)[:, None] - centres) ** p).cumsum(axis=2)[..., -1]


def sample(kind, shape, dtype, random):
    X = random.normal(size=shape)
    if kind == "ties":  # Tenths are inexact, so the rounding of each product decides.
        X = random.integers(4, size=shape) / 10
    elif kind == "far":
        X += 1e5 * random.integers(2, size=(len(X), 1))
        X[-1] *= 1e25
    return frozen(X, dtype)


def blank(centres, n, p, width):
    k = len(centres)
    new = Assignment(centres, np.empty(n, np.int32), np.empty(n), np.empty(n))
    return new, Totals(0.0, np.zeros(k), np.zeros(k, np.intp), np.zeros((k, width * (p == 2))))


@FLOATS
@NORMS
@pytest.mark.parametrize("kind", ["normal", "ties", "far"])
@pytest.mark.parametrize("group_size", [None, 8])
def test_assignments_follow_the_definition(dtype, p, kind, group_size):
    random = np.random.default_rng(0)
    for n, d, k in [*SHAPES, LARGE] if kind == "normal" else SHAPES:
        X, weights = sample(kind, (n, d), dtype, random), frozen(random.uniform(0.5, 2, n))
        centres, old, rows = frozen(X[:k], float), None, np.arange(n)
        before, unit = np.empty((0, 0), np.float32), 1.0
        for move in (0.3, 0.0, 0.01, 0.0):
            prepared = _loops.Centres(centres, centres if old is None else old.centres, p)
            new, totals = blank(centres, n, p, prepared.width)
            table = plain_table(X, centres, p)
            labels = table.argmin(axis=1)
            others = np.where(labels[:, None] == np.arange(k), np.inf, table) ** (1 / p)
            parts = [(old, new, *totals[1:], 0, n // 3), (old, new, *totals[1:], n // 3, n)]
            if old is None or group_size is None:
                cost = sum(_loops.assign_with_one_bound(X, weights, prepared, *a) for a in parts)
            else:
                least = np.minimum.reduceat(others, np.arange(0, k, group_size), axis=1)
                after = np.empty(least.shape, np.float32)
                shared = X, weights, _loops.CentreGroups(prepared, group_size), before, unit, after
                cost = sum(_loops.assign_with_group_bounds(*shared, *a) for a in parts)
                before, unit = frozen(after), prepared.unit
                assert (before.astype(float) * unit <= least).all()
            assert_array_equal(new.labels, labels)
            assert_allclose(new.distances, table[rows, labels], rtol=1e-13)
            assert (new.bounds <= others.min(axis=1)).all()
            if old is None and kind == "normal" and k > 1:
                assert_allclose(new.bounds, others.min(axis=1), rtol=1e-2, atol=1e-4)
            assert_allclose(cost, weights @ new.distances)
            assert_allclose(totals.sizes, np.bincount(labels, weights, k))
            pairs = np.array([labels, labels if old is None else old.labels])
            moved = pairs[:, pairs[0] != pairs[1]].ravel()
            assert_array_equal(totals.changes, np.bincount(moved, minlength=k))
            if p == 2:
                prepared.add_anchors(frozen(totals.sizes), totals.sums)
                sums = (weights * (labels == np.arange(k)[:, None])) @ X
                assert_allclose(totals.sums[:, :d], sums, atol=1e-11 * np.abs(X).max())
            old = Assignment(*map(frozen, new[:4]))
            centres = frozen(centres + move * random.normal(size=(k, d)))


@pytest.mark.parametrize("has_anchors", [True, False])
def test_sums_of_whole_numbers_are_exact(has_anchors):
    X, centres = np.random.default_rng(0).integers(99, size=(500, 5)) + 0.0, np.full((1, 5), 1 / 3)
    prepared, (new, totals) = _loops.Centres(centres, centres, 2), blank(centres, 500, 2, 8)
    if not has_anchors:
        prepared.clear_anchors()
    _loops.assign_with_one_bound(X, np.ones(500), prepared, None, new, *totals[1:], 0, 500)
    cancellation = prepared.add_anchors(totals.sizes, totals.sums)
    assert_array_equal(totals.sums[0, :5], X.sum(axis=0))
    assert cancellation == pytest.approx(has_anchors / 3 / X.mean(axis=0).max())


@FLOATS
@pytest.mark.parametrize("kind", ["normal", "ties"])
def test_medians_are_those_of_the_repeated_rows(dtype, kind):
    random = np.random.default_rng(0)
    for n, d, k in SHAPES:
        X, repeats = sample(kind, (n, d), dtype, random), random.integers(1, 4, n)
        labels = frozen(random.integers(k, size=n), np.int32)
        order, ends = np.empty(n, np.intp), np.empty(k, np.intp)
        _loops.sort_by_label(labels, ends, order)
        assert_array_equal(order, labels.argsort(kind="stable"))
        assert_array_equal(ends, np.bincount(labels, minlength=k).cumsum())
        clusters = frozen(np.unique(labels), np.intp)
        given = X, frozen(repeats / 10), frozen(order), frozen(ends), clusters, 1e-11
        lower, upper = X[:k].astype(float), np.empty((k, d))
        for _ in range(2):  # The second time, the guesses are right.
            _loops.find_medians(*given, lower, upper)
            for j in clusters:
                values = np.sort(X[labels == j].repeat(repeats[labels == j], axis=0), axis=0)
                assert_array_equal(lower[j], values[(len(values) - 1) // 2])
                assert_array_equal(upper[j], values[len(values) // 2])


@FLOATS
@NORMS
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_stored_entries_complete_the_table(dtype, p, index_type):
    random = np.random.default_rng(0)
    for n, d, k in SHAPES:
        X = sample("normal", (n, d), dtype, random) * (random.random((n, d)) < 0.3)
        centres, rows = random.normal(size=(k, d)), sparse.csr_array(X)
        table = plain_table(0 * X, centres, p).copy()
        stored = frozen(rows.data), frozen(rows.indices, index_type), frozen(rows.indptr, np.intp)
        _loops.add_stored_entries(*stored, frozen(centres.T), p, table)
        assert_allclose(table, plain_table(X, centres, p), atol=1e-12)


@pytest.mark.parametrize(("m", "n", "d"), [(1, 1, 32), (4, 9, 33), (7, 5, 63), (10, 3, 200)])
def test_absolute_distances(m, n, d):
    A, B = np.split(sample("normal", (m + n, d), np.float32, np.random.default_rng(0)), [m])
    _loops.fill_absolute_distances(A, B, 2, table := np.zeros((m, n + 3), np.float32))
    assert_allclose(table, np.pad(plain_table(A, B, 1), [(0, 0), (2, 1)]), rtol=1e-5)


def valid_calls():
    """Arguments that each loop accepts, for six rows of three features and two centres."""
    X, weights, centres = np.arange(18.0).reshape(6, 3), np.ones(6), np.eye(2, 3)
    prepared, labels = _loops.Centres(centres, centres, 2), np.zeros(6, np.int32)
    found, totals = blank(centres, 6, 2, 4)
    task = Assignment(centres, labels, weights, weights), found, *totals[1:], 0, 6
    old, new = np.zeros((2, 6, 1), np.float32)
    groups = _loops.CentreGroups(prepared, 4), old, 1.0, new
    members = np.arange(6), np.array([3, 6]), np.arange(2)
    stored = weights, labels, np.array([0, 6])
    wide, table = np.ones((2, 32), np.float32), np.ones((2, 2), np.float32)
    return {
        "Centres": [centres, centres, 2],
        "CentreGroups": [prepared, 4],
        "assign_with_one_bound": [X, weights, prepared, *task],
        "assign_with_group_bounds": [X, weights, *groups, *task],
        "sort_by_label": [labels, np.empty(2, np.intp), np.empty(6, np.intp)],
        "find_medians": [X, weights, *members, 0.0, np.eye(2, 3), np.eye(2, 3)],
        "add_stored_entries": [*stored, frozen(centres.T), 2, np.zeros((1, 2))],
        "fill_absolute_distances": [wide, wide, 0, table],
    }


@pytest.mark.parametrize("name", valid_calls())
def test_arrays_of_another_type_or_layout_are_refused(name):
    loop, arguments = getattr(_loops, name), valid_calls()[name]
    loop(*arguments)
    for place, array in enumerate(arguments):
        is_array = isinstance(array, np.ndarray)
        spoiled = [array.astype(np.int16), array[None], array[..., ::-1]] if is_array else ["2"]
        for wrong in spoiled[: 2 if is_array and array.shape[-1] == 1 else 3]:
            with pytest.raises(TypeError):
                loop(*arguments[:place], wrong, *arguments[place + 1 :])


def shorter(array):
    return array[:-1]


def narrower(array):
    return array[:, :-1].copy()


def plus(step):
    return lambda value: value + step


def in_field(name, change):
    return lambda fields: fields._replace(**{name: change(getattr(fields, name))})


SPOILED = {
    "Centres": [(0, shorter), (1, narrower), (2, plus(1))],
    "CentreGroups": [(1, plus(1)), (1, plus(-4))],
    "assign_with_one_bound": [
        *[(0, shorter), (0, narrower), (1, shorter), (8, plus(-1)), (8, plus(7)), (9, plus(1))],
        *[(3, in_field("labels", change)) for change in (shorter, plus(2), plus(-1))],
        (3, in_field("bounds", shorter)),
        *[(4, in_field(name, shorter)) for name in ("labels", "distances", "bounds")],
        *[(5, shorter), (6, shorter), (7, shorter), (7, narrower)],
    ],
    "assign_with_group_bounds": [(0, narrower), (3, shorter), (3, narrower), (5, narrower)],
    "sort_by_label": [(0, plus(2)), (0, plus(-1)), (2, shorter)],
    "find_medians": [
        *[(0, narrower), (1, shorter), (6, shorter), (7, shorter)],
        *[(2, plus(1)), (2, plus(-1)), (3, plus(1)), (3, plus(-4)), (4, plus(1)), (4, plus(-1))],
    ],
    "add_stored_entries": [
        *[(0, shorter), (1, plus(3)), (1, plus(-1)), (2, plus(1)), (2, plus(-1))],
        *[(4, plus(1)), (5, shorter), (5, narrower)],
    ],
    "fill_absolute_distances": [(0, narrower), (2, plus(1)), (2, plus(-1)), (3, shorter)],
}


@pytest.mark.parametrize("name", SPOILED)
def test_wrong_shapes_and_positions_are_refused(name):
    for place, change in SPOILED[name]:
        arguments = valid_calls()[name]
        arguments[place] = change(arguments[place])
        with pytest.raises(ValueError, match=r"shape|range|must|length|each row|needs"):
            getattr(_loops, name)(*arguments)


def test_anchors_need_totals_that_fit_and_can_be_written():
    prepared = _loops.Centres(np.eye(2), np.eye(2), 2)
    with pytest.raises(ValueError, match="shape"):
        prepared.add_anchors(np.ones(2), np.zeros((2, 2)))
    with pytest.raises(TypeError):
        prepared.add_anchors(np.ones(2), frozen(np.zeros((2, 4))))


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e308])
@pytest.mark.parametrize("spoiled", ["rows", "centres"])
def test_labels_stay_in_range_whatever_the_numbers(value, spoiled):
    X, weights = np.random.default_rng(0).random((70, 6)), np.ones(70)
    centres = X[:5].copy()
    (X if spoiled == "rows" else centres)[::2, 1] = value
    prepared = _loops.Centres(centres, X[5:10], 2)
    (old, totals), (new, _) = blank(centres, 70, 2, 8), blank(centres, 70, 2, 8)
    _loops.assign_with_one_bound(X, weights, prepared, None, old, *totals[1:], 0, 70)
    groups, bounds = _loops.CentreGroups(prepared, 4), np.empty((70, 2), np.float32)
    task = old, new, *totals[1:], 0, 70
    _loops.assign_with_group_bounds(X, weights, groups, bounds[:0], 1.0, bounds, *task)
    assert set(old.labels) | set(new.labels) <= set(range(5))


@FLOATS
@NORMS
def test_the_plain_table_has_the_bits_of_the_definition(dtype, p):
    random = np.random.default_rng(0)
    for n, d, k in SHAPES:
        X, centres = sample("normal", (n, d), dtype, random), random.normal(size=(k, d))
        arguments = X, _loops.Centres(centres, centres, p), np.empty((n, k))
        _loops.fill_plain_table(*arguments)
        assert_array_equal(arguments[-1], plain_table(X, centres, p))
    assert_checks_its_arguments(_loops.fill_plain_table, arguments)


def test_options_are_the_own_cluster_and_the_cheapest_others():
    random = np.random.default_rng(0)
    table, weights, prices = random.random((30, 7)), random.random(30), random.random(7)
    labels = random.integers(7, size=30, dtype=np.int32)
    clusters, costs = np.empty((30, 4), np.int32), np.empty((30, 4))
    arguments = *map(frozen, (table, weights, prices, labels)), clusters, costs
    _loops.list_options(*arguments)
    totals = weights[:, None] * table + prices
    totals[np.arange(30), labels] = -1
    assert_array_equal(clusters, totals.argsort(axis=1)[:, :4])
    assert_allclose(costs, weights[:, None] * np.take_along_axis(table, clusters, axis=1))
    assert_checks_its_arguments(_loops.list_options, arguments)


def test_a_transport_in_small_steps_finds_the_best_matching():
    costs = np.random.default_rng(0).random((12, 12))
    clusters, ones = np.tile(np.arange(12, dtype=np.int32), (12, 1)), np.ones(12, np.intp)
    cheapest = costs.argmin(axis=1).astype(np.int32)
    arguments = *map(frozen, (clusters, costs, ones, ones)), cheapest, np.zeros(13)
    transport = _loops.Transport(*arguments)
    assert not transport.advance(1)
    while not transport.advance(1):
        pass
    assert_array_equal(arguments[4], linear_sum_assignment(costs)[1])
    assert_checks_its_arguments(lambda *given: _loops.Transport(*given).advance(10**4), arguments)


@NORMS
@pytest.mark.parametrize("penalty", [0.01, 0.5, 20.0])
def test_a_column_is_split_at_the_least_cost(p, penalty):
    random = np.random.default_rng(0)
    values, weights = np.sort(random.normal(size=9)), random.uniform(0.5, 2, 9)

    def cost(is_start):
        total = penalty * sum(is_start)
        for run in np.split(np.arange(9), np.flatnonzero(is_start)[1:]):
            x, w = values[run], weights[run]
            total += min(w @ np.abs(x - c) ** p for c in [*x, np.average(x, weights=w)])
        return total

    arguments = frozen(values), frozen(weights), p, penalty, np.empty(9, bool)
    _loops.split_column(*arguments)
    splits = [(True, *cuts) for cuts in product([False, True], repeat=8)]
    assert tuple(arguments[-1]) == min(splits, key=cost)
    assert_checks_its_arguments(_loops.split_column, arguments)
