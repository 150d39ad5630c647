"""Redraw the pictures of the examples: ``python docs/pictures/make.py [name ...]``."""

import io
import runpy
import sys
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from PIL import Image

PICTURES = Path(__file__).parent
EXAMPLES = PICTURES.parent / "examples"


def redraw(example):
    """Run a script, and save what it shows with a palette, which makes the file far smaller."""
    with mock.patch.object(plt, "show"):
        runpy.run_path(str(example), run_name="__main__")
    plt.savefig(buffer := io.BytesIO(), dpi=90)
    plt.close("all")
    image = Image.open(buffer).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
    image.save(PICTURES / f"{example.stem}.png", optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    drawing = [
        path.stem for path in EXAMPLES.glob("*.py") if "plt.show()" in path.read_text("utf-8")
    ]
    for name in sys.argv[1:] or sorted(drawing):
        redraw(EXAMPLES / f"{name}.py")
