"""Whole k-means fits: at each library's defaults, with size limits, and of one column."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from sklearn.datasets import load_iris, load_sample_image

from .. import data
from ..estimators import build
from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

REFINED = "KMeansLloyd"
SKLEARN = "scikit-learn"
CONSTRAINED = "k-means-constrained"
KMEANS1D = "kmeans1d"
PATHS = {
    OURS: "skopt_course.cluster.KMeans",
    REFINED: "skopt_course.KMeansLloyd",
    SKLEARN: "sklearn.cluster.KMeans",
}
WARM_UP_ROWS = 5_000
MILLION = 1_000_000


def china() -> np.ndarray:
    return load_sample_image("china.jpg").reshape(-1, 3) / 255


def first_rows(name: str, n_rows: int | None = None) -> np.ndarray:
    return np.ascontiguousarray(data.load(name)[0][:n_rows])


#: The rows, the clusters and the seeds. One start's cost varies by about 1%, and on iris by 8%.
DEFAULT_FITS: dict[str, tuple[Callable[[], np.ndarray], int, int]] = {
    "china": (china, 16, 20),
    "airline": (partial(first_rows, "airline", MILLION), 20, 20),
    "iris": (lambda: load_iris().data, 3, 1000),
}


def mean_of_fits(
    path: str, load: Callable[[], np.ndarray], k: int, n_seeds: int, **arguments: Any
) -> Figures:
    """Every contender fits once with each seed, after an untimed fit to a few rows."""
    X = load()
    models = [build(path, n_clusters=k, random_state=seed, **arguments) for seed in range(n_seeds)]
    warm_up = partial(build(path, n_clusters=k).fit, X[:WARM_UP_ROWS])
    run = measure(lambda: [model.fit(X).inertia_ for model in models], runs=1, warm_up=warm_up)
    return {"fit s": run.seconds / n_seeds, "cost": float(np.mean(run.result))}


def excess_cost(ours: str, peer: str, **bounds: Any) -> Target:
    def percent(outcome: Outcome) -> float:
        return 100 * (outcome[ours]["cost"] / outcome[peer]["cost"] - 1)

    return Target(f"cost: % of {ours} above {peer}", percent, **bounds)


def defaults_table(quick: bool) -> Table:
    fits = {"iris": (DEFAULT_FITS["iris"][0], 3, 100)} if quick else DEFAULT_FITS
    rows = [
        Row(name, [Contender(who, partial(mean_of_fits, PATHS[who], *fit)) for who in PATHS])
        for name, fit in fits.items()
    ]
    tall = ["china", "airline"]
    targets = [
        speedup("fit s", SKLEARN, at_least=1, rows=["iris"]),
        speedup("fit s", SKLEARN, at_least=2, rows=tall),
        excess_cost(OURS, SKLEARN, at_most=0.3),
        speedup("fit s", SKLEARN, REFINED, at_least=1, rows=tall),
        excess_cost(REFINED, SKLEARN, at_most=0, rows=tall),
    ]
    return Table("KMeans and KMeansLloyd at their defaults, mean over the seeds", rows, targets)


def limits_table() -> Table:
    fit = partial(
        mean_of_fits,
        load=partial(first_rows, "letter"),
        k=26,
        n_seeds=5,
        size_min=700,
        size_max=800,
    )
    peer = partial(fit, "k_means_constrained.KMeansConstrained", n_init=1)
    contenders = [
        Contender(OURS, partial(fit, PATHS[REFINED])),
        Contender(CONSTRAINED, peer, "k_means_constrained"),
    ]
    targets = [
        speedup("fit s", CONSTRAINED, at_least=30),
        excess_cost(OURS, CONSTRAINED, at_most=0),
    ]
    title = "26 clusters of 700 to 800 rows, one start, mean of 5 seeds"
    return Table(title, [Row("letter-limits", contenders)], targets)


def equal_clusters(n_rows: int) -> Figures:
    X = first_rows("airline", n_rows)
    model = build(PATHS[REFINED], n_clusters=20, size_max=len(X) // 20, random_state=0)
    run = measure(partial(model.fit, X), runs=1, warm_up=partial(model.fit, X[:WARM_UP_ROWS]))
    return {
        "fit s": run.seconds,
        "iterations": model.n_iter_,
        "peak MB": run.peak_mb,
        "bytes / row": run.peak_mb * 2**20 / len(X),
    }


def equal_clusters_table() -> Table:
    rows = [
        Row(f"equal-{n_rows}", [Contender(OURS, partial(equal_clusters, n_rows))])
        for n_rows in (MILLION // 4, MILLION)
    ]
    return Table("airline in 20 equal clusters", rows, [own_figure("fit s", at_most=60)])


def one_column(who: str) -> Figures:
    values = np.random.default_rng(0).lognormal(size=MILLION)

    def labels_of(column: np.ndarray) -> Any:
        if who == KMEANS1D:
            return import_module(KMEANS1D).cluster(column, 20).clusters
        model = build(PATHS[REFINED if who == OURS else who], n_clusters=20, random_state=0)
        return model.fit_predict(column[:, None])

    warm_up = partial(labels_of, values[:WARM_UP_ROWS])
    run = measure(partial(labels_of, values), runs=1, warm_up=warm_up)
    labels = np.asarray(run.result)
    means = np.bincount(labels, values) / np.bincount(labels)
    cost = float(np.square(values - means[labels]).sum())
    return {"fit s": run.seconds, "cost": cost, "peak MB": run.peak_mb}


def one_column_table() -> Table:
    modules = {OURS: None, KMEANS1D: KMEANS1D, SKLEARN: None}
    contenders = [Contender(who, partial(one_column, who), modules[who]) for who in modules]
    targets = [speedup("fit s", KMEANS1D, at_least=1), excess_cost(OURS, KMEANS1D, at_most=1e-7)]
    return Table("1,000,000 lognormal values, k = 20", [Row("one-column", contenders)], targets)


def tables(quick: bool) -> list[Table]:
    if quick:
        return [defaults_table(quick)]
    return [defaults_table(quick), limits_table(), equal_clusters_table(), one_column_table()]
