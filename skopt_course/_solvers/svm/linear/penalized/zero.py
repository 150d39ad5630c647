"""The regression whose tube around f = 0 holds every target. See `..constant`."""

import numpy as np

from ....._base.arrays import Array, largest
from ....._base.runtime.blocks import Blocks
from ...check import covering_certificate
from .certify import Answer, Figures
from .problem import Problems


def zero_answer(blocks: Blocks, width: int, epsilon: float, tol: float) -> Answer | None:
    """The answer θ = 0 for these blocks of `Problems`, if the objective is zero there."""
    if not epsilon:  # Only a regression has a tube.
        return None
    beta, summaries = blocks.apply(_zeros_and_sizes, None)
    reaches, scales = zip(*summaries, strict=True)
    certificate = covering_certificate(max(reaches), epsilon, max(reaches), tol * min(scales))
    if certificate is None:
        return None
    figures = Figures._make(np.array([[0.0], [0.0], [0.0], [certificate.violation]]))
    return Answer(np.zeros((1, width)), beta, figures, certificate.solver, nit=0)


def _zeros_and_sizes(problems: Problems, _: None) -> tuple[Array, tuple[float, float]]:
    return np.zeros(problems.target.shape), (largest(problems.target), problems.units.scale)
