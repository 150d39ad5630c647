"""SoftMarginSVC beside SVC with the linear kernel."""

from typing import Any

import numpy as np

from .. import data
from ..estimators import INTELEX, supervised
from ..table import OURS, Figures, Row, Table, own_figure, speedup

PEERS = {"SVC": "sklearn.svm.SVC", INTELEX: "sklearnex.svm.SVC"}
PROBLEMS = {
    "spam": {"name": "spam"},
    "letter": {"name": "letter", "binary": True},
    "shuttle": {"name": "shuttle", "binary": True},
    "raw-cancer": {"name": "cancer", "raw": True},
}
RUNS = 3
QUICK_PROBLEMS = ("letter",)
QUICK_ROWS = 3_000


def primal_objective(model: Any, split: data.Split) -> Figures:
    """‖w‖²/2 + C Σ ξ, from the model's own w and b."""
    w, signs = np.ravel(model.coef_), np.where(split.y == model.classes_[1], 1, -1)
    slack = np.maximum(1 - signs * (split.X @ w + model.intercept_[0]), 0)
    return {"primal objective": float(w @ w / 2 + model.C * slack.sum())}


def row(name: str, quick: bool) -> Row:
    def load() -> data.Split:
        return data.split(*data.load(**PROBLEMS[name], rows=QUICK_ROWS if quick else None))

    ours = supervised({OURS: "skopt_course.SoftMarginSVC"}, {}, load, primal_objective, RUNS)
    return Row(name, ours + supervised(PEERS, {"kernel": "linear"}, load, primal_objective, RUNS))


def tables(quick: bool) -> list[Table]:
    targets = [
        speedup("fit s", "SVC", at_least=15),
        speedup("fit s", INTELEX),
        own_figure("gap", at_most=1e-6),
    ]
    rows = [row(name, quick) for name in (QUICK_PROBLEMS if quick else PROBLEMS)]
    return [Table("SoftMarginSVC: C=1", rows, targets)]
