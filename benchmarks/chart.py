"""Draw the kernel suite's saved times as the manual's chart: ``python -m benchmarks.chart``."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .estimators import INTELEX
from .table import OURS

ROOT = Path(__file__).parents[1]
#: Two of Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = {OURS: "#0072B2", INTELEX: "#E69F00"}


def draw(records: list[dict]) -> Figure:
    """Bars of how many times faster than SVC each contender fits and predicts."""
    found = {(record["row"], record["contender"]): record for record in records}
    rows = list(dict.fromkeys(row for row, _ in found))
    names = [name for name in COLOURS if (rows[0], name) in found]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for ax, task in zip(figure.subplots(1, 2, sharey=True), ("fit", "predict"), strict=True):
        for place, name in enumerate(names):
            ratios = [
                found[row, "SVC"][f"{task} s"] / found[row, name][f"{task} s"] for row in rows
            ]
            positions = np.arange(len(rows)) + 0.4 * place - 0.2
            bars = ax.barh(positions, ratios, 0.38, color=COLOURS[name], label=name)
            ax.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
        ax.axvline(1, color="black", linewidth=1, linestyle="--", label="SVC")
        ax.set(xlabel=f"{task}: times as fast as SVC", ylim=(len(rows) - 0.5, -0.5))
        ax.set_yticks(range(len(rows)), rows)
        ax.margins(x=0.1)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


if __name__ == "__main__":
    saved = json.loads((ROOT / "benchmarks/results/kernel.json").read_text())
    draw(saved["tables"][0]["figures"]).savefig(ROOT / "docs/benchmarks.png", dpi=90)
