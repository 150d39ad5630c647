"""A damped Newton method for the joint KKT system."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, largest
from ._complementarity import solve_on_box
from ._joint_system import JointPoint, JointSystem

#: The damping δ of the first step.
_FIRST_DAMPING = 1e-6
#: The damping never falls below this, which keeps redundant constraints solvable.
_LEAST_DAMPING = 1e-13
#: Above this damping the steps have vanished, and the method gives up.
_MOST_DAMPING = 1e12
#: The damping rises by this factor after a refused step.
_DAMPING_RISE = 4.0
#: The damping falls by this factor after a step is taken.
_DAMPING_FALL = 10.0
#: A step is taken if the linear model errs by less than this share of the residual it works on.
_TRUST = 0.5
#: If the linear model errs by less than this share of the residual, F is as good as linear, and its
#: Jacobian is kept.
_LINEAR_MODEL_ERROR = 1e-3
#: A variable counts as at least this share of its largest size so far, so that zero is reachable.
_LEAST_SIZE = 1e-6
#: A variable counts as at most this multiple of the problem's length at the start. Otherwise,
#: iterates that run off to infinity would make any residual look small.
_MOST_SIZE = 1e3
#: At this multiple of the problem's length at the start, the iterates have run off to infinity.
_RUN_OFF_SIZE = 1e20


@dataclass
class NewtonIterate:
    """A point, with two numbers for each entry of F.

    ``errors`` is the residual as a share of the terms that it is made of, and ``stakes`` is the
    size of those terms times the size of the variable.
    """

    point: JointPoint
    errors: Array
    stakes: Array


def newton_steps(system: JointSystem, point: JointPoint) -> Iterator[NewtonIterate]:
    """Yield the start, and then one point for each step, until no step can be trusted.

    A step d solves the linearized problem with ∇F + δD for ∇F, where D is diagonal and positive.
    Without damping this is Josephy's Newton method. With it, it is an implicit step along the flow
    in which all players descend at once, which leads to an equilibrium if the game is monotone.
    """
    n, damping, J, reach = system.n, _FIRST_DAMPING, system.jacobian(point), np.abs(point.z)
    slopes = np.abs(J[:, :n]).sum(axis=1)
    length = max(1.0, largest(point.z[:n]), largest(point.F[slopes > 0] / slopes[slopes > 0]))
    while True:
        reach = np.maximum(reach, np.abs(point.z))
        yield _measured(system, point, J, _LEAST_SIZE * reach, _MOST_SIZE * length)
        while (step := _damped_step(system, point, J, damping)) is None:
            if (damping := damping * _DAMPING_RISE) > _MOST_DAMPING:
                return
        (point, error), damping = step, max(damping / _DAMPING_FALL, _LEAST_DAMPING)
        if largest(point.z[:n]) > _RUN_OFF_SIZE * length:
            return
        if error > _LINEAR_MODEL_ERROR:
            J = system.jacobian(point)


def _measured(
    system: JointSystem, point: JointPoint, J: Array, least: Array, most: float
) -> NewtonIterate:
    x, sizes = point.z[: system.n], np.maximum(np.abs(point.z), least)
    sizes[: system.n] = np.clip(sizes[: system.n], system.step, most)
    terms = np.abs(J) @ sizes + np.abs(point.F)
    excess = np.abs(system.residual(point)) - (system.noise(x) if largest(x) <= most else 0.0)
    return NewtonIterate(
        point, np.maximum(excess, 0) / np.where(terms > 0, terms, 1.0), terms * sizes
    )


def _damped_step(
    system: JointSystem, point: JointPoint, J: Array, damping: float
) -> tuple[JointPoint, float] | None:
    """The next point and the linear model's relative error there, if the model can be trusted."""
    D, units = _scales(system, point, J)
    below, above = system.lower - point.z, system.upper - point.z
    M = J / D[:, None] + damping * np.eye(len(D))
    d = solve_on_box(M, point.F / D, below, above, system.watch_time)
    if d is None:
        return None
    new = system.at(np.select([d == below, d == above], [system.lower, system.upper], point.z + d))
    predicted = replace(new, F=point.F + J @ d)
    miss = np.linalg.norm((system.residual(new) - system.residual(predicted)) / units)
    work = max(np.linalg.norm(v / units) for v in (system.residual(point), damping * D * d))
    if not (miss <= _TRUST * work and np.isfinite(new.F).all()):
        return None
    return new, float(np.linalg.norm((new.F - predicted.F) / units) / work)


def _scales(system: JointSystem, point: JointPoint, J: Array) -> tuple[Array, Array]:
    """D, and for each entry of F its change over a unit of x. Both follow the players' units."""
    n = system.n
    lengths = np.maximum(np.abs(point.z[:n]), 1.0)
    stiffness = np.abs(J[:n, :n]).sum(axis=1) + np.abs(point.gradient) / lengths
    for seat in system.seats:
        own = stiffness[seat.own]
        own[own == 0] = own.max() or 1.0
    D = np.append(stiffness, point.normals**2 @ (1 / stiffness))
    units = np.append(stiffness, np.linalg.norm(point.normals, axis=1))
    return np.where(D > 0, D, 1.0), np.where(units > 0, units, 1.0)
