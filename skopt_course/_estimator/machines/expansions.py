"""An SVM's function in libsvm's layout, f(x) = Σ β_i k(x_i, x) + b, and shorter forms of it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.hashes import row_hashes
from ..._base.runtime.threads import spans
from ..._solvers.kernels import Kernel, SupportVectors

#: onnxruntime adds about this many terms in turn, before it adds their sum to the total.
_RUN = 256


class StoredExpansion(NamedTuple):
    """``support_``, ``support_vectors_``, ``dual_coef_`` as an array, and ``n_support_``."""

    support: Array
    vectors: Matrix
    weights: Array
    sizes: Array

    @classmethod
    def of(cls, model: Any, kernel: Kernel) -> "StoredExpansion":
        """The model's own support vectors, in memory."""
        vectors = model.support_vectors_
        if not (sparse.issparse(vectors) or callable(kernel.form)):
            vectors = np.asarray(vectors)
        weights = np.asarray(to_dense(model.dual_coef_))
        return cls(np.asarray(model.support_), vectors, weights, np.asarray(model.n_support_))

    @classmethod
    def of_planes(cls, model: Any) -> "StoredExpansion":
        """For the linear kernel: each pair's w as one support vector of its first class."""
        k = len(getattr(model, "classes_", ()))
        first, second = np.triu_indices(max(k, 2), 1)
        weights = np.zeros((max(k - 1, 1), len(first)))
        weights[second - 1, np.arange(len(first))] = 1
        return cls(np.arange(len(first)), model.coef_, weights, np.bincount(first, minlength=k))

    @classmethod
    def of_zero(cls, model: Any) -> "StoredExpansion":
        """For a constant function: one vector without weight, since ONNX needs at least one."""
        vector = sparse.csr_matrix((1, model.n_features_in_))
        vectors = vector if sparse.issparse(model.support_vectors_) else vector.toarray()
        return cls(np.zeros(1, int), vectors, np.zeros((1, 1)), np.ones(1, int))

    @classmethod
    def of_components(cls, model: Any) -> "StoredExpansion":
        """For a model whose pairs share all vectors: a copy of them for each pair's first class."""
        n_classes, n_vectors = len(getattr(model, "classes_", ())), len(model.support_)
        n_copies = max(n_classes - 1, 1)
        first, second = np.triu_indices(n_copies + 1, 1)
        weights = np.zeros((n_copies, n_copies, n_vectors))
        weights[second - 1, first] = model.dual_coef_
        copies = np.tile(np.arange(n_vectors), n_copies)
        return cls(
            support=model.support_[copies],
            vectors=model.support_vectors_[copies],
            weights=weights.reshape(n_copies, -1),
            sizes=np.bincount(np.arange(len(copies)) // n_vectors, minlength=n_classes),
        )

    def weights_by_pair(self) -> Array:
        """Each pair's weight for each vector, which is zero for the vectors of other classes."""
        if len(self.sizes) <= 2:
            return self.weights
        classes = np.arange(len(self.sizes)).repeat(self.sizes)
        first, second = np.triu_indices(len(self.sizes), 1)
        of_first = np.where(classes == first[:, None], self.weights[second - 1], 0.0)
        return np.where(classes == second[:, None], self.weights[first], of_first)

    def merged(self) -> "StoredExpansion":
        """The same function, with the copies of a vector in one class joined into one."""
        classes = np.arange(len(self.sizes), dtype=np.uint64).repeat(self.sizes)
        keys = np.column_stack([classes, row_hashes(self.vectors).astype(np.uint64)])
        _, kept, copy_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weights = np.array([np.bincount(copy_of.ravel(), row) for row in self.weights])
        sizes = np.bincount(classes[kept].astype(int), minlength=len(self.sizes))
        return StoredExpansion(self.support[kept], self.vectors[kept], weights, sizes)

    def sums(self, kernel: Kernel, rows: Matrix, dtype: type) -> Array:
        """f(x) - b for each row and pair of classes, in the arithmetic of ``dtype``."""
        rows = rows.astype(dtype)
        vectors: Matrix = self.vectors.astype(dtype)
        weights: Array = self.weights.astype(dtype)
        if kernel.form == "rbf":  # ONNX subtracts the rows first, so no digits cancel here.
            K = SupportVectors(kernel, vectors.astype(float)).values(rows.astype(float))
        else:
            K = kernel.of_products(to_dense(rows @ vectors.T))
        K = K.astype(dtype, copy=False)
        if len(self.sizes) == 1:  # Term by term, as in onnxruntime. NumPy's sums round less.
            terms = K * weights
            runs = [terms[:, run].cumsum(axis=1)[:, -1:] for run in spans(K.shape[1], _RUN)]
            return np.cumsum(runs, axis=0)[-1]
        K, weights = K.astype(float), weights.astype(float)  # Its classifier adds in float64.
        if len(self.sizes) == 2:
            return K @ weights.T
        members = np.split(np.arange(len(self.support)), self.sizes.cumsum()[:-1])
        by_class = np.stack([K[:, own] @ weights[:, own].T for own in members], axis=1)
        first, second = np.triu_indices(len(self.sizes), 1)
        return by_class[:, first, second - 1] + by_class[:, second, first]
