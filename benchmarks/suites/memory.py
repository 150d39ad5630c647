"""SoftMarginSVC on generated data too large for SVC: memory, and growth with the rows."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..estimators import build, certificate, measure_fit
from ..measure import Measurement
from ..table import OURS, Contender, Figures, Row, Table, own_figure


def fit(X: Any) -> Measurement:
    """Fit to labels from a random hyperplane, with noise of a third of the signal."""
    random = np.random.default_rng(1)
    signal = X @ random.standard_normal(X.shape[1])
    y = signal + signal.std() / 3 * random.standard_normal(len(signal)) > 0
    return measure_fit(build("skopt_course.SoftMarginSVC"), X, y, runs=1)


def figures(X: Any, run: Measurement) -> Figures:
    shape = f"{X.shape[0]:,} x {X.shape[1]:,}"
    return {"shape": shape, "fit s": run.seconds, "peak MB": run.peak_mb} | certificate(run.result)


def tall(quick: bool) -> Figures:
    X = np.random.default_rng(0).standard_normal((50_000 if quick else 1_000_000, 50))
    tenth, whole = fit(X[: len(X) // 10]), fit(X)
    return figures(X, whole) | {
        "peak / X": whole.peak_mb * 2**20 / X.nbytes,
        "time / time of a tenth": whole.seconds / tenth.seconds,
    }


def wide(quick: bool) -> Figures:
    X = sparse.random_array((2_000 if quick else 20_000, 100_000), density=1e-3, rng=0).tocsr()
    return figures(X, fit(X))


def tables(quick: bool) -> list[Table]:
    rows = [
        Row("tall", [Contender(OURS, partial(tall, quick))]),
        Row("wide-sparse", [Contender(OURS, partial(wide, quick))]),
    ]
    targets = [
        own_figure("peak / X", at_most=3),
        # Linear growth is 10; the rest allows for more steps and for leaving the caches.
        own_figure("time / time of a tenth", at_most=20),
        own_figure("peak MB", at_most=1024, rows=["wide-sparse"]),
    ]
    return [Table("SoftMarginSVC on large generated data", rows, targets)]
