"""The updated factor, against NumPy's solution of the same equations."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from skopt_course._base.runtime.jit import compiled_in_place
from skopt_course._solvers.svm.smo import cholesky
from skopt_course._solvers.svm.smo.newton import Factor


@compiled_in_place
def grow_shrink_and_solve(M, b, cut, gone, R, lines, members, scratch):
    inverse, size = lines[0], cut
    for old, new in ((0, cut), (cut, len(M))):
        first = size if old else 0
        size = first + new - old
        for c in range(first, size):
            members[c] = old + c - first
            for k in range(c + 1):
                R[k, c] = M[members[k], members[c]]
        cholesky.extend(R, inverse, first, size)
        for k in range(size):
            lines[1, k] = b[members[k]]
        cholesky.solve_forward(R, inverse, size, lines[1], lines[2])
        for k in range(size):
            if gone[members[k]]:
                cholesky.remove(R, inverse, size, k, lines[2], lines[3])
        if not old:
            size = cholesky.close_holes(R, inverse, size, members, scratch)
    cholesky.solve_backward(R, inverse, size, lines[2], lines[4])
    return size


@given(seed=st.integers(0, 1000), n=st.integers(1, 90), share=st.floats(0, 1))
def test_rows_come_and_go(seed, n, share):
    rng = np.random.default_rng(seed)
    A, b, gone = rng.normal(size=(n, 2 * n + 3)), rng.normal(size=n), rng.random(n) < 0.3
    factor = Factor.empty(n, n)
    factor.R[:] = np.nan  # Nothing may depend on what the memory held.
    size = grow_shrink_and_solve(A @ A.T, b, max(int(share * n), 1), gone, *factor[:4])
    found, expected = np.zeros((2, n))
    found[factor.members[:size]] = factor.lines[4, :size]
    expected[~gone] = np.linalg.solve(A[~gone] @ A[~gone].T, b[~gone])
    np.testing.assert_allclose(found, expected, atol=1e-10)
