"""LinearSVC and LinearSVR beside scikit-learn's and liblinear-multicore, at the defaults."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from joblib import cpu_count
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.multiclass import OneVsRestClassifier

from .. import data
from ..estimators import WARM_UP_ROWS, build, certificate, measure_fit
from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

PEER, MULTICORE = "scikit-learn", "liblinear-multicore"
CLASSIFICATIONS = (
    "polarity",
    "banking77",
    "banking77_embedded",
    "fashion",
    "letter",
    "adult",
    "magic",
)
TEXTS = ("polarity", "banking77")
QUICK_PROBLEMS = ("polarity", "letter")
QUICK_ROWS = 2_000
RUNS = 5
#: scikit-learn takes many seconds for these, so they are timed once.
SLOW = "banking77_embedded", "fashion", "diamonds"
#: Small tables in their own units, which makes any C large: the loader, the first rows, and C.
RAW_TABLES = {
    "digits, 400 rows, C = 10": (load_digits, 400, 10),
    "digits, 400 rows, C = 1,000": (load_digits, 400, 1000),
    "digits, 100 rows, C = 1": (load_digits, 100, 1),
    "digits, 800 rows, C = 10": (load_digits, 800, 10),
    "digits, L1 penalty, C = 1": (load_digits, None, 1),
    "wine, C = 10": (load_wine, None, 10),
    "cancer, C = 10": (load_breast_cancer, None, 10),
}


def load(name: str, quick: bool) -> data.Split:
    return data.split(*data.load(name, rows=QUICK_ROWS if quick else None))


def runs_of(name: str, quick: bool) -> int:
    return 1 if quick or name in SLOW else RUNS


def describe(coef: np.ndarray, intercept: np.ndarray, labels: Any, split: data.Split) -> Figures:
    """The objective and the predictions, by the same plain code for every contender."""
    f, f_test = (X @ coef.T + intercept for X in (split.X, split.X_test))
    ridge = (np.square(coef).sum() + np.square(intercept).sum()) / 2
    if labels is None:
        return {"objective": float(ridge + np.abs(split.y - f[:, 0]).sum())}
    margins = np.where(split.y[:, None] == labels[-len(coef) :], f, -f)
    predictions = labels[f_test.argmax(axis=1) if len(coef) > 1 else 1 * (f_test[:, 0] > 0)]
    return {
        "objective": float(ridge + np.square(np.maximum(1 - margins, 0)).sum()),
        "accuracy": float(np.mean(predictions == split.y_test)),
        "_predictions": predictions,
    }


def estimator(package: str, name: str, quick: bool) -> Figures:
    split = load(name, quick)
    model = build(f"{package}.svm.{'LinearSVR' if name == 'diamonds' else 'LinearSVC'}")
    with warnings.catch_warnings(action="ignore"):
        fit = measure_fit(model, split.X, split.y, runs_of(name, quick))
    model = fit.result
    plane = np.atleast_2d(model.coef_), model.intercept_, getattr(model, "classes_", None)
    figures = {"fit s": fit.seconds, "peak MB": fit.peak_mb}
    return figures | describe(*plane, split) | certificate(model)


def multicore(name: str, quick: bool) -> Figures:
    """The solver and the tolerance that scikit-learn picks, on all cores."""
    from liblinear.liblinearutil import train

    split = load(name, quick)
    labels, codes = np.unique(split.y, return_inverse=True)
    options = (
        f"-q -B 1 -e 1e-4 -m {cpu_count()} -s {1 if split.X.shape[0] < split.X.shape[1] else 2}"
    )

    def fit_to(n_rows: int | None) -> Any:
        return train(codes[:n_rows], sparse.csr_matrix(split.X[:n_rows]), options)

    runs = runs_of(name, quick)
    fit = measure(partial(fit_to, None), runs=runs, warm_up=partial(fit_to, WARM_UP_ROWS))
    order = np.argsort(fit.result.get_labels())[-1 if len(labels) == 2 else 0 :]
    coef, intercept = zip(*(fit.result.get_decfun(int(i)) for i in order), strict=True)
    return {"fit s": fit.seconds} | describe(np.array(coef), np.array(intercept), labels, split)


def one_vs_rest(package: str, quick: bool) -> Figures:
    """One fit of two classes for each of banking77's, so each pays the estimator's fixed costs."""
    split = load("banking77", quick)
    model = OneVsRestClassifier(build(f"{package}.svm.LinearSVC"))
    with warnings.catch_warnings(action="ignore"):
        fit = measure(lambda: model.fit(split.X, split.y), runs=runs_of("banking77", quick))
    coef = np.vstack([each.coef_ for each in model.estimators_])
    intercept = np.hstack([each.intercept_ for each in model.estimators_])
    return {"fit s": fit.seconds} | describe(coef, intercept, model.classes_, split)


def growth(name: str, quick: bool) -> Figures:
    """The time on the rows and on ten times as many, which are noisy copies of them."""
    X, y, _, _ = load(name, quick)
    noise = 0.1 * np.random.default_rng(0).standard_normal((10 * len(X), X.shape[1]))
    model = build(f"{OURS}.svm.{'LinearSVR' if name == 'diamonds' else 'LinearSVC'}")
    X, y = np.tile(X, (10, 1)) + noise, np.tile(y, 10)
    tenth, whole = (measure_fit(model, X[:n], y[:n], 1).seconds for n in (len(y) // 10, len(y)))
    return {"rows": len(y), "fit s": whole, "time / time of a tenth": whole / tenth}


def raw_table(package: str, name: str) -> Figures:
    loader, rows, C = RAW_TABLES[name]
    X, y = (part[:rows] for part in loader(return_X_y=True))
    model = build(f"{package}.svm.LinearSVC", C=C, penalty="l1" if "L1" in name else "l2")
    with warnings.catch_warnings(action="ignore"):
        fit = measure(lambda: model.fit(X, y), runs=RUNS)
    return {"fit s": fit.seconds} | certificate(model)


def raw_row(name: str) -> Row:
    packages = {OURS: OURS, PEER: "sklearn"}
    return Row(name, [Contender(c, partial(raw_table, packages[c], name)) for c in packages])


def row(name: str, quick: bool) -> Row:
    contenders = [
        Contender(OURS, partial(estimator, OURS, name, quick)),
        Contender(PEER, partial(estimator, "sklearn", name, quick)),
    ]
    if name != "diamonds":  # It has no parallel solver for this loss.
        contenders.append(Contender(MULTICORE, partial(multicore, name, quick), "liblinear"))
    return Row(name, contenders)


def excess(outcome: Outcome) -> float:
    return outcome[OURS]["objective"] / outcome[PEER]["objective"] - 1


def agreement(outcome: Outcome) -> float:
    return np.mean(outcome[OURS]["_predictions"] == outcome[PEER]["_predictions"])


def tables(quick: bool) -> list[Table]:
    exact = Target("objective above scikit-learn's", excess, at_most=1e-10)
    agrees = Target("agreement with scikit-learn", agreement, at_least=0.999)
    classifier = [
        speedup("fit s", PEER, at_least=1, mean_at_least=4),
        speedup("fit s", PEER, at_least=2.5, rows=TEXTS),
        speedup("fit s", MULTICORE),
        exact,
        agrees,
    ]
    wrapped = Row(
        "banking77, one against the rest",
        [
            Contender(OURS, partial(one_vs_rest, OURS, quick)),
            Contender(PEER, partial(one_vs_rest, "sklearn", quick)),
        ],
    )
    tall = [
        Row(f"{name} x 10", [Contender(OURS, partial(growth, name, quick))])
        for name in ("letter", "adult", "diamonds")[2 * quick :]
    ]
    names = QUICK_PROBLEMS if quick else CLASSIFICATIONS
    raw = [raw_row(name) for name in list(RAW_TABLES)[: 1 if quick else None]]
    return [
        Table("LinearSVC", [row(name, quick) for name in names], classifier),
        Table(
            "OneVsRestClassifier(LinearSVC())",
            [wrapped],
            [speedup("fit s", PEER, at_least=1.2), exact, agrees],
        ),
        Table("LinearSVC on small raw tables", raw, [speedup("fit s", PEER, at_least=0.5)]),
        Table("LinearSVR", [row("diamonds", quick)], [speedup("fit s", PEER, at_least=3), exact]),
        # Linear growth is 10; the rest allows for more steps and for leaving the caches.
        Table("Growth with the rows", tall, [own_figure("time / time of a tenth", at_most=20)]),
    ]
