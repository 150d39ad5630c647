"""Problems of design and of planning, in their own units."""

from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint


def tin_can() -> dict[str, Any]:
    """The least metal around 330 ml, from the radius and the height in centimetres."""
    return {
        "fun": lambda x: 2 * np.pi * x[0] * (x[0] + x[1]),
        "x0": [2.0, 10.0],
        "bounds": [(0.1, None)] * 2,
        "constraints": {"type": "eq", "fun": lambda x: np.pi * x[0] ** 2 * x[1] - 330},
    }


def coil_spring() -> dict[str, Any]:
    """The lightest spring under limits on deflection, shear, surge and diameter."""

    def margins(x: np.ndarray) -> list[float]:
        wire, coil, turns = x
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
        return [
            coil**3 * turns / (71785 * wire**4) - 1,
            1 - shear - 1 / (5108 * wire**2),
            140.45 * wire / (coil**2 * turns) - 1,
            1 - (wire + coil) / 1.5,
        ]

    return {
        "fun": lambda x: (x[2] + 2) * x[1] * x[0] ** 2,
        "x0": [0.06, 0.5, 10.0],
        "bounds": [(0.05, 0.2), (0.25, 1.3), (2, 15)],
        "constraints": {"type": "ineq", "fun": margins},
    }


def stepped_beam() -> dict[str, Any]:
    """The lightest cantilever of five hollow sections whose tip is stiff enough."""
    loads = np.array([61.0, 37.0, 19.0, 7.0, 1.0])
    return {
        "fun": lambda x: 0.0624 * x.sum(),
        "x0": np.full(5, 5.0),
        "bounds": [(1, 10)] * 5,
        "constraints": NonlinearConstraint(lambda x: loads @ x**-3, -np.inf, 1),
    }


def power_dispatch() -> dict[str, Any]:
    """The cheapest megawatts of six generators that cover the demand and the lines' losses."""
    random = np.random.default_rng(21)
    linear, square = random.uniform(7, 12, 6), random.uniform(0.005, 0.01, 6)
    losses = np.diag(random.uniform(2e-5, 1e-4, 6)) + 5e-6
    return {
        "fun": lambda p: 1200 + linear @ p + square @ p**2,
        "x0": np.full(6, 200.0),
        "bounds": [(50, most) for most in (500, 200, 300, 250, 200, 220)],
        "constraints": {"type": "eq", "fun": lambda p: p.sum() - p @ losses @ p - 1100},
    }


def hanging_chain() -> dict[str, Any]:
    """The nine inner joints of a chain of rigid links."""

    def link_errors(z: np.ndarray) -> np.ndarray:
        joints = np.vstack([[0, 0], z.reshape(9, 2), [8, 1]])
        return np.sum(np.diff(joints, axis=0) ** 2, axis=1) - 1

    along = np.arange(1, 10) / 10
    return {
        "fun": lambda z: z[1::2].sum(),
        "x0": np.column_stack([8 * along, along - np.sin(np.pi * along)]).ravel(),
        "constraints": {"type": "eq", "fun": link_errors},
    }


def advertising_budget() -> dict[str, Any]:
    """100,000 to spend on seven channels with diminishing returns."""
    random = np.random.default_rng(22)
    most, reach = random.uniform(2e4, 2e5, 7), random.uniform(1e4, 6e4, 7)
    return {
        "fun": lambda x: -most @ (1 - np.exp(-x / reach)),
        "x0": np.full(7, 1e4),
        "bounds": [(0, 5e4)] * 7,
        "constraints": {"type": "ineq", "fun": lambda x: 1e5 - x.sum()},
    }


def atom_cluster() -> dict[str, Any]:
    """Seven atoms with the potential of Lennard-Jones."""
    first, second = np.triu_indices(7, 1)

    def fun(z: np.ndarray) -> float:
        atoms = z.reshape(7, 3)
        sixth = np.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** -3
        return 4 * np.sum(sixth**2 - sixth)

    corners = 1.1 * np.array(list(np.ndindex(2, 2, 2)))[:7]
    return {"fun": fun, "x0": corners.ravel() + np.random.default_rng(23).normal(0, 0.05, 21)}


PROBLEMS = [
    tin_can,
    coil_spring,
    stepped_beam,
    power_dispatch,
    hanging_chain,
    advertising_budget,
    atom_cluster,
]
