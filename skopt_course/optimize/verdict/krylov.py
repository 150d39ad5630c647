"""The same prediction for a face with many directions, by conjugate gradients."""

import numpy as np

from ..._base.arrays import Array, largest
from ..scales import Scales, equilibrate
from .face import Face
from .model import RISE, Prediction
from .site import Site

#: Over a variable's length, L changes by this multiple of a probe's rise.
_LENGTH = 1e10
#: With given derivatives, a product moves x by this share of a length.
_MOVE_FOR_GIVEN_GRADIENT = 1e-6
#: With differences for derivatives, a product moves x by this share of a length.
_MOVE_FOR_DIFFERENCED_GRADIENT = 1e-4
#: What is left of the gradient must promise little even at this share of the usual curvature.
_FLATTEST = 1e-10
#: A step that is worth taking is solved for until the gradient has fallen to this share.
_INEXACT = 1e-4
#: The products spent on a look for negative curvature.
_CURVATURE_PRODUCTS = 3


def krylov_model(site: Site, worthwhile: float, negligible: float, steps: int) -> Prediction | None:
    """Newton's step, or None if so many products neither find a decrease nor rule one out.

    ``worthwhile`` is a decrease that is enough for a step, and ``negligible`` one that may be
    overlooked.
    """
    site.sharpen()  # Products cannot tell how much the gradient's errors hide.
    change, free = _LENGTH * max(RISE * site.noise, 1e-280), site.held.sides == 0
    guess = Scales(site.units * free, change)
    found = equilibrate(site.gradient_at, site.x, site.gradient, site.errors, guess, *site.bounds)
    is_curved = np.isfinite(found.lengths) & free
    lengths = np.where(is_curved, found.lengths, site.units)
    hessian = _Hessian(site, site.face_of(site.held, lengths))
    face = hessian.face
    slopes = np.sign(site.gradient) * np.maximum(np.abs(site.gradient) - site.errors, 0.0)
    residual = face.slopes(slopes)
    # Conjugate gradients: u is the step so far, and p the next direction.
    u, p = 0 * residual, -residual
    gain = 0.0
    square = first = residual @ residual
    for _ in range(steps):
        is_enough = gain > worthwhile and square <= _INEXACT**2 * first
        if is_enough or square <= _FLATTEST * change * negligible:
            break
        Hp = hessian @ p
        if not np.isfinite(curvature := p @ Hp):
            return None
        if curvature <= _FLATTEST * change * (p @ p):
            t = square / max(abs(curvature), _FLATTEST * change * (p @ p))
            u, gain = u + t * p, gain + t * square / 2
            break
        t = square / curvature
        u, gain, residual = u + t * p, gain + t * square / 2, residual + t * Hp
        previous, square = square, residual @ residual
        p = square / previous * p - residual
    else:
        if gain <= worthwhile:
            return None
    hidden = float(np.sum((site.errors * lengths)[is_curved] ** 2)) / change
    size = change * largest((site.units / lengths)[is_curved]) ** 2
    probes, curvatures = hessian.least_curved()
    return Prediction(
        step=face.move(u), gain=gain, hidden=hidden, size=size, probes=probes, curvatures=curvatures
    )


class _Hessian:
    """∇²L on a face, as far as products with it go."""

    def __init__(self, site: Site, face: Face) -> None:
        self.site, self.face = site, face
        self.length = (
            _MOVE_FOR_DIFFERENCED_GRADIENT
            if site.objective.is_differenced
            else _MOVE_FOR_GIVEN_GRADIENT
        )

    def __matmul__(self, u: Array) -> Array:
        move = self.face.move(u)
        t = min(self.length / np.linalg.norm(u), self.site.room(move))
        return self.face.slopes(self.site.times(t * move)) / t

    def least_curved(self) -> tuple[Array, Array]:
        """The direction of least curvature in a small random Krylov space, and that curvature."""
        u = self.face.project(np.random.default_rng(0).standard_normal(len(self.face.free)))
        basis, images = np.zeros((2, _CURVATURE_PRODUCTS, len(u)))
        for k in range(_CURVATURE_PRODUCTS):
            before, u = np.linalg.norm(u), u - (basis @ u) @ basis
            if not np.linalg.norm(u) > _MOVE_FOR_GIVEN_GRADIENT * before:
                break
            basis[k] = u / np.linalg.norm(u)
            images[k] = u = np.nan_to_num(self @ basis[k])
        count = np.count_nonzero(basis.any(axis=1))
        C = basis[:count] @ images[:count].T
        curvatures, Q = np.linalg.eigh((C + C.T) / 2)
        return self.face.move(Q.T[:1] @ basis[:count]) / _LENGTH**0.5, curvatures[:1] / _LENGTH
