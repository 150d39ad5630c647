"""A kernel on up to a million rows: reduced models, and exact fits with a time limit."""

import warnings
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import SGDClassifier
from sklearn.pipeline import make_pipeline

from skopt_course import svm

from .. import data
from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

HELD_OUT = 50_000
N_COMPONENTS = 1000
WARM_UP_ROWS = N_COMPONENTS
EXACT = "SVC on a tenth"
NYSTROEM = "Nystroem, linear SVM"
SAMPLE = "exact, 5 s"
#: Copies of rows get noise of this size, so that none repeats.
NOISE = 0.1
TIME_LIMIT = 20
SAMPLE_SECONDS = 5


def airline(n_rows: int) -> data.Split:
    X, y = data.load("airline", binary=True)
    return data.Split(X[:n_rows], y[:n_rows], X[-HELD_OUT:], y[-HELD_OUT:])


def jittered_letter(n_rows: int) -> data.Split:
    X, y, X_test, y_test = data.split(*data.load("letter", binary=True))
    random = np.random.default_rng(0)
    drawn = random.integers(len(y), size=n_rows)
    noise = NOISE * random.standard_normal((n_rows, X.shape[1]))
    return data.Split(X[drawn] + noise, y[drawn], X_test, y_test)


def fit_and_score(model: Any, split: data.Split) -> Figures:
    def fit_to(n_rows: int | None) -> Any:
        return clone(model).fit(split.X[:n_rows], split.y[:n_rows])

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = measure(partial(fit_to, None), runs=1, warm_up=partial(fit_to, WARM_UP_ROWS))
    predict = measure(lambda: fit.result.score(split.X_test, split.y_test), runs=1)
    figures = {"fit s": fit.seconds, "peak MB": fit.peak_mb, "predict s": predict.seconds}
    figures["score"] = predict.result
    if hasattr(fit.result, "certificate_"):
        figures["status"] = str(fit.result.certificate_.status)
        figures["vectors"] = len(fit.result.support_)
    if hasattr(fit.result, "approximation_gap_"):
        figures["approximation gap"] = fit.result.approximation_gap_
    return figures


def on_airline(model: Any, n_rows: int) -> Figures:
    return fit_and_score(model, airline(n_rows))


def reduced_on_airline(n_rows: int) -> Figures:
    tenth = on_airline(svm.ReducedSVC(), n_rows // 10)
    whole = on_airline(svm.ReducedSVC(), n_rows)
    return whole | {"time / time of a tenth": whole["fit s"] / tenth["fit s"]}


def sgd_on_airline(n_rows: int) -> Figures:
    """The same objective. In float64 the features would not fit in 24 GB."""
    X, y, X_test, y_test = airline(n_rows)
    features = Nystroem(gamma=1 / X.shape[1], n_components=N_COMPONENTS, random_state=0)
    model = make_pipeline(features, SGDClassifier(alpha=1 / n_rows, average=True, random_state=0))
    return fit_and_score(model, data.Split(X.astype("f"), y, X_test.astype("f"), y_test))


def reduced_on_dask(n_rows: int) -> Figures:
    import dask.array as da
    from distributed import Client

    X, y, X_test, y_test = airline(n_rows)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    with (
        Client(n_workers=2, threads_per_worker=1, **local) as client,
        warnings.catch_warnings(action="ignore", category=UserWarning),  # Of the large graph.
    ):
        chunked = [da.from_array(values, (n_rows // 16, *values.shape[1:])) for values in (X, y)]
        X, y = client.persist(chunked)
        return fit_and_score(svm.ReducedSVC(), data.Split(X, y, X_test, y_test))


def beside_nystroem(name: str, who: str) -> Figures:
    split = data.split(*data.load(name))
    is_regression = name == "diamonds"
    if who == NYSTROEM:
        gamma = 1 / (split.X.shape[1] * split.X.var())
        features = Nystroem(gamma=gamma, n_components=N_COMPONENTS, random_state=0)
        linear = svm.LinearSVR(C=10, epsilon=0.1) if is_regression else svm.LinearSVC(C=10)
        return fit_and_score(make_pipeline(features, linear), split)
    kinds = (svm.ReducedSVC, svm.ReducedSVR) if who == OURS else (svm.SVC, svm.SVR)
    return fit_and_score(kinds[is_regression](C=10), split)


def limited(load: Any, n_rows: int, model: Any) -> Figures:
    return fit_and_score(clone(model).set_params(max_time=TIME_LIMIT), load(n_rows))


def largest_sample(load: Any, n_rows: int, model: Any) -> Figures:
    """The exact fit to about as many rows as take `SAMPLE_SECONDS`."""
    X, y, X_test, y_test = load(n_rows)
    size = 10_000
    for _ in range(4):  # The time grows about with the square of the rows.
        fitted, began = size, perf_counter()
        model = clone(model).fit(X[:size], y[:size])
        seconds = perf_counter() - began
        size = min(int(size * (SAMPLE_SECONDS / seconds) ** 0.5), n_rows)
    return {"fit s": seconds, "score": model.score(X_test, y_test), "rows": fitted}


def gain_over(peer: str, **bounds: float) -> Target:
    def gain(outcome: Outcome) -> float:
        return outcome[OURS]["score"] - outcome[peer]["score"]

    return Target(f"score, less that of {peer}", gain, **bounds)


def tables(quick: bool) -> list[Table]:
    n_rows = 20_000 if quick else 1_000_000
    contenders = [
        Contender(OURS, partial(reduced_on_airline, n_rows)),
        Contender(EXACT, partial(on_airline, svm.SVC(), n_rows // 10)),
        Contender("Nystroem, SGDClassifier", partial(sgd_on_airline, n_rows)),
        Contender("SVC, max_time=30", partial(on_airline, svm.SVC(max_time=30), n_rows)),
        Contender("on Dask", partial(reduced_on_dask, n_rows), "distributed"),
    ]
    targets = [
        own_figure("fit s", at_most=90),
        own_figure("peak MB", at_most=1024),
        own_figure("time / time of a tenth", at_most=12),
        gain_over(EXACT, at_least=0),
        speedup("predict s", EXACT, at_least=50),
    ]
    row = Row("airline", contenders[:2] if quick else contenders)
    million = Table(f"ReducedSVC on {n_rows:,} rows", [row], targets)
    if quick:
        return [million]

    everyone = OURS, NYSTROEM, "exact"
    scores = [
        Row(name, [Contender(who, partial(beside_nystroem, name, who)) for who in everyone])
        for name in ("letter", "shuttle", "diamonds")
    ]
    cases = {
        "jittered letter": (jittered_letter, svm.SVC(C=10)),
        "half of airline": (airline, svm.SVC()),
    }
    limits = [
        Row(
            name,
            [
                Contender(OURS, partial(limited, load, 500_000, model)),
                Contender(SAMPLE, partial(largest_sample, load, 500_000, model)),
            ],
        )
        for name, (load, model) in cases.items()
    ]
    in_time = own_figure("fit s", at_most=1.2 * TIME_LIMIT + 1)
    return [
        million,
        Table("Reduced models with C=10", scores, [gain_over(NYSTROEM, at_least=0)]),
        Table(
            f"SVC with max_time={TIME_LIMIT} on 500,000 rows",
            limits,
            [in_time, gain_over(SAMPLE, at_least=0)],
        ),
    ]
