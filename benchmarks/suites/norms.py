"""NormRegression beside the usual tool for each norm, and its growth with the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .. import data
from ..estimators import WARM_UP_ROWS, build, certificate, measure_fit
from ..measure import Measurement, measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

NORMS = {"L1": 1, "L2": 2, "Linf": np.inf}
QUICK_ROWS = 2_000
#: The timed runs of a row, unless a peer solves a linear program of all the diamonds. That is timed
#: once.
RUNS = 5
#: Fits X and y, and returns the slopes followed by the intercept.
Peer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def estimator(path: str, X: np.ndarray, y: np.ndarray, **arguments: Any) -> np.ndarray:
    model = build(path, **arguments).fit(X, y)
    return np.append(model.coef_, model.intercept_)


def quant_reg(X: np.ndarray, y: np.ndarray, quantile: float = 0.5) -> np.ndarray:
    design = np.column_stack([X, np.ones(len(y))])
    return build("statsmodels.api.QuantReg", endog=y, exog=design).fit(q=quantile).params


def plain_minimax(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """min t with ±(Az - y) ≤ t."""
    A = np.column_stack([X, np.ones(len(y))])
    D = sparse.csc_array(np.column_stack([np.vstack([A, -A]), -np.ones(2 * len(y))]))
    return linprog(np.eye(D.shape[1])[-1], D, np.append(y, -y), bounds=(None, None)).x[:-1]


PEERS: dict[str, dict[str, Peer]] = {
    "L1": {
        "QuantileRegressor": partial(
            estimator, "sklearn.linear_model.QuantileRegressor", alpha=0, solver="highs-ipm"
        ),
        "statsmodels": quant_reg,
    },
    "L2": {"LinearRegression": partial(estimator, "sklearn.linear_model.LinearRegression")},
    "Linf": {"HiGHS": plain_minimax},
}


def fit(p: float, X: np.ndarray, y: np.ndarray, runs: int, **loss: float) -> Measurement:
    return measure_fit(build("skopt_course.NormRegression", p=p, **loss), X, y, runs)


def fit_peer(peer: Peer, X: np.ndarray, y: np.ndarray, runs: int) -> Measurement:
    warm_up = partial(peer, X[:WARM_UP_ROWS], y[:WARM_UP_ROWS])
    return measure(partial(peer, X, y), runs=runs, warm_up=warm_up)


def on_diamonds(name: str, peer: Peer | None, quick: bool) -> Figures:
    X, y = data.load("diamonds", rows=QUICK_ROWS if quick else None)
    runs = RUNS if name == "L2" else 1
    if peer is None:
        run = fit(NORMS[name], X, y, runs)
        theta = np.append(run.result.coef_, run.result.intercept_)
    else:
        run = fit_peer(peer, X, y, runs)
        theta = run.result
    objective = float(np.linalg.norm(y - X @ theta[:-1] - theta[-1], NORMS[name]))
    figures = {"fit s": run.seconds, "peak MB": run.peak_mb, "objective": objective}
    return figures | certificate(run.result)


def growth(p: float, **loss: float) -> Figures:
    random = np.random.default_rng(0)
    X = random.standard_normal((1_000_000, 20))
    y = X @ random.standard_normal(20) + random.standard_t(3, len(X))
    tenth, whole = fit(p, X[:100_000], y[:100_000], RUNS, **loss), fit(p, X, y, RUNS, **loss)
    return {
        "fit s": whole.seconds,
        "peak / X": whole.peak_mb * 2**20 / X.nbytes,
        "time / time of a tenth": whole.seconds / tenth.seconds,
    } | certificate(whole.result)


def diamonds_row(name: str, quick: bool) -> Row:
    contenders = [Contender(OURS, partial(on_diamonds, name, None, quick))]
    for label, peer in PEERS[name].items():
        needs = label if label == "statsmodels" else None
        contenders.append(Contender(label, partial(on_diamonds, name, peer, quick), needs))
    return Row(name, contenders)


def pinball(peer: str, quantile: float, alpha: float) -> Figures:
    X, y = data.load("diamonds")
    loss = {"quantile": quantile, "alpha": alpha}
    if peer == OURS:
        run = fit(1, X, y, runs=1, **loss)
        theta = np.append(run.result.coef_, run.result.intercept_)
    else:
        given = {"quantile": quantile} if peer == "statsmodels" else loss
        run = fit_peer(partial(PEERS["L1"][peer], **given), X, y, runs=1)
        theta = run.result
    r = y - X @ theta[:-1] - theta[-1]
    objective = np.maximum(quantile * r, (quantile - 1) * r).mean() + alpha * abs(theta[:-1]).sum()
    return {"fit s": run.seconds, "objective": float(objective)} | certificate(run.result)


def above_highs(outcome: Outcome) -> float:
    return outcome[OURS]["objective"] / outcome["QuantileRegressor"]["objective"] - 1


def quantile_table() -> Table:
    def row(quantile: float, alpha: float) -> Row:
        names = [OURS, "QuantileRegressor", *([] if alpha else ["statsmodels"])]
        needs = {"statsmodels": "statsmodels"}
        contenders = [
            Contender(w, partial(pinball, w, quantile, alpha), needs.get(w)) for w in names
        ]
        return Row(f"quantile-{quantile}-alpha-{alpha}", contenders)

    targets = [
        speedup("fit s", "QuantileRegressor", at_least=100),
        speedup("fit s", "statsmodels", at_least=5),
        Target("objective above HiGHS's", above_highs, at_most=1e-8),
    ]
    rows = [row(quantile, alpha) for alpha in (0, 0.001) for quantile in (0.01, 0.25, 0.9)]
    return Table("Quantiles of diamonds' log price", rows, targets)


def several_targets(who: str, count: int) -> Figures:
    X, y = data.load("diamonds")
    Y = y[:, None] + np.random.default_rng(0).standard_normal((len(y), count))
    if who == OURS:
        return {"fit s": fit(2, X, Y, RUNS).seconds}
    return {"fit s": measure_fit(build(f"sklearn.linear_model.{who}"), X, Y, RUNS).seconds}


def targets_table() -> Table:
    names = OURS, "LinearRegression"
    rows = [
        Row(f"L2-{n}-targets", [Contender(who, partial(several_targets, who, n)) for who in names])
        for n in (2, 10, 100)
    ]
    title = "Least squares on diamonds, with noisy copies of the log price"
    return Table(title, rows, [speedup("fit s", "LinearRegression")])


def wide(who: str, shape: tuple[int, int], quantile: float, alpha: float) -> Figures:
    random = np.random.default_rng(0)
    X = random.standard_normal(shape)
    y = X[:, 0] + X[:, 1] + random.standard_t(2, len(X))
    if who == OURS:
        run = fit(1, X, y, RUNS, quantile=quantile, alpha=alpha)
    else:
        peer = build(f"sklearn.linear_model.{who}", quantile=quantile, alpha=alpha)
        run = measure_fit(peer, X, y, RUNS)
    r, coef = y - run.result.predict(X), run.result.coef_
    objective = np.maximum(quantile * r, (quantile - 1) * r).mean() + alpha * abs(coef).sum()
    return {"fit s": run.seconds, "objective": float(objective)} | certificate(run.result)


def wide_table() -> Table:
    cases = [
        ((20, 50), 0.5, 0.01),
        ((120, 250), 0.5, 0.01),
        ((120, 250), 0.9, 0.05),
        ((60, 150), 0.5, 0.0001),
        ((40, 1000), 0.25, 0.01),
        ((300, 600), 0.5, 0.05),
    ]
    rows = [
        Row(
            f"wide-{n}x{d}-quantile-{quantile}-alpha-{alpha}",
            [
                Contender(who, partial(wide, who, (n, d), quantile, alpha))
                for who in (OURS, "QuantileRegressor")
            ],
        )
        for (n, d), quantile, alpha in cases
    ]
    targets = [
        speedup("fit s", "QuantileRegressor", at_least=1),
        Target("objective above HiGHS's", above_highs, at_most=1e-8),
    ]
    return Table("Penalized quantiles on more columns than rows", rows, targets)


def ties(n_continuous: int) -> Figures:
    """At the quantile 0.7 most rows lie on the fit, and at 0.95 few do."""
    random, n, shares = np.random.default_rng(0), 300_000, np.arange(1, 31) ** -2.5
    group = random.choice(30, n, p=shares / shares.sum())
    y = np.where(random.random(n) < 0.7, 0, random.poisson(1 + group))
    X = np.column_stack([np.eye(30)[group, 1:], random.standard_normal((n, n_continuous))])
    tied, untied = (fit(1, X, y, RUNS, quantile=quantile) for quantile in (0.7, 0.95))
    figures = {"fit s": tied.seconds, "time / time at 0.95": tied.seconds / untied.seconds}
    return figures | certificate(tied.result)


def ties_table() -> Table:
    cases = {"ties-dummies": 0, "ties-dummies-and-a-number": 1}
    rows = [Row(name, [Contender(OURS, partial(ties, count))]) for name, count in cases.items()]
    title = "The quantile 0.7 of 300,000 counts that are mostly zero"
    return Table(title, rows, [own_figure("time / time at 0.95", at_most=2)])


def tables(quick: bool) -> list[Table]:
    targets = [
        speedup("fit s", "QuantileRegressor", at_least=50),
        speedup("fit s", "statsmodels", at_least=5),
        speedup("fit s", "HiGHS", at_least=30),
        speedup("fit s", "LinearRegression", at_least=1 / 1.5),
        own_figure("gap", at_most=1e-9),
    ]
    rows = [diamonds_row(name, quick) for name in (["Linf"] if quick else NORMS)]
    real = Table("NormRegression on diamonds, log price", rows, targets)
    if quick:
        return [real]
    rows = [Row(f"{name}-tall", [Contender(OURS, partial(growth, p))]) for name, p in NORMS.items()]
    penalized = partial(growth, 1, quantile=0.9, alpha=0.001)
    rows.append(Row("quantile-tall", [Contender(OURS, penalized)]))
    # Linear growth is 10; the rest allows for more steps and for leaving the caches.
    targets = [own_figure("peak / X", at_most=4), own_figure("time / time of a tenth", at_most=20)]
    return [
        real,
        targets_table(),
        quantile_table(),
        wide_table(),
        ties_table(),
        Table("NormRegression on 1,000,000 x 20 generated rows", rows, targets),
    ]
