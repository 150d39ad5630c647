"""Tune a classifier on a table of numbers and categories. Prints the held-out accuracy."""

import pandas as pd
from scipy.stats import loguniform
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skopt_course.model_selection import RandomizedSearchCV, train_test_split
from skopt_course.svm import SVC

frame = pd.read_csv("census.csv")
y = frame.pop("income")
X_train, X_test, y_train, y_test = train_test_split(frame, y, random_state=0)
numbers = list(frame.select_dtypes("number"))
columns = ColumnTransformer(
    [("numbers", StandardScaler(), numbers)], remainder=OneHotEncoder(handle_unknown="ignore")
)
space = {"svc__C": loguniform(0.1, 100), "svc__gamma": loguniform(1e-3, 1)}
search = RandomizedSearchCV(
    make_pipeline(columns, SVC()), space, n_iter=20, n_jobs=-1, random_state=0
)
print(search.fit(X_train, y_train).score(X_test, y_test))
