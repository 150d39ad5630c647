"""What a process pays once: the import, and compiling or loading the cache in its first fit."""

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from ..table import OURS, Contender, Figures, Row, Table, own_figure

#: The estimator and its rows, columns and classes, chosen so that each row takes another solver.
PROBLEMS = {
    "kernel-narrow": ("KernelSVC", 2_000, 10, 2),
    "kernel-classes": ("KernelSVC", 2_000, 10, 8),
    "kernel-wide": ("KernelSVC", 4_000, 300, 2),
    "linear": ("SoftMarginSVC", 5_000, 20, 2),
    "k-means": ("KMeansLloyd", 20_000, 10, 8),
    "k-median": ("KMedian", 20_000, 10, 8),
}
PROGRAM = """
import sys, time
import skopt_course
from sklearn.datasets import make_classification

name, (n, d, k) = sys.argv[1], map(int, sys.argv[2:])
X, y = make_classification(n, d, n_informative=4, n_classes=k, random_state=0)
for _ in range(2):
    start = time.perf_counter()
    getattr(skopt_course, name)().fit(X, y)
    print(time.perf_counter() - start)
"""
#: An installed package has its bytecode, so a checkout may keep it too.
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
IMPORT = """
import time, sklearn.svm
start = time.perf_counter()
import skopt_course
print(time.perf_counter() - start)
"""


def import_seconds(runs: int) -> Figures:
    command = [sys.executable, "-c", IMPORT]
    return {
        "import s": min(
            float(subprocess.check_output(command, env=ENVIRONMENT)) for _ in range(runs)
        )
    }


def extra_seconds(name: str, cache: str) -> float:
    command = [sys.executable, "-c", PROGRAM, *map(str, PROBLEMS[name])]
    output = subprocess.check_output(command, env=ENVIRONMENT | {"NUMBA_CACHE_DIR": cache})
    first, warm = map(float, output.split())
    return first - warm


def processes(name: str, runs: int) -> Figures:
    with TemporaryDirectory() as cache:
        first, *later = (extra_seconds(name, cache) for _ in range(1 + runs))
    return {"first process s": first, "later process s": min(later)}


def tables(quick: bool) -> list[Table]:
    names, runs = (["kernel-narrow"], 1) if quick else (PROBLEMS, 3)
    rows = [Row(name, [Contender(OURS, partial(processes, name, runs))]) for name in names]
    rows.append(Row("import", [Contender(OURS, partial(import_seconds, runs))]))
    targets = [
        own_figure("first process s", at_most=10),
        own_figure("later process s", at_most=1),
        own_figure("import s", at_most=0.3),
    ]
    title = "Start-up: the first fit beyond a warm one, and the import beyond sklearn.svm's"
    return [Table(title, rows, targets)]
