"""`ReducedSVC` and `ReducedSVR`: kernel models over a few of very many rows."""

import math
from functools import partial
from types import SimpleNamespace
from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin

from .._base.arrays import Array, Matrix
from .._dask import lazy_on_dask
from .._estimator.arguments import check_integer, check_seed
from .._estimator.base import with_arguments
from .._estimator.counterparts import with_copies
from .._estimator.data import check_dask_data
from .._estimator.machines.attributes import (
    State,
    in_format_of,
    kernel_attributes,
    outcome_attributes,
    stored_kernel,
)
from .._estimator.machines.expansions import StoredExpansion
from .._estimator.machines.labels import Classes, find_classes_in_chunks
from .._estimator.machines.libsvm_state import from_libsvm, to_libsvm
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.outcomes import report_tube
from .._estimator.machines.prepared import prepared_for
from .._estimator.machines.reduced import fit_reduced_on_dask
from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import (
    FitSettings,
    ReducedArguments,
    has_limits,
    read_cost,
    read_epsilon,
    read_kernel,
    relative_gap,
)
from .._estimator.progress import Progress
from .._estimator.scoring import score
from .._solvers.kernels import SupportVectors
from .._solvers.svm import PathPoint, Settings
from .._solvers.svm.decisions import OneVsOne, ValueItself
from .._solvers.svm.model import ReducedModel
from .._solvers.svm.predictor import KernelExpansion, Predictor
from ._one_vs_one import check_voting_arguments, exported_tie_rule

_SEMIDEFINITE_KERNELS = ("rbf", "linear", "poly")


class _ReducedMachine(SupportVectorMachine):
    """A model whose ``dual_coef_`` has a row for each problem and a column for each component."""

    C: float
    kernel: str
    coef0: float
    n_components: int
    random_state: Any
    dual_coef_: Array
    support_: Array
    support_vectors_: Matrix
    score = score

    def _settings_for(self, task: Any, epsilon: float = 0.0) -> FitSettings:
        self._check_arguments()
        check_integer("n_components", self.n_components, at_least=1)
        check_seed(self.random_state)
        self._check_kernel()
        return FitSettings(
            task=task,
            kernel=read_kernel(self),
            solver=Settings(tol=relative_gap(self.tol)),
            point=PathPoint(read_cost(self.C), epsilon),
            rule=self._rule(),
            has_limits=has_limits(self),
            reduced=ReducedArguments(int(self.n_components), self.random_state),
            class_weight=getattr(self, "class_weight", None),
        )

    def _check_kernel(self) -> None:
        needs = f"{type(self).__name__} needs a positive semidefinite kernel that it can compute"
        if not (isinstance(self.kernel, str) and self.kernel in _SEMIDEFINITE_KERNELS):
            raise ValueError(
                f"{needs}, so kernel must be 'rbf', 'linear' or 'poly'; got {self.kernel!r}. "
                f"{self._sklearn_name} takes other kernels."
            )
        arguments = read_kernel(self)
        if arguments.form == "poly" and arguments.coef0 < 0:
            raise ValueError(f"{needs}, so coef0 must not be negative; got {self.coef0!r}.")

    def _attributes(self, rows: TrainingRows, model: ReducedModel) -> State:
        problems = rows.problems
        classes = None if model.labels is None else Classes(model.labels, problems.class_weight)
        return self._attributes_of(model, classes, rows.X.shape, example=rows.X)

    def _attributes_of(
        self, model: ReducedModel, classes: Classes | None, shape: tuple[int, int], example: Matrix
    ) -> State:
        """The attributes for rows of this shape, and in the format of the example."""
        order = model.support.argsort()
        nit = int(model.nit[0]) if model.labels is None else model.nit
        state = kernel_attributes(model.components.kernel)
        state |= outcome_attributes(model.intercept, nit, model.certificate)
        state |= {
            "support_": model.support[order],
            "support_vectors_": in_format_of(example, model.components.rows[order]),
            "dual_coef_": model.alpha.take(order, axis=1),
            "approximation_gap_": model.approximation_gap,
            "shape_fit_": shape,
        }
        if classes:
            state |= {"classes_": classes.labels, "class_weight_": classes.class_weight}
        return _with_planes(state)

    def _fit_on_dask(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        chunks = check_dask_data(self, X, y, sample_weight)
        classes = None
        if settings.task == "classification":
            classes = find_classes_in_chunks(chunks.blocks, settings.class_weight)
        n_tasks = math.comb(len(classes.labels), 2) if classes else 1
        progress = Progress(self, X, y, sample_weight, n_tasks, n_rows=chunks.shape[0])
        model = fit_reduced_on_dask(settings, chunks, classes, progress)
        if classes is None:
            report_tube(model.certificate.status, settings.point.epsilon, chunks.target_range())
        self._replace_state(
            self._attributes_of(model, classes, chunks.shape, model.components.rows)
        )
        progress.finish_certified(model.certificate)

    def _predictor(self) -> Predictor:
        kernel, rows = stored_kernel(vars(self)), self.support_vectors_
        prepare = partial(SupportVectors, kernel, rows)
        vectors = prepared_for(self).get("vectors", rows, prepare, kernel.gamma)
        function = KernelExpansion.over_all(vectors, self.dual_coef_)
        return Predictor(function, self.intercept_, self._rule(), vars(self).get("classes_"))

    def _export(self, **arguments: Any) -> Any:
        expansion = StoredExpansion.of_components(self)
        in_libsvm_layout = with_arguments(
            self,
            support_=expansion.support,
            support_vectors_=expansion.vectors,
            dual_coef_=expansion.weights,
            n_support_=expansion.sizes,
        )
        kernel = stored_kernel(vars(self))
        kind = self._counterpart()
        return to_libsvm(in_libsvm_layout, self._predictor(), kernel, kind, **arguments)

    def _adopt(self, other: Any) -> None:
        self._check_kernel()
        state = from_libsvm(other, recorder=self)
        stored = StoredExpansion.of(SimpleNamespace(**state), stored_kernel(state))
        if not len(stored.support):
            stored = StoredExpansion.of_zero(other)
        for name in ("n_support_", "_sparse_coef"):
            state.pop(name, None)
        state |= {
            "support_": stored.support,
            "support_vectors_": stored.vectors,
            "dual_coef_": stored.weights_by_pair(),
            "approximation_gap_": None,
        }
        self._replace_state(_with_planes(state))
        with_copies(self, other, "class_weight_")


def _with_planes(state: dict[str, Any]) -> State:
    """The attributes, with ``coef_`` if the kernel is linear. It is sparse if the rows are."""
    if stored_kernel(state).form != "linear":
        return state
    vectors = state["support_vectors_"]
    return state | {"coef_": in_format_of(vectors, state["dual_coef_"]) @ vectors}


class ReducedSVC(ClassifierMixin, _ReducedMachine):
    """A kernel classifier for very many rows, whose time grows only in proportion to them.

    It has the objective of `SVC`, but only over the functions of a few training rows z, which are
    called components::

        min ‖f‖²/2 + C Σ s_i (1 - y_i (f(x_i) + b))₊   over   f = Σ α_j k(z_j, ·)

    The loss counts all rows. The components are drawn mostly from the support vectors of an exact
    fit to a sample. More than two classes are handled one pair at a time, on the same components.

    Parameters
    ----------
    n_components : int, default=1000
        The most components. Rows that add nothing to the others are left out. With as many
        components as rows, the model is that of `SVC`.
    C : float, default=1.0
        The cost of a unit of slack.
    kernel : {"rbf", "linear", "poly"}, default="rbf"
        It must be positive semidefinite, so ``"poly"`` needs ``coef0 >= 0``.
    degree, gamma, coef0, class_weight, verbose, decision_function_shape
        As in `KernelSVC`.
    tol : float, default=1e-3
        The relative duality gap must be below ``tol / 1000``, as in any linear model.
    max_iter : int, default=-1
        The step limit for each run of a solver. With -1 or None each has its own.
    break_ties : bool, default=False
        Whether tied votes go to the class with the larger decision values, or to the first.
    random_state : int or RandomState, optional
        Chooses the components. By default they depend on the data alone.
    max_time : float, optional
        The time limit for the whole fit, in seconds.

    Attributes
    ----------
    certificate_ : Certificate
        The evidence that no function of these components is better; its objectives are sums over
        the pairs.
    approximation_gap_ : float
        An estimate of the duality gap to the model over all rows, as a share of the objective. More
        components cannot lower the objective by more than this. It is NaN if the time ran out.
    support_ : ndarray of shape (n_kept,)
        The positions of the components among the training rows.
    support_vectors_ : ndarray or sparse matrix of shape (n_kept, n_features)
        The components.
    dual_coef_ : ndarray of shape (n_pairs, n_kept)
        α for each pair of classes. Unlike the multipliers of `SVC`, it has no bounds.
    classes_, class_weight_, intercept_, coef_, gamma_, n_iter_, fit_status_, shape_fit_
        As in `KernelSVC`.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from skopt_course.svm import ReducedSVC
    >>> X, y = make_moons(20_000, noise=0.2, random_state=0)
    >>> model = ReducedSVC(n_components=50).fit(X, y)
    >>> model.certificate_.optimal, model.approximation_gap_ < 0.01, round(model.score(X, y), 2)
    (True, True, 0.97)
    """

    _sklearn_name = "SVC"

    decision_function_shape: str
    break_ties: bool
    classes_: Array

    def __init__(
        self,
        *,
        n_components: int = 1000,
        C: float = 1.0,
        kernel: str = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        class_weight: dict[Any, float] | str | None = None,
        verbose: bool | int = False,
        max_iter: int | None = -1,
        decision_function_shape: str = "ovr",
        break_ties: bool = False,
        random_state: Any = None,
        max_time: float | None = None,
    ) -> None:
        self._set_arguments(locals())

    def __fit_settings__(self) -> FitSettings:
        check_voting_arguments(self)
        return self._settings_for("classification")

    def _rule(self) -> OneVsOne:
        shows_pairs = self.decision_function_shape == "ovo"
        return OneVsOne(self.break_ties, shows_pairs, zero_votes_second=True)

    @lazy_on_dask
    def decision_function(self, X: Any) -> Array:
        """Evaluate the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)

        Returns
        -------
        ndarray
            As from `KernelSVC.decision_function`.
        """
        return self._scores(X)

    def _export(self, **arguments: Any) -> Any:
        break_ties, losses = exported_tie_rule(self)
        return super()._export(break_ties=break_ties, losses=losses, **arguments)


class ReducedSVR(RegressorMixin, _ReducedMachine):
    """A kernel regression for very many rows, whose time grows only in proportion to them.

    It has the objective of `SVR`, but only over the functions of a few training rows z, which are
    called components::

        min ‖f‖²/2 + C Σ s_i (|y_i - f(x_i) - b| - ε)₊   over   f = Σ α_j k(z_j, ·)

    Parameters
    ----------
    n_components : int, default=1000
        The most components. With as many components as rows, the model is that of `SVR`.
    epsilon : float, default=0.1
        Half the width of the tube within which errors cost nothing, in the units of y.
    C, kernel, degree, gamma, coef0, tol, verbose, max_iter, random_state, max_time
        As in `ReducedSVC`.

    Attributes
    ----------
    certificate_, approximation_gap_, support_, support_vectors_
        As in `ReducedSVC`.
    dual_coef_ : ndarray of shape (1, n_kept)
        α.
    intercept_, coef_, gamma_, n_iter_, fit_status_, shape_fit_
        As in `EpsilonSVR`.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_course.svm import ReducedSVR
    >>> X = np.linspace(0, 6, 20_000)[:, None]
    >>> model = ReducedSVR(n_components=10, epsilon=0.01).fit(X, np.sin(X[:, 0]))
    >>> model.certificate_.optimal, model.predict([[np.pi / 2]]).round(1)
    (True, array([1.]))
    """

    _sklearn_name = "SVR"

    epsilon: float

    def __init__(
        self,
        *,
        n_components: int = 1000,
        kernel: str = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        C: float = 1.0,
        epsilon: float = 0.1,
        verbose: bool | int = False,
        max_iter: int | None = -1,
        random_state: Any = None,
        max_time: float | None = None,
    ) -> None:
        self._set_arguments(locals())

    def __fit_settings__(self) -> FitSettings:
        return self._settings_for("regression", read_epsilon(self.epsilon))

    def _rule(self) -> ValueItself:
        return ValueItself()
