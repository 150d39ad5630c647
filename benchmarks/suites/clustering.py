"""KMeansLloyd and KMedian: time per iteration, cost with default settings, and memory."""

import csv
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning

from .. import data
from ..estimators import INTELEX, build
from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

MEANS, MEDIAN, KMEANS = "skopt_course.KMeansLloyd", "skopt_course.KMedian", "sklearn.cluster.KMeans"
LLOYD, ELKAN, PLAIN, TEN_STARTS = "Lloyd", "Elkan", "cdist + median", "KMeans(n_init=10)"
CLUSTERS = {"letter": 26, "shuttle": 50, "diamonds": 100, "fashion": 50, "birch1": 100}
#: The first iterations are the ones in which bounds help least, so a limit is no favour to us.
ITERATIONS = 50
MEDIAN_ITERATIONS = 10
SEEDS = 5
WARM_UP_ROWS = 4_000
REFERENCE = data.FOLDER / "reference" / "clustering"

#: From the rows and the first centres to the number of iterations and the last centres.
Descent = Callable[[np.ndarray, np.ndarray], tuple[int, np.ndarray]]


def points(name: str) -> np.ndarray:
    if name != "birch1" and name in CLUSTERS:
        return np.ascontiguousarray(data.load(name)[0])
    if REFERENCE.is_dir():
        return np.loadtxt(REFERENCE / f"{name}.data.gz")
    return make_blobs(100_000, centers=100, center_box=(0, 100), random_state=0)[0]


def estimator(path: str, max_iter: int, **arguments: str) -> Descent:
    def descend(X: np.ndarray, start: np.ndarray) -> tuple[int, np.ndarray]:
        settings = {"init": start, "n_init": 1, "tol": 0, "max_iter": max_iter}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = build(path, n_clusters=len(start), **settings, **arguments).fit(X)
        return model.n_iter_, model.cluster_centers_

    return descend


def faiss_descent(X: np.ndarray, start: np.ndarray, n: int = ITERATIONS) -> tuple[int, np.ndarray]:
    """In float32, which is all that faiss offers, and on all rows."""
    k, d = start.shape
    sizes = {"min_points_per_centroid": 1, "max_points_per_centroid": len(X)}
    model = build("faiss.Kmeans", d=d, k=k, niter=n, **sizes)
    model.train(X.astype(np.float32, copy=False), init_centroids=start.astype(np.float32))
    return len(model.obj), model.centroids


def plain_medians(X: np.ndarray, centres: np.ndarray) -> tuple[int, np.ndarray]:
    centres = centres.copy()
    for _ in range(MEDIAN_ITERATIONS):
        labels = cdist(X, centres, "cityblock").argmin(axis=1)
        for j in np.unique(labels):
            centres[j] = np.median(X[labels == j], axis=0)
    return MEDIAN_ITERATIONS, centres


def per_iteration(descend: Descent, metric: str, name: str) -> Figures:
    X = points(name)
    start = X[np.random.default_rng(0).choice(len(X), CLUSTERS[name], replace=False)]
    warm_up = partial(descend, X[:WARM_UP_ROWS], start)
    run = measure(partial(descend, X, start), runs=1, warm_up=warm_up)
    n_iter, centres = run.result
    cost = cdist(X, centres, metric).min(axis=1).sum()
    return {"ms / iteration": 1e3 * run.seconds / n_iter, "iterations": n_iter, "cost": cost}


def iteration_rows(descents: dict[str, Descent], metric: str, quick: bool) -> list[Row]:
    modules = {INTELEX: "sklearnex", "faiss": "faiss"}

    def contender(who: str, name: str) -> Contender:
        run = partial(per_iteration, descents[who], metric, name)
        return Contender(who, run, modules.get(who))

    names = ["letter"] if quick else CLUSTERS
    everyone = [OURS, LLOYD, ELKAN] if quick else descents
    return [Row(name, [contender(who, name) for who in everyone]) for name in names]


def over_the_faster(outcome: Outcome) -> float:
    times = {who: outcome[who]["ms / iteration"] for who in (OURS, LLOYD, ELKAN)}
    return min(times[LLOYD], times[ELKAN]) / times[OURS]


def means_table(quick: bool) -> Table:
    descents = {
        OURS: estimator(MEANS, ITERATIONS),
        LLOYD: estimator(KMEANS, ITERATIONS, algorithm="lloyd"),
        ELKAN: estimator(KMEANS, ITERATIONS, algorithm="elkan"),
        INTELEX: estimator("sklearnex.cluster.KMeans", ITERATIONS),
        "faiss": faiss_descent,
    }
    target = Target("faster of Lloyd and Elkan / ours", over_the_faster, 1, mean_at_least=2)
    title = f"KMeansLloyd from the same centres, tol=0, up to {ITERATIONS} iterations"
    return Table(title, iteration_rows(descents, "sqeuclidean", quick), [target])


def median_table() -> Table:
    descents = {OURS: estimator(MEDIAN, MEDIAN_ITERATIONS), PLAIN: plain_medians}
    title = f"KMedian from the same centres, tol=0, {MEDIAN_ITERATIONS} iterations"
    targets = [speedup("ms / iteration", PLAIN, at_least=8)]
    return Table(title, iteration_rows(descents, "cityblock", False), targets)


def default_fits(path: str, reference: dict[str, str], **arguments: int) -> Figures:
    X, k = points(reference["name"]), int(reference["k"])

    def costs() -> list[float]:
        models = (build(path, n_clusters=k, random_state=s, **arguments) for s in range(SEEDS))
        return [model.fit(X).inertia_ for model in models]

    run = measure(costs, runs=1, warm_up=partial(build(path, n_clusters=k).fit, X[:WARM_UP_ROWS]))
    excess = np.mean(run.result) / float(reference["sse"]) - 1
    return {"fit s": run.seconds / SEEDS, "% above best": 100 * excess}


def quality_table() -> Table:
    with (REFERENCE / "best_seen.csv").open() as file:
        references = list(csv.DictReader(file))
    rows = [
        Row(
            f"{reference['name']}-k{reference['k']}",
            [
                Contender(OURS, partial(default_fits, MEANS, reference)),
                Contender(TEN_STARTS, partial(default_fits, KMEANS, reference, n_init=10)),
            ],
        )
        for reference in references
    ]
    targets = [own_figure("% above best", at_most=0.5), speedup("fit s", TEN_STARTS, at_least=1)]
    return Table(f"KMeansLloyd with default settings, mean of {SEEDS} seeds", rows, targets)


def memory(path: str) -> Figures:
    X = make_blobs(1_000_000, 16, centers=256, random_state=0)[0]
    fit = build(path, n_clusters=256, random_state=0).fit
    run = measure(partial(fit, X), runs=1, warm_up=partial(build(path).fit, X[:WARM_UP_ROWS]))
    return {
        "fit s": run.seconds,
        "peak MB": run.peak_mb,
        "peak / X": run.peak_mb * 2**20 / X.nbytes,
    }


def memory_table() -> Table:
    paths = {"means-memory": MEANS, "median-memory": MEDIAN}
    rows = [Row(name, [Contender(OURS, partial(memory, path))]) for name, path in paths.items()]
    title = "Default settings on 1,000,000 x 16 generated rows, k=256"
    return Table(title, rows, [own_figure("peak / X", at_most=2)])


def tables(quick: bool) -> list[Table]:
    if quick:
        return [means_table(quick)]
    quality = [quality_table()] if REFERENCE.is_dir() else []
    return [means_table(quick), median_table(), *quality, memory_table()]
