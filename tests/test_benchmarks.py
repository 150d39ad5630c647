import json
import os
import string
import subprocess
import sys
from http.client import IncompleteRead
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

from benchmarks import data
from benchmarks.__main__ import main
from benchmarks.download import OPENML
from benchmarks.measure import measure
from benchmarks.report import judge
from benchmarks.table import OURS, speedup


def test_targets_are_judged_by_row_and_by_mean():
    outcomes = {
        "a": {OURS: {"s": 1.0}, "peer": {"s": 2.0}},
        "b": {OURS: {"s": 1.0}, "peer": {"s": 50.0}},
        "no peer": {OURS: {"s": 1.0}},
    }
    verdicts = judge(speedup("s", "peer", at_least=3, mean_at_least=8), outcomes)
    assert [v["verdict"] for v in verdicts] == ["MISSED", "met", "met"]
    assert verdicts[-1]["value"] == pytest.approx(10)


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_peak_memory_counts_what_is_freed_again():
    run = measure(lambda: np.ones(2**23).sum(), runs=1)
    assert run.peak_mb == pytest.approx(64, abs=8)


def test_the_warm_up_is_not_timed_and_the_time_is_the_median(monkeypatch):
    clock, durations = [0.0], iter([100.0, 1.0, 9.0, 2.0])
    monkeypatch.setattr("benchmarks.measure.perf_counter", lambda: clock[0])

    def call():
        clock[0] += next(durations)

    assert measure(call, runs=3).seconds == 2
    assert next(durations, None) is None


def test_a_row_runs_without_the_data_folder(tmp_path):
    command = "-m benchmarks kernel --quick --row spam --contender SVC --contender skopt_course"
    printed = subprocess.check_output(
        [sys.executable, *command.split(), "--output", tmp_path],
        cwd=Path(__file__).parents[1],
        env=os.environ
        | dict.fromkeys(["SKOPT_COURSE_DATA", "SKOPT_COURSE_DOWNLOADS"], str(tmp_path / "missing")),
        text=True,
    )
    assert "generated data" in printed
    ours, svc = json.loads((tmp_path / "kernel.partial.json").read_text())["tables"][0]["figures"]
    assert ours["dual objective"] == pytest.approx(svc["dual objective"], rel=1e-4)


class OpenML:
    """Stands in for `fetch_openml`, with the real tables' layouts, and fewer rows."""

    ROWS = 182
    #: Adult's test rows come first and lack one country. Fashion has more rows than we take.
    BEFORE: ClassVar = {"adult": 90}
    AFTER: ClassVar = {"fashion": 90}
    LEVELS: ClassVar = {"adult": [9, 16, 7, 15, 6, 5, 2, 42], "diamonds": [5, 7, 8]}
    LABELS: ClassVar = {
        "spam": "10",
        "letter": string.ascii_uppercase,
        "shuttle": "1234567",
        "adult": ["<=50K", ">50K"],
        "fashion": string.digits,
        "magic": "gh",
    }

    def __init__(self):
        self.asked, self.broken = [], {}

    def __call__(self, *, data_id, as_frame, return_X_y):
        (name,) = (name for name, number in OPENML.items() if number == data_id)
        self.asked.append(name)
        if name in self.broken:
            raise self.broken[name]
        # The rows that we want have the numbers from 0 to ROWS - 1.
        rows = np.arange(-self.BEFORE.get(name, 0), self.ROWS + self.AFTER.get(name, 0))
        width = 6 if name in self.LEVELS else data.SHAPES[name][1]
        numbers = pd.DataFrame(rows[:, None] + np.arange(width)).add_prefix("x")
        words = {}
        for k in self.LEVELS.get(name, []):
            codes = np.where(rows < 0, rows % min(k, 41), rows % k)
            words[f"c{k}"] = [f"v{code}" if code or name != "adult" else None for code in codes]
        categories = pd.DataFrame(words, dtype="category", index=numbers.index)
        table = pd.concat([numbers.iloc[:, :1], categories, numbers.iloc[:, 1:]], axis=1)
        if name == "magic":
            table.insert(0, "ID", rows + 1)
        if name == "diamonds":
            return table, pd.Series(rows + 1)
        labels = np.array(list(self.LABELS[name]))
        return table, pd.Series(labels[rows % len(labels)], dtype="category")


@pytest.fixture
def openml(monkeypatch, tmp_path):
    monkeypatch.setattr(data, "FOLDER", tmp_path / "missing")
    monkeypatch.setattr(data, "DOWNLOADS", tmp_path / "downloads")
    shapes = {name: (OpenML.ROWS, *rest) for name, (_, *rest) in data.SHAPES.items()}
    monkeypatch.setattr(data, "SHAPES", shapes)
    monkeypatch.setattr(datasets, "fetch_openml", stand_in := OpenML())
    return stand_in


def test_downloaded_tables_replace_the_generated_ones(openml):
    assert "spam" in data.origin()
    assert main(["kernel", "--download", "--list"]) == 0
    assert "spam" not in data.origin()
    assert "polarity" in data.origin()
    for name in OPENML:
        assert data.load(name)[0].shape == data.SHAPES[name][:2]
        assert sorted(data.load(name, raw=True)[0][:, 0]) == list(range(OpenML.ROWS))
    for name, share in ("letter", 1 / 2), ("shuttle", 1 / 7), ("fashion", 1 / 2):
        assert data.load(name, binary=True)[1].mean() == pytest.approx(share)
    for name, first, second in (
        ("adult", "<=50K", ">50K"),
        ("spam", "spam", "nonspam"),
        ("magic", 0, 1),
    ):
        X, y = data.load(name, raw=True)
        assert y.tolist() == np.where(X[:, 0] % 2, second, first).tolist()
    assert (data.load("adult")[0][:, 6:].sum(axis=1) == 8).all()
    assert data.load("diamonds")[1].max() == np.log(OpenML.ROWS)


def test_failed_downloads_are_told_and_do_not_stop_the_others(openml, capsys):
    openml.broken = {"letter": IncompleteRead(b""), "adult": OSError("no route to host")}
    assert main(["kernel", "--download", "--list"]) == 1
    told = capsys.readouterr().err
    assert "adult from OpenML: no route" in told
    assert "letter from OpenML: IncompleteRead" in told
    openml.broken, openml.asked = {}, []
    assert main(["kernel", "--download", "--list"]) == 0
    assert openml.asked == ["letter", "adult"]


def test_a_table_with_other_classes_is_not_saved(openml):
    openml.LABELS = OpenML.LABELS | {"adult": ["<=50K", ">50K", "<=50K."]}
    assert main(["kernel", "--download", "--list"]) == 1
    assert [name for name in OPENML if data.file_of(name) is None] == ["adult"]


def test_a_table_of_another_shape_is_not_saved(openml):
    openml.ROWS = 50
    assert main(["kernel", "--download", "--list"]) == 1
    assert data.file_of("spam") is None
