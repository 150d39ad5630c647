"""Pareto fronts beside pymoo's NSGA-II, and `pareto_minima` beside pymoo's filter.

Our objectives and constraints are plain callables without derivatives. NSGA-II runs on pymoo's
own vectorized problems, with a population of 100 for 200 generations.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..measure import measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure, speedup

_POINTS = 100
_GENERATIONS = 200
_REFERENCE_POINTS = 5000
_RUNS = 3
_NSGA, _FILTER, _SORTING = "NSGA-II", "pymoo", "pymoo's sorting"


class Case(NamedTuple):
    arguments: dict[str, Any]
    #: Points of the true front.
    reference: Callable[[], np.ndarray]
    #: For each row of objectives, at least its distance from the true front.
    distance: Callable[[np.ndarray], np.ndarray]
    peer_arguments: dict[str, int]


def zdt(shape: Callable[[Any], Any]) -> Case:
    def second(x: np.ndarray) -> float:
        g = 1 + 9 * np.sum(x[1:]) / 29
        return g * (1 - shape(x[0] / g))

    first = np.linspace(0, 1, _REFERENCE_POINTS)
    return Case(
        {"objectives": [lambda x: x[0], second], "bounds": [(0, 1)] * 30},
        lambda: np.column_stack([first, 1 - shape(first)]),
        lambda f: np.abs(f[:, 1] - 1 + shape(f[:, 0])),
        {"n_var": 30},
    )


def bnh() -> Case:
    def second(first: np.ndarray) -> np.ndarray:
        """The Pareto set is x₁ = x₂ up to 3, and then x₂ = 3."""
        x1 = np.sqrt(np.where(first < 72, first / 8, first / 4 - 9))
        return (x1 - 5) ** 2 + (np.minimum(x1, 3) - 5) ** 2

    first = np.linspace(0, np.sqrt(136), _REFERENCE_POINTS) ** 2
    arguments = {
        "objectives": [lambda x: 4 * x @ x, lambda x: (x - 5) @ (x - 5)],
        "constraints": [
            {"type": "ineq", "fun": lambda x: 25 - (x[0] - 5) ** 2 - x[1] ** 2},
            {"type": "ineq", "fun": lambda x: (x[0] - 8) ** 2 + (x[1] + 3) ** 2 - 7.7},
        ],
        "bounds": [(0, 5), (0, 3)],
    }
    return Case(
        arguments,
        lambda: np.column_stack([first, second(first)]),
        lambda f: np.abs(f[:, 1] - second(f[:, 0])),
        {},
    )


def dtlz2() -> Case:
    def radius(x: np.ndarray) -> float:
        return 1 + np.sum((x[2:] - 0.5) ** 2)

    objectives = [
        lambda x: radius(x) * np.cos(x[0] * np.pi / 2) * np.cos(x[1] * np.pi / 2),
        lambda x: radius(x) * np.cos(x[0] * np.pi / 2) * np.sin(x[1] * np.pi / 2),
        lambda x: radius(x) * np.sin(x[0] * np.pi / 2),
    ]
    return Case(
        {"objectives": objectives, "bounds": [(0, 1)] * 12},
        lambda: sphere(_REFERENCE_POINTS, 3),
        lambda f: np.abs(np.linalg.norm(f, axis=1) - 1),
        {"n_var": 12, "n_obj": 3},
    )


CASES = {"ZDT1": zdt(np.sqrt), "ZDT2": zdt(np.square), "BNH": bnh(), "DTLZ2": dtlz2()}


def sphere(n: int, s: int) -> np.ndarray:
    points = np.abs(np.random.default_rng(0).normal(size=(n, s)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def cloud(n: int, s: int) -> np.ndarray:
    return np.random.default_rng(0).random((n, s))


def our_front(name: str) -> np.ndarray:
    from skopt_course.multiobjective import MultiobjectiveProblem

    return MultiobjectiveProblem(**CASES[name].arguments).pareto_front(_POINTS).f


def nsga_front(name: str) -> np.ndarray:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem(name.lower(), **CASES[name].peer_arguments)
    return minimize(problem, NSGA2(pop_size=_POINTS), ("n_gen", _GENERATIONS), seed=1).F


def judge_front(front: Callable[[str], np.ndarray], name: str) -> Figures:
    run, case = measure(partial(front, name), runs=_RUNS), CASES[name]
    return {
        "front s": run.seconds,
        "points": len(run.result),
        "IGD": float(KDTree(run.result).query(case.reference())[0].mean()),
        "distance": float(case.distance(run.result).max()),
    }


def judge_filter(name: str, points: Callable[[], np.ndarray]) -> Figures:
    call: Any
    if name == OURS:
        from skopt_course.multiobjective import pareto_minima as call
    else:
        from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting, find_non_dominated

        sorting = partial(NonDominatedSorting().do, only_non_dominated_front=True)
        call = find_non_dominated if name == _FILTER else sorting
    run = measure(partial(call, data := points()), runs=_RUNS)
    return {
        "filter s": run.seconds,
        "minima": len(data[run.result]),
        "peak / input": run.peak_mb * 2**20 / data.nbytes,
    }


def disagreement(outcome: Outcome) -> float:
    return abs(outcome[OURS]["minima"] - outcome[_FILTER]["minima"])


def front_table() -> Table:
    rows = [
        Row(
            name,
            [
                Contender(OURS, partial(judge_front, our_front, name)),
                Contender(_NSGA, partial(judge_front, nsga_front, name), "pymoo"),
            ],
        )
        for name in CASES
    ]
    targets = [
        own_figure("points", at_least=_POINTS),
        own_figure("distance", at_most=1e-5),
        speedup("IGD", _NSGA, at_least=1),
        speedup("front s", _NSGA, at_least=1),
    ]
    return Table("Pareto fronts of 100 points, without derivatives", rows, targets)


def filter_table() -> Table:
    sizes = [(10_000, 2), (10_000, 3), (10_000, 4), (10_000, 6), (1_000_000, 2), (1_000_000, 3)]
    rows, large = [], []
    for n, s in sizes:
        peers = [_FILTER, _SORTING] if n * s <= 30_000 else [_FILTER]
        for draw in (cloud, sphere):
            judge = partial(judge_filter, points=partial(draw, n, s))
            contenders = [Contender(name, partial(judge, name), "pymoo") for name in peers]
            name = f"{draw.__name__}, {n:,} x {s}"
            rows.append(Row(name, [Contender(OURS, partial(judge, OURS)), *contenders]))
            large += [name] * (n > 10_000)
    targets = [
        speedup("filter s", _FILTER, at_least=1),
        Target("difference in the number of minima", disagreement, at_most=0),
        own_figure("peak / input", at_most=5, rows=large),
    ]
    return Table("The minima of a set of points", rows, targets)


def tables(quick: bool) -> list[Table]:
    return [] if quick else [front_table(), filter_table()]
