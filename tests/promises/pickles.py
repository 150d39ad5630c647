"""Small fitted models, saved with their outputs. ``python -m tests.promises.pickles`` writes those
that the current format lacks. A saved file is never rewritten."""

import pickle
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel

import skopt_course as ours
from skopt_course import svm
from skopt_course._estimator.base import FORMAT_VERSION
from skopt_course.cluster import KMeans
from skopt_course.linear_model import MultiQuantileRegressor, QuantileRegressor
from skopt_course.model_selection import GridSearchCV

FOLDER = Path(__file__).parent
METHODS = ["predict", "decision_function", "predict_proba", "transform"]


def cases():
    """By name, a model and the rows and targets to fit it to."""
    classes = np.arange(18) % 3
    X = np.random.default_rng(0).normal(size=(18, 3)) + 5 * np.eye(3)[classes]
    names, values = np.array(["a", "b", "c"])[classes], X[:, 0] * X[:, 1] + X[:, 2]
    hashed = sparse.hstack([sparse.csr_array(X), sparse.csr_array((18, 2**20))], "csr")
    return {
        "HardMarginSVC": (ours.HardMarginSVC(), X, classes == 0),
        "SoftMarginSVC": (ours.SoftMarginSVC(C=0.1), X, names),
        "KernelSVC": (ours.KernelSVC(probability=True), X, names),
        "KernelSVC-sparse": (ours.KernelSVC(kernel="poly"), sparse.csr_matrix(X), classes == 0),
        "KernelSVC-precomputed": (ours.KernelSVC(kernel="precomputed"), X @ X.T, classes),
        "KernelSVC-calibrated": (ours.KernelSVC(probability="calibrated"), X, classes == 0),
        "SVC": (svm.SVC(probability=True), X, names),
        "SVR": (svm.SVR(), X, values),
        "NuSVC": (svm.NuSVC(), X, names),
        "NuSVR": (svm.NuSVR(), X, values),
        "OneClassSVM": (svm.OneClassSVM(), X, None),
        "LinearSVC": (svm.LinearSVC(), X, names),
        "LinearSVR": (svm.LinearSVR(), X, values),
        "SoftMarginSVC-wide": (ours.SoftMarginSVC(), hashed, names),
        "EpsilonSVR": (ours.EpsilonSVR(), X, values),
        "EpsilonSVR-linear": (ours.EpsilonSVR(kernel="linear"), X, values),
        "NormRegression": (ours.NormRegression(p=1), X, values),
        "NormRegression-degree": (ours.NormRegression(p="inf", degree=2), X, values),
        "NormRegression-targets": (ours.NormRegression(1, quantile=0.8, alpha=0.01), X, X**2),
        "KMeansLloyd": (ours.KMeansLloyd(3, random_state=0), X.astype(np.float32), None),
        "KMedian": (ours.KMedian(3, random_state=0), X, None),
        "KMeans": (KMeans(3, random_state=0), X, None),
        "KMeansLloyd-options": (
            ours.KMeansLloyd(3, random_state=0, metric="cosine", size_max=6, history=True),
            X,
            None,
        ),
        "KernelSVC-function": (ours.KernelSVC(kernel=rbf_kernel), X.tolist(), names),
        "SVC-linear": (svm.SVC(kernel="linear", class_weight="balanced"), X, names),
        "LinearSVC-sparse": (svm.LinearSVC("l1"), sparse.csr_matrix(X), classes == 0),
        "ReducedSVC": (svm.ReducedSVC(n_components=8), X, names),
        "ReducedSVR": (svm.ReducedSVR(n_components=8), sparse.csr_array(X), values),
        "SVR-quantile": (svm.SVR(quantile=0.8), X, values),
        "QuantileRegressor": (QuantileRegressor(alpha=0.01), X, values),
        "MultiQuantileRegressor": (MultiQuantileRegressor(), X, values),
        "GridSearchCV": (GridSearchCV(svm.SVC(probability=True), {"C": [1, 9]}, cv=2), X, names),
    }


def outputs(model, X):
    return {name: getattr(model, name)(X) for name in METHODS if hasattr(model, name)}


def path(name, version=FORMAT_VERSION):
    return FOLDER / f"format-{version}" / f"{name}.pkl"


if __name__ == "__main__":
    for name, (model, X, y) in cases().items():
        if not path(name).exists():
            model.fit(X, y)
            attributes = [key for key in vars(model) if key.endswith("_") and key[0] != "_"]
            path(name).parent.mkdir(exist_ok=True)
            path(name).write_bytes(pickle.dumps((model, X, outputs(model, X), attributes), 5))
