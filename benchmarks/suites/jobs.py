"""Whole jobs from the start of a new process, beside the same scripts with scikit-learn."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .. import data
from ..estimators import build
from ..table import OURS, Contender, Figures, Row, Table, speedup
from .startup import ENVIRONMENT

SCRIPTS = Path(__file__).parents[1] / "jobs"
PEER = "sklearn"
#: The timed runs of each script. One more comes first, and fills the system's file cache.
RUNS = 5
#: The rows of the jobs whose time with scikit-learn grows faster than the rows.
ROWS = 5_000
#: The columns of adult: six numbers, and then the one-hot columns of each category.
CENSUS_WIDTHS = 6, 9, 16, 7, 15, 6, 5, 2, 42
N_REQUESTS = 100


def write_census(folder: Path, library: str) -> None:
    X, y = data.load("adult", raw=True, rows=ROWS)
    numbers, *categories = np.split(X, np.cumsum(CENSUS_WIDTHS)[:-1], axis=1)
    frame = pd.DataFrame(numbers).add_prefix("number ")
    for place, one_hot in enumerate(categories):
        frame[f"category {place}"] = [f"level {level}" for level in one_hot.argmax(axis=1)]
    frame.assign(income=y).to_csv(folder / "census.csv", index=False)


def write_sentences(folder: Path, library: str) -> None:
    text, y = data.read_text("banking77")
    np.savez(folder / "sentences.npz", text=text, y=y)


def write_table(name: str, folder: Path, library: str) -> None:
    X, y = data.load(name, raw=True, rows=ROWS)
    np.savez(folder / f"{name}.npz", X=X, y=y)


def write_model(folder: Path, library: str) -> None:
    split = data.split(*data.load("letter", raw=True))
    model = make_pipeline(StandardScaler(), build(f"{library}.svm.SVC", C=10)).fit(split.X, split.y)
    (folder / f"{library}.pkl").write_bytes(pickle.dumps(model))
    np.savez(folder / "requests.npz", X=split.X_test[:N_REQUESTS], y=split.y_test[:N_REQUESTS])


#: For each script, what puts its input for a library into a folder.
INPUTS: dict[str, Callable[[Path, str], None]] = {
    "frame_search": write_census,
    "text_classifier": write_sentences,
    "probabilities": partial(write_table, "spam"),
    "intervals": partial(write_table, "diamonds"),
    "colours": lambda folder, library: None,
    "server": write_model,
}


def timed_job(job: str, library: str, runs: int) -> Figures:
    command = sys.executable, "-c", (SCRIPTS / f"{job}.py").read_text().replace(OURS, library)
    times = []
    with TemporaryDirectory() as folder:
        INPUTS[job](Path(folder), library)
        for _ in range(1 + runs):
            start = perf_counter()
            printed = subprocess.check_output(command, cwd=folder, env=ENVIRONMENT)
            times.append(perf_counter() - start)
    return {"s": median(times[1:]), "result": float(printed)}


def tables(quick: bool) -> list[Table]:
    jobs, runs = (["colours"], 1) if quick else (INPUTS, RUNS)
    rows = [
        Row(job, [Contender(side, partial(timed_job, job, side, runs)) for side in (OURS, PEER)])
        for job in jobs
    ]
    title = f"From the start of Python to the result, median of {runs}"
    return [Table(title, rows, [speedup("s", PEER, at_least=1)])]
