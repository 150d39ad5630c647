import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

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
    run = measure(lambda: np.ones(2**23).sum(), quick=True)
    assert run.peak_mb == pytest.approx(64, abs=8)


def test_a_row_runs_without_the_data_folder(tmp_path):
    command = "-m benchmarks kernel --quick --row spam --contender SVC --contender skopt_course"
    printed = subprocess.check_output(
        [sys.executable, *command.split(), "--output", tmp_path],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"SKOPT_COURSE_DATA": str(tmp_path / "missing")},
        text=True,
    )
    assert "generated data" in printed
    ours, svc = json.loads((tmp_path / "kernel.partial.json").read_text())["tables"][0]["figures"]
    assert ours["dual objective"] == pytest.approx(svc["dual objective"], rel=1e-4)
