"""The check of a precomputed kernel matrix, in one pass over it."""

import numpy as np
from sklearn.utils import assert_all_finite

from ..._base.arrays import Array
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.threads import parallel_map, spans

#: A Gram matrix computed in float32 is symmetric to about 1e-6; this is far beyond rounding.
_ASYMMETRY = 1e-3
#: The values in one thread's task.
_TASK = 2**21
#: The values in a block that stays in the processor's cache for both products.
_BLOCK = 2**16


@np.errstate(all="ignore")
def check_gram_matrix(K: Array) -> None:
    """Raise unless the square matrix K is finite and symmetric."""
    # Kv = K'v for a random v only if K = K'. Two products cost far less than a transposition.
    n = len(K)
    K = K.T if K.flags.f_contiguous else K
    probe = np.random.default_rng(0).standard_normal(n).astype(K.dtype)
    right = np.empty(n)
    blocks = spans(n, _BLOCK // n + 1)

    @np.errstate(all="ignore")
    def multiply(task: slice) -> Array:
        left = np.zeros(n)
        for rows in blocks[task]:
            left += probe[rows] @ K[rows]
            right[rows] = K[rows] @ probe
        return left

    with single_threaded_blas():
        left = np.sum(parallel_map(multiply, spans(len(blocks), _TASK // _BLOCK)), axis=0)
    if not np.isfinite(left).all():
        assert_all_finite(K, input_name="X")
    if np.abs(left - right).max() > _ASYMMETRY * np.abs(right).max():
        raise ValueError(
            "The Gram matrix is not symmetric. Its rows and columns must both be the training "
            "rows, in the same order. To use a similarity that is not, pass (K + K.T) / 2."
        )
