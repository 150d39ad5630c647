"""Small work, where overhead decides: one fit, a grid search, and n_jobs."""

from functools import partial
from typing import Any

from joblib.externals.loky import get_reusable_executor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .. import data
from ..estimators import build
from ..measure import measure
from ..table import OURS, Contender, Figures, Row, Table, speedup

CLASSIFIERS = {OURS: "skopt_course.KernelSVC", "SVC": "sklearn.svm.SVC"}
GRID = {"svm__C": [1, 10, 100], "svm__gamma": [0.001, 0.01, 0.1]}
QUICK_GRID = {"svm__C": [10], "svm__gamma": [0.01]}


def one_fit(quick: bool, dataset: str, name: str, **arguments: Any) -> Figures:
    X, y = data.load(dataset)
    model = build(CLASSIFIERS[name], **arguments)
    return {"seconds": measure(lambda: model.fit(X, y), quick=quick, least_runs=5).seconds}


def grid_search(quick: bool, name: str, n_jobs: int | None = None) -> Figures:
    X, y, X_test, y_test = data.split(*data.load("digits", raw=True))
    pipeline = Pipeline([("scale", StandardScaler()), ("svm", build(CLASSIFIERS[name]))])
    search = GridSearchCV(pipeline, QUICK_GRID if quick else GRID, n_jobs=n_jobs)
    run = measure(lambda: search.fit(X, y).score(X_test, y_test), quick=quick, least_runs=2)
    if n_jobs == 2:  # Or this process would wait five minutes for its idle workers to leave.
        get_reusable_executor(reuse=True).shutdown()
    return {"seconds": run.seconds, "accuracy": run.result}


def tables(quick: bool) -> list[Table]:
    fit, search = partial(one_fit, quick), partial(grid_search, quick)
    rows = [
        Row("cancer", [Contender(name, partial(fit, "cancer", name)) for name in CLASSIFIERS]),
        Row("digits-search", [Contender(name, partial(search, name)) for name in CLASSIFIERS]),
        Row(
            "digits-pair-jobs",
            [Contender(f"n_jobs={n}", partial(fit, "digits", OURS, n_jobs=n)) for n in (1, 2)],
        ),
    ]
    if not quick:
        searches = [Contender(f"n_jobs={n}", partial(search, OURS, n)) for n in (1, 2)]
        rows.append(Row("digits-search-jobs", searches))
    targets = [
        speedup("seconds", "SVC", at_least=1, rows=["cancer"]),
        speedup("seconds", "SVC", at_least=2, rows=["digits-search"]),
        speedup("seconds", "n_jobs=1", ours="n_jobs=2", at_least=1),
    ]
    return [Table("Small work: KernelSVC on breast cancer and digits", rows, targets)]
