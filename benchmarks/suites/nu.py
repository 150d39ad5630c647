"""OneClassSVM, NuSVC and NuSVR with the RBF kernel: fit and prediction."""

from functools import partial
from typing import Any

import numpy as np

from .. import data
from ..estimators import INTELEX, supervised
from ..table import OURS, Figures, Outcome, Row, Table, Target, speedup

PEER = "scikit-learn"
#: The class, ν and the data of each row.
PROBLEMS = {
    **{
        f"one class {nu}, {name}": ("OneClassSVM", nu, {"name": name})
        for name in ("shuttle", "magic", "banking77_embedded")
        for nu in (0.05, 0.5)
    },
    "NuSVC, spam": ("NuSVC", 0.5, {"name": "spam"}),
    "NuSVC, letter": ("NuSVC", 0.5, {"name": "letter", "binary": True}),
    "NuSVC, letter-26": ("NuSVC", 0.5, {"name": "letter"}),
    "NuSVR, diamonds": ("NuSVR", 0.5, {"name": "diamonds", "rows": 25_000}),
}
RUNS = 1
QUICK_PROBLEMS = "one class 0.5, magic", "NuSVC, spam"
QUICK_ROWS = 2_000


def describe(model: Any, split: data.Split) -> Figures:
    if hasattr(model, "classes_"):
        model.decision_function_shape = "ovo"
    values = getattr(model, "decision_function", model.predict)(split.X_test[:500])
    return {"support vectors": len(model.support_), "_values": values}


def distance(outcome: Outcome) -> float:
    return np.abs(outcome[OURS]["_values"] - outcome[PEER]["_values"]).max()


def row(name: str, quick: bool) -> Row:
    kind, nu, source = PROBLEMS[name]
    packages = {OURS: OURS, PEER: "sklearn", INTELEX: "sklearnex"}
    paths = {who: f"{package}.svm.{kind}" for who, package in packages.items()}
    if kind == "OneClassSVM":
        del paths[INTELEX]
    load = partial(data.load, **source | ({"rows": QUICK_ROWS} if quick else {}))
    return Row(name, supervised(paths, {"nu": nu}, lambda: data.split(*load()), describe, RUNS))


def tables(quick: bool) -> list[Table]:
    targets = [
        speedup("fit s", PEER, at_least=5, mean_at_least=12),
        speedup("predict s", PEER, at_least=15),
        speedup("fit s", INTELEX, at_least=1),
        speedup("predict s", INTELEX, at_least=1),
        Target("largest difference in f", distance),
    ]
    rows = [row(name, quick) for name in (QUICK_PROBLEMS if quick else PROBLEMS)]
    return [Table('The ν models: RBF, gamma="scale"', rows, targets)]
