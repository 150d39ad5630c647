"""The histories of one run or of several."""

from collections.abc import Mapping
from typing import Any

from ..optimize import History, Result


def read_histories(result: Any, default_name: str) -> dict[str, History]:
    """The history of a Result, or of each in a mapping from names to Results."""
    runs = {default_name: result} if isinstance(result, Result) else result
    if not isinstance(runs, Mapping) or {type(run) for run in runs.values()} != {Result}:
        raise TypeError("result must be a Result, or a dict from names to Results.")
    if not all(run.get("history") for run in runs.values()):
        raise ValueError("The result has no iterates. Run the method with history=True.")
    return {str(name): run.history for name, run in runs.items()}
