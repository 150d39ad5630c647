"""What k-means and k-median share, which is all but the distance."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from .._base.arrays import Array, Matrix, to_dense
from .._base.result import Status
from .._base.runtime.blocks import Blocks, LocalBlocks
from .._base.runtime.budget import Budget
from .._dask import is_dask, lazy_on_dask
from .._estimator.arguments import check_flag, check_integer, check_option
from .._estimator.base import Estimator, all_or_nothing
from .._estimator.data import check_dask_data, check_new_rows, check_training_rows
from .._estimator.progress import Progress
from .._estimator.warn import warn
from .._estimator.weights import check_weights
from .._solvers.clustering import (
    SEEDINGS,
    Clustering,
    ClusteringSettings,
    CosineDistance,
    NormDistance,
    SizeLimits,
    solve,
    training_labels,
    unit_rows,
)

#: The starts of ``n_init="auto"`` where neither k-means++ nor refinement guards against bad luck.
_UNGUARDED_STARTS = 10
#: What the warning advises after each limit.
_REMEDIES = {
    Status.ITERATION_LIMIT: " Raise max_iter or tol.",
    Status.TIME_LIMIT: " Raise max_time.",
}


class CentreClustering(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Estimator):
    """min Σ_i w_i min_j distance(x_i, c_j), with the interface of `sklearn.cluster.KMeans`."""

    _tol_bound: ClassVar[dict[str, Any]] = {"at_least": 0}

    n_clusters: int
    init: Any
    n_init: int | str
    refine: bool | str
    random_state: Any
    on_empty: str
    size_min: int | None
    size_max: int | None
    history: bool

    @property
    def _distance(self) -> NormDistance:
        raise NotImplementedError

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
        settings = self._settings(X, self._size_limits(X.shape[0]))
        progress = Progress(self, X, None, sample_weight)
        clustering = self._fit_blocks(LocalBlocks([(X, None, weights)]), settings, progress.budget)
        self.labels_: Any = training_labels(X, weights, clustering, settings)
        progress.finish(f"{clustering.status}, cost {self.inertia_:.6g}")
        return self

    def _fit_on_dask(self, X: Any, sample_weight: Any) -> Self:
        if self.size_min is not None or self.size_max is not None:
            raise ValueError(
                "size_min and size_max need all rows in one process, so X cannot be a Dask "
                "collection. Pass X.compute(), or leave the limits out."
            )
        chunks = check_dask_data(self, X, None, sample_weight)
        settings = self._settings(X, limits=None)
        progress = Progress(self, X, None, sample_weight, n_rows=chunks.shape[0])
        clustering = self._fit_blocks(chunks.blocks, settings, progress.budget)
        centres = self.cluster_centers_
        self.labels_ = chunks.collect(_label, [], centres, self._distance, dtype=np.int32)
        progress.finish(f"{clustering.status}, cost {self.inertia_:.6g}")
        return self

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """The first of each row's nearest centres, whatever the size limits.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._distance.nearest(check_new_rows(self, X), self.cluster_centers_)[0]

    @lazy_on_dask
    def transform(self, X: Any) -> Array:
        """The distance to every centre: Euclidean or 1 - cos for k-means, L1 for k-median.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
        """
        return self._distance.table(check_new_rows(self, X), self.cluster_centers_)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the cost of these rows at their nearest centres, so that higher is better.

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
        return -sum(blocks.apply(_cost, None, self.cluster_centers_, self._distance)[1])

    def _fit_blocks(
        self, blocks: Blocks, settings: ClusteringSettings, budget: Budget
    ) -> Clustering:
        """Set all fitted attributes but ``labels_``."""
        clustering = solve(blocks, settings, budget)
        self.cluster_centers_ = clustering.centres
        self.inertia_ = clustering.cost
        self.inertia_history_ = np.array(clustering.costs)
        self.n_iter_ = len(clustering.costs) - 1
        self.__dict__.pop("centers_history_", None)
        if self.history:
            self.centers_history_ = np.array(clustering.history, clustering.centres.dtype)
        self._warn_about(clustering)
        return clustering

    def _size_limits(self, n_rows: int) -> SizeLimits | None:
        """The limits, unless no assignment could break them."""
        k = int(self.n_clusters)
        lowest = 0 if self.size_min is None else int(self.size_min)
        highest = n_rows if self.size_max is None else min(int(self.size_max), n_rows)
        if not lowest * k <= n_rows <= highest * k:
            raise ValueError(
                f"size_min={self.size_min} and size_max={self.size_max} cannot be met: with "
                f"n_samples={n_rows} and n_clusters={k}, size_min can be at most {n_rows // k}, "
                f"and size_max must be at least {math.ceil(n_rows / k)}."
            )
        return SizeLimits(lowest, highest, n_rows, k) if lowest > 0 or highest < n_rows else None

    def _settings(self, X: Any, limits: SizeLimits | None) -> ClusteringSettings:
        """X is only handed to a callable ``init``."""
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
        return ClusteringSettings(
            n_clusters=int(self.n_clusters),
            distance=self._distance,
            init=self.init if is_named else self._starter(X, random),
            n_starts=n_starts,
            refine=refine,
            tol=float(self.tol),
            seed=random.randint(np.iinfo(np.int32).max),
            relocates=self.on_empty == "relocate",
            limits=limits,
            history=bool(self.history),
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
        centres = to_dense(check_array(centres, accept_sparse="csr", copy=True, input_name="init"))
        if isinstance(self._distance, CosineDistance):
            centres, is_zero = unit_rows(centres)
            if is_zero.any():
                raise ValueError(
                    f"Centre {is_zero.argmax()} of init is all zeros, and metric='cosine' needs a "
                    "direction. Give each centre a nonzero entry."
                )
        return centres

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
        if self.size_min is not None:
            check_integer("size_min", self.size_min, at_least=0)
        if self.size_max is not None:
            check_integer("size_max", self.size_max, at_least=1)
        check_flag("history", self.history)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _label(block: tuple[Matrix, None, Array], centres: Array, distance: NormDistance) -> Array:
    return distance.nearest(block[0], centres)[0] if block[0].shape[0] else np.empty(0, np.int32)


def _cost(
    block: tuple[Matrix, None, Array], _: None, centres: Array, distance: NormDistance
) -> tuple[None, float]:
    X, _, weights = block
    return None, float((weights * distance.nearest(X, centres)[1]).sum()) if len(weights) else 0.0
