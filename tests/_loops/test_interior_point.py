"""The interior-point method's compiled passes, against their equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skopt_course import _loops
from skopt_course._base.arrays import CompressedRows, c_ordered


def frozen(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("n", [0, 1, 7, 32, 101])
def test_the_passes_solve_the_newton_equations(n):
    random, mu = np.random.default_rng(n), 0.3
    old, move = frozen(random.uniform(0.2, 1, (2, 5, n)))
    span, change = frozen(random.normal(size=(2, n)))
    point, direction, out, da = np.empty((5, n)), np.empty((5, n)), np.empty((3, n)), np.empty(n)
    weight, dg = np.abs(span), -np.sign(span) * change

    gap, loss = _loops.linearize(old, move, 0.5, span, point, out)
    assert_allclose(frozen(point), old + 0.5 * move)
    a, q, z, s, g = point
    e = 1 / (z / a + s / q)
    assert_allclose(out, [span * a, span * e * g, weight * e])
    assert_allclose([gap, loss], [weight @ (a * z + q * s), weight @ np.maximum(g, 0)])

    worst, curvature, undecided = _loops.predict(point, span, change, da, out)
    dz, ds = -z - z * da / a, -s + s * da / q
    assert_allclose(g + dg, s + ds - z - dz)
    assert_allclose(worst, np.max([-da / a, da / q, -dz / z, -ds / s], initial=0))
    assert_allclose(curvature, weight @ (da * dz - da * ds))
    assert undecided == np.sum((abs(da / a + 0.5) < 0.25) | (abs(da / q - 0.5) < 0.25))

    worst = _loops.correct(point, span, change, frozen(da), mu, direction)
    assert_allclose(z * direction[0] + a * direction[2], mu - a * z - da * dz)
    assert_allclose(s * direction[1] + q * direction[3], mu - q * s + da * ds)
    assert_allclose(g + direction[4], s + direction[3] - z - direction[2])
    assert_allclose(span * (direction[0] - da), mu * out[0] + out[1])
    assert_allclose(worst, np.max(-direction[:4] / point[:4], initial=0))


@pytest.mark.parametrize("d", [0, 1, 4, 23])
def test_scaled_rows(d):
    random = np.random.default_rng(d)
    X, values = frozen(random.normal(size=(9, d))), frozen(random.uniform(0.1, 1, (3, 9)))
    (u, v, D), rows = values, frozen(np.array([8, 0, 3]))
    _loops.scale_rows(X, 0.7, D, values[:2], rows, out := np.empty((3, d + 3)))
    expected = np.sqrt(D)[:, None] * np.column_stack([X, np.full(9, 0.7), u / D, v / D])
    assert_allclose(out, expected[rows])


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_outer_products_of_sparse_rows(index):
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 13)) * (random.random((30, 13)) < np.linspace(0, 1, 30)[:, None])
    rows, D = CompressedRows.of(sparse.csr_array(X)), frozen(random.normal(size=30))
    rows = CompressedRows(*map(frozen, (rows.starts, rows.columns.astype(index), rows.values)), 13)
    _loops.add_outer_products(rows, D, out := np.zeros((14, 14)))
    X = np.column_stack([X, np.ones(30)])
    assert_allclose(out, np.triu(X.T * D @ X))


def test_every_layout_of_an_array_becomes_one_that_the_loops_take():
    X = np.arange(6.0).reshape(2, 3)
    unaligned = np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(2, 3)
    orders = [X.astype(X.dtype.newbyteorder(order)) for order in "<>"]
    for form in [unaligned, *orders, np.asfortranarray(X), X.repeat(2, 1)[:, ::2], X.astype("f")]:
        out = np.empty((2, 4))
        _loops.scale_rows(c_ordered(form), 1.0, np.ones(2), np.ones((0, 2)), np.arange(2), out)
        assert_allclose(out[:, :3], X)
    assert c_ordered(X) is X


def test_bad_arguments_are_errors():
    point, out, each = np.ones((5, 4)), np.ones((3, 4)), np.ones(4)
    rows = CompressedRows.of(sparse.csr_array(np.eye(4)))
    for loop, *arguments in [
        (_loops.linearize, point, point[:4], 0.5, each, point.copy(), out),
        (_loops.linearize, point, point, 0.5, each, point.copy(), out[:2]),
        (_loops.predict, point, each, each[:3], each.copy(), out),
        (_loops.correct, point, each, each, each, 0.1, out),
        (_loops.scale_rows, out.T.copy(), 1.0, each, out, np.arange(3, 5), np.ones((2, 7))),
        (_loops.scale_rows, out.T.copy(), 1.0, each[:3], out, np.arange(2), np.ones((2, 7))),
        (_loops.scale_rows, out.T.copy(), 1.0, each, out, np.arange(2), np.ones((2, 6))),
        (_loops.add_outer_products, rows, each, np.ones((4, 4))),
        (_loops.add_outer_products, rows._replace(columns=rows.columns + 1), each, np.eye(5)),
        (_loops.add_outer_products, rows._replace(starts=rows.starts + 1), each, np.eye(5)),
    ]:
        with pytest.raises(ValueError, match=r"needs|shape|range"):
            loop(*arguments)
    for wrong in point.astype(np.float32), np.asfortranarray(point), frozen(point.copy()):
        with pytest.raises(TypeError):
            _loops.correct(point, each, each, each, 0.1, wrong)
