"""Small work, where overhead decides: one fit, one row, a path of C, and n_jobs."""

from functools import partial
from typing import Any

import numpy as np
import sklearn.svm
from sklearn.cluster import KMeans
from sklearn.linear_model import LinearRegression, QuantileRegressor

from skopt_course import KMeansLloyd, NormRegression, SoftMarginSVC, svm

from .. import data
from ..estimators import build
from ..measure import measure
from ..table import OURS, Contender, Figures, Row, Table, speedup

CLASSIFIERS = {OURS: "skopt_course.KernelSVC", "SVC": "sklearn.svm.SVC"}
#: The rows of the data sets that one row is predicted for, and that a path of C is fitted to.
ONE_ROW = {"iris": None, "cancer": None, "digits": None, "spam": None, "letter": 5000}
PATHS = {"digits": None, "letter": 5000, "spam": None, "magic": 5000}
#: The timed runs of a call that takes about a millisecond, and of a path of C.
RUNS = 101
PATH_RUNS = 3
COSTS = np.logspace(-1, 3, 13)
#: Tables of up to 200 rows, each given by a data set and how many of its rows are taken.
FEW_LABELLED_ROWS = [("cancer", 30), ("cancer", 100), ("iris", 150), ("wine", 178), ("digits", 200)]
FEW_NUMERIC_ROWS = [("diabetes", 30), ("diabetes", 100), ("diabetes", 200)]
#: Each class of `sklearn.svm`, and the tables that it and ours are fitted to with their defaults.
NAMESAKES = {
    "SVC": FEW_LABELLED_ROWS,
    "NuSVC": FEW_LABELLED_ROWS,
    "OneClassSVM": FEW_LABELLED_ROWS,
    "LinearSVC": FEW_LABELLED_ROWS,
    "SVR": FEW_NUMERIC_ROWS,
    "NuSVR": FEW_NUMERIC_ROWS,
    "LinearSVR": FEW_NUMERIC_ROWS,
}
_LABELS = ("iris", "cancer")
_NUMBERS = ("diabetes",)
#: Each other estimator, scikit-learn's counterpart, and the small data sets that both fit.
COUNTERPARTS = {
    "SoftMarginSVC": (SoftMarginSVC(), sklearn.svm.SVC(kernel="linear"), _LABELS),
    "p = 1": (NormRegression(p=1), QuantileRegressor(alpha=0), _NUMBERS),
    "p = 2": (NormRegression(p=2), LinearRegression(), _NUMBERS),
    "KMeansLloyd": (KMeansLloyd(3, random_state=0), KMeans(3, random_state=0), _LABELS),
}


def default_fit(model: Any, dataset: str, n_rows: int | None) -> Figures:
    X, y = data.load(dataset, rows=n_rows)
    return {"seconds": measure(lambda: model.fit(X, y), runs=RUNS).seconds}


def namesakes() -> Table:
    def row(name: str, dataset: str, n_rows: int) -> Row:
        contenders = [
            Contender(title, partial(default_fit, getattr(module, name)(), dataset, n_rows))
            for title, module in ((OURS, svm), ("scikit-learn", sklearn.svm))
        ]
        return Row(f"{name}, {n_rows} rows of {dataset}", contenders)

    rows = [row(name, *table) for name, tables in NAMESAKES.items() for table in tables]
    return Table("Up to 200 rows", rows, [speedup("seconds", "scikit-learn", at_least=1.3)])


def every_estimator() -> Table:
    def row(title: str, name: str, dataset: str, n_rows: int | None = None) -> Row:
        ours, peer, _ = COUNTERPARTS[name]
        contenders = [
            Contender(OURS, partial(default_fit, ours, dataset, n_rows)),
            Contender("scikit-learn", partial(default_fit, peer, dataset, n_rows)),
        ]
        return Row(title, contenders)

    rows = [
        row(f"{name}, {dataset}", name, dataset)
        for name, (_, _, datasets) in COUNTERPARTS.items()
        for dataset in datasets
    ]
    rows.append(row("SoftMarginSVC, by OSQP", "SoftMarginSVC", "cancer", n_rows=100))
    return Table("The other estimators", rows, [speedup("seconds", "scikit-learn", at_least=1)])


def one_fit(dataset: str, name: str, **arguments: Any) -> Figures:
    X, y = data.load(dataset)
    model = build(CLASSIFIERS[name], **arguments)
    return {"seconds": measure(lambda: model.fit(X, y), runs=RUNS).seconds}


def one_row(dataset: str, name: str) -> Figures:
    X, y, X_test, _ = data.split(*data.load(dataset, rows=ONE_ROW[dataset]))
    model, rows = build(CLASSIFIERS[name]).fit(X, y), X_test[:30, None]
    run = measure(lambda: [model.predict(row) for row in rows], runs=RUNS)
    return {"seconds": run.seconds / len(rows)}


def rising_c(dataset: str, warm_start: bool) -> Figures:
    X, y = data.load(dataset, rows=PATHS[dataset])

    def fit_all() -> None:
        model = build(CLASSIFIERS[OURS], warm_start=warm_start)
        for C in COSTS:
            model.set_params(C=C).fit(X, y)

    return {"seconds": measure(fit_all, runs=PATH_RUNS).seconds}


def tables(quick: bool) -> list[Table]:
    def beside_svc(run: Any, dataset: str) -> Row:
        return Row(dataset, [Contender(n, partial(run, dataset, n)) for n in CLASSIFIERS])

    jobs = [Contender(f"n_jobs={n}", partial(one_fit, "digits", OURS, n_jobs=n)) for n in (1, 2)]
    fits = Table(
        "One fit of KernelSVC",
        [beside_svc(one_fit, "cancer"), Row("digits", jobs)],
        [
            speedup("seconds", "SVC", at_least=1),
            speedup("seconds", "n_jobs=1", ours="n_jobs=2", at_least=1),
        ],
    )
    rows = [beside_svc(one_row, name) for name in (["cancer"] if quick else ONE_ROW)]
    predictions = Table("Predicting one row", rows, [speedup("seconds", "SVC", at_least=2)])
    starts = {"warm": True, "cold": False}
    rows = [
        Row(
            name,
            [
                Contender(start, partial(rising_c, name, is_warm))
                for start, is_warm in starts.items()
            ],
        )
        for name in PATHS
    ]
    paths = Table(
        "13 fits with C from 0.1 to 1,000", rows, [speedup("seconds", "cold", "warm", at_least=1)]
    )
    return (
        [fits, predictions] if quick else [fits, predictions, paths, namesakes(), every_estimator()]
    )
