"""The evidence that a fitted model is optimal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .result import INTERRUPTIONS, Status


@dataclass(frozen=True, repr=False)
class Certificate:
    """Bounds on the optimum, recomputed in float64 at the returned model.

    By weak duality, ``dual_objective <= optimum <= primal_objective``.

    Attributes
    ----------
    status : Status
        ``"optimal"`` if the check passed, otherwise why the solver ended.
    solver : str
        The solver that produced the model.
    primal_objective : float
        The objective of the returned model.
    dual_objective : float
        The dual objective of the returned multipliers.
    violation : float
        The largest violation of an optimality condition, in the units of the model's output.
    message : str
        What the status leaves unsaid: an assumption, or a cause and its remedy.

    Examples
    --------
    >>> from skopt_course.optimize import Certificate, Status
    >>> print(Certificate(Status.OPTIMAL, "smo", 50.0, 49.999, 4e-4))
    optimal (smo): primal 50, dual 49.999, relative gap 2.0e-05, violation 4.0e-04
    """

    status: Status
    solver: str
    primal_objective: float
    dual_objective: float
    violation: float
    message: str = ""

    @property
    def optimal(self) -> bool:
        """Whether the check proved the model optimal to the requested tolerance."""
        return self.status == Status.OPTIMAL

    @property
    def checked(self) -> bool:
        """False if the fit was stopped before a check could be made. All figures are then NaN."""
        return not (self.status in INTERRUPTIONS and math.isnan(self.violation))

    @property
    def relative_gap(self) -> float:
        """The distance between the two objectives, as a share of the larger one."""
        size = max(abs(self.primal_objective), abs(self.dual_objective))
        return abs(self.primal_objective - self.dual_objective) / size if size else 0.0

    def __repr__(self) -> str:
        figures = (
            f"{self.status} ({self.solver}): primal {self.primal_objective:.9g}, "
            f"dual {self.dual_objective:.9g}, relative gap {self.relative_gap:.1e}, "
            f"violation {self.violation:.1e}"
        )
        if not self.checked:
            figures = f"{self.status} ({self.solver}): the check was not made"
        return f"{figures}. {self.message}" if self.message else figures


def unchecked(status: Status, solver: str, message: str = "") -> Certificate:
    """The certificate of a model that was stopped before its check."""
    return Certificate(status, solver, math.nan, math.nan, math.nan, message)


def combine(certificates: Sequence[Certificate]) -> Certificate:
    """Certify a sum of independent problems: it is only as good as its worst part."""
    if len(certificates) == 1:
        return certificates[0]
    worst = max(certificates, key=_badness)
    return Certificate(
        status=worst.status,
        solver="+".join(sorted({name for c in certificates for name in c.solver.split("+")})),
        primal_objective=sum(c.primal_objective for c in certificates),
        dual_objective=sum(c.dual_objective for c in certificates),
        violation=max(c.violation for c in certificates) if worst.checked else math.nan,
        message=worst.message,
    )


def _badness(certificate: Certificate) -> tuple[bool, ...]:
    status, has_message = certificate.status, bool(certificate.message)
    has_failed = status not in (Status.OPTIMAL, Status.STATIONARY)
    is_infeasible, is_unchecked = status == Status.INFEASIBLE, not certificate.checked
    return is_infeasible, is_unchecked, has_failed, not certificate.optimal, has_message
