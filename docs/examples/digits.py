"""Tune an RBF classifier on scikit-learn's digits, with this package and with scikit-learn."""

from time import perf_counter

from sklearn import model_selection, svm
from sklearn.datasets import load_digits
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skopt_course.model_selection import GridSearchCV
from skopt_course.svm import SVC

GRID = {"svm__C": [0.1, 1, 10, 100, 1000], "svm__gamma": [0.0001, 0.001, 0.01, 0.1]}

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = model_selection.train_test_split(
    X, y, stratify=y, random_state=0
)


def tune(search_class, classifier):
    """Search the grid, and return the outcome and its seconds."""
    pipeline = Pipeline([("scale", StandardScaler()), ("svm", classifier)])
    start = perf_counter()
    return search_class(pipeline, GRID).fit(X_train, y_train), perf_counter() - start


for name, search_class, classifier in [
    ("scikit-learn", model_selection.GridSearchCV, svm.SVC()),
    ("skopt_course", GridSearchCV, SVC()),
]:
    search, seconds = tune(search_class, classifier)
    best = search.best_estimator_["svm"]
    print(
        f"{name}  test accuracy {search.score(X_test, y_test):.4f}  "
        f"search {seconds:5.2f} s  C={best.C}, gamma={best.gamma}"
    )
print("Certificate:", best.certificate_)
