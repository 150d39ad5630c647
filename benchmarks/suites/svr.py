"""EpsilonSVR beside SVR on diamonds, with the logarithm of the price."""

from typing import Any

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils import gen_batches

from .. import data
from ..estimators import INTELEX, supervised
from ..table import OURS, Figures, Row, Table, speedup

REGRESSORS = {
    OURS: "skopt_course.EpsilonSVR",
    "SVR": "sklearn.svm.SVR",
    INTELEX: "sklearnex.svm.SVR",
}
#: A fifth of the rows is held out.
ROWS = 25_000
QUICK_ROWS = 2_000
RUNS = 1


def primal_objective(model: Any, split: data.Split) -> Figures:
    """‖w‖²/2 + C Σ ξ, by the same plain code for every contender."""
    beta, gamma = np.ravel(model.dual_coef_), 1 / (split.X.shape[1] * split.X.var())
    options = {"metric": model.kernel, "filter_params": True, "gamma": gamma}
    centres, batches = split.X[model.support_], gen_batches(len(split.X), 2_000)
    output = np.concatenate(
        [pairwise_kernels(split.X[b], centres, **options) @ beta for b in batches]
    )
    slack = np.maximum(np.abs(split.y - output - model.intercept_[0]) - model.epsilon, 0)
    return {"primal objective": float(beta @ output[model.support_] / 2 + model.C * slack.sum())}


def tables(quick: bool) -> list[Table]:
    def load() -> data.Split:
        return data.split(*data.load("diamonds", rows=QUICK_ROWS if quick else ROWS))

    rows = [
        Row(kernel, supervised(REGRESSORS, {"kernel": kernel}, load, primal_objective, RUNS))
        for kernel in (["rbf"] if quick else ["rbf", "linear"])
    ]
    targets = [
        speedup("fit s", "SVR", at_least=8, rows=["rbf"]),
        speedup("fit s", INTELEX, at_least=2, rows=["rbf"]),
        speedup("predict s", "SVR", at_least=15, rows=["rbf"]),
        speedup("fit s", "SVR", at_least=20, rows=["linear"]),
    ]
    return [Table("EpsilonSVR: diamonds, C=1, epsilon=0.1", rows, targets)]
