"""Which candidates of a grid have work in common."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._estimator.callbacks import has_callbacks
from .._estimator.machines import SupportVectorMachine
from .._solvers.svm import PathPoint

Settings = Mapping[str, Any]
#: The arguments in which the candidates of one path may differ.
ALONG_PATHS = "C", "epsilon", "nu"


class Member(NamedTuple):
    """A candidate's number in the grid, and its last step, unfitted."""

    number: int
    machine: Any


@dataclass
class Family:
    """Candidates whose earlier steps are the same."""

    #: The pipeline with their settings of those steps, or None. Only copies of it get fitted.
    pipeline: Pipeline | None
    #: Candidates that differ only in C, ε and ν, in the order in which they are solved.
    paths: list[list[Member]] = field(default_factory=list)
    #: Those whose last step has to be fitted by itself.
    singles: list[Member] = field(default_factory=list)


class Plan(NamedTuple):
    """The families, and the numbers of the candidates that end in none of our machines."""

    families: list[Family]
    strangers: list[int]


def configured(estimator: Any, settings: Settings) -> Any:
    """A new estimator with these settings, which may be estimators themselves."""
    return clone(estimator).set_params(**clone(dict(settings), safe=False))


def _quickly_configured(blank: SupportVectorMachine, settings: Settings) -> SupportVectorMachine:
    """`configured`, for an unfitted machine. Cloning one takes longer than a small fit."""
    are_plain = all(isinstance(value, int | float | str) for value in settings.values())
    if are_plain and settings.keys() <= vars(blank).keys() and not has_callbacks(blank):
        return blank._copy(**settings)
    return configured(blank, settings)


def _is_ours(step: Any) -> bool:
    """Whether it is one of our machines. The caller's subclass may fit or predict otherwise."""
    is_own_class = type(step).__module__.startswith("skopt_course.")
    return is_own_class and isinstance(step, SupportVectorMachine)


def make_plan(estimator: Any, candidates: Sequence[Settings]) -> Plan:
    """Sort the candidates into families and paths."""
    # A subclass of Pipeline may treat its steps differently, as one that resamples does.
    is_pipeline = type(estimator) is Pipeline and estimator.steps and not has_callbacks(estimator)
    name, default = estimator.steps[-1] if is_pipeline else ("", estimator)
    prefix = f"{name}__" if is_pipeline else ""
    families: dict[Hashable, Family] = {}
    paths: dict[Hashable, tuple[SupportVectorMachine, list[Member]]] = {}
    blanks, strangers = dict[int, SupportVectorMachine](), []
    is_routed = get_config()["enable_metadata_routing"]
    for number, settings in enumerate(candidates):
        last = settings.get(name, default)
        if not _is_ours(last) or "steps" in settings:
            strangers.append(number)
            continue
        own = {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}
        earlier = {k: v for k, v in settings.items() if not k.startswith(prefix) and k != name}
        stop: Settings = {k: own.pop(k) for k in ALONG_PATHS if k in own and k in vars(last)}
        # With routing, the metadata that reach the last step depend on what it has requested.
        if (key := (settings_key(earlier), id(last) if is_routed else None)) not in families:
            pipeline = configured(estimator, earlier) if earlier else estimator
            families[key] = Family(pipeline if is_pipeline else None)
        if id(last) not in blanks:
            blanks[id(last)] = clone(last)
        if (path_key := (key, id(last), settings_key(own))) not in paths:
            paths[path_key] = _quickly_configured(blanks[id(last)], own), []
            families[key].paths.append(paths[path_key][1])
        first, path = paths[path_key]
        machine = configured(first, stop) if has_callbacks(first) else first._copy(**stop)
        (path if _follows_paths(machine) else families[key].singles).append(Member(number, machine))
    for family in families.values():
        family.paths = [_in_order(path) for path in family.paths if path]
    return Plan(list(families.values()), strangers)


def settings_key(settings: Settings) -> Hashable:
    """Equal for equal numbers and strings, and for anything else if it is the same object."""

    def identity(value: Any) -> Any:
        return (type(value), value) if isinstance(value, int | float | str) else id(value)

    return tuple((name, identity(settings[name])) for name in sorted(settings))


def _follows_paths(machine: SupportVectorMachine) -> bool:
    """Whether a fit along a path gives this machine the model and the reports of its own."""
    if has_callbacks(machine):
        return False
    try:
        machine._check_arguments()
    except (TypeError, ValueError):
        return False
    return not (machine._has_limits or machine.verbose) and math.inf > machine._stop.C


def _in_order(path: list[Member]) -> list[Member]:
    """From neighbour to neighbour: C rises for the widest tube, falls for the next, and so on."""
    tubes = sorted({_tube(member.machine._stop) for member in path})

    def place(member: Member) -> tuple[int, float]:
        row = tubes.index(_tube(stop := member.machine._stop))
        return row, -stop.C if row % 2 else stop.C

    return sorted(path, key=place)


def _tube(stop: PathPoint) -> float:
    """What rises with the number of support vectors."""
    return -stop.epsilon if stop.nu is None else stop.nu
