"""KernelSVC with the RBF kernel: fit and prediction."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.utils import gen_batches

from .. import data
from ..estimators import INTELEX, build, certificate, measure_fit, supervised
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

CLASSIFIERS = {
    OURS: "skopt_course.KernelSVC",
    "SVC": "sklearn.svm.SVC",
    INTELEX: "sklearnex.svm.SVC",
}
#: C and the data of each row. A fifth of the rows is held out.
PROBLEMS = {
    "spam": (10, {"name": "spam"}),
    "letter": (10, {"name": "letter", "binary": True}),
    "letter-26": (10, {"name": "letter"}),
    "shuttle": (10, {"name": "shuttle", "binary": True}),
    "fashion": (10, {"name": "fashion", "binary": True}),
    "fashion-10": (10, {"name": "fashion", "rows": 12_500}),
    "adult": (1, {"name": "adult"}),
}
RUNS = 3
QUICK_PROBLEMS = "spam", "fashion-10"
QUICK_ROWS = 2_000
#: The large fit draws this many rows of magic, and adds noise of this size so that none repeats.
MANY_ROWS, NOISE = 200_000, 0.1


def dual_objective(model: Any, split: data.Split) -> float:
    """Σ|β| - β'Kβ/2 over all pairs, by the same plain code for every contender."""
    gamma = 1 / (split.X.shape[1] * split.X.var())
    labels = split.y[model.support_]
    vectors, dual_coef = split.X[model.support_], np.asarray(model.dual_coef_, dtype=float)
    total = 0.0
    for (i, first), (j, second) in combinations(enumerate(model.classes_), 2):
        beta = dual_coef[j - 1] * (labels == first) + dual_coef[i] * (labels == second)
        beta, centres = beta[beta != 0], vectors[beta != 0]
        total += np.abs(beta).sum()
        for rows in gen_batches(len(beta), 2_000):
            total -= beta[rows] @ rbf_kernel(centres[rows], centres, gamma=gamma) @ beta / 2
    return float(total)


def describe(model: Any, split: data.Split) -> Figures:
    figures = {"dual objective": dual_objective(model, split), "_X MB": split.X.nbytes / 2**20}
    if model.break_ties:  # Our default, and not SVC's.
        figures["_same tie rule"] = model.set_params(break_ties=False).predict(split.X_test)
    return figures


def agreement(predictions: str, outcome: Outcome) -> float:
    return np.mean(outcome[OURS][predictions] == outcome["SVC"]["_predictions"])


def copies_beyond_cache(outcome: Outcome) -> float:
    return max(outcome[OURS]["peak MB"] - 200, 0) / outcome[OURS]["_X MB"]


def row(name: str, quick: bool) -> Row:
    C, source = PROBLEMS[name]
    source = source | ({"rows": QUICK_ROWS} if quick else {})

    def load() -> data.Split:
        return data.split(*data.load(**source))

    return Row(name, supervised(CLASSIFIERS, {"C": C}, load, describe, 1 if quick else RUNS))


def many_rows(who: str) -> Figures:
    """Classes that overlap make a third of the rows support vectors, which is the slow case."""
    (X, y), random = data.load("magic"), np.random.default_rng(0)
    drawn = random.integers(len(y), size=MANY_ROWS)
    X, y = X[drawn] + NOISE * random.standard_normal((MANY_ROWS, X.shape[1])), y[drawn]
    model, tenth = build(CLASSIFIERS[who]), MANY_ROWS // 10
    small = measure_fit(model, X[:tenth], y[:tenth], runs=1)
    whole = measure_fit(model, X, y, runs=1)
    return {
        "fit s": whole.seconds,
        "peak MB": whole.peak_mb,
        "time / time of a tenth": whole.seconds / small.seconds,
        "support vectors": len(whole.result.support_),
    } | certificate(whole.result)


def large_table() -> Table:
    """SVC is left out, since it would take longer than all the rest of this suite."""
    needs = {OURS: None, INTELEX: "sklearnex"}
    contenders = [Contender(who, partial(many_rows, who), needs[who]) for who in needs]
    # Growth as the square of the rows is 100. The default cache_size is 200 MB.
    targets = [
        own_figure("time / time of a tenth", at_most=120),
        own_figure("peak MB", at_most=300),
    ]
    title = f"KernelSVC: RBF, C=1, on {MANY_ROWS:,} noisy rows of magic"
    return Table(title, [Row("magic-200k", contenders)], targets)


def six_classes() -> data.Split:
    """All rows of letter's first six classes, of which there are a little under 5,000."""
    X, y = data.load("letter")
    is_chosen = np.isin(y, np.unique(y)[:6])
    return data.Split(X[is_chosen], y[is_chosen], X[is_chosen], y[is_chosen])


def six_classes_table() -> Table:
    """Pairs of this size leave SVC's cache ample, and the work around SMO counts for most."""
    contenders = supervised(CLASSIFIERS, {"C": 10}, six_classes, describe, RUNS)
    title = "KernelSVC: RBF, C=10, on letter's first six classes"
    return Table(title, [Row("letter-6", contenders)], [speedup("fit s", "SVC", at_least=6)])


def tables(quick: bool) -> list[Table]:
    targets = [
        speedup("fit s", "SVC", at_least=3, mean_at_least=20),
        speedup("fit s", INTELEX, at_least=1.5),
        speedup("predict s", "SVC", mean_at_least=15),
        speedup("predict s", INTELEX, at_least=1),
        Target("agreement with SVC", partial(agreement, "_predictions")),
        Target("... with its rule for ties", partial(agreement, "_same tie rule"), at_least=0.997),
        Target("copies of X beyond cache_size", copies_beyond_cache, at_most=4),
    ]
    rows = [row(name, quick) for name in (QUICK_PROBLEMS if quick else PROBLEMS)]
    table = Table('KernelSVC: RBF, gamma="scale", C=10 (adult: C=1)', rows, targets)
    return [table] if quick else [table, six_classes_table(), large_table()]
