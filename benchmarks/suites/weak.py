"""The fits in which KernelSVC and EpsilonSVR gain least on SVC and SVR."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV

from .. import data
from ..estimators import build
from ..measure import measure
from ..table import OURS, Contender, Figures, Row, Table, speedup
from .small import CLASSIFIERS

RUNS = 3
#: Fits to so few rows take milliseconds, and need more runs for a steady median.
FEW_ROWS = 400
RUNS_OF_FEW_ROWS = 31


def precomputed() -> tuple[Any, Any]:
    X, y = data.load("spam")
    return rbf_kernel(X), y


def wide_sparse() -> tuple[Any, Any]:
    X = sparse.csr_matrix(sparse.random(3_000, 50_000, density=1e-3, rng=0))
    return X, X[:, ::2].sum(axis=1).A1 > X[:, 1::2].sum(axis=1).A1


def many_tiny_classes() -> tuple[Any, Any]:
    random, y = np.random.default_rng(0), np.arange(150) % 50
    return 2 * random.normal(size=(50, 10))[y] + random.normal(size=(150, 10)), y


TINY = {
    "iris": partial(data.load, "iris"),
    "wine": partial(data.load, "wine"),
    "50 classes of 3 rows": many_tiny_classes,
}
#: What loads the data, and the estimator's arguments.
PROBLEMS = {name: (load, {}) for name, load in TINY.items()} | {
    "cancer, 100 rows": (partial(data.load, "cancer", rows=100), {}),
    "digits, linear": (partial(data.load, "digits"), {"kernel": "linear"}),
    "digits, sigmoid": (partial(data.load, "digits"), {"kernel": "sigmoid"}),
    "spam, precomputed": (precomputed, {"kernel": "precomputed"}),
    "spam, kernel function": (partial(data.load, "spam"), {"kernel": rbf_kernel}),
    "sparse, 3,000 x 50,000": (wide_sparse, {}),
}

REGRESSORS = {OURS: "skopt_course.EpsilonSVR", "SVR": "sklearn.svm.SVR"}


def fit(name: str, who: str) -> Figures:
    load, arguments = PROBLEMS[name]
    return timed(build(CLASSIFIERS[who], **arguments), *load())


def search(name: str, who: str) -> Figures:
    grid = {"C": [0.1, 1, 10, 100], "gamma": [0.01, 0.1, 1]}
    return timed(GridSearchCV(build(CLASSIFIERS[who]), grid, cv=3), *TINY[name]())


def covering_tube(n_rows: int, who: str) -> Figures:
    """A regression whose tube is exactly as wide as the targets, so that its objective is zero."""
    X, y = np.random.default_rng(0).normal(size=(n_rows, 3)), 1.0 - np.arange(n_rows) % 2
    return timed(build(REGRESSORS[who], epsilon=0.5), X, y)


def timed(model: Any, X: Any, y: Any) -> Figures:
    runs = RUNS_OF_FEW_ROWS if len(y) <= FEW_ROWS else RUNS
    with warnings.catch_warnings(action="ignore"):  # Few rows of each class look like numbers.
        return {"fit s": measure(lambda: model.fit(X, y), runs=runs).seconds}


def tables(quick: bool) -> list[Table]:
    def row(title: str, run: Any, name: str) -> Row:
        return Row(title, [Contender(who, partial(run, name, who)) for who in CLASSIFIERS])

    rows = [row(name, fit, name) for name in PROBLEMS]
    rows += [row(f"{name}, in scikit-learn's search", search, name) for name in TINY]
    targets = [speedup("fit s", "SVC", at_least=1)]
    tubes = [Contender(who, partial(covering_tube, 400, who)) for who in REGRESSORS]
    tube_rows = [Row("a tube as wide as the targets, 400 rows", tubes)]
    tube_targets = [speedup("fit s", "SVR", at_least=1)]
    found = [
        Table("Weak spots of KernelSVC", rows, targets),
        Table("Weak spots of EpsilonSVR", tube_rows, tube_targets),
    ]
    return [] if quick else found
