"""What the compiled sweeps of coordinate ascent take. `_loops/linear/sweeps.hpp` explains them."""

from typing import NamedTuple

from ...._base.arrays import Array


class AscentPoint(NamedTuple):
    """Where coordinate ascent stands: for one problem, or with a row for each of several."""

    beta: Array
    #: βX̃ and the model θ, which agree only in the limit.
    combination: Array
    theta: Array

    def of_problem(self, index: int) -> "AscentPoint":
        """Views of one problem's arrays."""
        return AscentPoint(self.beta[index], self.combination[index], self.theta[index])


class SweepOptions(NamedTuple):
    """How to sweep."""

    seed: int
    #: The sweeps before momentum sets in. A well-conditioned problem is solved sooner without it.
    plain_sweeps: int = 24
    #: A row is set aside if it is held at a bound by this many times the last sweep's violation.
    #: The model has about that far still to go.
    shrinking_margin: float = 3.0
    #: A column's squared length is capped at this many times a row's. Below 12 the damped weights
    #: follow too slowly, and above 40 the long columns slow the sweeps down again.
    longest_column: float = 20.0
