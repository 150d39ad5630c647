import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skopt_course import HardMarginSVC, KernelSVC, SoftMarginSVC
from skopt_course.exceptions import ProblemTooLargeError

X, y = np.array([[0.0, 1], [1, 0], [3, 4], [4, 3]]), np.array([0, 0, 1, 1])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ((np.where(X == 3, np.nan, X), y), "NaN"),
        ((np.where(X == 3, np.inf, X), y), "infinity"),
        ((X, y[:3]), "inconsistent numbers"),
        ((X, [1, 1, 1, 1]), "two classes; y has 1 class"),
        ((X, [0.1, 0.2, 0.3, 0.4]), "continuous"),
        ((X, y, [1, 1, 0, 0]), "1 class with a positive weight"),
        ((X, y, [1, -1, 1, 1]), "sample_weight must not be negative"),
        ((X, y, [1, np.nan, 1, 1]), "sample_weight contains NaN"),
        ((X, y, [0, 0, 0, 0]), "sample_weight is zero"),
        ((X, y, [1, 1]), "sample_weight must have shape"),
    ],
)
def test_bad_data(classifier, data, cause):
    model = classifier()
    with pytest.raises(ValueError, match=cause):
        model.fit(*data)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("C", -1, ValueError),
        ("C", 0, ValueError),
        ("C", np.nan, ValueError),
        ("C", "1", TypeError),
        ("tol", 0, ValueError),
        ("max_iter", 0, ValueError),
        ("max_iter", 1.5, TypeError),
        ("max_time", -1, ValueError),
        ("verbose", "yes", TypeError),
        ("solver", "newton", ValueError),
        ("dual", "auto", TypeError),
        ("on_inseparable", "ignore", ValueError),
        ("class_weight", "even", ValueError),
        ("class_weight", {0: -1}, ValueError),
        ("class_weight", {5: 1}, ValueError),
        ("decision_function_shape", "ova", ValueError),
        ("break_ties", None, TypeError),
        ("n_jobs", 0, ValueError),
        ("n_jobs", 1.5, TypeError),
        ("kernel", "gauss", ValueError),
        ("gamma", -1, ValueError),
        ("gamma", "median", ValueError),
        ("degree", -1, ValueError),
        ("coef0", np.inf, ValueError),
        ("cache_size", 0, ValueError),
        ("shrinking", 2, TypeError),
        ("probability", "yes", TypeError),
        ("warm_start", 1, TypeError),
        ("random_state", "seed", TypeError),
    ],
)
def test_bad_arguments(name, value, error):
    owners = [c for c in (HardMarginSVC, SoftMarginSVC, KernelSVC) if name in c().get_params()]
    assert owners
    for classifier in owners:
        with pytest.raises(error, match=name):
            classifier(**{name: value}).fit(X, y)


@pytest.mark.parametrize(
    ("kernel", "data", "error", "cause"),
    [
        ("precomputed", X, ValueError, "square"),
        ("precomputed", np.triu(X @ X.T), ValueError, "symmetric"),
        ("precomputed", sparse.csr_array(X @ X.T), TypeError, "sparse"),
        (lambda A, B: A, X, ValueError, "shape"),
        (lambda A, B: A @ B.T * np.nan, X, ValueError, "NaN"),
        (lambda A, B: np.eye(2), list("abcd"), ValueError, "shape"),
    ],
)
def test_bad_gram_matrices(kernel, data, error, cause):
    with pytest.raises(error, match=cause):
        KernelSVC(kernel=kernel).fit(data, y)


def test_precomputed_prediction_needs_all_training_columns():
    with pytest.raises(ValueError, match="expecting 4 features"):
        KernelSVC(kernel="precomputed").fit(X @ X.T, y).predict(X @ X[:3].T)


def test_too_many_rows_for_a_dense_back_end():
    rows = np.random.default_rng(0).normal(size=(100_000, 2))
    with pytest.raises(ProblemTooLargeError, match=r"smo|auto"):
        KernelSVC(solver="osqp").fit(rows, rows[:, 0] > 0)


@pytest.mark.parametrize("estimator", [SoftMarginSVC, KernelSVC])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 1}, "iteration limit"), ({"max_time": 0}, "time limit")]
)
def test_a_limit_warns_and_leaves_a_usable_model(estimator, n_classes, limit, status, overlapping):
    rows, labels = overlapping(3000, n_classes)
    with pytest.warns(ConvergenceWarning, match=f"{status}.*{next(iter(limit))}") as caught:
        model = estimator(C=1e4, **limit).fit(rows, labels)
    assert caught[0].filename == __file__
    assert (model.certificate_.status, model.fit_status_) == (status, 1)
    assert np.isfinite(model.decision_function(rows)).all()
