"""Separate two classes with a hard margin, and two that overlap with a soft one."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_iris

from skopt_course import HardMarginSVC, SoftMarginSVC
from skopt_course.plot import MarginDisplay

iris = load_iris()
X, y = iris.data[:, 2:], iris.target_names[iris.target]
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")

rows = y != "virginica"
for dual in False, True:
    hard = HardMarginSVC(dual=dual).fit(X[rows], y[rows])
    form = "dual" if dual else "primal"
    print(f"Hard margin, {form}: w = {hard.coef_[0].round(4)}, b = {hard.intercept_[0]:.4f}")
print(f"  margin {hard.margin_:.4f}, multipliers {hard.multipliers_[hard.support_].round(4)}")
MarginDisplay.from_estimator(hard, X[rows], y[rows], ax=left)

rows = y != "setosa"
soft = SoftMarginSVC(C=10).fit(X[rows], y[rows])
print(f"Soft margin: w = {soft.coef_[0].round(4)}, b = {soft.intercept_[0]:.4f}")
print(f"  total slack {soft.slack_.sum():.4f}, misclassified {(soft.slack_ > 1).sum()}")
print(f"  {soft.certificate_}")
MarginDisplay.from_estimator(soft, X[rows], y[rows], ax=right)

for ax, title in (left, "Hard margin"), (right, "Soft margin, C = 10"):
    ax.set(title=title, xlabel=iris.feature_names[2], ylabel=iris.feature_names[3])
plt.show()
