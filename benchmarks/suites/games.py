"""Equilibria of matrix, bimatrix and convex games, beside Nashpy and lrslib's lrsnash."""

import json
import multiprocessing
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import data
from ..measure import measure
from ..table import OURS, Contender, Figures, Row, Table, Target, own_figure, speedup

_REFERENCE = data.FOLDER / "reference" / "games" / "games.json"
_VERTEX, _SUPPORT = "nashpy vertex", "nashpy support"
#: A peer that needs minutes is stopped after this many seconds, which then bound its time below.
_PATIENCE = 30.0


def ours(A: np.ndarray, B: np.ndarray) -> list[Any]:
    from skopt_course.games import BimatrixGame

    return BimatrixGame(payoffs=(A, B)).equilibria()


def nashpy(method: str, A: np.ndarray, B: np.ndarray) -> list[Any]:
    from nashpy import Game

    with warnings.catch_warnings(action="ignore"):
        return list(getattr(Game(A.astype(float), B.astype(float)), f"{method}_enumeration")())


def lrsnash(A: np.ndarray, B: np.ndarray) -> range:
    """As many items as it finds equilibria. The time includes the start of its process."""
    matrices = ("\n".join(" ".join(map(str, row)) for row in M) for M in (A, B))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "game")
        path.write_text("\n\n".join([f"{len(A)} {len(A.T)}", *matrices]) + "\n")
        printed = subprocess.check_output(["lrsnash", path], text=True, stderr=subprocess.DEVNULL)
    return range(int(re.findall(r"equilibria found: (\d+)", printed)[0]))


def or_stopped(figures: Callable[[], Figures]) -> Figures:
    """The figures from a process of their own, or a lower bound on the time if it is too slow."""
    with multiprocessing.get_context("spawn").Pool(1) as process:
        process.apply(nashpy, ["vertex", np.eye(2), np.eye(2)])  # Imports are not timed.
        try:
            return process.apply_async(figures).get(_PATIENCE)
        except multiprocessing.TimeoutError:
            return {"s": _PATIENCE, "note": "stopped unfinished"}


def reference_games(enumerate_: Callable[..., Any]) -> Figures:
    games = [game for game in json.loads(_REFERENCE.read_text()) if not game.get("large")]
    return {"games": len(games), "right": sum(is_right(enumerate_, game) for game in games)}


def is_right(enumerate_: Callable[..., Any], game: dict[str, Any]) -> bool:
    """Whether the list has the recorded equilibria and no others, to six digits."""
    read = np.vectorize(Fraction, otypes=[object])
    expected = read([e["x"] + e["y"] for e in game["equilibria"]]).astype(float)
    try:
        found = np.array([np.append(x, y) for x, y in enumerate_(read(game["A"]), read(game["B"]))])
    except (RuntimeError, TypeError):  # Nashpy crashes on some degenerate games.
        return False
    close = np.abs(found.reshape(-1, 1, expected.shape[1]) - expected).max(axis=2) < 1e-6
    return bool(close.any(axis=0).all() and close.any(axis=1).all())


def enumeration(enumerate_: Callable[..., Any], n: int, top: int) -> Figures:
    A, B = np.random.default_rng(n).integers(0, top + 1, (2, n, n))
    run = measure(
        partial(enumerate_, A, B), runs=1, warm_up=partial(enumerate_, A[:3, :3], B[:3, :3])
    )
    return {"s": run.seconds, "equilibria": len(run.result)}


def one_equilibrium(solve: Callable[..., Any], n: int, zero_sum: bool) -> Figures:
    A, B = np.random.default_rng(n).random((2, n, n))
    B = -A if zero_sum else B
    run = measure(partial(solve, A, B), runs=1, warm_up=partial(solve, A[:3, :3], B[:3, :3]))
    x, y = run.result
    return {"s": run.seconds, "regret": max((A @ y).max() - x @ A @ y, (x @ B).max() - x @ B @ y)}


def our_pivoting(A: np.ndarray, B: np.ndarray) -> Any:
    from skopt_course.games import BimatrixGame

    return BimatrixGame(payoffs=(A, B)).solve()


def our_program(A: np.ndarray, B: np.ndarray) -> Any:
    from skopt_course.games import MatrixGame

    return MatrixGame(payoffs=A).solve()


def nashpy_program(A: np.ndarray, B: np.ndarray) -> Any:
    from nashpy import Game

    return Game(A).linear_program()


def cournot(n: int) -> Figures:
    """No derivatives are given. The regret is measured with the closed-form best response."""
    from skopt_course.games import ConvexGame, Player

    random = np.random.default_rng(n)
    margins, capacities = 100 - random.uniform(10, 30, n), random.uniform(0.5, 5, n)
    firms = [
        Player(lambda q, i=i: q[i] * (q.sum() - margins[i]), 1, bounds=(0, capacities[i]))
        for i in range(n)
    ]
    run = measure(ConvexGame(firms).solve, runs=1)
    q = run.result.x
    room = margins - (q.sum() - q)
    best = np.clip(room / 2, 0, capacities)
    regret = ((best - q) * (room - best - q)).max() if run.result.success else np.inf
    return {"s": run.seconds, "regret": regret}


def enumeration_table(quick: bool) -> Table:
    cases = [(n, top) for n in (10, 12, 14) for top in (10**6, 99, 4)]
    rows = []
    for n, top in cases[:1] if quick else cases:
        timed = partial(enumeration, n=n, top=top)
        contenders = [Contender(OURS, partial(timed, ours))]
        if shutil.which("lrsnash"):
            contenders.append(Contender("lrsnash", partial(timed, lrsnash)))
        if (n, top) == cases[0] and not quick:
            slow = partial(timed, partial(nashpy, "vertex"))
            contenders.append(Contender(_VERTEX, partial(or_stopped, slow), "nashpy"))
        rows.append(Row(f"{n} x {n}, 0 to {top}", contenders))
    targets = [
        speedup("s", _VERTEX, at_least=100),
        speedup("s", "lrsnash", at_least=0.5),
        Target(
            "equilibria that only one of us and lrsnash counts",
            lambda outcome: abs(outcome[OURS]["equilibria"] - outcome["lrsnash"]["equilibria"]),
            at_most=0,
        ),
    ]
    return Table("All equilibria of games with random integer payoffs", rows, targets)


def reference_table() -> Table:
    contenders = [Contender(OURS, partial(reference_games, ours))] + [
        Contender(name, partial(reference_games, partial(nashpy, method)), "nashpy")
        for name, method in ((_VERTEX, "vertex"), (_SUPPORT, "support"))
    ]
    rows = [Row("Gambit and lrslib", contenders)]
    return Table("Reference games", rows, [own_figure("right", at_least=45)])


def single_table() -> Table:
    zero_sum = partial(one_equilibrium, n=1000, zero_sum=True)
    rows = [
        Row("bimatrix 200", [Contender(OURS, partial(one_equilibrium, our_pivoting, 200, False))]),
        Row(
            "zero-sum 1000",
            [
                Contender(OURS, partial(zero_sum, our_program)),
                Contender(
                    "nashpy", partial(or_stopped, partial(zero_sum, nashpy_program)), "nashpy"
                ),
            ],
        ),
        Row("Cournot 100", [Contender(OURS, partial(cournot, 100))]),
    ]
    targets = [own_figure("regret", at_most=1e-8), speedup("s", "nashpy", at_least=1)]
    return Table("One equilibrium", rows, targets)


def tables(quick: bool) -> list[Table]:
    if quick:
        return [enumeration_table(quick)]
    reference = [reference_table()] if _REFERENCE.is_file() else []
    return [*reference, enumeration_table(quick), single_table()]
