"""Contenders that are scikit-learn estimators."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from sklearn.base import clone, is_classifier, is_regressor
from sklearn.metrics import accuracy_score, r2_score

from .data import Split
from .measure import Measurement, measure
from .table import Contender, Figures

INTELEX = "intelex"
#: Enough rows to load a library's code and start its threads.
WARM_UP_ROWS = 300


def build(path: str, **arguments: Any) -> Any:
    """Import a class, such as ``"sklearn.svm.SVC"``, and make an instance."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)(**arguments)


def measure_fit(model: Any, X: Any, y: Any, runs: int) -> Measurement:
    """Time fits of clones of a model, after an untimed one to the first rows."""
    few = slice(WARM_UP_ROWS)
    return measure(
        lambda: clone(model).fit(X, y), runs=runs, warm_up=lambda: clone(model).fit(X[few], y[few])
    )


def supervised(
    paths: dict[str, str],
    arguments: dict[str, Any],
    load: Callable[[], Split],
    describe: Callable[[Any, Split], Figures],
    runs: int,
) -> list[Contender]:
    """One contender for each name and class path, to fit and predict with the same arguments.

    ``describe`` gives the further figures of a fitted model, such as its objective.
    """

    def run(name: str) -> Figures:
        model, data = build(paths[name], **arguments), load()
        fit = measure_fit(model, data.X, data.y, runs)
        predict = measure(
            partial(fit.result.predict, data.X_test),
            runs=runs,
            warm_up=partial(fit.result.predict, data.X_test[:WARM_UP_ROWS]),
        )
        column, score = ("accuracy", accuracy_score) if is_classifier(model) else ("R2", r2_score)
        figures = {
            "fit s": fit.seconds,
            "predict s": predict.seconds,
            "peak MB": fit.peak_mb,
            "_predictions": predict.result,
        }
        if is_classifier(model) or is_regressor(model):
            figures[column] = float(score(data.y_test, predict.result))
        return figures | describe(fit.result, data) | certificate(fit.result)

    return [Contender(name, partial(run, name), path.split(".")[0]) for name, path in paths.items()]


def certificate(model: Any) -> Figures:
    """What a model's certificate says, if it has one."""
    if not hasattr(model, "certificate_"):
        return {}
    return {"gap": model.certificate_.relative_gap, "status": str(model.certificate_.status)}
