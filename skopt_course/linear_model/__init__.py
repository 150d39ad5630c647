"""Linear quantile regression: one quantile under scikit-learn's name, or many at once."""

from ..regression._summary import QuantileSummary
from ._multi_quantile import MultiQuantileRegressor
from ._quantile import QuantileRegressor

__all__ = ["MultiQuantileRegressor", "QuantileRegressor", "QuantileSummary"]
