"""The dual of a problem of quadratic functions, which is a semidefinite program (Shor, 1987).

With f and each row written as (1, u)'M(1, u), the Lagrangian is at least t everywhere exactly if::

    S = M₀ + Σ yᵢMᵢ - t·e₀e₀'  is positive semidefinite

The largest such t is found by the primal-dual interior-point method of Helmberg, Rendl, Vanderbei
and Wolkowicz (1996). Its other variable, X, stands for (1, u)(1, u)'.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..._base.arrays import Array, largest
from .quadratic_forms import QuadraticForms

#: The method needs about 20 steps. After this many it is not going to converge.
_MOST_STEPS = 100
#: X and S start as this multiple of the identity, which is large beside matrices of size one.
_START = 10.0
#: A step goes this share of the way to where X or S would lose its definiteness.
_TO_BOUNDARY = 0.9
#: Each step aims for this share of the present complementarity, or more after a short step.
_CENTRING = 0.1
#: X meets its equations if they hold within this error.
_FEASIBLE = 1e-9


class DualEstimate(NamedTuple):
    """One iterate of the method."""

    y: Array
    #: No multipliers give a higher bound than this. It is infinite while X is not feasible.
    ceiling: float


def semidefinite_estimates(forms: QuadraticForms, n_inequalities: int) -> Iterator[DualEstimate]:
    """Ever better multipliers, until rounding errors end the progress."""
    sizes = np.abs(forms.matrices).max(axis=(1, 2))
    sizes[sizes == 0] = 1.0
    C, A = _standard_form(forms.matrices / sizes[:, None, None], n_inequalities)
    # The program is max b'z with S = C + Σ zᵢAᵢ semidefinite, where z = (t, y).
    b, z = np.eye(len(A))[0], np.zeros(len(A))
    X = S = _START * np.eye(len(C))
    centring = _CENTRING
    for _ in range(_MOST_STEPS):
        try:
            dX, dz, dS = _newton_step(C, A, b, X, z, S, centring)
            step_of_X, step_of_S = _longest_step(X, dX), _longest_step(S, dS)
        except (np.linalg.LinAlgError, ValueError):
            return  # X or S is singular in floating point, or has overflowed.
        X, z, S = X + step_of_X * dX, z + step_of_S * dz, S + step_of_S * dS
        centring = max(_CENTRING, (1 - min(step_of_X, step_of_S)) ** 2)

        y = z[1:] * sizes[0] / sizes[1:]
        y[:n_inequalities] = np.maximum(y[:n_inequalities], 0.0)
        is_feasible = largest(np.tensordot(A, X) + b) <= _FEASIBLE
        yield DualEstimate(y, sizes[0] * float(np.sum(C * X)) if is_feasible else np.inf)


def _standard_form(matrices: Array, n_inequalities: int) -> tuple[Array, Array]:
    """C and the Aᵢ. One more diagonal entry for each inequality keeps its multiplier positive."""
    A = np.pad(matrices, [(0, 0), (0, n_inequalities), (0, n_inequalities)])
    added = matrices.shape[1] + np.arange(n_inequalities)
    A[1 + np.arange(n_inequalities), added, added] = 1.0
    C = A[0].copy()
    A[0] = 0.0
    A[0, 0, 0] = -1.0
    return C, A


def _newton_step(
    C: Array, A: Array, b: Array, X: Array, z: Array, S: Array, centring: float
) -> tuple[Array, Array, Array]:
    """Linearize ⟨Aᵢ, X⟩ = -bᵢ, S = C + Σ zᵢAᵢ and XS = μI, and eliminate dX and dS."""
    mu = centring * np.sum(X * S) / len(X)
    S_inverse = np.linalg.inv(S)
    residual = C + np.tensordot(z, A, 1) - S
    schur = np.tensordot(A, X @ A @ S_inverse, ([1, 2], [1, 2]))
    side = b + np.tensordot(A, mu * S_inverse - X @ residual @ S_inverse)
    unit = 1 / np.sqrt(np.where(schur.diagonal() > 0, schur.diagonal(), 1.0))
    dz = unit * np.linalg.lstsq(unit[:, None] * schur * unit, unit * side)[0]
    dS = residual + np.tensordot(dz, A, 1)
    dX = mu * S_inverse - X - X @ dS @ S_inverse
    return (dX + dX.T) / 2, dz, dS


def _longest_step(M: Array, dM: Array) -> float:
    """The step, at most one, after which M + step·dM is still safely positive definite."""
    lowest = eigh(dM, M, eigvals_only=True)[0]
    return _TO_BOUNDARY / max(-lowest, _TO_BOUNDARY)
