"""Fit a cubic in the 1-, 2- and ∞-norm to data with three outliers."""

import matplotlib.pyplot as plt
import numpy as np

from skopt_course import NormRegression
from skopt_course.plot import NormFitDisplay

x = np.linspace(-2, 2, 41)
X, y = x[:, None], x**3 - 2 * x + np.random.default_rng(0).normal(0, 0.25, len(x))
y[[12, 24, 29]] += [4, 6, 5]

fits = [NormRegression(p, degree=3).fit(X, y) for p in (1, 2, np.inf)]
for fit in fits:
    coefficients = np.append(fit.intercept_, fit.coef_).round(3)
    norm = fit.certificate_.primal_objective
    print(f"p = {fit.p:<3}  norm {norm:7.4f}  coefficients of 1, x, x², x³: {coefficients}")

NormFitDisplay.from_estimators(fits, X, y).ax_.set_title("The best cubic in three norms")
plt.show()
