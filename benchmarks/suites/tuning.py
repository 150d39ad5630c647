"""The other ways to tune and validate, beside scikit-learn's own over SVC or SVR."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from scipy.stats import loguniform
from sklearn.calibration import CalibratedClassifierCV
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .. import data
from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, speedup
from .search import COSTS, PARALLEL_PEER, PEER, ROWS, WIDTHS

#: A job takes the data set's name, a library's name and ``n_jobs``. It returns a call that gives
#: the scores.
Job = Callable[[str, str, int | None], Callable[[], Any]]

LEFT_OUT_ROWS = {"cancer": None, "magic": 2000}
N_PERMUTATIONS = 200
WIDE_SHAPE = 200, 20_000


def modules(library: str) -> tuple[Any, Any]:
    return import_module(f"{library}.model_selection"), import_module(f"{library}.svm")


def scaled_machine(dataset: str, svm: Any, wrap: Any = lambda machine: machine) -> Pipeline:
    machine = svm.SVR() if dataset == "diamonds" else svm.SVC()
    return Pipeline([("scale", StandardScaler()), ("svm", wrap(machine))])


def mean_scores(search: Any, X: Any, y: Any) -> Callable[[], Any]:
    return lambda: search.fit(X, y).cv_results_["mean_test_score"]


def randomized(dataset: str, library: str, n_jobs: int | None) -> Callable[[], Any]:
    X, y = data.load(dataset, raw=True, rows=ROWS[dataset])
    selection, svm = modules(library)
    space = {
        "svm__C": loguniform(COSTS[0], COSTS[-1]),
        "svm__gamma": loguniform(WIDTHS[0] / X.shape[1], WIDTHS[-1] / X.shape[1]),
    }
    search = selection.RandomizedSearchCV(
        scaled_machine(dataset, svm), space, n_iter=30, random_state=0, n_jobs=n_jobs
    )
    return mean_scores(search, X, y)


def halving(dataset: str, library: str, n_jobs: int | None) -> Callable[[], Any]:
    X, y = data.load(dataset, raw=True, rows=ROWS[dataset])
    selection, svm = modules(library)
    grid = {"svm__C": COSTS, "svm__gamma": [width / X.shape[1] for width in WIDTHS]}
    search = selection.HalvingGridSearchCV(
        scaled_machine(dataset, svm), grid, random_state=0, n_jobs=n_jobs
    )
    return lambda: search.fit(X, y).best_score_


def curve(dataset: str, library: str, n_jobs: int | None) -> Callable[[], Any]:
    X, y = data.load(dataset, raw=True, rows=ROWS[dataset])
    selection, svm = modules(library)
    arguments = {"param_name": "svm__C", "param_range": COSTS, "n_jobs": n_jobs}
    model = scaled_machine(dataset, svm)
    return lambda: np.mean(selection.validation_curve(model, X, y, **arguments), axis=2)


def calibrated(dataset: str, library: str, n_jobs: int | None) -> Callable[[], Any]:
    X, y = data.load(dataset, raw=True, rows=ROWS[dataset])
    selection, svm = modules(library)
    model = scaled_machine(dataset, svm, partial(CalibratedClassifierCV, ensemble=False))
    search = selection.GridSearchCV(
        model, {"svm__estimator__C": COSTS}, scoring="neg_log_loss", n_jobs=n_jobs
    )
    return mean_scores(search, X, y)


def leave_one_out(dataset: str, library: str, n_jobs: int | None) -> Callable[[], Any]:
    X, y = data.load(dataset, rows=LEFT_OUT_ROWS[dataset])
    selection, svm = modules(library)
    model = svm.SVC(gamma=1 / X.shape[1])
    cv = selection.LeaveOneOut()
    return lambda: selection.cross_val_score(model, X, y, cv=cv, n_jobs=n_jobs).mean()


def permutations(dataset: str, library: str, n_jobs: int | None) -> Callable[[], Any]:
    """Normal noise, in which the classes differ a little in 50 columns, as in a brain scan."""
    X = np.random.default_rng(0).normal(size=WIDE_SHAPE)
    y = np.arange(len(X)) % 2
    X[:, :50] += y[:, None] / 2
    selection, svm = modules(library)
    test = partial(selection.permutation_test_score, n_permutations=N_PERMUTATIONS, n_jobs=n_jobs)
    return lambda: test(svm.SVC(kernel="linear"), X, y)[1]


def timed(job: Job, dataset: str, quick: bool, library: str, n_jobs: int | None = None) -> Figures:
    run = measure(job(dataset, library, n_jobs), quick=quick)
    if n_jobs:  # Or this process would wait five minutes for its idle workers to leave.
        get_reusable_executor(reuse=True).shutdown()
    return {"s": run.seconds, "_scores": run.result}


def largest_difference(outcome: Outcome) -> Any:
    return np.max(np.abs(outcome[OURS]["_scores"] - outcome[PEER]["_scores"]))


def tables(quick: bool) -> list[Table]:
    def table(title: str, job: Job, datasets: list[str], **bounds: float) -> Table:
        rows = []
        for dataset in datasets:
            run = partial(timed, job, dataset, quick)
            contenders = [
                Contender(OURS, partial(run, OURS)),
                Contender(PEER, partial(run, "sklearn")),
                Contender(PARALLEL_PEER, partial(run, "sklearn", 2)),
            ]
            name = f"{getattr(job, '__name__', '')}, {dataset}".replace("_", "-")
            rows.append(Row(name, contenders[:2] if quick else contenders))
        targets = [
            speedup("s", PEER, **bounds),
            speedup("s", PARALLEL_PEER),
            Target("largest difference of a score", largest_difference),
        ]
        return Table(title, rows, targets)

    if quick:
        return [table("A validation curve over C", curve, ["wine"], at_least=3)]
    every = list(ROWS)
    labelled = [dataset for dataset in every if dataset != "diamonds"]
    return [
        table("30 random candidates", randomized, every, at_least=3, mean_at_least=12),
        table("Halving 25 candidates", halving, every, at_least=3, mean_at_least=8),
        table("A validation curve over C", curve, every, at_least=3, mean_at_least=12),
        table("Five values of C, calibrated", calibrated, labelled, at_least=3, mean_at_least=12),
        table("Leave-one-out", leave_one_out, list(LEFT_OUT_ROWS), at_least=50),
        table("200 permutations of a linear SVC", permutations, ["200 x 20,000"], at_least=30),
    ]
