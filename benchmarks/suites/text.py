"""KernelSVC and SoftMarginSVC on text and on embeddings in many classes, beside SVC."""

import pickle
from functools import partial
from typing import Any

import numpy as np

from .. import data
from ..estimators import supervised
from ..table import OURS, Figures, Outcome, Row, Table, Target, speedup

HASHED, SOFT = "hashed to 2**20", "SoftMarginSVC"
CLASSIFIERS = {OURS: "skopt_course.KernelSVC", "SVC": "sklearn.svm.SVC"}
RUNS = 1
QUICK_ROWS = 1_000


def describe(model: Any, split: data.Split) -> Figures:
    return {"pickle MB": len(pickle.dumps(model)) / 2**20}


def row(name: str, kernel: str, quick: bool) -> Row:
    def load(read: Any = data.load) -> data.Split:
        return data.split(*read(name, rows=QUICK_ROWS if quick else None))

    arguments = {"kernel": kernel, "break_ties": False}
    contenders = supervised(CLASSIFIERS, arguments, load, describe, RUNS)
    if kernel == "linear":
        contenders += supervised({SOFT: f"{OURS}.{SOFT}"}, {}, load, describe, RUNS)
    if name != "banking77_embedded":
        hashed = partial(load, partial(data.load_text, hashed=True))
        contenders += supervised({HASHED: CLASSIFIERS[OURS]}, arguments, hashed, describe, RUNS)
    return Row(name if kernel == "rbf" else f"{name}, {kernel}", contenders)


def more_memory(outcome: Outcome) -> float:
    return outcome[HASHED]["peak MB"] - outcome[OURS]["peak MB"]


def agreement(outcome: Outcome) -> float:
    return np.mean(outcome[OURS]["_predictions"] == outcome["SVC"]["_predictions"])


def tables(quick: bool) -> list[Table]:
    names = ["polarity"] if quick else ["polarity", "banking77", "banking77_embedded"]
    rows = [*(row(name, "rbf", quick) for name in names), row("banking77", "linear", quick)]
    others = [row.name for row in rows[1:]]
    targets = [
        speedup("fit s", "SVC", at_least=15, rows=["polarity"]),
        speedup("fit s", "SVC", at_least=8, rows=others),
        speedup("fit s", "SVC", SOFT, at_least=8),
        speedup("predict s", "SVC", at_least=15, rows=["polarity", "banking77"]),
        speedup("predict s", "SVC", rows=others[1:]),
        Target("MB more when hashed", more_memory, at_most=100),
        Target("agreement with SVC", agreement, at_least=0.997),
    ]
    return [Table("Text and many classes: C=1", rows, targets)]
