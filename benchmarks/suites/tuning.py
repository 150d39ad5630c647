"""The other ways to tune and validate, beside scikit-learn's own over SVC or SVR."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.stats import loguniform
from sklearn.calibration import CalibratedClassifierCV
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.multiclass import type_of_target

from .. import data
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, speedup
from .search import COSTS, PARALLEL_PEER, PEER, ROWS, WIDTHS, measure_tuning, runs_of

#: A job takes a library's modules, ``n_jobs``, X and y, and returns the scores.
Job = Callable[[Any, Any, int | None, Any, Any], Any]

LEFT_OUT_ROWS = {"cancer": None, "magic": 1000}
#: scikit-learn's default.
N_PERMUTATIONS = 100
WIDE_SHAPE = 200, 20_000


def scaled_machine(svm: Any, y: Any, wrap: Any = lambda machine: machine) -> Pipeline:
    machine = svm.SVR() if type_of_target(y) == "continuous" else svm.SVC()
    return Pipeline([("scale", StandardScaler()), ("svm", wrap(machine))])


def randomized(selection: Any, svm: Any, n_jobs: int | None, X: Any, y: Any) -> Any:
    space = {
        "svm__C": loguniform(COSTS[0], COSTS[-1]),
        "svm__gamma": loguniform(WIDTHS[0] / X.shape[1], WIDTHS[-1] / X.shape[1]),
    }
    search = selection.RandomizedSearchCV(
        scaled_machine(svm, y), space, n_iter=30, random_state=0, n_jobs=n_jobs
    )
    return search.fit(X, y).cv_results_["mean_test_score"]


def halving(selection: Any, svm: Any, n_jobs: int | None, X: Any, y: Any) -> Any:
    grid = {"svm__C": COSTS, "svm__gamma": [width / X.shape[1] for width in WIDTHS]}
    search = selection.HalvingGridSearchCV(
        scaled_machine(svm, y), grid, random_state=0, n_jobs=n_jobs
    )
    return search.fit(X, y).best_score_


def curve(selection: Any, svm: Any, n_jobs: int | None, X: Any, y: Any) -> Any:
    arguments = {"param_name": "svm__C", "param_range": COSTS, "n_jobs": n_jobs}
    return np.mean(selection.validation_curve(scaled_machine(svm, y), X, y, **arguments), axis=2)


def calibrated(selection: Any, svm: Any, n_jobs: int | None, X: Any, y: Any) -> Any:
    model = scaled_machine(svm, y, partial(CalibratedClassifierCV, ensemble=False))
    search = selection.GridSearchCV(
        model, {"svm__estimator__C": COSTS}, scoring="neg_log_loss", n_jobs=n_jobs
    )
    return search.fit(X, y).cv_results_["mean_test_score"]


def leave_one_out(selection: Any, svm: Any, n_jobs: int | None, X: Any, y: Any) -> Any:
    model, cv = svm.SVC(gamma=1 / X.shape[1]), selection.LeaveOneOut()
    return selection.cross_val_score(model, X, y, cv=cv, n_jobs=n_jobs).mean()


def permutations(selection: Any, svm: Any, n_jobs: int | None, X: Any, y: Any) -> Any:
    test = partial(selection.permutation_test_score, n_permutations=N_PERMUTATIONS, n_jobs=n_jobs)
    return test(svm.SVC(kernel="linear"), X, y)[1]


def load(job: Job, dataset: str) -> tuple[Any, Any]:
    if job is permutations:
        # Normal noise, in which the classes differ a little in 50 columns, as in a brain scan.
        X = np.random.default_rng(0).normal(size=WIDE_SHAPE)
        y = np.arange(len(X)) % 2
        X[:, :50] += y[:, None] / 2
        return X, y
    if job is leave_one_out:
        return data.load(dataset, rows=LEFT_OUT_ROWS[dataset])
    return data.load(dataset, raw=True, rows=ROWS[dataset])


def timed(job: Job, dataset: str, library: str, n_jobs: int | None = None) -> Figures:
    modules = import_module(f"{library}.model_selection"), import_module(f"{library}.svm")
    run = measure_tuning(partial(job, *modules, n_jobs), *load(job, dataset), runs_of(dataset))
    return {"s": run.seconds, "_scores": run.result}


def largest_difference(outcome: Outcome) -> Any:
    return np.max(np.abs(outcome[OURS]["_scores"] - outcome[PEER]["_scores"]))


def tables(quick: bool) -> list[Table]:
    def table(title: str, job: Job, datasets: list[str], **bounds: float) -> Table:
        rows = []
        for dataset in datasets:
            run = partial(timed, job, dataset)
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
        table("100 permutations of a linear SVC", permutations, ["200 x 20,000"], at_least=30),
    ]
