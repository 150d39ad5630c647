"""The arguments of a linear regression's ``fit``, as blocks of rows."""

from typing import Any

from .._base.runtime.blocks import Blocks
from .._dask import is_dask
from .._estimator.base import Estimator
from .._estimator.data import check_dask_data, check_training_data
from .._estimator.progress import Progress
from .._estimator.weights import check_weights
from .._solvers.norms import cut_into_blocks


def read_blocks(
    estimator: Estimator, X: Any, y: Any, sample_weight: Any, n_tasks: int = 1
) -> tuple[Blocks, Progress]:
    """Validated blocks ``(X, y, weights)``, wherever they live, and the progress of their fit."""
    if is_dask(X):
        chunks = check_dask_data(estimator, X, y, sample_weight)
        return chunks.blocks, Progress(estimator, X, y, sample_weight, n_tasks, chunks.shape[0])
    X, y = check_training_data(estimator, X, y)
    blocks = cut_into_blocks(X, y, check_weights(sample_weight, X.shape[0]))
    return blocks, Progress(estimator, X, y, sample_weight, n_tasks)
