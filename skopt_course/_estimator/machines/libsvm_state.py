"""The fitted state of scikit-learn's wrappers of libsvm. It is private, and written only here."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..._base.arrays import Array
from ..._solvers.kernels import Kernel
from ..._solvers.svm.predictor import KernelExpansion, Predictor
from ..counterparts import like, warn_of_loss, with_copies
from ..data import check_training_rows
from .attributes import function_attributes, kernel_attributes
from .expansions import StoredExpansion
from .function_rows import FunctionRows, FunctionVectors
from .kernel_functions import holds_objects, indexable, is_plain, take_rows
from .onnx_arithmetic import TIE_LOSS, Forecast, OnnxTrial, fits_in_a_file, needs_tie_rule
from .planes import plane_attributes, planes_of_support_vectors

_COMMON = "classes_", "intercept_", "n_iter_", "fit_status_", "offset_"
#: Where scikit-learn keeps the training rows for a kernel function.
_TRAINING_ROWS = "_BaseLibSVM__Xfit"
_PLANES_LOSS = "its support_vectors_ are the rows of coef_, which the true ones do not give"


def to_libsvm(
    model: Any,
    predictor: Predictor,
    kernel: Kernel,
    kind: type,
    losses: Sequence[str] = (),
    **arguments: Any,
) -> Any:
    """An estimator of scikit-learn's class ``kind`` with the model's function.

    One warning names all that does not carry over, the caller's ``losses`` included.
    """
    arguments |= {"kernel": kernel.form, "degree": kernel.degree, "coef0": kernel.coef0}
    other = like(kind, model, max_iter=model.max_iter or -1, **arguments)
    with_copies(other, model, *_COMMON, "class_weight_", "shape_fit_")
    other._gamma = kernel.gamma
    other._num_iter = np.atleast_1d(model.n_iter_).astype(np.int32)
    if hasattr(model, "classes_"):
        other.n_iter_ = other._num_iter
        other.class_weight_ = getattr(other, "class_weight_", np.ones(len(model.classes_)))
    other._effective_probability = arguments.get("probability") is True
    other._probA, other._probB = np.empty(0), np.empty(0)
    if other._effective_probability:
        other._probA, other._probB = model.probA_.copy(), model.probB_.copy()
    expansion, forecast, more_losses = _best_expansion(model, predictor, kernel)
    _set_expansion(other, model, expansion)
    if callable(kernel.form):
        setattr(other, _TRAINING_ROWS, _training_rows(predictor, other.shape_fit_[0]))
    other._intercept_ = _sign(model) * other.intercept_
    if forecast is not None:
        # scikit-learn predicts with the private intercept, and skl2onnx reads the public one.
        other._intercept_ += _sign(model) * forecast.shift_in_float64
        other.intercept_ += forecast.shift_in_float32
    warn_of_loss(*losses, *more_losses)
    return other


def _best_expansion(
    model: Any, predictor: Predictor, kernel: Kernel
) -> tuple[StoredExpansion, Forecast | None, list[str]]:
    """The model's own support vectors, or fewer if float32 needs that, and what is still lost."""
    if not hasattr(model, "support_"):  # The pickle of a fit on Dask has none.
        losses = [_PLANES_LOSS, TIE_LOSS] if needs_tie_rule(predictor) else [_PLANES_LOSS]
        return StoredExpansion.of_planes(model), None, losses
    own = StoredExpansion.of(model, kernel)
    is_linear = kernel.form == "linear"
    if not kernel.has_formula:  # ONNX has no such kernels.
        return own, None, []
    if not len(own.support):
        return StoredExpansion.of_zero(model), None, []
    trial = OnnxTrial(predictor, kernel, own.vectors)
    best, losses = own, []
    if is_linear and not trial.gives_the_planes(own):
        best, losses = StoredExpansion.of_planes(model), [_PLANES_LOSS]
    forecast = trial.forecast(best)
    if not fits_in_a_file(best):
        return best, forecast, losses
    if best is own and (is_linear or trial.has_many_copies) and not trial.is_good(forecast):
        best = StoredExpansion.of_planes(model) if is_linear else own.merged()
        forecast = trial.forecast(best)
    n_training_rows = int(own.support.max()) + 1  # At least; not every class stores the count.
    return best, forecast, losses + trial.losses(forecast, n_training_rows)


def _set_expansion(other: Any, model: Any, expansion: StoredExpansion) -> None:
    support, vectors, weights, sizes = expansion
    other.support_ = np.array(support, np.int32)
    weights = np.array(weights, order="C")
    other._n_support = np.array(sizes, np.int32).repeat(2 if len(sizes) == 1 else 1)
    if not hasattr(other, "shape_fit_"):
        other.shape_fit_ = int(other.support_.max(initial=0)) + 1, vectors.shape[1]
    if callable(other.kernel):
        vectors = np.empty((0, 0))
    other._sparse = sparse.issparse(vectors)
    if other._sparse:
        # libsvm reads the entries of dual_coef_ as a full table, so its zeros must be stored.
        k, n = weights.shape
        parts = weights.ravel(), np.tile(np.arange(n), k), np.arange(k + 1) * n
        weights = sparse.csr_matrix(parts, (k, n))
        vectors = sparse.csr_matrix(vectors, copy=True)
        vectors.indices = vectors.indices.astype(np.int32)
        vectors.indptr = vectors.indptr.astype(np.int32)
    other.support_vectors_ = vectors if other._sparse else np.array(vectors, np.float64, order="C")
    other.dual_coef_ = weights
    other._dual_coef_ = _sign(model) * weights


def _sign(model: Any) -> int:
    """For two classes, libsvm's own f is minus the public one."""
    return -1 if len(getattr(model, "classes_", ())) == 2 else 1


def _training_rows(predictor: Predictor, n_rows: int) -> Any:
    """For a kernel function: as many rows as in training, with the support vectors in place."""
    assert isinstance(predictor.function, KernelExpansion)
    known = cast(FunctionVectors, predictor.function.vectors)
    if known.all_rows is not None:
        return take_rows(known.all_rows, np.arange(n_rows))
    positions = np.zeros(n_rows, np.intp)
    positions[known.support] = np.arange(len(known.support))
    vectors = known.vectors if known.given_vectors is None else known.given_vectors
    return take_rows(vectors, positions)


def expansion_from_libsvm(other: Any) -> dict[str, Any]:
    """Copies of the attributes that all of libsvm's models have, whatever their kernel."""
    names = *_COMMON, "support_", "support_vectors_", "dual_coef_", "n_support_"
    state = {name: deepcopy(getattr(other, name)) for name in names if hasattr(other, name)}
    state["intercept_"] = _sign(other) * other._intercept_
    state["certificate_"] = None
    if not len(other.support_):
        state["dual_coef_"] = np.empty((1, 0))
    return state


def from_libsvm(other: Any, recorder: Any) -> dict[str, Any]:
    """Our attributes for a model of libsvm. A kernel function's features go to ``recorder``."""
    kernel = Kernel(other.kernel, float(other._gamma), int(other.degree), float(other.coef0))
    state = expansion_from_libsvm(other) | kernel_attributes(kernel)
    state["shape_fit_"] = other.shape_fit_
    if callable(kernel.form):
        state |= function_attributes(_function_vectors(other, recorder), kernel)
    elif kernel.form == "linear" and "classes_" in state:
        state |= plane_attributes(state, planes_of_support_vectors(state))
    elif kernel.form == "linear":
        coef = state["dual_coef_"] @ state["support_vectors_"]
        state["coef_"] = coef.sorted_indices() if sparse.issparse(coef) else coef
    return state


def _function_vectors(other: Any, recorder: Any) -> FunctionVectors:
    given = getattr(other, _TRAINING_ROWS)
    rows = FunctionRows.of(other.kernel, indexable(given), floats=None)
    support = other.support_.copy()
    vectors = rows.vectors_at(support)
    if holds_objects(given):
        return vectors
    floats = check_training_rows(recorder, vectors.vectors, finite=False)
    return vectors._replace(
        vectors=floats,
        given_vectors=None if is_plain(vectors.vectors) else vectors.vectors,
        compares_objects=rows.needs_all_rows,
    )


def sigmoids_of(other: Any) -> tuple[Array, Array]:
    """``probA_`` and ``probB_``, which are empty without probabilities."""
    if not hasattr(other, "predict_proba"):
        return np.empty(0), np.empty(0)
    return np.array(other._probA), np.array(other._probB)


def probability_argument(kind: type, is_wanted: bool) -> dict[str, Any]:
    """``probability`` for scikit-learn's class, which from version 1.11 does not have it."""
    defaults = kind().get_params(deep=False)
    if not is_wanted:  # From version 1.9 the default is "deprecated", and False gets a warning.
        return {"probability": defaults.get("probability", False)}
    if "probability" not in defaults or not hasattr(kind(probability=True), "predict_proba"):
        raise ValueError(
            f"In this version of scikit-learn, {kind.__name__} has no probabilities. Call "
            "set_params(probability=False) to convert the model without them. To keep them, "
            "calibrate the converted model with CalibratedClassifierCV(FrozenEstimator(model)) "
            "on rows that the fit has not seen."
        )
    return {"probability": True}
