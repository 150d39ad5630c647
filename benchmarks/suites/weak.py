"""The fits in which KernelSVC gains little on SVC, or loses."""

from functools import partial
from typing import Any

from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel

from .. import data
from ..estimators import build
from ..measure import measure
from ..table import Contender, Figures, Row, Table, speedup
from .small import CLASSIFIERS


def precomputed() -> tuple[Any, Any]:
    X, y = data.load("spam")
    return rbf_kernel(X), y


def wide_sparse() -> tuple[Any, Any]:
    X = sparse.csr_matrix(sparse.random(3_000, 50_000, density=1e-3, rng=0))
    return X, X[:, ::2].sum(axis=1).A1 > X[:, 1::2].sum(axis=1).A1


#: What loads the data, and the estimator's arguments.
PROBLEMS = {
    "cancer, 100 rows": (partial(data.load, "cancer", rows=100), {}),
    "digits, linear": (partial(data.load, "digits"), {"kernel": "linear"}),
    "digits, sigmoid": (partial(data.load, "digits"), {"kernel": "sigmoid"}),
    "spam, precomputed": (precomputed, {"kernel": "precomputed"}),
    "spam, kernel function": (partial(data.load, "spam"), {"kernel": rbf_kernel}),
    "sparse, 3,000 x 50,000": (wide_sparse, {}),
}


def fit(name: str, who: str) -> Figures:
    load, arguments = PROBLEMS[name]
    (X, y), model = load(), build(CLASSIFIERS[who], **arguments)
    return {"fit s": measure(lambda: model.fit(X, y), least_runs=2).seconds}


def tables(quick: bool) -> list[Table]:
    rows = [
        Row(name, [Contender(who, partial(fit, name, who)) for who in CLASSIFIERS])
        for name in PROBLEMS
    ]
    return [] if quick else [Table("Weak spots of KernelSVC", rows, [speedup("fit s", "SVC")])]
