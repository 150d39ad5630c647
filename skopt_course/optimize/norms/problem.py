"""What the three solvers are given, and what they return."""

from dataclasses import dataclass
from typing import NamedTuple

from .._result import Status
from .._runtime.blocks import Blocks
from .._runtime.budget import Budget
from .._typing import Array
from .frame import Frame


@dataclass(frozen=True)
class Problem:
    """min ‖y - Ãθ‖ over blocks of `Design` rows."""

    blocks: Blocks
    n_rows: int
    is_sparse: bool
    frame: Frame
    #: Of several optimal θ, the one with the least ``probe @ θ`` is wanted.
    probe: Array
    budget: Budget


class Answer(NamedTuple):
    """A model, with a lower bound on the optimum that comes from multipliers."""

    theta: Array
    bound: float
    solver: str
    nit: int
    #: The limit that ended the run, if one did.
    limit: Status | None = None
