"""KMeansLloyd with many features and many centres, in float32, beside KMeans and faiss."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from .. import data
from ..estimators import build
from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, speedup
from .clustering import KMEANS, MEANS, estimator, faiss_descent

PROBLEMS = {
    "embedded-k77": ("banking77_embedded", 77),
    "embedded-k1000": ("banking77_embedded", 1000),
    "fashion-k256": ("fashion", 256),
}
PLAIN, SEEDS, QUICK_ROWS = "refine=False", 3, 2_000
#: faiss's own limit.
ITERATIONS = 25


def problem(name: str, quick: bool) -> tuple[np.ndarray, int]:
    source, k = PROBLEMS[name]
    return data.load(source, rows=QUICK_ROWS if quick else None)[0].astype(np.float32), k


def by_estimator(path: str, X: np.ndarray, k: int, seed: int, **arguments: Any) -> np.ndarray:
    return build(path, n_clusters=k, random_state=seed, **arguments).fit(X).cluster_centers_


def by_faiss(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    model = build("faiss.Kmeans", d=X.shape[1], k=k, seed=seed, min_points_per_centroid=1)
    model.train(X)
    return model.centroids


FITS = {
    OURS: partial(by_estimator, MEANS),
    PLAIN: partial(by_estimator, MEANS, refine=False),
    "KMeans": partial(by_estimator, KMEANS),
    "faiss": by_faiss,
}


def whole_fits(who: str, name: str, quick: bool) -> Figures:
    X, k = problem(name, quick)
    run = measure(
        lambda: [FITS[who](X, k, seed) for seed in range(SEEDS)],
        runs=1,
        warm_up=partial(FITS[who], X[:1_000], 80, 0),
    )
    distances = [pairwise_distances_argmin_min(X, centres)[1] for centres in run.result]
    cost = np.square(distances, dtype=float).sum() / SEEDS
    return {"fit s": run.seconds / SEEDS, "cost": cost, "peak MB": run.peak_mb}


def per_iteration(who: str, name: str) -> Figures:
    X, k = problem(name, False)
    start = X[np.random.default_rng(0).choice(len(X), k, replace=False)]
    descend = estimator(MEANS, ITERATIONS) if who == OURS else partial(faiss_descent, n=ITERATIONS)
    run = measure(lambda: descend(X, start), runs=1)
    return {"ms / iteration": 1e3 * run.seconds / run.result[0], "iterations": run.result[0]}


def cost_above(ours: str, peer: str, at_most: float) -> Target:
    def percent(outcome: Outcome) -> float:
        return 100 * (outcome[ours]["cost"] / outcome[peer]["cost"] - 1)

    return Target(f"cost: {ours}, % above {peer}", percent, at_most=at_most)


def rows(names: Any, everyone: Any, run: Any, suffix: str = "") -> list[Row]:
    needs = {"faiss": "faiss"}
    return [
        Row(name + suffix, [Contender(w, partial(run, w, name), needs.get(w)) for w in everyone])
        for name in names
    ]


def tables(quick: bool) -> list[Table]:
    targets = [
        cost_above(OURS, "KMeans", 0),
        cost_above(OURS, "faiss", 0),
        speedup("fit s", "KMeans", at_least=1),
        cost_above(PLAIN, "KMeans", 0.3),
        speedup("fit s", "KMeans", PLAIN, at_least=2),
    ]
    names, everyone = (["embedded-k77"], [PLAIN]) if quick else (PROBLEMS, FITS)
    title = f"Whole fits with default settings, mean of {SEEDS} seeds"
    fits = Table(title, rows(names, everyone, partial(whole_fits, quick=quick)), targets)
    if quick:
        return [fits]
    title = f"From the same centres, tol=0, up to {ITERATIONS} iterations"
    steps = rows(PROBLEMS, [OURS, "faiss"], per_iteration, "-steps")
    return [fits, Table(title, steps, [speedup("ms / iteration", "faiss", at_least=1)])]
