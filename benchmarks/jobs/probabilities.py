"""Give each mail a calibrated probability of being spam. Prints the held-out log loss."""

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skopt_course.svm import SVC

data = np.load("spam.npz")
X, X_test, y, y_test = train_test_split(data["X"], data["y"], random_state=0)
model = make_pipeline(StandardScaler(), CalibratedClassifierCV(SVC(), ensemble=False))
print(log_loss(y_test, model.fit(X, y).predict_proba(X_test)))
