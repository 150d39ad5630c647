"""Curve and likelihood fits in raw units, and how an answer to one is judged.

``python -m benchmarks.fits [name ...]`` prints a line for each run that misses the minimum.
The judge polishes the returned point by Levenberg-Marquardt or by Newton's method in whitened
variables, and shares no code with the package.
"""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from time import perf_counter
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from scipy import optimize as scipy_optimize
from scipy.special import expit

from skopt_course import optimize
from skopt_course.optimize.constrained.monitor import KKT_TOLERANCE

from . import data
from .table import OURS, Figures

NIST = data.FOLDER / "reference" / "nist_nonlinear"
#: A value counts as the minimum within this share of it, plus rounding where it is next to zero.
ACCURACY, ROUNDING = 1e-6, 1e-20
#: The rows of each data set that a likelihood is fitted to.
ROWS = 1000
#: Idle bounds lie this many times the size of the start or the solution from zero.
IDLE = 1e3
#: SciPy's `minimize` runs at its defaults, as users call it, and at the tolerance of our methods.
SOLVERS: dict[str, Callable[..., Any]] = {
    OURS: optimize.minimize,
    "scipy": scipy_optimize.minimize,
    "scipy, our tol": partial(scipy_optimize.minimize, tol=KKT_TOLERANCE),
}


def _rational(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    top, bottom = np.split(b, [(len(b) + 1) // 2])
    return np.polyval(top[::-1], x) / (1 + x * np.polyval(bottom[::-1], x))


def _peaks(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    peaks = (b[k] * exp(-(((x - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5))
    return b[0] * exp(-b[1] * x) + sum(peaks)


def _cycles(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    waves = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(c * cos(2 * pi * x / T) + s * sin(2 * pi * x / T) for T, c, s in waves)


#: NIST's models, by the names of their files without the digits that only number them.
MODELS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "Bennett": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss": _peaks,
    "Hahn": _rational,
    "Kirby": _rational,
    "Lanczos": lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}
#: For a linear predictor z and a target y: each row's loss, its slope and its curvature.
LOSSES: dict[str, Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]] = {
    "least squares": lambda z, y: ((z - y) ** 2, 2 * (z - y), np.full(len(z), 2.0)),
    "logistic": lambda z, y: (np.logaddexp(0, z) - y * z, expit(z) - y, expit(z) * expit(-z)),
    "Poisson": lambda z, y: (exp(z) - y * z, exp(z) - y, exp(z)),
}


@dataclass(frozen=True)
class Fit:
    """A problem with its known minimum. ``polish`` gives the least value near a point."""

    name: str
    fun: Callable[[np.ndarray], float]
    jac: Callable[[np.ndarray], np.ndarray]
    x0: np.ndarray
    solution: np.ndarray
    minimum: float
    polish: Callable[[np.ndarray, np.ndarray], float]


class Verdict(NamedTuple):
    """How one run went."""

    reached: bool
    claimed: bool
    is_false: bool
    seconds: float
    details: str


def nist(name: str, start: int) -> Fit:
    """One of NIST's curve fits, from its first or second start."""
    text = (NIST / f"{name}.dat").read_text()
    table = np.array(re.findall(r"b\d+ = +(\S+) +(\S+) +(\S+) +\S+\s*\n", text), dtype=float)
    y, *columns = np.loadtxt(text.splitlines()[60:]).T
    y, x = np.log(y) if name == "Nelson" else y, np.squeeze(columns)
    model = MODELS.get(name) or MODELS[name[:-1]]

    def residuals(b: np.ndarray) -> np.ndarray:
        return model(b, x) - y

    def jacobian(b: np.ndarray) -> np.ndarray:  # Complex steps are exact.
        return np.array([model(b + 1e-100j * e, x).imag * 1e100 for e in np.eye(len(b))]).T

    def polish(b: np.ndarray, limits: np.ndarray) -> float:
        tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
        found = scipy_optimize.least_squares(residuals, b, jacobian, method="lm", **tight)
        return 2 * found.cost if (np.abs(found.x) <= limits).all() else fun(b)

    def fun(b: np.ndarray) -> float:
        return np.sum(residuals(b) ** 2)

    minimum = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
    return Fit(
        f"{name} {start}",
        fun,
        lambda b: 2 * residuals(b) @ jacobian(b),
        table[:, start - 1],
        table[:, 2],
        minimum,
        polish,
    )


def likelihood(loss: str, name: str, X: np.ndarray, y: np.ndarray) -> Fit:
    """A linear predictor with an intercept on the raw columns of X, from zero."""
    X = np.column_stack([np.ones(len(X)), X])
    Q, R = np.linalg.qr(X)

    def fun(b: np.ndarray) -> float:
        return LOSSES[loss](X @ b, y)[0].sum()

    u = np.zeros(X.shape[1])
    for _ in range(200):
        values, slopes, curvatures = LOSSES[loss](Q @ u, y)
        d = np.linalg.lstsq(Q.T * curvatures @ Q, -slopes @ Q)[0]
        with np.errstate(over="ignore"):
            while not LOSSES[loss](Q @ (u + d), y)[0].sum() <= values.sum():
                d /= 2
        u += d
    solution = np.linalg.solve(R, u)
    return Fit(
        f"{loss} {name}",
        fun,
        lambda b: LOSSES[loss](X @ b, y)[1] @ X,
        0 * u,
        solution,
        fun(solution),
        lambda b, limits: fun(solution),  # The problem is convex.
    )


def curve_fits(start: int) -> Iterator[Fit]:
    return (nist(file.stem, start) for file in sorted(NIST.glob("*.dat")))


def likelihoods() -> Iterator[Fit]:
    load = partial(data.load, raw=True, rows=ROWS)
    X, y = load("adult")
    yield likelihood("logistic", "adult", X[:, :6], y == y[0])
    yield likelihood("Poisson", "adult", X[:, :5], X[:, 5])
    yield likelihood("least squares", "adult", X[:, :5], X[:, 5])
    X, y = load("spam")
    yield likelihood("logistic", "spam", X[:, -12:], y == y[0])
    yield likelihood("Poisson", "spam", X[:, -12:-1], X[:, -1])
    yield likelihood("least squares", "spam", X, 1.0 * (y == y[0]))
    X, y = load("magic")
    yield likelihood("logistic", "magic", X, y == y[0])
    X, y = load("letter", binary=True)
    yield likelihood("logistic", "letter", X, y)
    yield likelihood("Poisson", "letter", X[:, 1:], X[:, 0])
    X, y = load("diamonds")
    measures = X[:, [len(set(column)) > 2 for column in X.T]]
    yield likelihood("Poisson", "diamonds", measures, np.round(exp(y)))
    yield likelihood("least squares", "diamonds", measures, exp(y))
    X, y = load("engel")
    yield likelihood("least squares", "engel", np.hstack([X, X**2, X**3]), y)


def runs(fit: Fit, solver: str = OURS, seed: int = 0) -> Iterator[Verdict]:
    """With and without jac, idle bounds and random units. Each side picks its method."""
    random = np.random.default_rng([crc32(fit.name.encode()), seed])
    for has_jac, has_bounds, has_units in product([True, False], repeat=3):
        units = 10 ** (has_units * random.uniform(-4, 4, len(fit.x0)))
        limits = IDLE * np.maximum(np.abs(fit.x0), np.abs(fit.solution)) if has_bounds else np.inf
        arguments: dict[str, Any] = {
            "fun": lambda x, units=units: fit.fun(x / units),
            "x0": fit.x0 * units,
            "jac": (lambda x, units=units: fit.jac(x / units) / units) if has_jac else None,
            "bounds": scipy_optimize.Bounds(-limits * units, limits * units)
            if has_bounds
            else None,
        }
        with warnings.catch_warnings(action="ignore"):
            started = perf_counter()
            result = SOLVERS[solver](**arguments)
            seconds, x = perf_counter() - started, result.x / units
            value = fit.fun(x)
            is_false = result.success and not is_within(value, fit.polish(x, limits))
        yield Verdict(
            is_within(value, fit.minimum),
            bool(result.success),
            bool(is_false),
            seconds,
            f"jac {has_jac:d}, bounds {has_bounds:d}, units {has_units:d}: {result.status}, "
            f"f {value:.9g} (minimum {fit.minimum:.9g}), {result.nit} steps, {result.nfev} values",
        )


def false_successes(solver: str, count: int) -> Figures:
    """The column, unless the solver was not asked for the accuracy by which it would be judged."""
    return {} if solver == "scipy" else {"false successes": count}


def is_within(value: float, least: float) -> bool:
    """Whether a value counts as the least one."""
    return bool(value <= least + ACCURACY * abs(least) + ROUNDING)


def main(*chosen: str) -> None:
    """Print each run that misses the minimum or does not claim it."""
    for fit in (*curve_fits(2), *likelihoods(), *curve_fits(1)):
        if not chosen or any(word in fit.name for word in chosen):
            for v in runs(fit):
                if v.is_false or not (v.reached and v.claimed):
                    word = "FALSE" if v.is_false else "reached" if v.reached else "missed"
                    print(f"{fit.name:24} {word:7} {v.seconds:5.2f} s  {v.details}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
