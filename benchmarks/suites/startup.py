"""What the first fit of a process costs beyond a warm one: compiling, or loading the cache."""

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from ..table import OURS, Contender, Figures, Row, Table, own_figure

#: The estimator and the shape of its data, chosen so that each row takes another solver.
PROBLEMS = {
    "kernel-narrow": ("KernelSVC", 2_000, 10),
    "kernel-wide": ("KernelSVC", 4_000, 300),
    "linear": ("SoftMarginSVC", 5_000, 20),
}
PROGRAM = """
import sys, time
import skopt_course
from sklearn.datasets import make_classification

name, n_rows, n_columns = sys.argv[1:]
X, y = make_classification(int(n_rows), int(n_columns), random_state=0)
for _ in range(2):
    start = time.perf_counter()
    getattr(skopt_course, name)().fit(X, y)
    print(time.perf_counter() - start)
"""


def extra_seconds(name: str, cache: str) -> float:
    command = [sys.executable, "-c", PROGRAM, *map(str, PROBLEMS[name])]
    output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    first, warm = map(float, output.split())
    return first - warm


def two_processes(name: str) -> Figures:
    with TemporaryDirectory() as cache:
        return {f"{which} process s": extra_seconds(name, cache) for which in ("first", "later")}


def tables(quick: bool) -> list[Table]:
    names = ["kernel-narrow"] if quick else PROBLEMS
    rows = [Row(name, [Contender(OURS, partial(two_processes, name))]) for name in names]
    targets = [own_figure("first process s", at_most=10), own_figure("later process s", at_most=1)]
    return [Table("Start-up: the first fit's time beyond a warm fit", rows, targets)]
