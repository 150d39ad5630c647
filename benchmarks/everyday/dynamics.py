"""Fits and controls of differential equations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import odeint


def _runge_kutta(slope: Callable[..., Any], start: Any, step: float, count: int) -> np.ndarray:
    """The states after each of so many classical steps."""
    states = [np.array(start, dtype=float)]
    for _ in range(count):
        a = slope(y := states[-1])
        b = slope(y + step / 2 * a)
        c = slope(y + step / 2 * b)
        states.append(y + step / 6 * (a + 2 * b + 2 * c + slope(y + step * c)))
    return np.array(states[1:])


def epidemic() -> dict[str, Any]:
    """The two rates of an SIR model, through an adaptive solver at its default tolerances."""

    def slope(y: np.ndarray, t: float, infection: float, recovery: float) -> list[float]:
        new = infection * y[0] * y[1] / 1000
        return [-new, new - recovery * y[1]]

    def infected(p: Any) -> np.ndarray:
        return odeint(slope, [997, 3], np.arange(50.0), args=tuple(p))[:, 1]

    counts = np.random.default_rng(31).poisson(infected([0.45, 0.15]))
    return {
        "fun": lambda p: np.mean((infected(p) - counts) ** 2),
        "x0": [0.3, 0.1],
        "bounds": [(0.01, 2)] * 2,
    }


def predators_and_prey() -> dict[str, Any]:
    """The four rates of Lotka and Volterra, fitted to the logarithms of both populations."""

    def populations(p: Any) -> np.ndarray:
        def slope(y: np.ndarray) -> np.ndarray:
            return np.array([p[0] - p[1] * np.exp(y[1]), p[3] * np.exp(y[0]) - p[2]])

        return _runge_kutta(slope, np.log([30, 4]), 0.5, 24)

    seen = populations([0.55, 0.028, 0.8, 0.024]) + np.random.default_rng(32).normal(
        0, 0.1, (24, 2)
    )
    return {"fun": lambda p: np.sum((populations(p) - seen) ** 2), "x0": [0.5, 0.02, 0.7, 0.02]}


def drug_in_blood() -> dict[str, Any]:
    """Absorption, elimination and volume of one compartment, from the equation's solution."""
    hours = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])

    def levels(p: Any) -> np.ndarray:
        absorption, elimination, volume = p
        shape = np.exp(-elimination * hours) - np.exp(-absorption * hours)
        return 320 * absorption / (volume * (absorption - elimination)) * shape

    seen = levels([1.5, 0.08, 32]) * np.random.default_rng(33).lognormal(0, 0.07, 10)
    return {
        "fun": lambda p: np.sum((levels(p) - seen) ** 2),
        "x0": [1.0, 0.1, 20.0],
        "bounds": [(1e-3, None)] * 3,
    }


def damped_oscillator() -> dict[str, Any]:
    """Damping, stiffness and the first state of a mass on a spring, by an adaptive solver."""
    times = np.linspace(0, 6, 40)

    def positions(p: Any) -> np.ndarray:
        def slope(y: np.ndarray, t: float) -> list[float]:
            return [y[1], -p[0] * y[1] - p[1] * y[0]]

        return odeint(slope, p[2:], times, rtol=1e-10, atol=1e-10)[:, 0]

    seen = positions([0.4, 5.0, 1.0, 0.0]) + np.random.default_rng(34).normal(0, 0.05, 40)
    return {"fun": lambda p: np.sum((positions(p) - seen) ** 2), "x0": [1.0, 4.0, 0.8, 0.1]}


def steering() -> dict[str, Any]:
    """Fifteen limited turning rates that take a vehicle into the next lane."""

    def fun(rates: np.ndarray) -> float:
        headings = 0.2 * np.cumsum(rates)
        offsets = np.cumsum(0.2 * 8 * np.sin(headings))
        return np.sum((offsets - 3.5) ** 2) + 10 * headings[-1] ** 2 + 5 * rates @ rates

    return {"fun": fun, "x0": np.zeros(15), "bounds": [(-0.5, 0.5)] * 15}


PROBLEMS = [epidemic, predators_and_prey, drug_in_blood, damped_oscillator, steering]
