"""A model as fitted attributes in the layout of `sklearn.svm`, and the way back to its function.

The attributes are the state that a pickle holds. Prediction reads them anew in every call, so it
follows a caller's changes to them, and uses the kernel of the last fit whatever ``set_params`` has
done since.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.certificate import Certificate
from ..._solvers.kernels import Kernel, SupportVectors
from ..._solvers.svm.model import DualModel
from ..._solvers.svm.predictor import GramColumns, KernelExpansion, Vectors
from ..._solvers.svm.problem_sets import ProblemSet
from ..warn import has_converged
from .function_rows import FunctionVectors
from .prepared import Prepared
from .rows import TrainingRows

#: An estimator's attributes by name.
State = Mapping[str, Any]
#: The attributes that only some fits of one class have. A new fit drops the old ones.
OPTIONAL_ATTRIBUTES = ("coef_", "_sparse_coef", "_all_rows")

_LINEAR = Kernel("linear")


def outcome_attributes(intercept: Array, nit: Array | int, certificate: Certificate) -> State:
    """The attributes that have no entry for each row or feature."""
    return {
        "intercept_": intercept,
        "n_iter_": nit,
        "certificate_": certificate,
        "fit_status_": int(not has_converged(certificate)),
    }


def support_attributes(model: DualModel) -> dict[str, Any]:
    """The positions of the support vectors, and their multipliers as an array."""
    support, class_sizes = model.problems.support(np.asarray(model.beta.any(axis=0)))
    return {
        "support_": support,
        "n_support_": class_sizes,
        "dual_coef_": model.beta.take(support, axis=1),
    }


def expansion_attributes(rows: TrainingRows, model: DualModel) -> dict[str, Any]:
    """The kernel, the support vectors and their multipliers, which are sparse if X is."""
    state = support_attributes(model)
    support, kernel = state["support_"], model.kernel
    state["dual_coef_"] = in_format_of(rows.X, state["dual_coef_"])
    state["shape_fit_"] = rows.X.shape
    state |= kernel_attributes(kernel)
    if rows.function_rows:
        vectors = rows.function_rows.vectors_at(support)
        state |= function_attributes(vectors, kernel)
        if vectors.compares_objects:
            state["shape_fit_"] = rows.X.shape[:1]
    elif kernel.form == "precomputed":
        state["support_vectors_"] = np.empty((0, 0))
    else:
        state["support_vectors_"] = rows.X[support].astype(np.float64, copy=False)
    return state


def single_function_attributes(rows: TrainingRows, model: DualModel) -> dict[str, Any]:
    """The attributes of `sklearn.svm.SVR`, which a regression and one class have."""
    state = expansion_attributes(rows, model)
    state |= outcome_attributes(model.intercept, int(model.nit[0]), model.certificate)
    if model.coef is not None:
        state["coef_"] = in_format_of(rows.X, model.coef)
    return state


def kernel_attributes(kernel: Kernel) -> dict[str, Any]:
    """The attributes that record a named kernel."""
    return {
        "gamma_": kernel.gamma,
        "_fitted_kernel": (kernel.form, kernel.degree, kernel.coef0),
        "_compares_objects": False,
        "_given_support_vectors": None,
    }


def function_attributes(vectors: FunctionVectors, kernel: Kernel) -> dict[str, Any]:
    """What a kernel function changes of the `kernel_attributes`, and its support vectors."""
    state = {
        "support_vectors_": vectors.vectors,
        "_fitted_kernel": (vectors.function, kernel.degree, kernel.coef0),
        "_compares_objects": vectors.compares_objects,
        "_given_support_vectors": vectors.given_vectors,
    }
    if vectors.all_rows is not None:
        state["_all_rows"] = vectors.all_rows
    return state


def in_format_of(example: Matrix, values: Matrix) -> Matrix:
    """The values in the example's sparse class, or as an array if the example is one."""
    return type(example)(values) if sparse.issparse(example) else to_dense(values)


def stored_kernel(state: State) -> Kernel:
    """The kernel of the last fit. A class that has only the linear one stores none."""
    if "_fitted_kernel" not in state:
        return _LINEAR
    form, degree, coef0 = state["_fitted_kernel"]
    return Kernel(form, state["gamma_"], degree, coef0)


def stored_expansion(state: State, kernel: Kernel, prepared: Prepared) -> KernelExpansion:
    """The sum over the stored support vectors."""
    dual_coef = state["dual_coef_"]
    weights = prepared.get("weights", dual_coef, lambda: to_dense(dual_coef))
    return KernelExpansion(_stored_vectors(state, kernel, prepared), weights, state["n_support_"])


def _stored_vectors(state: State, kernel: Kernel, prepared: Prepared) -> Vectors | None:
    support, vectors = state["support_"], state["support_vectors_"]
    if callable(kernel.form):
        return FunctionVectors(
            function=kernel.form,
            support=support,
            vectors=vectors,
            given_vectors=state["_given_support_vectors"],
            compares_objects=state["_compares_objects"],
            all_rows=state.get("_all_rows"),
        )
    if kernel.form == "precomputed":
        return GramColumns(support)
    if not len(support):
        return None
    return prepared.get("vectors", vectors, lambda: SupportVectors(kernel, vectors), kernel.gamma)


def last_multipliers(state: State, problems: ProblemSet) -> Array | None:
    """The last fit's table of β, matched to these rows by position; None if it is of no use."""
    support = state.get("support_")
    if not isinstance(support, np.ndarray):  # There was no fit, or it was on Dask.
        return None
    if problems.labels is not None and not np.array_equal(state["classes_"], problems.labels):
        return None
    table = np.zeros((problems.table_height, len(problems.sample_weight)))
    remains = support < table.shape[1]
    table[:, support[remains]] = to_dense(state["dual_coef_"])[:, remains]
    return table
