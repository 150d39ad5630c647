"""Predict a 90% interval for each price. Prints the share of held-out prices within theirs."""

import numpy as np
from sklearn.model_selection import train_test_split

from skopt_course.linear_model import QuantileRegressor

data = np.load("diamonds.npz")
X, X_test, y, y_test = train_test_split(data["X"], data["y"], random_state=0)
low, high = (QuantileRegressor(quantile=q, alpha=0).fit(X, y).predict(X_test) for q in (0.05, 0.95))
print(np.mean((low <= y_test) & (y_test <= high)))
