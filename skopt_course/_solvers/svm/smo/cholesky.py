"""A Cholesky factor M = R'R that follows M as rows and columns come and go.

R is upper triangular and stored by rows, and ``inverse`` holds the reciprocals of its diagonal. A
row that has gone leaves a *hole*, whose ``inverse`` is 0, so that nothing has to be moved. The
loops run over whole SIMD vectors: what they reach outside the triangle is finite and meets zeros.
"""

import math

from ...._base.arrays import Array
from ...._base.runtime.jit import compiled_part
from ...._base.runtime.simd import full, load, store, total, width

#: Rows of R that share each load of an earlier row. R needs this many rows to spare.
ROW_BLOCK = 4


@compiled_part
def extend(R: Array, inverse: Array, old: int, size: int) -> None:
    """Factor the columns from ``old`` to ``size``, which hold those of M down to its diagonal.

    A row that would make M indefinite becomes a hole.
    """
    stride, w = R.shape[1], width(R)
    for p in range(old, size, w):
        stop = min(p + w, size)
        for k in range(stop):
            for c in range(size, max(p + w, size + -size % w)):
                R[k, c] = 0
        for first in range(0, stop, ROW_BLOCK):
            s0 = s1 = s2 = s3 = full(R, 0)
            for j in range(first):
                above, factors = load(R, j * stride + p), R[j, first : first + ROW_BLOCK]
                s0, s1 = s0 + factors[0] * above, s1 + factors[1] * above
                s2, s3 = s2 + factors[2] * above, s3 + factors[3] * above
            for k in range(first, min(first + ROW_BLOCK, stop)):
                row = load(R, k * stride + p) - s0
                s0, s1, s2 = s1, s2, s3
                for j in range(first, k):
                    row -= R[j, k] * load(R, j * stride + p)
                if k >= p:
                    store(R, k * stride + p, row)
                    inverse[k] = 1 / math.sqrt(R[k, k]) if R[k, k] > 0 else 0.0
                store(R, k * stride + p, row * inverse[k])
                for c in range(min(p, k - k % w), k if k >= p else 0):
                    R[k, c] = 0


@compiled_part
def remove(R: Array, inverse: Array, size: int, hole: int, y: Array, z: Array) -> None:
    """Take a row and column out of M by Givens rotations, which keep y and z as R'⁻¹ of theirs."""
    stride, w = R.shape[1], width(R)
    inverse[hole] = 0
    for k in range(hole + 1, size):
        if inverse[k]:
            inverse[k] = 1 / math.sqrt(R[k, k] ** 2 + R[hole, k] ** 2)
            cos, sin = R[k, k] * inverse[k], R[hole, k] * inverse[k]
            for p in range(k - k % w, size, w):
                kept, gone = load(R, k * stride + p), load(R, hole * stride + p)
                store(R, k * stride + p, cos * kept + sin * gone)
                store(R, hole * stride + p, cos * gone - sin * kept)
            y[k], y[hole] = cos * y[k] + sin * y[hole], cos * y[hole] - sin * y[k]
            z[k], z[hole] = cos * z[k] + sin * z[hole], cos * z[hole] - sin * z[k]
    y[hole] = z[hole] = 0


@compiled_part
def close_holes(R: Array, inverse: Array, size: int, members: Array, kept: Array) -> int:
    """Move the rows of R and their ``members`` together, and return how many there are."""
    count = 0
    for k in range(size):
        kept[count] = k
        count += inverse[k] != 0
    if count < size:
        for k in range(count):
            inverse[k], members[k] = inverse[kept[k]], members[kept[k]]
            row, source = R[k], R[kept[k]]
            for c in range(k, count):
                row[c] = source[kept[c]]
    return count


@compiled_part
def solve_forward(R: Array, inverse: Array, size: int, b: Array, out: Array) -> None:
    """Set ``out`` to R'⁻¹b, and use up b."""
    stride, w = R.shape[1], width(R)
    for k in range(size):
        out[k] = value = b[k] * inverse[k]
        for p in range(k - k % w, size, w):
            store(b, p, load(b, p) - value * load(R, k * stride + p))


@compiled_part
def solve_backward(R: Array, inverse: Array, size: int, b: Array, out: Array) -> None:
    """Set ``out`` to R⁻¹b."""
    stride, w = R.shape[1], width(R)
    for p in range(0, size, w):
        store(out, p, full(R, 0))
    for k in range(size - 1, -1, -1):
        if inverse[k]:
            # From the far end, so that the entry found last is needed last.
            even = odd = full(R, 0)
            for p in range((size - 1) // w * w, k - k % w - 1, -w):
                even, odd = odd + load(R, k * stride + p) * load(out, p), even
            out[k] = (b[k] - total(even + odd)) * inverse[k]
