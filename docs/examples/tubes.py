"""Fit a line whose tube holds every point, and a cubic that pays for the points outside."""

import matplotlib.pyplot as plt
import numpy as np

from skopt_course.plot import TubeDisplay
from skopt_course.svm import SVR

x = np.linspace(-2, 2, 40)
X, noise = x[:, None], np.random.default_rng(0).uniform(-1, 1, len(x))
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")

y = 1 + x + 0.45 * noise
line = SVR(kernel="linear", C=np.inf, epsilon=0.5).fit(X, y)
print(f"Without slack: w = {line.coef_[0, 0]:.4f}, b = {line.intercept_[0]:.4f}")
print(f"  largest residual {np.abs(y - line.predict(X)).max():.4f}")
TubeDisplay.from_estimator(line, X, y, ax=left)
left.set_title("Linear, without slack")

y = x**3 - 2 * x + noise
cubic = SVR(kernel="poly", degree=3, gamma=1, coef0=1, C=10, epsilon=0.7).fit(X, y)
print(f"Cubic kernel: support vectors {cubic.support_}")
print(f"  total slack {(cubic.slack_plus_ + cubic.slack_minus_).sum():.4f}")
print(f"  {cubic.certificate_}")
TubeDisplay.from_estimator(cubic, X, y, ax=right)
right.set_title("Cubic kernel, C = 10")
plt.show()
