"""The compiled loops of the linear models, against NumPy and the conditions for an optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skopt_course import _loops
from skopt_course._base.arrays import CompressedRows
from skopt_course._solvers.svm.linear.active_set import ActiveSetOptions
from skopt_course._solvers.svm.linear.ascent.joint import JointDual, JointMultipliers
from skopt_course._solvers.svm.linear.dual import LinearDual, rows_to_sweep
from skopt_course._solvers.svm.linear.sweeps import AscentPoint, SweepOptions


def frozen(array):
    array.flags.writeable = False
    return array


def table(n, d, seed=0):
    """Rows that range from empty to full."""
    random = np.random.default_rng(seed)
    is_used = random.random((n, d)) < np.linspace(0, 1, n)[:, None]
    return frozen(random.normal(size=(n, d)) * is_used)


def stored(X, index):
    """X as it is, or as a read-only CSR matrix with this type of index."""
    if index is None:
        return X
    X = sparse.csr_array(X)
    X.indptr, X.indices = frozen(X.indptr.astype(index)), frozen(X.indices.astype(index))
    frozen(X.data)
    return X


every_storage = pytest.mark.parametrize("index", [None, np.int32, np.int64])
awkward_widths = pytest.mark.parametrize("d", [1, 7, 16, 39])


def box_problem(n, softness, constant=2.0, is_free=False):
    """A regression with ε = 0.1 and |β| ≤ 0.3."""
    target, bound = frozen(np.random.default_rng(1).normal(size=n)), frozen(np.full(n, 0.3))
    return LinearDual(None, constant, is_free, target, -bound, bound, np.full(n, softness), 0.1)


def assert_is_optimal(dual, beta, outputs):
    """β is a fixed point of the projected gradient step."""
    moved = beta + dual.target - outputs - dual.softness * beta
    assert_allclose(beta, np.clip(moved - moved.clip(-0.1, 0.1), -0.3, 0.3), atol=1e-8)


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_single_passes_over_sparse_rows(index):
    X, beta = table(20, 61), table(3, 20)[1]
    _loops.add_sparse_rows(CompressedRows.of(stored(X, index)), beta, sums := np.ones(61))
    assert_allclose(sums, 1 + beta @ X)
    compressed, theta = CompressedRows.of(stored(X, index)), table(3, 62)
    _loops.sparse_outputs(compressed, theta, outputs := np.empty((3, 20)))
    assert_allclose(outputs, theta[:, :-1] @ X.T)
    assert not _loops.has_duplicates(compressed)
    columns = compressed.columns.copy()
    columns[-1] = columns[-30]
    assert _loops.has_duplicates(compressed._replace(columns=columns))


@every_storage
@awkward_widths
@pytest.mark.parametrize("n", [25, 700])
@pytest.mark.parametrize("plain", [0, 10**6])
@pytest.mark.parametrize("is_free", [False, True])
def test_sweeps_reach_the_optimum_in_a_box(index, d, n, plain, is_free):
    X = table(n, d) * np.geomspace(0.1, 3, d)
    dual = box_problem(n, 0.5, 1.0 if is_free else 2.0, is_free)
    point = AscentPoint(np.zeros(n), np.zeros(d + 1), np.zeros(d + 1))
    options = SweepOptions(0, plain, shrinking_margin=np.inf)
    sweeps = _loops.Sweeps(rows_to_sweep(stored(X, index)), dual, np.arange(n), point, options)
    assert sweeps.run(20_000, 1e-12) < 20_000
    assert sweeps.store() < 1e-16
    beta, combination, theta = point
    assert_allclose(combination, [*beta @ X, dual.constant * beta.sum()], atol=1e-10)
    assert_allclose(combination, [*theta[:-1], 0 if is_free else theta[-1]], atol=1e-8)
    assert_is_optimal(dual, beta, X @ theta[:-1] + dual.constant * theta[-1])


@every_storage
@pytest.mark.parametrize("constant", [0.0, 0.1, 30.0])
def test_sweeps_over_some_rows_solve_their_linear_system(index, constant):
    random = np.random.default_rng(0)
    frequency = 1 / np.arange(1, 301)  # Most columns are in one row only, and a few in all.
    X = random.multinomial(30, frequency / frequency.sum(), 40).astype(float)
    no_bound = np.full(40, np.inf)
    dual = box_problem(40, 0.5, constant)._replace(lower=-no_bound, upper=no_bound, epsilon=0.0)
    whole, beta = np.column_stack([X, np.full(40, constant)]), dual.target / 100
    K, expected = whole @ whole.T + 0.5 * np.eye(40), beta.copy()
    expected[5:] = np.linalg.solve(K[5:, 5:], dual.target[5:] - K[5:, :5] @ beta[:5])
    point, rows = AscentPoint(beta, beta @ whole, np.zeros(301)), rows_to_sweep(stored(X, index))
    sweeps = _loops.Sweeps(rows, dual, np.arange(5, 40), point, SweepOptions(0))
    assert sweeps.run(10_000, 1e-13) < 10_000
    sweeps.store()
    assert_allclose(beta, expected, atol=1e-10)
    assert_allclose(point.theta, expected @ whole, atol=1e-9)


@pytest.mark.parametrize("softness", [0.0, 0.5])
def test_pricing(softness):
    dual, outputs = box_problem(41, softness), table(2, 41)[1]
    beta = frozen(np.resize([-0.3, -0.1, 0.0, 0.2, 0.3], 41))
    loss, gap, violation, norm, count = _loops.price_rows(
        dual, beta, outputs, priority := np.empty(41)
    )

    def terms(beta):
        return beta * (dual.target - outputs - softness * beta / 2) - 0.1 * abs(beta)

    most = terms(np.linspace(-0.3, 0.3, 6001)[:, None]).max(axis=0)
    assert_allclose([loss, gap], [most.sum(), (most - terms(beta)).sum()], atol=1e-6)
    slopes = [(terms(beta + h) - terms(beta)) / 1e-7 for h in (1e-7, -1e-7)]
    steepest = np.where([beta < 0.3, beta > -0.3], slopes, -np.inf).max(axis=0)
    assert_allclose(priority, np.where(np.isin(beta, [-0.1, 0.2]), np.inf, steepest), atol=1e-6)
    assert norm == pytest.approx(np.linalg.norm(steepest.clip(0)))
    assert (violation, count) == (pytest.approx(steepest.max()), np.count_nonzero(beta))


@every_storage
@awkward_widths
@pytest.mark.parametrize("softness", [0.0, 0.5])
@pytest.mark.parametrize("start", [0.0, 0.2])
def test_the_active_set_method_reaches_the_optimum_in_a_box(index, d, softness, start):
    X, dual, beta = table(45, d), box_problem(45, softness), np.full(45, start)
    whole, rows = np.column_stack([X, np.full(45, 2.0)]), rows_to_sweep(stored(X, index))
    for options in ActiveSetOptions(0, 45), ActiveSetOptions(200, 1):
        assert _loops.solve_by_active_set(rows, dual, beta.copy(), beta @ whole, options) == -1
    theta = beta @ whole
    assert _loops.solve_by_active_set(rows, dual, beta, theta, ActiveSetOptions(200, 45)) > 0
    assert_allclose(theta, beta @ whole, atol=1e-12)
    assert_is_optimal(dual, beta, whole @ theta)


def test_momentum_grows_until_it_is_undone():
    x, image = np.zeros(5), np.zeros(3)
    momentum = _loops.Momentum(x, image)
    for reached, expected in [(1, 1 + 1 / 4), (2, 2 + 2 / 5), (2.1, 2.1), (3.1, 3.1 + 1 / 4)]:
        x[:], image[:] = reached, -2 * reached
        momentum.step()
        assert_allclose([*x, *image / -2], expected)


@every_storage
@awkward_widths
def test_a_sweep_of_the_lasso(index, d):
    columns, q = table(11, d), frozen(np.random.default_rng(1).normal(size=11) * 3)
    lengths, expected = frozen((columns**2).sum(axis=1)), np.zeros(11)
    for j in np.flatnonzero(lengths):
        slope = q[j] - columns[j] @ (expected @ columns)
        expected[j] = (slope - np.clip(slope, -1, 1)) / lengths[j]
    w, change, rows = np.zeros(11), np.zeros(d), rows_to_sweep(stored(columns, index))
    worst = _loops.descend_by_columns(rows, lengths, q, w, change, 1, 0.0)
    assert_allclose(w, expected)
    assert_allclose(change, w @ columns)
    assert worst == pytest.approx(np.max(abs(w) * lengths))


@every_storage
@awkward_widths
def test_joint_sweeps_close_the_duality_gap(index, d):
    X, labels, beta = table(12, d), frozen(np.arange(12) % 3), np.zeros((12, 3))
    whole, is_own = np.column_stack([X, np.full(12, 0.5)]), np.eye(3)[labels]
    dual = JointDual(labels, frozen(np.full(12, 0.2)), frozen((whole**2).sum(axis=1)), 0.5)
    moving = JointMultipliers(3 * np.arange(13), np.tile(np.arange(3), 12), beta.ravel())
    rows, theta, order = rows_to_sweep(stored(X, index)), np.zeros((3, d + 1)), np.arange(12)
    assert any(
        _loops.sweep_jointly(rows, dual, moving, theta, order, k) < 1e-9 for k in range(9999)
    )
    assert_allclose(theta, beta.T @ whole, atol=1e-10)
    scores = whole @ theta.T - is_own
    losses = scores.max(axis=1) - scores[np.arange(12), labels]
    assert (theta**2).sum() + 0.2 * losses.sum() == pytest.approx((beta * is_own).sum())


@pytest.mark.parametrize("is_classifier", [False, True])
def test_a_trial_of_the_squared_loss(is_classifier):
    random, epsilon = np.random.default_rng(1), 0.0 if is_classifier else 0.3
    target, outputs, change = frozen(random.normal(size=(3, 2, 45)))
    cost, lengths = frozen(random.integers(3, size=(2, 45)) * 4.0), np.array([1.0, 0.3])
    target = np.sign(target) if is_classifier else target
    start, reached, sums = (
        np.array([outputs, outputs, 2 * cost]),
        np.empty((3, 2, 45)),
        np.empty((5, 2)),
    )
    _loops.move_outputs(target, cost, is_classifier, epsilon, start, change, lengths, reached, sums)
    moved = outputs + lengths[:, None] * change
    error = target - moved
    excess = error * (error * target > 0) if is_classifier else error - error.clip(-0.3, 0.3)
    beta, curvature = 2 * cost * excess, 2 * cost * (excess != 0)
    assert_allclose(reached, [moved, beta, curvature])
    terms = (
        cost * excess**2,
        beta * change,
        curvature * change**2,
        curvature > 0,
        curvature != 2 * cost,
    )
    assert_allclose(sums, np.sum(terms, axis=2))


@pytest.mark.parametrize("d", [0, 1, 15, 16, 39])
def test_outer_sums(d):
    X, factors = table(21, d), table(3, 21, seed=1)
    _loops.outer_sums(X, 0.7, factors, sums := np.empty((3, d + 1, d + 1)))
    whole = np.column_stack([X, np.full(21, 0.7)])
    assert_allclose(sums, (whole.T * factors[:, None]) @ whole, atol=1e-12)


def test_broken_sparse_rows_are_errors():
    good, w = CompressedRows.of(sparse.csr_array(np.ones((3, 4)))), np.ones(4)
    for change in [
        {"columns": good.columns + 1},
        {"columns": good.columns - 1},
        {"starts": good.starts + 1},
        {"starts": good.starts - 1},
        {"starts": good.starts[::-1].copy()},
        {"starts": good.starts[:0]},
        {"values": good.values[1:]},
    ]:
        for loop, *arguments in [
            (_loops.Rows,),
            (_loops.has_duplicates,),
            (_loops.add_sparse_rows, w[:3], w.copy()),
            (_loops.sparse_outputs, w[None], np.ones((1, 3))),
        ]:
            with pytest.raises(ValueError, match=r"range|match"):
                loop(good._replace(**change), *arguments)
    for loop, *arguments in [
        (_loops.add_sparse_rows, good, w, w.copy()),
        (_loops.sparse_outputs, good, np.ones((2, 3)), np.ones((2, 3))),
        (_loops.sparse_outputs, good, np.ones((2, 4)), np.ones((1, 3))),
    ]:
        with pytest.raises(ValueError, match=r"range|needs|match"):
            loop(*arguments)


def test_bad_arguments_are_errors():
    X, each, three, theta = np.ones((3, 4)), np.ones(3), np.arange(3), np.zeros((2, 5))
    rows, box, point = _loops.Rows(X), box_problem(3, 0.5), AscentPoint(each.copy(), *theta)
    dual, moving = JointDual(three, each, each, 1.0), JointMultipliers(np.arange(4), three, each)
    options, limits, tables = SweepOptions(0), ActiveSetOptions(9, 3), np.ones((3, 3, 4))
    for loop, *arguments in [
        (_loops.Sweeps, rows, box._replace(softness=each[:2]), three, point, options),
        (_loops.Sweeps, rows, box, three + 1, point, options),
        (_loops.Sweeps, rows, box, three, point._replace(theta=np.ones(4)), options),
        (_loops.price_rows, box, each, each[:2], each.copy()),
        (_loops.solve_by_active_set, rows, box, each.copy(), np.ones(4), limits),
        (
            _loops.solve_by_active_set,
            rows,
            box,
            each.copy(),
            theta[0],
            limits._replace(max_free=-1),
        ),
        (_loops.descend_by_columns, rows, each, each, each.copy(), each.copy(), 1, 0.0),
        (_loops.sweep_jointly, rows, dual, moving, theta, three.copy(), 0),
        (_loops.sweep_jointly, rows, dual, moving, theta, three + 1, 0),
        (
            _loops.sweep_jointly,
            rows,
            dual,
            moving._replace(starts=np.arange(4) - 9),
            theta,
            0 * three,
            0,
        ),
        (_loops.sweep_jointly, rows, dual, moving, X, three.copy(), 0),
        (_loops.move_outputs, X, X, True, 0.0, tables, X, each, tables.copy(), X.copy()),
        (_loops.outer_sums, X, 1.0, X, np.ones((3, 5, 5))),
        (_loops.outer_sums, X, 1.0, each[None], np.ones((1, 4, 4))),
    ]:
        with pytest.raises(ValueError, match=r"range|need|match|shape|entry"):
            loop(*arguments)
    for wrong in X.astype(np.float32), X.T, X.tolist(), None:
        with pytest.raises(TypeError):
            _loops.Rows(wrong)
