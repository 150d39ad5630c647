"""Finding the suites, and running each contender in a fresh process."""

import multiprocessing
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from types import ModuleType

from . import suites
from .table import Figures, Outcome


def suite_names() -> list[str]:
    """The modules in benchmarks/suites."""
    return [m.name for m in pkgutil.iter_modules(suites.__path__) if not m.name.startswith("_")]


def load_suite(name: str) -> ModuleType:
    """The module of a suite."""
    return import_module(f"{suites.__name__}.{name}")


def run_row(suite: str, quick: bool, table: int, row: int, only: list[str]) -> Outcome:
    """Measure a row's contenders in turn. One that fails gets an ``"error"`` for its figures."""
    outcome = {}
    for place, contender in enumerate(load_suite(suite).tables(quick)[table].rows[row].contenders):
        if contender.is_installed and (not only or contender.name in only):
            with ProcessPoolExecutor(1, _context()) as process:
                job = process.submit(_measure, suite, quick, table, row, place)
                error = job.exception()
            outcome[contender.name] = {"error": repr(error)} if error else job.result()
    return outcome


def _measure(suite: str, quick: bool, table: int, row: int, place: int) -> Figures:
    return load_suite(suite).tables(quick)[table].rows[row].contenders[place].measure()


def _context() -> multiprocessing.context.BaseContext:
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    # Forking from a process that has only imported scikit-learn saves a second each time.
    multiprocessing.set_forkserver_preload(["sklearn.datasets", "sklearn.svm"])
    return multiprocessing.get_context("forkserver")
