"""Reduce a photograph to 64 colours. Prints the mean squared error of its pixels."""

import numpy as np
from sklearn.datasets import load_sample_image

from skopt_course.cluster import KMeans

pixels = load_sample_image("china.jpg").reshape(-1, 3) / 255
model = KMeans(64, random_state=0).fit(pixels)
print(np.mean((model.cluster_centers_[model.labels_] - pixels) ** 2))
