"""KernelSVC with a large C on classes that overlap, where plain SMO takes millions of steps."""

from functools import partial
from typing import Any

from .. import data
from ..estimators import build, measure_fit
from ..table import Contender, Figures, Row, Table, speedup
from .small import CLASSIFIERS

SETTINGS = {
    "C = 1e3": {"C": 1e3},
    "C = 1e4": {"C": 1e4},
    "C = 3e4, γ = 0.01": {"C": 3e4, "gamma": 0.01},
}


def fit(who: str, arguments: dict[str, Any]) -> Figures:
    (X, y), model = data.load("magic", rows=5000), build(CLASSIFIERS[who], **arguments)
    run = measure_fit(model, X, y, runs=1)
    return {"fit s": run.seconds, "steps": int(run.result.n_iter_[0]), "peak MB": run.peak_mb}


def tables(quick: bool) -> list[Table]:
    rows = [
        Row(name, [Contender(who, partial(fit, who, arguments)) for who in CLASSIFIERS])
        for name, arguments in SETTINGS.items()
    ]
    targets = [speedup("fit s", "SVC", mean_at_least=12)]
    return [] if quick else [Table("5,000 rows of magic", rows, targets)]
