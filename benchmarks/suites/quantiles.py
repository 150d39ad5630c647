"""Many quantiles and the bootstrap beside statsmodels and R's quantreg, and intervals' coverage."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import stats

from .. import data
from ..estimators import WARM_UP_ROWS, build, certificate, measure_fit
from ..measure import measure
from ..table import OURS, Contender, Figures, Row, Table, own_figure, speedup
from .norms import quant_reg

QUANTILES = np.arange(1, 100) / 100
N_DRAWS = 200
QUICK_ROWS = 2_000
#: The samples of a simulation. A coverage of 95% then has a standard error of at most 0.7%.
N_SAMPLES = 1_000
SIMULATED_QUANTILE = 0.75
SEPARATE = "separate fits"

#: R expressions for the coefficients, with a row for each quantile in ``taus``.
R_PROCESSES = {
    "quantreg pfnb": "t(rq.fit.pfnb(x, y, taus)$coefficients)",
    "quantreg qfnb": "t(rq.fit.qfnb(x, y, taus)$coefficients)",
    "quantreg ppro": "t(rq.fit.ppro(x, y, taus)$coefficients)",
    "quantreg pfn": "t(sapply(taus, function(tau) rq.fit.pfn(x, y, tau)$coefficients))",
}
#: R expressions for the coefficients, with a row for each draw around the median's fit ``start``.
R_BOOTSTRAPS = {
    f"quantreg {method}": f"boot.rq(x, y, R={N_DRAWS}, bsmethod='{method}', coef=start)$B"
    for method in ("pxy", "pwxy")
}
R_PROGRAM = """
suppressMessages(library(quantreg))
set.seed(0)
rows <- as.matrix(read.table("rows"))
x <- rows[, -1]
y <- rows[, 1]
taus <- scan("taus", quiet=TRUE)
# This fit is also the untimed warm-up.
start <- rq.fit.pfn(x, y, 0.5)$coefficients
cat(system.time(result <- {expression})[["elapsed"]], file="seconds")
write.table(result, "result", row.names=FALSE, col.names=FALSE)
"""

#: X, y, the true intercept and slope, and the groups.
Sample = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]


@cache
def has_quantreg() -> bool:
    command = ["Rscript", "-e", "quit(status = !nzchar(system.file(package='quantreg')))"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, check=False).returncode


def in_r(expression: str, X: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """The time of the expression alone, and its rows of coefficients with the intercept last."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "rows", np.column_stack([y, X, np.ones(len(y))]))
        np.savetxt(folder / "taus", QUANTILES)
        (folder / "program.R").write_text(R_PROGRAM.format(expression=expression))
        subprocess.run(["Rscript", "program.R"], cwd=folder, check=True, capture_output=True)
        return float((folder / "seconds").read_text()), np.loadtxt(folder / "result")


def one_fit(
    X: np.ndarray, y: np.ndarray, quantile: float, weights: np.ndarray | None = None
) -> np.ndarray:
    model = build("skopt_course.linear_model.QuantileRegressor", quantile=quantile, alpha=0)
    model.fit(X, y, sample_weight=weights)
    return np.append(model.coef_, model.intercept_)


def many_quantiles(who: str, quick: bool) -> Figures:
    X, y = data.load("diamonds", rows=QUICK_ROWS if quick else None)
    checked: Figures = {}
    if who in R_PROCESSES:
        seconds, thetas = in_r(R_PROCESSES[who], X, y)
    elif who == OURS:
        model = build("skopt_course.linear_model.MultiQuantileRegressor", quantiles=QUANTILES)
        run = measure_fit(model, X, y, runs=1)
        seconds, model = run.seconds, run.result
        thetas, checked = np.column_stack([model.coef_, model.intercept_]), certificate(model)
    else:
        fit = one_fit if who == SEPARATE else quant_reg
        run = measure(
            lambda: [fit(X, y, quantile) for quantile in QUANTILES],
            runs=1,
            warm_up=partial(fit, X[:WARM_UP_ROWS], y[:WARM_UP_ROWS], 0.5),
        )
        seconds, thetas = run.seconds, np.array(run.result)
    residuals = y[:, None] - X @ thetas[:, :-1].T - thetas[:, -1]
    loss = np.sum(residuals * (QUANTILES - (residuals < 0)))
    return {"fit s": seconds, "objective": float(loss)} | checked


def bootstrap(who: str) -> Figures:
    X, y = data.load("diamonds")
    if who in R_BOOTSTRAPS:
        seconds, thetas = in_r(R_BOOTSTRAPS[who], X, y)
        errors = thetas.std(axis=0, ddof=1)
    elif who == OURS:
        model = build("skopt_course.linear_model.QuantileRegressor", alpha=0).fit(X, y)
        summary = partial(model.summary, X, y, se="bootstrap", n_draws=N_DRAWS, random_state=0)
        run = measure(summary, runs=1, warm_up=partial(summary, n_draws=2))
        seconds, errors = run.seconds, run.result.std_error
    else:
        random = np.random.default_rng(0)

        def refit() -> np.ndarray:
            counts = np.bincount(random.integers(len(y), size=len(y)), minlength=len(y))
            return one_fit(X, y, 0.5, counts)

        run = measure(lambda: [refit() for _ in range(N_DRAWS)], runs=1, warm_up=refit)
        seconds, errors = run.seconds, np.std(run.result, axis=0, ddof=1)
    return {"s": seconds, "mean standard error": float(stats.gmean(errors))}


def unequal_variances(random: np.random.Generator) -> Sample:
    """500 rows, whose spread triples from one end of x to the other."""
    x = random.uniform(size=500)
    y = 1 + 2 * x + (0.5 + x) * random.normal(size=len(x))
    truth = np.array([1, 2]) + stats.norm.ppf(SIMULATED_QUANTILE) * np.array([0.5, 1])
    return x[:, None], y, truth, None


def clustered_errors(random: np.random.Generator) -> Sample:
    """100 groups of five rows, which share most of their x and of their error."""
    groups = np.arange(100).repeat(5)
    x = random.normal(size=100)[groups] + random.normal(size=len(groups)) / 2
    errors = 0.8 * random.normal(size=100)[groups] + 0.6 * random.normal(size=len(groups))
    truth = np.array([1 + stats.norm.ppf(SIMULATED_QUANTILE), 2])
    return x[:, None], 1 + 2 * x + errors, truth, groups


def coverage(simulate: Callable[[np.random.Generator], Sample], se: str) -> Figures:
    """The share of the 95% intervals that hold the true coefficient."""
    name, hits = "skopt_course.linear_model.QuantileRegressor", []
    for seed in range(N_SAMPLES):
        X, y, truth, groups = simulate(np.random.default_rng(seed))
        model = build(name, quantile=SIMULATED_QUANTILE, alpha=0).fit(X, y)
        summary = model.summary(X, y, se=se, groups=groups, random_state=seed, n_draws=50)
        lower, upper = summary.conf_int.T
        hits.append((lower <= truth) & (truth <= upper))
    intercept, slope = np.mean(hits, axis=0).tolist()
    return {"coverage": float(np.mean(hits)), "intercept": intercept, "slope": slope}


def quantiles_table(quick: bool) -> Table:
    peers = [] if quick else ["statsmodels", *(R_PROCESSES if has_quantreg() else ())]
    contenders = [
        Contender(who, partial(many_quantiles, who, quick), who if who == "statsmodels" else None)
        for who in (OURS, SEPARATE, *peers)
    ]
    targets = [
        speedup("fit s", SEPARATE, at_least=None if quick else 3),
        speedup("fit s", "statsmodels", at_least=40),
        *(speedup("fit s", who) for who in R_PROCESSES),
    ]
    return Table("99 quantiles of diamonds' log price", [Row("99-quantiles", contenders)], targets)


def bootstrap_table() -> Table:
    names = OURS, SEPARATE, *(R_BOOTSTRAPS if has_quantreg() else ())
    row = Row("bootstrap", [Contender(who, partial(bootstrap, who)) for who in names])
    targets = [speedup("s", SEPARATE, at_least=3), *(speedup("s", who) for who in R_BOOTSTRAPS)]
    return Table(f"{N_DRAWS} bootstrap draws of the diamonds' median", [row], targets)


def coverage_table() -> Table:
    cases = {
        "nid": (unequal_variances, "nid"),
        "bootstrap-over-rows": (unequal_variances, "bootstrap"),
        "bootstrap-over-groups": (clustered_errors, "bootstrap"),
    }
    rows = [Row(name, [Contender(OURS, partial(coverage, *case))]) for name, case in cases.items()]
    targets = [own_figure("coverage", at_least=0.93, at_most=0.97)]
    return Table("The coverage of 95% intervals", rows, targets)


def tables(quick: bool) -> list[Table]:
    if quick:
        return [quantiles_table(quick)]
    return [quantiles_table(quick), bootstrap_table(), coverage_table()]
