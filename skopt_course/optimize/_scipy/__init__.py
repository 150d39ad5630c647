"""What `minimize` does only for programs that were written for `scipy.optimize.minimize`.

The methods of the course know nothing of this package.
"""

from .bad_start import failure_at_start
from .call import ScipyCall
from .methods import DERIVATIVE_FREE, SCIPY_METHODS
from .options import drop_unknown_keys, drop_unknown_options

__all__ = [
    "DERIVATIVE_FREE",
    "SCIPY_METHODS",
    "ScipyCall",
    "drop_unknown_keys",
    "drop_unknown_options",
    "failure_at_start",
]
