"""Run k-means and k-median from the same centres. Outliers drag only the mean."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_blobs

from skopt_course import KMeansLloyd, KMedian
from skopt_course.plot import ClusterDisplay

X, _ = make_blobs(75, centers=[[0, 0], [5, 0], [2, 5]], cluster_std=0.7, random_state=0)
X = np.vstack([X, [[12, 1], [13, 0], [12.5, -1], [13, 2], [12, -2]]])
start = [[-2, 2], [2, -2], [-1, 4]]
models = {
    "k-means": KMeansLloyd(3, init=start, history=True),
    "k-median": KMedian(3, init=start, history=True),
}

_, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit(X)
    print(f"{name}: cost by iteration {model.inertia_history_.round(2)}")
    print(f"  centres {model.cluster_centers_.round(2).tolist()}")
    ClusterDisplay.from_estimator(model, X, ax=ax)
    ax.set_title(name)
plt.show()
