"""How a suite describes what to measure and what to expect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

#: One contender's results by column. A name that starts with "_" is neither shown nor saved.
Figures = dict[str, Any]
#: The figures of one row, by contender.
Outcome = dict[str, Figures]

OURS = "skopt_course"


@dataclass(frozen=True)
class Contender:
    """One library on one problem. ``measure`` runs in a process of its own."""

    name: str
    measure: Callable[[], Figures]
    #: A top-level module without which the contender is left out.
    requires: str | None = None

    @property
    def is_installed(self) -> bool:
        return self.requires is None or find_spec(self.requires) is not None


@dataclass(frozen=True)
class Row:
    """One problem, and everyone who solves it."""

    name: str
    contenders: Sequence[Contender]


@dataclass(frozen=True)
class Target:
    """A number computed from each row that has the figures for it, and its bounds."""

    name: str
    value: Callable[[Outcome], float]
    at_least: float | None = None
    at_most: float | None = None
    #: A bound on the geometric mean over the rows.
    mean_at_least: float | None = None
    #: The names of the rows it is about, if not all.
    rows: Sequence[str] | None = None


@dataclass(frozen=True)
class Table:
    """Rows with the same columns and targets."""

    title: str
    rows: Sequence[Row]
    targets: Sequence[Target] = ()


def speedup(column: str, peer: str, ours: str = OURS, **bounds: Any) -> Target:
    """The peer's time in a column, divided by ours."""
    name = f"{column}: {peer} / {ours}"
    return Target(name, lambda outcome: outcome[peer][column] / outcome[ours][column], **bounds)


def own_figure(column: str, **bounds: Any) -> Target:
    """One of our own figures."""
    return Target(column, lambda outcome: outcome[OURS][column], **bounds)
