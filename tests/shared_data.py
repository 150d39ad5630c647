"""Where the tests find the reference data, which is not part of the repository."""

import os
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(os.environ.get("SKOPT_COURSE_DATA", Path(__file__).parents[2] / "shared"))


def path(*parts):
    """A file of the data folder. Without the folder the test skips; a missing file fails it."""
    if not FOLDER.is_dir():
        pytest.skip("no reference data: set SKOPT_COURSE_DATA to its folder")
    return FOLDER.joinpath(*parts)


def load(name):
    with np.load(path("data", f"{name}.npz")) as file:
        return file["X"], file["y"]
