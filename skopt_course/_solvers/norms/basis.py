"""A well-conditioned basis of the polynomials without a constant term.

Each feature has Newton's polynomials q₀ = 1, q_m = q_{m-1} (x - node_m) gain_m, and a basis
function is a product of one q for each feature. Leja's nodes keep them far from collinear.

The *gains* are scale factors. They are powers of two, and the first node is 0 unless subtracting
it is exact. So at degree 1 the basis loses no digit of X, and at every degree zeros stay zeros.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, to_dense
from ..._base.runtime.threads import spans

#: Entries handled at a time, so that the temporaries stay in the cache.
PANEL_ENTRIES = 2**16
#: Nodes are chosen from a grid of about degree² steps, which is their spacing at the ends. At a low
#: degree the grid has this many.
_FEWEST_GRID_STEPS = 16
#: The grid from which nodes are chosen has at most this many steps, which bounds its memory.
_MOST_GRID_STEPS = 2**14


def exact_centre(low: Array, high: Array) -> Array:
    """The middle of each range that is far from 0, where subtracting it is exact; otherwise 0."""
    middle = low / 2 + high / 2
    return np.where(high / 2 - low / 2 <= np.abs(middle) / 2, middle, 0.0)


def exact_gain(size: Array | float) -> Array:
    """The power of two that brings ``size`` into [1/2, 1)."""
    return np.ldexp(1.0, -np.maximum(np.frexp(size)[1], -1000))


@dataclass(frozen=True)
class Basis:
    """Functions of size up to about 1, one for each monomial, by degree and then by feature."""

    #: Where each feature's q_m has its new root, in the shape (degree, n_features).
    nodes: Array
    #: The factor that keeps each feature's q_m below 1, in the shape (degree, n_features).
    gains: Array

    @classmethod
    def on_box(cls, low: Array, high: Array, degree: int, centred: bool) -> "Basis":
        """The basis for features in these ranges. Unless ``centred``, it vanishes at 0."""
        steps = min(max(int(1 / exact_gain(degree**2)), _FEWEST_GRID_STEPS), _MOST_GRID_STEPS)
        shares = np.linspace(0, 1, steps + 1 if degree > 1 else 2)[:, None]
        grid = (1 - shares) * low + shares * high
        grid[:, low == high] = low[low == high]
        nodes, gains = np.empty((2, degree, len(low)))
        node = exact_centre(low, high) if centred else np.zeros(len(low))
        q = np.ones(grid.shape)
        for m in range(degree):
            q *= grid - node
            nodes[m] = node
            gains[m] = exact_gain(np.abs(q).max(axis=0))
            q *= gains[m]
            node = grid[np.abs(q).argmax(axis=0), np.arange(len(low))]
        return cls(nodes, gains)

    def __len__(self) -> int:
        return math.comb(sum(self.nodes.shape), len(self.nodes)) - 1

    def expand(self, X: Matrix) -> Matrix:
        """The functions' values at each row, in float64. CSR stays CSR."""
        is_sparse = sparse.issparse(X)
        if len(self.nodes) == 1 and is_sparse:
            values = (X.data - self.nodes[0, X.indices]) * self.gains[0, X.indices]
            return sparse.csr_array((values, X.indices, X.indptr), shape=X.shape)
        if len(self.nodes) == 1:
            A = np.subtract(X, self.nodes[0], order="C")
            A *= self.gains[0]
            return A
        if is_sparse:
            panels = [sparse.csr_array(panel) for _, panel in self._panels(X)]
            return sparse.vstack([sparse.csr_array((0, len(self))), *panels], format="csr")
        A = np.empty((X.shape[0], len(self)))
        for rows, panel in self._panels(X):
            A[rows] = panel
        return A

    def evaluate(self, X: Matrix, theta: Array) -> Array:
        """Σ θ_j φ_j(x) + θ_last at each row."""
        f = np.empty((X.shape[0], *theta.shape[1:]))
        for rows, panel in self._panels(X):
            f[rows] = panel @ theta[:-1] + theta[-1]
        return f

    def plain_powers(self, theta: Array) -> tuple[Array, Any]:
        """The coefficients of the monomials, and the constant, of the polynomial `evaluate`.

        Above degree 1, θ may have several columns.
        """
        degree, d = self.nodes.shape
        if degree == 1:
            coef = theta[:-1] * self.gains[0]
            return coef, math.fsum([theta[-1], *(-coef * self.nodes[0])[self.nodes[0] != 0]])
        # q[j, m, e] is the coefficient of xᵉ in the q_m of feature j.
        q = np.zeros((d, degree + 1, degree + 1))
        q[:, 0, 0] = 1.0
        for m, (node, gain) in enumerate(zip(self.nodes, self.gains, strict=True)):
            q[:, m + 1] = (np.roll(q[:, m], 1, axis=1) - node[:, None] * q[:, m]) * gain[:, None]
        # A monomial is its pairs (feature, exponent).
        monomials = [
            tuple(Counter(features).items())
            for m in range(1, degree + 1)
            for features in combinations_with_replacement(range(d), m)
        ]
        sums = dict.fromkeys(monomials, 0.0) | {(): theta[-1]}
        for monomial, factor in zip(monomials, theta, strict=False):
            terms_by_feature = [[(j, m, e) for e in range(m + 1)] for j, m in monomial]
            for terms in product(*terms_by_feature):
                divisor = tuple((j, e) for j, _, e in terms if e)
                sums[divisor] = sums[divisor] + factor * math.prod(q[term] for term in terms)
        return np.array([sums[monomial] for monomial in monomials]), sums[()]

    def _panels(self, X: Matrix) -> Iterator[tuple[slice, Array]]:
        """Runs of rows, each with the functions' values there."""
        levels = list(self._levels())
        width = len(self)
        for rows in spans(X.shape[0], max(PANEL_ENTRIES // max(width, X.shape[1]), 1)):
            x = to_dense(X[rows])
            values = [np.ones((len(x), 1))]
            for parent, feature, node, gain in levels:
                values.append(values[-1][:, parent] * ((x[:, feature] - node) * gain))
            yield rows, np.concatenate(values, axis=1)[:, 1:]

    def _levels(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each degree: the function of the degree below that each one extends, and by what."""
        degree, d = self.nodes.shape
        # For each function of the degree below: its last feature, and the degree in that feature.
        last = np.zeros(1, np.intp)
        power = np.zeros(1, np.intp)
        for _ in range(degree):
            parent = np.arange(len(last)).repeat(d - last)
            feature = np.concatenate([np.arange(first, d) for first in last])
            m = np.where(feature == last[parent], power[parent], 0)
            yield parent, feature, self.nodes[m, feature], self.gains[m, feature]
            last = feature
            power = m + 1
