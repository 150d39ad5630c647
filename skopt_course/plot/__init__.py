"""Pictures of models, runs, fronts and games. They need matplotlib, from the extra ``plot``."""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "skopt_course.plot needs matplotlib. Install it with `pip install matplotlib`, or install "
        "skopt_course with its extra `plot`.",
        name="matplotlib",
    ) from error

from ._best_responses import BestResponseDisplay
from ._clusters import ClusterDisplay
from ._convergence import ConvergenceDisplay
from ._iterates import IteratesDisplay
from ._margin import MarginDisplay
from ._pareto import ParetoFrontDisplay
from ._pareto_set import ParetoSetDisplay
from ._quantiles import QuantileCoefficientsDisplay, QuantileFitDisplay
from ._regression import NormFitDisplay, TubeDisplay
from ._search import GridSearchDisplay

__all__ = [
    "BestResponseDisplay",
    "ClusterDisplay",
    "ConvergenceDisplay",
    "GridSearchDisplay",
    "IteratesDisplay",
    "MarginDisplay",
    "NormFitDisplay",
    "ParetoFrontDisplay",
    "ParetoSetDisplay",
    "QuantileCoefficientsDisplay",
    "QuantileFitDisplay",
    "TubeDisplay",
]
