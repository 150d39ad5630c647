"""What a new process pays once: the import, its first calls, and the start of its workers."""

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np

from ..first_calls import FITS
from ..table import OURS, Contender, Figures, Row, Table, own_figure, speedup

#: An installed package has its bytecode, so a checkout may keep it too.
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
IMPORT = """
import time, sklearn.svm
start = time.perf_counter()
from skopt_course.svm import SVC
print(time.perf_counter() - start)
"""
#: scikit-learn's search, over the `SVC` of the library that its argument names.
WORKERS = """
import importlib, sys, time
from scipy.stats import loguniform
from sklearn.datasets import load_digits
from sklearn.model_selection import RandomizedSearchCV

model = importlib.import_module(sys.argv[1] + ".svm").SVC()
ranges = {"C": loguniform(0.1, 100), "gamma": loguniform(1e-4, 1e-2)}
search, data = RandomizedSearchCV(model, ranges, n_jobs=-1, random_state=0), load_digits()
for _ in range(2):
    start = time.perf_counter()
    search.fit(data.data, data.target)
    print(time.perf_counter() - start)
"""


def printed(*arguments: str) -> list[float]:
    """The numbers that a new Python process prints."""
    output = subprocess.check_output([sys.executable, *arguments], env=ENVIRONMENT)
    return [float(word) for word in output.split()]


def first_calls(job: str, runs: int) -> Figures:
    times = []
    for _ in range(runs):
        with TemporaryDirectory() as folder:
            command = "-m", "benchmarks.first_calls", job, folder
            times.append([*printed(*command), *printed(*command)])
    first, second, row, rows, row_again, rows_again = 1000 * np.median(times, axis=0)
    return {
        "second fit ms": second,
        "first fit, extra ms": first - second,
        "first 100 rows ms": rows,
        "first predictions, extra ms": row + rows - row_again - rows_again,
    }


def import_time(runs: int) -> Figures:
    return {"import s": np.median([printed("-c", IMPORT) for _ in range(runs)])}


def workers(library: str, runs: int) -> Figures:
    new, warm = np.median([printed("-c", WORKERS, library) for _ in range(runs)], axis=0)
    return {"new workers s": new, "warm workers s": warm, "start s": new - warm}


def tables(quick: bool) -> list[Table]:
    jobs, runs = (["SVC"], 1) if quick else (FITS, 3)
    calls = Table(
        "The first call in a new process, beyond the second",
        [Row(job, [Contender(OURS, partial(first_calls, job, runs))]) for job in jobs],
        [
            own_figure("first fit, extra ms", at_most=50),
            own_figure("first predictions, extra ms", at_most=50),
            own_figure("first 100 rows ms", at_most=5, rows=["SVC"]),
        ],
    )
    imports = Table(
        "The import of SVC, beyond that of sklearn.svm",
        [Row("import", [Contender(OURS, partial(import_time, runs))])],
        [own_figure("import s", at_most=0.3)],
    )
    libraries = {OURS: OURS, "scikit-learn": "sklearn"}
    contenders = [Contender(name, partial(workers, own, runs)) for name, own in libraries.items()]
    searches = Table(
        "scikit-learn's RandomizedSearchCV(n_jobs=-1) over SVC, on the digits",
        [Row("workers", contenders)],
        [
            speedup(column, "scikit-learn")
            for column in ("new workers s", "warm workers s", "start s")
        ],
    )
    return [calls, imports] if quick else [calls, imports, searches]
