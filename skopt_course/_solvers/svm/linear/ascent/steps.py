"""Counting the steps of coordinate ascent, and watching its limits."""

import math

from ....._base.result import Status
from ....._base.runtime.budget import Budget
from ..answer import DEFAULT_STEPS

NAME = "coordinate-ascent"
#: The default limit on sweeps. Text takes about a hundred, and a nearly singular problem thousands.
_DEFAULT_SWEEPS = 50_000
#: The entries that one compiled call visits, so that limits are seen in time.
_ENTRIES_AT_ONCE = 2e7


class AscentSteps:
    """The steps that ``max_iter`` bounds: sweeps for one problem, or else whole rounds."""

    def __init__(self, budget: Budget, *, are_sweeps: bool) -> None:
        self._budget, self._are_sweeps = budget, are_sweeps
        self.nit = 0
        #: The limit that has been reached, if any.
        self.status: Status | None = None
        #: The error that is reported to an observer.
        self.error = math.inf

    def sweeps_at_once(self, n_entries: float) -> int:
        """How many sweeps over this many entries may pass before `may_go_on` is asked."""
        return 1 if self._are_sweeps else int(_ENTRIES_AT_ONCE / n_entries) + 1

    def may_go_on(self, n_sweeps: int) -> bool:
        """Note some sweeps, and say whether the round may go on."""
        if not self._are_sweeps:
            return not self._budget.is_over()
        self.nit += n_sweeps
        self.status = self._budget.spent(NAME, self.nit, self.error, _DEFAULT_SWEEPS)
        return self.status is None

    def end_round(self) -> None:
        """Note a round."""
        if not self._are_sweeps:
            self.nit += 1
            self.status = self._budget.spent(NAME, self.nit, self.error, DEFAULT_STEPS)
