"""Tune an RBF classifier on scikit-learn's digits, with `KernelSVC` and with `SVC`."""

from time import perf_counter

from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skopt_course import KernelSVC

GRID = {"svm__C": [1, 10, 100], "svm__gamma": [0.001, 0.01, 0.1]}

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)


def search(classifier):
    """Search the grid, and return the outcome and its seconds."""
    pipeline = Pipeline([("scale", StandardScaler()), ("svm", classifier)])
    start = perf_counter()
    return GridSearchCV(pipeline, GRID).fit(X_train, y_train), perf_counter() - start


_, seconds = search(KernelSVC())
print(f"Warm-up search {seconds:.1f} s (the first run on a machine compiles the solvers)")

# With SVC's rule for tied votes, both searches see the same scores.
for classifier in SVC(), KernelSVC(break_ties=False):
    found, seconds = search(classifier)
    best = found.best_estimator_["svm"]
    print(
        f"{type(best).__name__:<9}  test accuracy {found.score(X_test, y_test):.4f}  "
        f"search {seconds:5.2f} s  C={best.C}, gamma={best.gamma}"
    )
print("Certificate:", best.certificate_)
