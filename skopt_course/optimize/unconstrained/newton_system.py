"""Solving Newton's system Hd = -g, and making d lead downhill where H is not definite."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import LinearOperator, splu

from ..._base.arrays import Array, Matrix, largest, rescaled
from .line import Point

#: Curvature below this share of the largest is taken for rounding.
_FLAT = 1e-14
#: The shifts τ that are tried in turn on a sparse H with a unit diagonal. The second cures a
#: singular H, and the later ones an indefinite one.
_SHIFTS = (0.0, 1e-10, *np.logspace(-3, 15, 37))


def solve_as_it_is(H: Matrix, g: Array) -> Array | None:
    """d = -H⁻¹g, or None if H is singular."""
    try:
        return np.linalg.solve(H, -g) if isinstance(H, np.ndarray) else splu(H).solve(-g)
    except (np.linalg.LinAlgError, RuntimeError):
        return None


def solve_made_definite(H: Matrix, g: Array) -> Array | None:
    """d = -B⁻¹g, where B is H if that is positive definite, and otherwise a nearby such matrix."""
    # In the variables that give H a unit diagonal, "nearby" does not depend on the caller's units.
    unit = 1 / np.sqrt(np.maximum(np.abs(H.diagonal()), _FLAT * largest(H)))
    solve = _solve_with_absolute_eigenvalues if isinstance(H, np.ndarray) else _solve_with_shift
    d = solve(rescaled(H, unit, unit), unit * g)
    return None if d is None else unit * d


def _solve_with_absolute_eigenvalues(H: Array, g: Array) -> Array:
    factor, d, is_indefinite = dposv(H, -g)
    if not is_indefinite and factor.diagonal().min() ** 2 > _FLAT:
        return d  # Cholesky's factorization has shown that all eigenvalues are positive.
    values, vectors = np.linalg.eigh(H)
    return vectors @ (-g @ vectors / np.maximum(np.abs(values), _FLAT * largest(values)))


def _solve_with_shift(H: Matrix, g: Array) -> Array | None:
    """Solve with H + τI, for the first τ that leaves all pivots positive."""
    identity = sparse.eye_array(len(g), format="csc")
    for shift in _SHIFTS:
        if shift <= -H.diagonal().min():
            continue
        try:
            lu = splu(
                H + shift * identity,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # The matrix is singular.
            continue
        pivots_are_diagonal = (lu.perm_r == lu.perm_c).all()
        if pivots_are_diagonal and lu.U.diagonal().min() > _FLAT:
            return lu.solve(-g)
    return None


def solve_by_cg(H: Matrix, g: Array, residual_share: float) -> Array | None:
    """Truncated conjugate gradients: they stop at a small residual, or at negative curvature."""
    d = np.zeros_like(g)
    residual, p = g, -g
    squared_norm = first_squared_norm = g @ g
    for _ in range(2 * len(g) + 10):  # Exact arithmetic would need at most len(g) steps.
        Hp = H @ p
        curvature = p @ Hp
        if curvature < 0:
            d = d + squared_norm / abs(curvature) * p
        if not curvature > 0:
            break
        step = squared_norm / curvature
        d = d + step * p
        residual = residual + step * Hp
        previous, squared_norm = squared_norm, residual @ residual
        if squared_norm <= residual_share * residual_share * first_squared_norm:
            break
        p = squared_norm / previous * p - residual
    return d if d.any() else None


def without_held_variables(H: Matrix, point: Point) -> Matrix:
    """The Hessian in which the variables that a bound holds back are coupled to no others."""
    if not point.objective.has_bounds or point.free.all():
        return H
    free = point.free
    if isinstance(H, LinearOperator):
        return LinearOperator(H.shape, lambda v: free * (H @ (free * v.ravel())), dtype=float)
    held = np.where(free, 0.0, np.abs(H.diagonal()) + _FLAT * largest(H))
    if isinstance(H, np.ndarray):
        return rescaled(H, free, free) + np.diag(held)
    return rescaled(H, free, free) + sparse.diags_array(held, format="csc")
