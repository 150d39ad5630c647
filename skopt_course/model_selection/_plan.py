"""Which candidates of a grid have work in common."""

import math
from collections.abc import Hashable, Mapping, Sequence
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
from .._solvers.svm import PathPoint

#: The arguments of ``set_params``.
Parameters = Mapping[str, Any]
#: The arguments in which the candidates of one path may differ.
ALONG_PATHS = "C", "epsilon", "nu"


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


class Plan(NamedTuple):
    """The families, and the numbers of the candidates that end in none of our machines."""

    families: list[Family]
    foreign_candidates: list[int]


def make_plan(estimator: Any, candidates: Sequence[Parameters]) -> Plan:
    """Sort the candidates into families and paths."""
    planner = _Planner(estimator)
    for number, parameters in enumerate(candidates):
        planner.add(number, parameters)
    return planner.plan()


def configured(estimator: Any, parameters: Parameters) -> Any:
    """A new estimator with these parameters, which may be estimators themselves."""
    return clone(estimator).set_params(**clone(dict(parameters), safe=False))


def parameters_key(parameters: Parameters) -> Hashable:
    """Equal for equal numbers and strings, and for anything else if it is the same object."""

    def identity(value: Any) -> Any:
        return (type(value), value) if isinstance(value, int | float | str) else id(value)

    return tuple((name, identity(parameters[name])) for name in sorted(parameters))


class _Planner:
    """The families and paths of the candidates that it has been given so far."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        # A subclass of Pipeline may treat its steps differently, as one that resamples does.
        is_pipeline = type(estimator) is Pipeline and bool(estimator.steps)
        self._is_pipeline = is_pipeline and not has_callbacks(estimator)
        self._name: str = estimator.steps[-1][0] if self._is_pipeline else ""
        self._last_step = estimator.steps[-1][1] if self._is_pipeline else estimator
        self._prefix = f"{self._name}__" if self._is_pipeline else ""
        self._is_routed = get_config()["enable_metadata_routing"]
        self._families: dict[Hashable, Family] = {}
        #: For each path, its machine without the parameters that vary along it, and its candidates.
        self._paths: dict[Hashable, tuple[Any, list[Candidate]]] = {}
        #: An unfitted clone of each last step, by its id.
        self._clones: dict[int, Any] = {}
        self._foreign_candidates: list[int] = []

    def add(self, number: int, parameters: Parameters) -> None:
        last_step = parameters.get(self._name, self._last_step)
        if not _is_ours(last_step) or "steps" in parameters:
            self._foreign_candidates.append(number)
            return
        earlier, own, along_path = self._split(parameters, last_step)
        # With routing, the metadata that reach the last step depend on what it has requested.
        family_key = parameters_key(earlier), id(last_step) if self._is_routed else None
        if family_key not in self._families:
            pipeline = configured(self._estimator, earlier) if earlier else self._estimator
            self._families[family_key] = Family(pipeline if self._is_pipeline else None)
        family = self._families[family_key]

        path_key = family_key, id(last_step), parameters_key(own)
        if path_key not in self._paths:
            if id(last_step) not in self._clones:
                self._clones[id(last_step)] = clone(last_step)
            family.paths.append([])
            common = _quickly_configured(self._clones[id(last_step)], own)
            self._paths[path_key] = common, family.paths[-1]
        common, path = self._paths[path_key]

        machine = _quickly_configured(common, along_path)
        settings = _settings_for_a_path(machine)
        if settings:
            path.append(Candidate(number, machine, settings))
        else:
            family.solos.append(SoloCandidate(number, machine))

    def plan(self) -> Plan:
        for family in self._families.values():
            family.paths = [_in_order(path) for path in family.paths if path]
        return Plan(list(self._families.values()), self._foreign_candidates)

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


def _settings_for_a_path(machine: SupportVectorMachine) -> FitSettings | None:
    """The machine's settings, if a path gives it the model and the reports of its own fit."""
    if has_callbacks(machine):
        return None
    try:
        settings = machine.__fit_settings__()
    except (TypeError, ValueError):  # Its own fit raises that again, as a failed fit.
        return None
    if settings.has_limits or machine.verbose or math.isinf(settings.point.C):
        return None
    return settings


def _in_order(path: list[Candidate]) -> list[Candidate]:
    """From neighbour to neighbour: C rises for the widest tube, falls for the next, and so on."""
    tightnesses = sorted({_tightness(candidate.settings.point) for candidate in path})

    def place(candidate: Candidate) -> tuple[int, float]:
        point = candidate.settings.point
        rank = tightnesses.index(_tightness(point))
        return rank, -point.C if rank % 2 else point.C

    return sorted(path, key=place)


def _tightness(point: PathPoint) -> float:
    """A number that rises with the number of support vectors."""
    return -point.epsilon if point.nu is None else point.nu
