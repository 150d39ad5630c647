"""Errors and warnings for a model that does not exist, or is not what the caller wanted."""

from typing import Any

from ..._base.result import Status
from ..._solvers.svm.problem_sets import Regression
from ...exceptions import NotSeparableError, NotSeparableWarning, NoTubeError, WideTubeWarning
from ..warn import warn
from .settings import FitSettings


def report_outcome(settings: FitSettings, problems: Any, status: Status) -> None:
    """Raise if no model exists, and warn if it is of no use or not what was asked for."""
    if settings.penalized:
        if settings.penalized.is_crammer_singer and settings.penalized.has_l1_penalty:
            cure = "Use multi_class='ovr' for sparse weights."
            warn(f"Crammer and Singer's model has the L2 penalty, not 'l1'. {cure}", UserWarning)
    elif isinstance(problems, Regression):
        report_tube(status, settings.point.epsilon, problems.spread)
    else:
        require_separable(status)


def require_separable(status: Status) -> None:
    """Raise if C = ∞ has turned out to ask for the impossible."""
    if status == Status.INFEASIBLE:
        raise NotSeparableError(
            "C=inf asks for a hard margin, but the classes are not separable. Use a finite C."
        )


def report_tube(status: Status, epsilon: float, spread: float) -> None:
    """Raise if the tube is too narrow to exist, and warn if it holds every target anyway."""
    if status == Status.INFEASIBLE:
        raise NoTubeError(
            f"No tube of half-width epsilon={epsilon:g} holds every target, and C=inf "
            "allows no slack. Raise epsilon or use a finite C."
        )
    if 0 < spread <= 2 * epsilon:
        warn(
            f"epsilon={epsilon:g} covers all of y, whose range is {spread:.3g}, so the "
            "model is a constant. Lower epsilon or scale y.",
            WideTubeWarning,
        )


def report_inseparable(classes: str, on_inseparable: str | None) -> None:
    """Raise or warn, as `HardMarginSVC` was told to, that these classes have no margin."""
    cause = f"The data are not separable: no hyperplane lies between {classes}."
    remedy = "Use SoftMarginSVC to trade violations against the margin, or KernelSVC."
    if on_inseparable == "raise":
        raise NotSeparableError(f"{cause} {remedy}")
    warn(f"{cause} The model has the least total violation. {remedy}", NotSeparableWarning)
