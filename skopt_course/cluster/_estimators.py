"""The public estimators."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.runtime.threads import thread_limit
from .._estimator.arguments import check_flag, check_option
from .._estimator.counterparts import FEATURES, like, prepare_adoption, warn_of_loss, with_copies
from .._estimator.onnx_losses import centre_losses
from .._solvers.clustering import CosineDistance, NormDistance
from ._base import CentreClustering

_FITTED = "cluster_centers_", "inertia_", "n_iter_"

_ARGUMENTS_AND_ATTRIBUTES = """Parameters
    ----------
    n_clusters : int, default=8
    init : {"k-means++", "random"}, array-like or callable, default="k-means++"
        The first centres: greedy k-means++ by this estimator's distance, different rows drawn by
        weight, an array of shape (n_clusters, n_features), or a function
        ``init(X, n_clusters, random_state)`` that returns one. With one feature and no size
        limits, the default finds the global optimum by dynamic programming instead.
    n_init : int or "auto", default="auto"
        The starts, of which the best is kept. "auto" is 10 for a random or callable ``init``
        without refinement, and otherwise 1.
    refine : bool or "auto", default="auto"
        Search past the first local minimum, by moving centres from where they are least useful to
        where they are most needed. "auto" does so unless ``init`` is an array.
    tol : float, default=1e-4
        Stop when the centres' squared moves add up to less than ``tol`` times the mean variance
        of the features, and are also small beside a typical row's distance to its centre. With 0,
        stop only when no row changes its cluster.
    max_iter : int, default=300
        The iterations of one descent.
    max_time : float, optional
        Seconds for the whole fit.
    verbose : bool, default=False
        Print progress.
    random_state : int or RandomState, optional
        Fixes the model, whatever the order of the rows and the number of threads.
    on_empty : {"relocate", "keep"}, default="relocate"
        The centre of an empty cluster goes to the row that is farthest from its own centre, or it
        stays where it is.
    size_min : int, optional
    size_max : int, optional
        The fewest and the most rows in each cluster, whatever their weights. They bind ``labels_``
        and ``fit_predict``, but not ``predict``. X cannot be a Dask collection then.
    history : bool, default=False
        Whether to keep ``centers_history_``.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        float32 if X is.
    labels_ : ndarray of shape (n_samples,)
        The first of each row's nearest centres, or the cheapest assignment within the size limits.
    inertia_ : float
        The cost of ``labels_``.
    inertia_history_ : ndarray of shape (n_iter_ + 1,)
        The cost at the start and after each iteration of the last descent.
    centers_history_ : ndarray of shape (n_iter_ + 1, n_clusters, n_features)
        The centres at those times. Only with ``history=True``.
    n_iter_ : int
        How often that descent moved the centres.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if X has column names."""


def _documented(estimator: type) -> None:
    """Put the shared sections into a docstring, at the indentation that it has."""
    if estimator.__doc__ is not None:
        before, _, after = estimator.__doc__.partition("{shared}")
        shared = _ARGUMENTS_AND_ATTRIBUTES.replace("\n    ", "\n" + before.rpartition("\n")[2])
        estimator.__doc__ = before + shared + after


class KMeansLloyd(CentreClustering):
    """k-means: min Σ_i w_i min_j ‖x_i - c_j‖₂².

    Each row goes to the first of its nearest centres, and each centre to the weighted mean of its
    rows.

    {shared}

    Other Parameters
    ----------------
    metric : {"euclidean", "cosine"}, default="euclidean"
        "cosine" is spherical k-means: the centres have length 1, and the cost is Σ w (1 - cos). A
        row of zeros has cosine 0 with every centre, so it costs 1, gets label 0 and moves nothing.
    algorithm : {"lloyd", "elkan"}, default="lloyd"
    copy_x : bool, default=True
        Accepted so that calls of ``KMeans`` work. They change nothing: both algorithms give the
        same model, and X is never written to.

    Examples
    --------
    >>> from skopt_course import KMeansLloyd
    >>> model = KMeansLloyd(2, init=[[0], [1]]).fit([[0], [1], [10], [11]])
    >>> model.labels_.tolist(), model.cluster_centers_.tolist(), model.inertia_
    ([0, 0, 1, 1], [[0.5], [10.5]], 1.0)
    """

    metric: str
    algorithm: str
    copy_x: bool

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
        algorithm: str = "lloyd",
        copy_x: bool = True,
        size_min: int | None = None,
        size_max: int | None = None,
        metric: str = "euclidean",
        history: bool = False,
    ) -> None:
        self._set_arguments(locals())

    @property
    def _distance(self) -> NormDistance:
        return CosineDistance() if self.metric == "cosine" else NormDistance(2)

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("metric", self.metric, ("euclidean", "cosine"))
        check_option("algorithm", self.algorithm, ("lloyd", "elkan"))
        check_flag("copy_x", self.copy_x)

    def to_sklearn(self) -> Any:
        """The same fitted model as scikit-learn's ``KMeans``, for tools such as skl2onnx.

        A warning names what that class cannot represent, and what ONNX is going to get wrong.

        Returns
        -------
        sklearn.cluster.KMeans
            It shares no memory with this model.
        """
        import sklearn.cluster

        check_is_fitted(self)
        losses = centre_losses(self.cluster_centers_)
        if self.on_empty == "keep":
            losses.append("a new fit would do without on_empty='keep'")
        if self.size_min is not None or self.size_max is not None:
            losses.append("a new fit would do without the size limits")
        if self.metric == "cosine":
            losses.append("transform, score and a new fit would do without metric='cosine'")
        warn_of_loss(*losses)
        other = with_copies(like(sklearn.cluster.KMeans, self), self, *_FITTED, *FEATURES)
        if self.max_iter in (None, -1):
            other.max_iter = sklearn.cluster.KMeans().max_iter
        other.cluster_centers_ = np.ascontiguousarray(other.cluster_centers_)
        if hasattr(self, "labels_"):  # The pickle of a fit on Dask has none.
            other.labels_ = np.array(self.labels_, np.int32)
        other._n_features_out, other._n_threads = len(self.cluster_centers_), thread_limit()
        return other

    @classmethod
    def from_sklearn(cls, model: Any) -> Self:
        """The same fitted model as an estimator of this class.

        Parameters
        ----------
        model : sklearn.cluster.KMeans

        Returns
        -------
        estimator
            It has no ``inertia_history_``.
        """
        import sklearn.cluster

        ours = prepare_adoption(cls, model, (sklearn.cluster.KMeans,))
        return with_copies(ours, model, *_FITTED, "labels_")


class KMeans(KMeansLloyd):
    """`sklearn.cluster.KMeans`, faster.

    It is `KMeansLloyd` with scikit-learn's arguments and defaults, so without refinement.

    Parameters
    ----------
    n_clusters, init, n_init, max_iter, tol, verbose, random_state, copy_x, algorithm, max_time
        As in `KMeansLloyd`, whose fitted attributes it has too.

    Examples
    --------
    >>> from skopt_course.cluster import KMeans
    >>> model = KMeans(2, random_state=0).fit([[0, 0], [0, 1], [9, 0], [9, 1]])
    >>> sorted(model.cluster_centers_.tolist()), model.inertia_
    ([[0.0, 0.5], [9.0, 0.5]], 1.0)
    """

    refine = False
    on_empty = "relocate"
    size_min = None
    size_max = None
    metric = "euclidean"
    history = False

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int | None = 300,
        tol: float = 1e-4,
        verbose: bool | int = 0,
        random_state: Any = None,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        max_time: float | None = None,
    ) -> None:
        self._set_arguments(locals())


class KMedian(CentreClustering):
    """k-median: min Σ_i w_i min_j ‖x_i - c_j‖₁, which outliers disturb far less than k-means.

    Each row goes to the first of its nearest centres by L1 distance, and each centre to the
    weighted median of its rows, feature by feature; between two middle values it takes the
    midpoint.

    {shared}

    Examples
    --------
    >>> from skopt_course import KMedian
    >>> model = KMedian(1).fit([[0, 9], [1, 0], [2, 5]])
    >>> model.cluster_centers_, model.inertia_
    (array([[1., 5.]]), 11.0)
    """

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
        size_min: int | None = None,
        size_max: int | None = None,
        history: bool = False,
    ) -> None:
        self._set_arguments(locals())

    @property
    def _distance(self) -> NormDistance:
        return NormDistance(1)


_documented(KMeansLloyd)
_documented(KMedian)
