"""The compiled loops of the linear models, against NumPy and the conditions for an optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skopt_course import _loops
from skopt_course._base.arrays import CompressedRows
from skopt_course._solvers.svm.linear.damped import (
    DampedSweeps,
    Dual,
    Manner,
    _shared_columns,
    _Start,
)
from skopt_course._solvers.svm.linear.penalized.ascent import _JointDual, _JointMultipliers
from skopt_course._solvers.svm.linear.penalized.small import _Settings
from skopt_course._solvers.svm.linear.rows import rows_to_sweep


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


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_single_passes_over_sparse_rows(index):
    X, rows, w = table(20, 61), frozen(np.array([9, 0, 4, 3])), frozen(np.arange(61.0))
    compressed, Z = CompressedRows.of(stored(X, index)), X[rows]
    is_shared = np.count_nonzero(Z, axis=0) > 1
    copy, kept = _shared_columns(compressed, rows, w)
    assert_array_equal(kept, [*np.flatnonzero(is_shared), 61])
    assert_allclose(copy.lengths, (Z**2).sum(axis=0)[is_shared])
    assert_allclose(copy.own_squares, Z**2 @ ~is_shared)
    assert_allclose(copy.own_outputs, Z @ (w * ~is_shared))

    _loops.scale_columns(copy, w[is_shared], squares := np.empty(4))
    scaled = sparse.csr_array((copy.values, copy.columns, copy.starts)).toarray()
    assert_allclose(scaled, (Z * w)[:, is_shared])
    assert_allclose(squares, (scaled**2).sum(axis=1))

    _loops.add_sparse_rows(compressed, rows, w[3::-1].copy(), sums := np.ones(61))
    assert_allclose(sums, 1 + w[3::-1] @ Z)


@every_storage
@awkward_widths
@pytest.mark.parametrize("plain", [0, 10**6])
def test_damped_sweeps_reach_the_optimum_in_a_box(index, d, plain):
    X, rows, bound = table(25, d) * np.geomspace(1, 9, d), np.arange(25), frozen(np.full(25, 0.3))
    target = frozen(np.random.default_rng(1).normal(size=25))
    dual = Dual(rows, np.zeros(25), target, -bound, bound, 0.5, 0.1, 2.0)
    zero = frozen(np.zeros(d + 1))
    sweeps = DampedSweeps(stored(X, index), dual, zero, zero, Manner(0, plain, shrinking=False))
    assert sum(sweeps.run(10_000, 1e-12)) < 10_000
    beta, model = sweeps.beta, sweeps.model()
    assert_allclose(model, [*beta @ X, 4 * beta.sum()], atol=1e-8)
    error = target - X @ model[:-1] - model[-1]
    assert_allclose(beta, np.clip((error - error.clip(-0.1, 0.1)) / 0.5, -0.3, 0.3), atol=1e-8)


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
    dual = _JointDual(labels, frozen(np.full(12, 0.2)), frozen((whole**2).sum(axis=1)), 0.5)
    moving = _JointMultipliers(3 * np.arange(13), np.tile(np.arange(3), 12), beta.ravel())
    rows, theta, order = rows_to_sweep(stored(X, index)), np.zeros((3, d + 1)), np.arange(12)
    assert any(
        _loops.sweep_jointly(rows, dual, moving, theta, order, k) < 1e-9 for k in range(9999)
    )
    assert_allclose(theta, beta.T @ whole, atol=1e-10)
    scores = whole @ theta.T - is_own
    losses = scores.max(axis=1) - scores[np.arange(12), labels]
    assert (theta**2).sum() + 0.2 * losses.sum() == pytest.approx((beta * is_own).sum())


@awkward_widths
@pytest.mark.parametrize("is_hinge", [False, True])
def test_newton_steps_end_where_the_gradient_vanishes(d, is_hinge):
    X, random, epsilon = table(45, d), np.random.default_rng(1), 0.0 if is_hinge else 0.3
    target, cost = random.normal(size=(2, 45)), frozen(random.integers(3, size=(2, 45)) * 4.0)
    target = frozen(np.sign(target) if is_hinge else target)
    theta, beta, settings = np.zeros((2, d)), np.empty((2, 45)), _Settings(is_hinge, epsilon, 50)
    assert _loops.take_newton_steps(X, target, cost, settings, theta, beta) <= 50
    error = target - theta @ X.T
    excess = error * (error * target > 0) if is_hinge else error - error.clip(-epsilon, epsilon)
    assert_allclose(beta, 2 * cost * excess, atol=1e-9)
    assert_allclose(theta, beta @ X, atol=1e-9)
    no_steps = settings._replace(max_steps=0)
    assert _loops.take_newton_steps(X, target, cost, no_steps, theta, beta) == 1


@pytest.mark.parametrize("d", [0, 1, 15, 16, 39])
def test_outer_sums(d):
    X, factors = table(21, d), table(3, 21, seed=1)
    _loops.outer_sums(X, 0.7, factors, sums := np.empty((3, d + 1, d + 1)))
    whole = np.column_stack([X, np.full(21, 0.7)])
    assert_allclose(sums, (whole.T * factors[:, None]) @ whole, atol=1e-12)


def test_broken_sparse_rows_are_errors():
    good, rows, w = CompressedRows.of(sparse.csr_array(np.ones((3, 4)))), np.arange(3), np.ones(4)
    copy, numbers = _shared_columns(good, rows, w)[0], np.arange(4, dtype=np.int32)
    roomy = copy._replace(columns=np.empty(99, np.int32), values=np.empty(99))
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
            (_loops.count_columns, rows, np.zeros(4, np.int8)),
            (_loops.gather_shared, rows, numbers, w, roomy),
            (_loops.add_sparse_rows, rows, w[:3], w.copy()),
        ]:
            with pytest.raises(ValueError, match=r"range|match"):
                loop(good._replace(**change), *arguments)
    for loop, *arguments in [
        (_loops.count_columns, good, rows + 1, np.zeros(4, np.int8)),
        (_loops.count_columns, good, rows, np.zeros(3, np.int8)),
        (_loops.scale_columns, copy, w[:3], np.empty(3)),
        (_loops.gather_shared, good, rows, numbers, w, copy),
        (_loops.gather_shared, good, rows, numbers + 1, w, roomy),
        (_loops.add_sparse_rows, good, rows, w, w.copy()),
    ]:
        with pytest.raises(ValueError, match=r"range|needs|short"):
            loop(*arguments)


def test_bad_arguments_are_errors():
    X, each, three, theta = np.ones((3, 4)), np.ones(3), np.arange(3), np.zeros((2, 5))
    rows, start = _loops.Rows(X), _Start(*[each] * 6, 0.0, 1.0, np.ones(8), three, each, 0, 0, 3.0)
    dual, moving = _JointDual(three, each, each, 1.0), _JointMultipliers(np.arange(4), three, each)
    for loop, *arguments in [
        (_loops.DampedSweeps, rows, start._replace(own=each[:2])),
        (_loops.DampedSweeps, rows, start._replace(theta=np.ones(7))),
        (_loops.DampedSweeps, rows, start._replace(damped=three + 3)),
        (_loops.DampedSweeps(rows, start).copy_beta, np.ones(2)),
        (_loops.scale_columns, X, each, each.copy()),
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
        (_loops.take_newton_steps, X, X, X, _Settings(True, 0.0, 5), X.copy(), X.copy()),
        (_loops.outer_sums, X, 1.0, X, np.ones((3, 5, 5))),
        (_loops.outer_sums, X, 1.0, each[None], np.ones((1, 4, 4))),
    ]:
        with pytest.raises(ValueError, match=r"range|need|match|shape|entry"):
            loop(*arguments)
    for wrong in X.astype(np.float32), X.T, X.tolist(), None:
        with pytest.raises(TypeError):
            _loops.Rows(wrong)
