"""`minimize` on everyday problems, smooth and with kinks, beside SciPy's."""

from functools import partial

import numpy as np

from ..everyday import SMOOTH
from ..everyday.judging import Attempt, attempt
from ..everyday.kinked import KINKED, KNOWN_MINIMA
from ..fits import SOLVERS, false_successes
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure

PROBLEMS = SMOOTH | KINKED
GROUPS = {"smooth": list(SMOOTH), "with kinks": list(KINKED), "all": list(PROBLEMS)}
#: A run is slow only if it takes more than this many seconds.
SLOW_SECONDS = 2.0
#: A run is slow only if it takes more than this many times SciPy's time.
SLOW_RATIO = 10.0
#: A quick run takes one problem in this many.
QUICK_STRIDE = 5


def run(name: str, library: str) -> Attempt:
    minimum = KNOWN_MINIMA[name]() if name in KNOWN_MINIMA else None
    attempt(SOLVERS[library], PROBLEMS[name](), np.inf)  # An untimed warm-up, without the polish.
    return attempt(SOLVERS[library], PROBLEMS[name](), minimum)


def one(name: str, library: str) -> Figures:
    found = run(name, library)
    return {
        "f": found.value,
        "calls": found.calls,
        "constraint calls": found.constraint_calls,
        "s": found.seconds,
        "success": found.claimed,
        "reached": found.reached,
    }


def sweep(names: list[str], library: str) -> Figures:
    attempts = [run(name, library) for name in names]
    return {
        "problems": len(attempts),
        "reached": sum(a.reached for a in attempts),
        "successes": sum(a.claimed for a in attempts),
        **false_successes(library, sum(a.is_false for a in attempts)),
        "median calls": float(np.median([a.calls for a in attempts])),
        "median s": float(np.median([a.seconds for a in attempts])),
        "most s": max(a.seconds for a in attempts),
        "_calls": [a.calls if a.reached else np.nan for a in attempts],
        "_seconds": [a.seconds for a in attempts],
    }


def call_ratio(outcome: Outcome) -> float:
    """The median, over the problems whose minimum both reach."""
    return float(np.nanmedian(np.divide(outcome[OURS]["_calls"], outcome["scipy"]["_calls"])))


def slow_runs(outcome: Outcome) -> float:
    ours, theirs = (np.array(outcome[library]["_seconds"]) for library in (OURS, "scipy"))
    return int(np.sum((ours > SLOW_SECONDS) & (ours > SLOW_RATIO * theirs)))


def tables(quick: bool) -> list[Table]:
    stride = QUICK_STRIDE if quick else 1
    singles = [
        Row(name, [Contender(library, partial(one, name, library)) for library in SOLVERS])
        for name in list(PROBLEMS)[::stride]
    ]
    groups = [
        Row(group, [Contender(side, partial(sweep, names[::stride], side)) for side in SOLVERS])
        for group, names in GROUPS.items()
    ]
    targets = [
        own_figure("false successes", at_most=0),
        Target("calls / scipy's", call_ratio, at_most=2, rows=["smooth", "all"]),
        Target(f"runs over {SLOW_RATIO:g}x scipy and {SLOW_SECONDS:g} s", slow_runs, at_most=0),
    ]
    return [Table("Everyday problems", singles), Table("Everyday problems in all", groups, targets)]
