"""The constrained methods on the Hock-Schittkowski problems, beside SLSQP and trust-constr."""

from functools import partial

import numpy as np

from .. import hock_schittkowski as problems
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target


def sweep(method: str) -> Figures:
    problems.judge(method, "HS21", record=0.0)  # An untimed warm-up.
    judged = (problems.judge(method, *entry) for entry in problems.records().items())
    verdicts = [verdict for verdict in judged if verdict]
    return {
        "problems": len(verdicts),
        "solved": sum(v.solved for v in verdicts),
        "successes": sum(v.claimed for v in verdicts),
        "false successes": sum(v.claimed and not v.is_kkt for v in verdicts),
        "total s": sum(v.seconds for v in verdicts),
        "median s": float(np.median([v.seconds for v in verdicts])),
    }


def lead(peer: str, outcome: Outcome) -> float:
    return outcome[OURS]["solved"] - outcome[peer]["solved"]


def false_successes(outcome: Outcome) -> float:
    return sum(f["false successes"] for name, f in outcome.items() if name not in problems.PEERS)


def tables(quick: bool) -> list[Table]:
    if quick or not problems.RECORDS.is_file():
        return []
    contenders = [
        Contender(OURS if name == "minimize" else name, partial(sweep, name), "optiprofiler")
        for name in (*problems.METHODS, *problems.PEERS)
    ]
    targets = [
        Target(f"solved: {OURS} - {peer}", partial(lead, peer), at_least=1)
        for peer in problems.PEERS
    ]
    targets.append(Target("false successes of all our methods", false_successes, at_most=0))
    title = f"Constrained problems from their standard starts, {problems.SECONDS:g} s for each"
    return [Table(title, [Row("Hock-Schittkowski", contenders)], targets)]
