"""The base class of the support vector machines."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._base.arrays import Array
from ..._dask import in_memory, is_dask, lazy_on_dask
from ..._solvers.svm.decisions import DecisionRule
from ..._solvers.svm.predictor import Predictor
from ..base import Estimator, all_or_nothing
from ..counterparts import FEATURES, prepare_adoption, with_copies
from ..data import require_fitted
from ..progress import Progress
from .attributes import (
    OPTIONAL_ATTRIBUTES,
    State,
    last_multipliers,
    stored_expansion,
    stored_kernel,
)
from .fit import count_tasks, fit_path
from .growth import is_long_fit
from .libsvm_state import from_libsvm, to_libsvm
from .outcomes import report_outcome
from .planes import stored_planes
from .prepared import forget_prepared, prepared_for
from .rows import TrainingRows, read_new_rows, read_training_rows
from .settings import FitSettings
from .shared_fits import shared_model


class SupportVectorMachine(Estimator, ABC):
    """An estimator that states its settings, has `fit_path` find a model, and stores that.

    A search needs only two methods of it, `__fit_settings__` and `__store_model__`. Like
    scikit-learn's ``__sklearn_tags__``, they are a protocol and no part of what users call.
    """

    #: The class of `sklearn.svm` that has this model.
    _sklearn_name: ClassVar[str]
    #: What to use in place of a kernel model if the rows are on Dask and too many to gather.
    _alternative_on_dask: ClassVar[str]

    intercept_: Any

    @abstractmethod
    def __fit_settings__(self) -> FitSettings:
        """Check the constructor's arguments, and state them as plain values."""

    def __store_model__(self, rows: TrainingRows, model: Any) -> None:
        """Take a model of these rows as the fitted state."""
        self._replace_state(self._attributes(rows, model))

    @abstractmethod
    def _attributes(self, rows: TrainingRows, model: Any) -> State:
        """The fitted attributes for a model of these rows."""

    @abstractmethod
    def _rule(self) -> DecisionRule:
        """How the values of f become predictions."""

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Solve the model's problem, and check the answer.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, the Gram matrix. With a kernel function, also a list of
            any objects that it compares. Rows on Dask stay there if the model allows it.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            How often each row counts.

        Returns
        -------
        self
        """
        settings = self.__fit_settings__()
        if is_dask(X):
            self._fit_on_dask(settings, X, y, sample_weight)
        else:
            self._fit_in_memory(settings, X, y, sample_weight)
        return self

    def _fit_in_memory(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        rows = read_training_rows(self, settings, X, y, sample_weight)
        n_tasks = count_tasks(settings, rows.problems)
        is_long = is_long_fit(settings, rows.problems)
        progress = Progress(self, rows.X, rows.y, sample_weight, n_tasks, counts_percent=is_long)
        is_warm = getattr(self, "warm_start", False)
        start = last_multipliers(vars(self), rows.problems) if is_warm else None
        may_share = start is None and progress.budget.observer is None
        model = shared_model(settings, rows) if may_share else None
        if model is None:
            (model,) = fit_path(settings, rows, [settings.point], progress, start)
        report_outcome(settings, rows.problems, model.certificate.status)
        self.__store_model__(rows, model)
        progress.finish_certified(model.certificate)

    def _fit_on_dask(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        """A kernel needs all rows in one place. Linear models can do without, and override this."""
        remedy = f"Use {self._alternative_on_dask}."
        self._fit_in_memory(settings, *in_memory(type(self).__name__, remedy, X, y, sample_weight))

    def _replace_state(self, attributes: State) -> None:
        forget_prepared(self)
        for name in OPTIONAL_ATTRIBUTES:
            self.__dict__.pop(name, None)
        self.__dict__.update(attributes)

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """Predict each row's class, or its value in a regression.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            With a precomputed kernel, its values between these rows and all training rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            A classifier's are labels from ``classes_``. `OneClassSVM` gives -1 for an outlier and
            1 for any other row.
        """
        predictor, rows = self._prepare_prediction(X)
        return predictor.predict(rows)

    def _scores(self, X: Any) -> Array:
        """What ``decision_function`` returns, in the classes that have one."""
        predictor, rows = self._prepare_prediction(X)
        return predictor.decision_function(rows)

    def _prepare_prediction(self, X: Any) -> tuple[Predictor, Any]:
        """The fitted model, and the validated rows."""
        require_fitted(self)
        predictor = self._predictor()
        return predictor, read_new_rows(self, predictor, X)

    def _predictor(self) -> Predictor:
        """The model that the fitted attributes describe."""
        state, prepared = vars(self), prepared_for(self)
        kernel = stored_kernel(state)
        if kernel.form == "linear":
            function = stored_planes(state, prepared)
        else:
            function = stored_expansion(state, kernel, prepared)
        return Predictor(
            function=function,
            intercept=self.intercept_,
            rule=self._rule(),
            labels=state.get("classes_"),
            uses_threads=not callable(kernel.form),
        )

    def to_sklearn(self) -> Any:
        """The same fitted model as an estimator of scikit-learn, for tools such as skl2onnx.

        What scikit-learn's class cannot represent is an error, or a warning that names it. There
        is a warning too if ONNX is going to change the predictions. Where its float32 needs that,
        fewer vectors with the same sum take the place of the support vectors.

        Returns
        -------
        estimator
            It shares no memory with this model.
        """
        check_is_fitted(self)
        return with_copies(self._export(), self, *FEATURES)

    @classmethod
    def from_sklearn(cls, model: Any) -> Self:
        """The same fitted model as an estimator of this class.

        Its training rows are gone, so it has no attributes that are about them, and its
        ``certificate_`` is None.

        Parameters
        ----------
        model : estimator
            The fitted counterpart of this class in scikit-learn.

        Returns
        -------
        estimator
        """
        ours = prepare_adoption(cls, model, (cls._counterpart(),))
        ours._adopt(model)
        return ours

    @classmethod
    def _counterpart(cls) -> type:
        import sklearn.svm

        return getattr(sklearn.svm, cls._sklearn_name)

    def _export(self, **arguments: Any) -> Any:
        """The counterpart with these arguments, and with all but the features of this model."""
        kernel = stored_kernel(vars(self))
        return to_libsvm(self, self._predictor(), kernel, self._counterpart(), **arguments)

    def _adopt(self, other: Any) -> None:
        """Take over a counterpart's fitted state, and the arguments that go by other names."""
        self._replace_state(from_libsvm(other, recorder=self))

    def _upgrade_format_1(self) -> None:
        arguments = vars(self)
        if "kernel" in arguments:
            form, degree, coef0 = (arguments[name] for name in ("kernel", "degree", "coef0"))
            self._fitted_kernel = form, int(degree), float(coef0)
            self._given_support_vectors = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_precomputed = getattr(self, "kernel", None) == "precomputed"
        tags.input_tags.pairwise = is_precomputed
        tags.input_tags.sparse = not is_precomputed
        return tags
