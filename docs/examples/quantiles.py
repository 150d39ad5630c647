"""Fit 19 quantiles of rents whose spread grows with the area, and draw their coefficients."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skopt_course.linear_model import MultiQuantileRegressor
from skopt_course.plot import QuantileCoefficientsDisplay, QuantileFitDisplay

random = np.random.default_rng(0)
X = pd.DataFrame({"area": random.uniform(20, 120, 1000), "floor": random.integers(8, size=1000)})
rent = (200 + X.area * (10 + 2 * random.normal(size=1000))).rename("rent")

model = MultiQuantileRegressor(np.arange(1, 20) / 20).fit(X, rent)
summary = model.summary(X, rent)
print(summary.to_frame().xs("area", level="term").iloc[::9].round(2))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
QuantileCoefficientsDisplay.from_summary(summary, terms=["area"], ax=left)
QuantileFitDisplay.from_estimator(model, X, rent, feature="area", ax=right)
plt.show()
