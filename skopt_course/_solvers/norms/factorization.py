"""Which columns are independent, and coordinates in which they are orthonormal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ..._base.arrays import EPSILON, Array, to_dense
from ..._base.runtime.blocks import Blocks, add_up
from .design import Design, generic_numbers, triangular_factor

#: A column depends on others when less than this share of its uncentred length is its own.
_RANK_TOLERANCE = 1e-13
#: Up to this condition number, Cholesky's factor of Ã'WÃ is as good a start as that of QR.
_MOST_GRAM_CONDITION = 1e5
#: An entry of a null vector is never taken for rounding above this size.
_LARGEST_ROUNDING = 1e-10


@dataclass(frozen=True)
class Factorization:
    """Ã[:, basic] = ZR with Z'WZ = I, and Ã[:, rest] = Ã[:, basic] coupling.

    The intercept, if there is one, is the first basic column. Solvers move only the basic entries
    of θ, and `shortest` then spreads them over all columns.
    """

    basic: Array
    rest: Array
    R: Array
    coupling: Array
    #: The condition number of R, with its columns scaled to length 1.
    condition: float
    intercept: bool

    @property
    def n_intercepts(self) -> int:
        """How many of the basic columns are the intercept's: 1 or 0."""
        return int(self.intercept)

    @property
    def width(self) -> int:
        """The length of θ, whose last entry is the intercept even if that is held at 0."""
        return len(self.basic) - self.n_intercepts + len(self.rest) + 1

    def theta(self, z: Array) -> Array:
        """The θ with Ãθ = Zz, for a vector z or for each column."""
        theta = np.zeros((self.width, *z.shape[1:]))
        theta[self.basic] = _solve_upper(self.R, z)
        return theta

    def whiten(self, rows: Array) -> Array:
        """Turn rows of Ã, or one combination Ã'v of them, into those of Z."""
        return _solve_upper(self.R, rows[..., self.basic].T, transposed=True).T

    def shortest(self, gains: Array) -> "MinimumNormMap":
        """The map to the θ of the same fit that has the least ‖gains θ‖, the intercept aside."""
        own = slice(self.n_intercepts, None)
        basic = self.basic[own]
        spread = np.zeros((len(self.rest), len(self.basic)))
        if len(self.rest) and len(basic):
            equations = np.concatenate([np.eye(len(basic)), self.coupling[own].T])
            equations /= gains[np.concatenate([basic, self.rest]), None]
            # With the longest rows first and pivoting, QR is accurate in any units.
            order = np.argsort(-np.abs(equations).max(axis=1))
            Q, U, pivots = linalg.qr(equations[order], mode="economic", pivoting=True)
            inverse = linalg.solve_triangular(U, Q[order.argsort()[len(basic) :]].T).T
            spread[:, own] = inverse[:, pivots.argsort()] / gains[self.rest, None]
        return MinimumNormMap(self, spread)


@dataclass(frozen=True)
class MinimumNormMap:
    """The linear map θ[rest] = spread θ[basic], with θ[basic] lowered to keep the fit."""

    factors: Factorization
    spread: Array

    def __call__(self, theta: Array) -> Array:
        factors = self.factors
        theta = theta.copy()
        theta[factors.rest] = self.spread @ theta[factors.basic]
        theta[factors.basic] -= factors.coupling @ theta[factors.rest]
        return theta

    def adjoint(self, row: Array) -> Array:
        """The row that predicts from θ what ``row`` predicts from the mapped θ."""
        factors = self.factors
        row = row.copy()
        per_rest = row[factors.rest] - row[factors.basic] @ factors.coupling
        row[factors.basic] += per_rest @ self.spread
        return row


def factorize(
    blocks: Blocks, offsets: Array, intercept: bool, n_rows: int
) -> tuple[Factorization, Array]:
    """The factorization of `Design` blocks, and Ã'Wy. ``offsets`` is what centring took from A."""
    offsets = np.append(np.abs(offsets), 0.0)
    if n_rows >= len(offsets):
        gram, moment = add_up(blocks.apply(_normal_equations, None)[1])
        factors = _from_gram(blocks, gram, offsets, intercept)
        if factors is not None:
            return factors, moment
    triangles, moments = zip(*blocks.apply(_factor, None)[1], strict=True)
    R = triangular_factor(triangles, len(offsets))
    return _from_factor(R, offsets, intercept), np.sum(moments, axis=0)


def _from_gram(
    blocks: Blocks, gram: Array, offsets: Array, intercept: bool
) -> Factorization | None:
    """The factorization by Cholesky's method, or None if forming Ã'WÃ lost too many digits."""
    lengths = np.sqrt(gram.diagonal())
    scales = _pivoting_scales(lengths, intercept)
    U, order, rank, _ = lapack.dpstrf(gram * scales * scales[:, None], _MOST_GRAM_CONDITION**-2)
    factors = _assemble(np.triu(U[:rank]), order - 1, scales, intercept)
    rounding_errors = _RANK_TOLERANCE * (lengths + offsets)
    if (
        factors.condition > _MOST_GRAM_CONDITION
        or (factors.R.diagonal() <= rounding_errors[factors.basic]).any()
    ):
        return None
    if len(factors.rest):  # Only the rows can tell a dependent column from a nearly dependent one.
        null = np.zeros(len(gram))
        null[factors.rest] = (1 + generic_numbers(len(factors.rest))) * scales[factors.rest]
        null[factors.basic] = -factors.coupling @ null[factors.rest]
        if sum(blocks.apply(_squared_length, None, null)[1]) > np.sum(
            (rounding_errors * null) ** 2
        ):
            return None
    return factors


def _from_factor(R: Array, offsets: Array, intercept: bool) -> Factorization:
    """The factorization by pivoted QR, from any R with R'R = Ã'WÃ."""
    scales = _pivoting_scales(np.linalg.norm(R, axis=0) + offsets, intercept)
    U, order = linalg.qr(R * scales, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
    rank = np.count_nonzero(np.abs(U.diagonal()) > _RANK_TOLERANCE)
    return _assemble(U[:rank], order, scales, intercept)


def _pivoting_scales(lengths: Array, intercept: bool) -> Array:
    """Factors that give each column length 1, and make the intercept the first pivot or none."""
    scales = 1 / np.where(lengths > 0, lengths, 1.0)
    scales[-1] *= 2 if intercept else 0
    return scales


def _assemble(U: Array, order: Array, scales: Array, intercept: bool) -> Factorization:
    """The factorization, from the triangular factor U of the scaled columns in this order."""
    rank = len(U)
    kept = (scales[order] > 0).nonzero()[0]
    U, order = U[:, kept], order[kept]
    basic, rest = order[:rank], order[rank:]
    square = U[:, :rank]
    condition = 1 / lapack.dtrcon(square / np.linalg.norm(square, axis=0))[0] if rank else 1.0
    coupling = _solve_upper(square, U[:, rank:])
    # In the caller's units, rounding here could pass for a way to shorten the coefficients.
    coupling[np.abs(coupling) < min(16 * EPSILON * condition, _LARGEST_ROUNDING)] = 0.0
    coupling *= scales[basic, None] / scales[rest]
    return Factorization(
        basic,
        rest,
        R=square / scales[basic],
        coupling=coupling,
        condition=condition,
        intercept=intercept,
    )


def _solve_upper(R: Array, b: Array, transposed: bool = False) -> Array:
    """R⁻¹b or R'⁻¹b. On small data, SciPy's checks around this call take longer than it does."""
    if not b.size:
        return np.zeros(b.shape)
    if R.flags.f_contiguous:
        return lapack.dtrtrs(R, b, lower=0, trans=int(transposed))[0]
    return lapack.dtrtrs(R.T, b, lower=1, trans=int(not transposed))[0]


def _weighted_panels(design: Design, at_least: int) -> Iterator[Array]:
    """The rows √w ã, dense, some at a time."""
    root = np.sqrt(design.weights)
    for rows in design.panels(at_least):
        A = design.A[rows]
        panel = np.empty((A.shape[0], A.shape[1] + 1))
        np.multiply(to_dense(A), root[rows, None], out=panel[:, :-1])
        panel[:, -1] = design.constant * root[rows]
        yield panel


def _moment(design: Design) -> Array:
    """Ã'Wy."""
    return design.combine((design.weights * design.y.T).T)


def _normal_equations(design: Design, _: None) -> tuple[None, tuple[Array, Array]]:
    """Ã'WÃ and Ã'Wy."""
    n, width = design.A.shape[0], design.A.shape[1] + 1
    if sparse.issparse(design.A):
        end = sparse.csr_array(np.full((n, 1), design.constant))
        rows = sparse.diags_array(np.sqrt(design.weights)) @ sparse.hstack([design.A, end], "csr")
        return None, ((rows.T @ rows).toarray(), _moment(design))
    total = np.zeros((width, width))
    for panel in _weighted_panels(design, width):
        total += panel.T @ panel
    return None, (total, _moment(design))


def _factor(design: Design, _: None) -> tuple[None, tuple[Array, Array]]:
    width = design.A.shape[1] + 1
    return None, (triangular_factor(_weighted_panels(design, 2 * width), width), _moment(design))


def _squared_length(design: Design, _: None, theta: Array) -> tuple[None, float]:
    return None, float(design.weights @ design.outputs(theta) ** 2)
