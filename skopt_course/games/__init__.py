"""Nash equilibria of matrix, bimatrix and convex games."""

from ._equilibrium import Component, Equilibrium
from ._matrix import BimatrixGame, MatrixGame

__all__ = ["BimatrixGame", "Component", "Equilibrium", "MatrixGame"]
