"""Which candidates of a grid have work in common."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._estimator.base import with_arguments
from .._estimator.callbacks import has_callbacks
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.settings import FitSettings
from .._estimator.machines.shared_fits import KnownPaths, path_key
from .._solvers.svm import PathPoint

#: The arguments of ``set_params``.
Parameters = Mapping[str, Any]
#: The arguments in which the candidates of one path may differ.
ALONG_PATHS = "C", "epsilon", "nu"
NO_MACHINE = "anything, because the estimator holds none of skopt_course's support vector machines"


class Candidate(NamedTuple):
    """A candidate on a path: its number in the grid, its unfitted last step, and what that says."""

    number: int
    machine: Any
    settings: FitSettings


class SoloCandidate(NamedTuple):
    """A candidate whose last step has to be fitted by itself."""

    number: int
    machine: Any


@dataclass
class Family:
    """Candidates whose earlier steps are the same."""

    #: The pipeline with their parameters of those steps, or None. Only copies of it get fitted.
    pipeline: Pipeline | None
    #: Candidates that differ only in C, ε and ν, in the order in which they are solved.
    paths: list[list[Candidate]] = field(default_factory=list)
    solos: list[SoloCandidate] = field(default_factory=list)


class ForeignGroup(NamedTuple):
    """Candidates that end in none of our machines, and differ only in parameters of a path."""

    numbers: list[int]
    #: The paths of any machines of ours inside them.
    paths: KnownPaths


class Plan(NamedTuple):
    """The candidates, by what they can share."""

    families: list[Family]
    foreign_groups: list[ForeignGroup]
    #: Why some candidates share less than others would.
    reasons: list[str]


def make_plan(estimator: Any, candidates: Sequence[Parameters]) -> Plan:
    """Sort the candidates into families and paths."""
    planner = _Planner(estimator)
    for number, parameters in enumerate(candidates):
        planner.add(number, parameters)
    return planner.plan()


def configured(estimator: Any, parameters: Parameters) -> Any:
    """A new estimator with these parameters, which may be estimators themselves."""
    return clone(estimator).set_params(**clone(dict(parameters), safe=False))


def ends_in_machine(estimator: Any) -> bool:
    """Whether it is one of our machines, or a plain pipeline that ends in one."""
    return _is_ours(estimator.steps[-1][1] if _is_plain_pipeline(estimator) else estimator)


def holds_machine(value: Any) -> bool:
    """Whether it is one of our machines, or has one among its parameters at any depth."""
    return bool(_machines_in(value))


def parameters_key(parameters: Parameters) -> Hashable:
    """Equal for equal numbers and strings, and for anything else if it is the same object."""

    def identity(value: Any) -> Any:
        return (type(value), value) if isinstance(value, int | float | str) else id(value)

    return tuple((name, identity(parameters[name])) for name in sorted(parameters))


class _Planner:
    """The families and paths of the candidates that it has been given so far."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self._is_pipeline = _is_plain_pipeline(estimator)
        self._name: str = estimator.steps[-1][0] if self._is_pipeline else ""
        self._last_step = estimator.steps[-1][1] if self._is_pipeline else estimator
        self._prefix = f"{self._name}__" if self._is_pipeline else ""
        self._is_routed = get_config()["enable_metadata_routing"]
        self._families: dict[Hashable, Family] = {}
        #: For each path, its machine without the parameters that vary along it, and its candidates.
        self._paths: dict[Hashable, tuple[Any, list[Candidate]]] = {}
        #: An unfitted clone of each last step, by its id.
        self._clones: dict[int, Any] = {}
        self._foreign_groups: dict[Hashable, ForeignGroup] = {}
        self._reasons: list[str] = []

    def add(self, number: int, parameters: Parameters) -> None:
        last_step = parameters.get(self._name, self._last_step)
        if not _is_ours(last_step) or "steps" in parameters:
            self._add_foreign(number, parameters)
            return
        earlier, own, along_path = self._split(parameters, last_step)
        # With routing, the metadata that reach the last step depend on what it has requested.
        family_key = parameters_key(earlier), id(last_step) if self._is_routed else None
        if family_key not in self._families:
            pipeline = configured(self._estimator, earlier) if earlier else self._estimator
            self._families[family_key] = Family(pipeline if self._is_pipeline else None)
        family = self._families[family_key]

        key = family_key, id(last_step), parameters_key(own)
        if key not in self._paths:
            if id(last_step) not in self._clones:
                self._clones[id(last_step)] = clone(last_step)
            family.paths.append([])
            common = _quickly_configured(self._clones[id(last_step)], own)
            self._paths[key] = common, family.paths[-1]
        common, path = self._paths[key]

        machine = _quickly_configured(common, along_path)
        settings = self._settings_for_a_path(machine)
        if settings:
            path.append(Candidate(number, machine, settings))
        else:
            family.solos.append(SoloCandidate(number, machine))

    def plan(self) -> Plan:
        for family in self._families.values():
            family.paths = [_in_order(path) for path in family.paths if path]
            if all(
                len(path) == 1 for path in family.paths
            ):  # Neighbours can start from each other.
                family.paths.sort(key=_numeric_gamma)
        for group in self._foreign_groups.values():
            for points in group.paths.values():
                points.sort(key=_order_along(points))
        return Plan([*self._families.values()], [*self._foreign_groups.values()], self._reasons)

    def _add_foreign(self, number: int, parameters: Parameters) -> None:
        off_path = {k: v for k, v in parameters.items() if k.rpartition("__")[2] not in ALONG_PATHS}
        group = self._foreign_groups.setdefault(parameters_key(off_path), ForeignGroup([], {}))
        group.numbers.append(number)
        machines = _machines_in(configured(self._estimator, parameters))
        if not machines:
            self._reasons.append("the fits of candidates that hold none of our machines")
        for settings in filter(None, map(self._settings_for_a_path, machines)):
            points = group.paths.setdefault(path_key(settings), [])
            if settings.point not in points:
                points.append(settings.point)

    def _settings_for_a_path(self, machine: SupportVectorMachine) -> FitSettings | None:
        """The machine's settings, if a path gives it the model and the reports of its own fit."""
        try:
            settings = machine.__fit_settings__()
        except (TypeError, ValueError):  # Its own fit raises that again, as a failed fit.
            return None
        name = type(machine).__name__
        if machine.verbose or has_callbacks(machine):
            self._reasons.append(f"the fits of {name}, because each reports on itself")
        elif settings.has_limits:
            self._reasons.append(
                f"the fits of {name}, because each has its own max_iter or max_time"
            )
        elif math.isinf(settings.point.C):
            self._reasons.append(
                f"the fits of {name} with an infinite C, which may have no solution"
            )
        else:
            return settings
        return None

    def _split(self, parameters: Parameters, last_step: Any) -> tuple[Parameters, ...]:
        """Those of the earlier steps, those common to a path, and those that vary on it."""
        earlier, own, along_path = {}, {}, {}
        for name, value in parameters.items():
            own_name = name.removeprefix(self._prefix)
            if not name.startswith(self._prefix):
                if name != self._name:
                    earlier[name] = value
            elif own_name in ALONG_PATHS and own_name in vars(last_step):
                along_path[own_name] = value
            else:
                own[own_name] = value
        return earlier, own, along_path


def _is_plain_pipeline(estimator: Any) -> bool:
    """A subclass of Pipeline may treat its steps differently, as one that resamples does."""
    return type(estimator) is Pipeline and bool(estimator.steps) and not has_callbacks(estimator)


def _machines_in(value: Any) -> list[SupportVectorMachine]:
    if isinstance(value, SupportVectorMachine):
        return [value]
    if not hasattr(value, "get_params") or isinstance(value, type):
        return []
    parameters = value.get_params(deep=True).values()
    return [inner for inner in parameters if isinstance(inner, SupportVectorMachine)]


def _is_ours(step: Any) -> bool:
    """Whether it is one of our machines. The caller's subclass may fit or predict otherwise."""
    is_own_class = type(step).__module__.startswith("skopt_course.")
    return is_own_class and isinstance(step, SupportVectorMachine)


def _quickly_configured(machine: Any, parameters: Parameters) -> Any:
    """`configured`, for an unfitted machine. Cloning one takes longer than a small fit."""
    are_plain = all(isinstance(value, str | Number) for value in parameters.values())
    if are_plain and parameters.keys() <= vars(machine).keys() and not has_callbacks(machine):
        return with_arguments(machine, **parameters)
    return configured(machine, parameters)


def _numeric_gamma(path: list[Candidate]) -> float:
    gamma = path[0].settings.kernel.gamma
    return 0.0 if isinstance(gamma, str) else gamma


def _in_order(path: list[Candidate]) -> list[Candidate]:
    place = _order_along([candidate.settings.point for candidate in path])
    return sorted(path, key=lambda candidate: place(candidate.settings.point))


def _order_along(points: list[PathPoint]) -> Callable[[PathPoint], tuple[int, float]]:
    """A key that sorts from neighbour to neighbour.

    C rises for the widest tube, falls for the next, and so on.
    """
    tightnesses = sorted(set(map(_tightness, points)))

    def place(point: PathPoint) -> tuple[int, float]:
        rank = tightnesses.index(_tightness(point))
        return rank, -point.C if rank % 2 else point.C

    return place


def _tightness(point: PathPoint) -> float:
    """A number that rises with the number of support vectors."""
    return -point.epsilon if point.nu is None else point.nu
