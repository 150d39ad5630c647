"""Separate two moons with a Gaussian kernel, and three classes with a polynomial one."""

import matplotlib.pyplot as plt
from sklearn.datasets import make_blobs, make_moons
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skopt_course.plot import MarginDisplay
from skopt_course.svm import SVC

moons = make_moons(100, noise=0.15, random_state=0)
blobs = make_blobs(90, centers=[[0, 0], [4, 1], [1, 4]], random_state=1)
exercises = {
    "Gaussian kernel, γ = 1": (SVC(C=10, gamma=1), moons),
    "Quadratic kernel, three classes": (SVC(kernel="poly", degree=2, coef0=1), blobs),
}

_, axes = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained")
for ax, (title, (svm, (X, y))) in zip(axes, exercises.items(), strict=True):
    model = make_pipeline(StandardScaler(), svm).fit(X, y)
    print(f"{title}: {len(svm.support_)} support vectors, accuracy {model.score(X, y):.2f}")
    print(f"  {svm.certificate_}")
    MarginDisplay.from_estimator(model, X, y, ax=ax)
    ax.set_title(title)
plt.show()
