"""A grid search over C and γ, beside scikit-learn's own over SVC or SVR."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .. import data
from ..estimators import WARM_UP_ROWS, build
from ..measure import Measurement, measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, speedup

#: The rows of each data set.
ROWS = {
    "iris": None,
    "wine": None,
    "cancer": None,
    "digits": None,
    "spam": None,
    "magic": 3000,
    "letter": 5000,
    "diamonds": 3000,
}
#: A search on these takes scikit-learn about a second. On the others it is timed once.
SMALL = "iris", "wine", "cancer"
RUNS_OF_SMALL = 3
WARM_UP_COLUMNS = 100
COSTS = [0.1, 1, 10, 100, 1000]
WIDTHS = [0.01, 0.1, 0.3, 1, 10]
PEER = "scikit-learn"
PARALLEL_PEER = "scikit-learn, n_jobs=2"


def measure_tuning(tune: Callable[[Any, Any], Any], X: Any, y: Any, runs: int) -> Measurement:
    """Time a search, after an untimed one on a corner of X, which also starts its workers."""
    warm_up = partial(tune, X[:WARM_UP_ROWS, :WARM_UP_COLUMNS], y[:WARM_UP_ROWS])
    run = measure(partial(tune, X, y), runs=runs, warm_up=warm_up)
    # Or this process would wait five minutes for its idle workers to leave.
    get_reusable_executor(reuse=True).shutdown()
    return run


def runs_of(dataset: str) -> int:
    return RUNS_OF_SMALL if dataset in SMALL else 1


def search(dataset: str, library: str, n_jobs: int | None = None) -> Figures:
    X, y = data.load(dataset, raw=True, rows=ROWS[dataset])
    machines = ("KernelSVC", "EpsilonSVR") if library == OURS else ("svm.SVC", "svm.SVR")
    machine = build(f"{library}.{machines[dataset == 'diamonds']}")
    if hasattr(machine, "break_ties"):
        machine.set_params(break_ties=False)  # SVC's rule, so that the scores can be compared.
    model = build(
        f"{library}.model_selection.GridSearchCV",
        estimator=Pipeline([("scale", StandardScaler()), ("svm", machine)]),
        param_grid={"svm__C": COSTS, "svm__gamma": [width / X.shape[1] for width in WIDTHS]},
        n_jobs=n_jobs,
    )
    run = measure_tuning(model.fit, X, y, runs_of(dataset))
    scores = model.cv_results_["mean_test_score"]
    return {"s": run.seconds, "peak MB": run.peak_mb, "best": scores.max(), "_scores": scores}


def largest_difference(outcome: Outcome) -> Any:
    return np.abs(outcome[OURS]["_scores"] - outcome[PEER]["_scores"]).max()


def tables(quick: bool) -> list[Table]:
    def row(dataset: str) -> Row:
        run = partial(search, dataset)
        both = [Contender(OURS, partial(run, OURS)), Contender(PEER, partial(run, "sklearn"))]
        parallel = Contender(PARALLEL_PEER, partial(run, "sklearn", 2))
        return Row(dataset, both if quick else [*both, parallel])

    targets = [
        speedup("s", PEER, at_least=8, mean_at_least=20),
        speedup("s", PARALLEL_PEER),
        Target("largest difference of a mean score", largest_difference),
    ]
    rows = [row(dataset) for dataset in (["wine"] if quick else ROWS)]
    return [Table("25 candidates and five folds, after StandardScaler", rows, targets)]
