"""What k-means and k-median share, which is all but the norm."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from .._base.arrays import Array, Matrix, to_dense
from .._base.runtime.blocks import Blocks, LocalBlocks
from .._base.runtime.budget import Budget
from .._dask import is_dask, lazy_on_dask
from .._estimator.arguments import check_flag, check_integer, check_option
from .._estimator.base import Estimator, all_or_nothing
from .._estimator.data import check_dask_data, check_new_rows, check_training_rows
from .._estimator.progress import Progress
from .._estimator.warn import warn
from .._estimator.weights import check_weights
from .._solvers.clustering import Clustering, ClusteringSettings, distance_table, nearest, solve
from .._solvers.clustering.solve import SEEDINGS
from ..optimize import Status

#: The starts of ``n_init="auto"`` where neither k-means++ nor refinement guards against bad luck.
_UNGUARDED_STARTS = 10
#: What the warning advises after each limit.
_REMEDIES = {
    Status.ITERATION_LIMIT: " Raise max_iter or tol.",
    Status.TIME_LIMIT: " Raise max_time.",
}


class CentreClustering(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):
    """min Σ_i w_i min_j ‖x_i - c_j‖_p^p, with the interface of `sklearn.cluster.KMeans`."""

    _p: ClassVar[int]
    _tol_bound: ClassVar[dict[str, Any]] = {"at_least": 0}

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        refine: bool | str = "auto",
        tol: float = 1e-4,
        max_iter: int | None = 300,
        max_time: float | None = None,
        verbose: bool | int = False,
        random_state: Any = None,
        on_empty: str = "relocate",
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.refine = refine
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.verbose = verbose
        self.random_state = random_state
        self.on_empty = on_empty

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the centres.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts.

        Returns
        -------
        self
        """
        self._check_arguments()
        if is_dask(X):
            return self._fit_on_dask(X, sample_weight)
        X = check_training_rows(self, X)
        weights = check_weights(sample_weight, X.shape[0])
        progress = Progress(self, X, None, sample_weight)
        clustering = self._fit_blocks(LocalBlocks([(X, None, weights)]), X, progress.budget)
        has_all_labels = clustering.states is not None and weights.all()
        self.labels_: Any = (
            clustering.states[0].labels
            if has_all_labels
            else nearest(X, self.cluster_centers_, self._p)[0]
        )
        progress.finish(f"{clustering.status}, cost {self.inertia_:.6g}")
        return self

    def _fit_on_dask(self, X: Any, sample_weight: Any) -> Self:
        chunks = check_dask_data(self, X, None, sample_weight)
        progress = Progress(self, X, None, sample_weight, n_rows=chunks.shape[0])
        clustering = self._fit_blocks(chunks.blocks, X, progress.budget)
        self.labels_ = chunks.collect(_label, [], self.cluster_centers_, self._p, dtype=np.int32)
        progress.finish(f"{clustering.status}, cost {self.inertia_:.6g}")
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """The first of each row's nearest centres.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return nearest(check_new_rows(self, X), self.cluster_centers_, self._p)[0]

    @lazy_on_dask
    def transform(self, X: Any) -> Array:
        """The distance to every centre: Euclidean for k-means, L1 for k-median.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
        """
        return distance_table(check_new_rows(self, X), self.cluster_centers_, self._p)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the cost of these rows, so that higher is better.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : ignored
        sample_weight : array-like of shape (n_samples,), optional

        Returns
        -------
        float
        """
        blocks: Blocks
        if is_dask(X):
            check_is_fitted(self)
            blocks = check_dask_data(self, X, None, sample_weight, reset=False).blocks
        else:
            X = check_new_rows(self, X)
            blocks = LocalBlocks([(X, None, check_weights(sample_weight, X.shape[0]))])
        return -sum(blocks.apply(_cost, None, self.cluster_centers_, self._p)[1])

    def _fit_blocks(self, blocks: Blocks, X: Any, budget: Budget) -> Clustering:
        """Set all fitted attributes but ``labels_``. X is only handed to a callable ``init``."""
        clustering = solve(blocks, self._settings(X), budget)
        self.cluster_centers_ = clustering.centres
        self.inertia_ = clustering.cost
        self.inertia_history_ = np.array(clustering.costs)
        self.n_iter_ = len(clustering.costs) - 1
        self._warn_about(clustering)
        return clustering

    def _settings(self, X: Any) -> ClusteringSettings:
        random = check_random_state(self.random_state)
        is_named = isinstance(self.init, str)
        is_given = not (is_named or callable(self.init))
        refine = not is_given if self.refine == "auto" else bool(self.refine)
        if self.n_init == "auto":
            is_guarded = refine or is_given or self.init == "k-means++"
            n_starts = 1 if is_guarded else _UNGUARDED_STARTS
        else:
            n_starts = int(self.n_init)
        if is_given and not refine and n_starts > 1:
            message = f"n_init={n_starts} would repeat one run from the given centres; running one."
            warn(message, RuntimeWarning)
            n_starts = 1
        init = self.init if is_named else self._starter(X, random)
        seed = random.randint(np.iinfo(np.int32).max)
        relocates = self.on_empty == "relocate"
        return ClusteringSettings(
            int(self.n_clusters), self._p, init, n_starts, refine, float(self.tol), seed, relocates
        )

    def _starter(self, X: Any, random: np.random.RandomState) -> Callable[[], Array]:
        if callable(self.init):
            return lambda: self._check_centres(
                self.init(X, int(self.n_clusters), random_state=random)
            )
        return self._check_centres(self.init).copy

    def _check_centres(self, centres: Any) -> Array:
        shape = (self.n_clusters, self.n_features_in_)
        wanted = f"init must give centres of shape (n_clusters, n_features) = {shape}"
        try:
            found = np.shape(centres)
        except ValueError as error:
            raise ValueError(f"{wanted}; got rows of different lengths.") from error
        if found != shape:
            raise ValueError(f"{wanted}; got shape {found}.")
        return to_dense(check_array(centres, accept_sparse="csr", copy=True, input_name="init"))

    def _warn_about(self, clustering: Clustering) -> None:
        name, n_filled = type(self).__name__, np.count_nonzero(clustering.sizes)
        if clustering.status != Status.STATIONARY:
            remedy = _REMEDIES.get(clustering.status, "")
            warn(f"{name} has not converged: {clustering.status}.{remedy}", ConvergenceWarning)
        elif n_filled < self.n_clusters and (self.on_empty == "relocate" or not clustering.cost):
            warn(
                f"{name} found only {n_filled} distinct clusters, since X has fewer different rows "
                f"than n_clusters={self.n_clusters}. Lower n_clusters.",
                ConvergenceWarning,
            )

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_integer("n_clusters", self.n_clusters, at_least=1)
        check_option("on_empty", self.on_empty, ("relocate", "keep"))
        if isinstance(self.init, str):
            check_option("init", self.init, tuple(SEEDINGS), "an array or a callable")
        if isinstance(self.n_init, str):
            check_option("n_init", self.n_init, ("auto",), "an integer")
        else:
            check_integer("n_init", self.n_init, at_least=1)
        if isinstance(self.refine, str):
            check_option("refine", self.refine, ("auto",), "True or False")
        else:
            check_flag("refine", self.refine)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _label(block: tuple[Matrix, None, Array], centres: Array, p: int) -> Array:
    return nearest(block[0], centres, p)[0] if block[0].shape[0] else np.empty(0, np.int32)


def _cost(block: tuple[Matrix, None, Array], _: None, centres: Array, p: int) -> tuple[None, float]:
    X, _, weights = block
    return None, float((weights * nearest(X, centres, p)[1]).sum()) if len(weights) else 0.0
