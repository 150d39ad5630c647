"""`OneClassSVM`, `NuSVC` and `NuSVR`, against scikit-learn's and against their definitions."""

import inspect
import re

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import svm as theirs
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import make_pipeline

from skopt_course import svm
from skopt_course._base.arrays import to_dense
from skopt_course.svm import SVC, EpsilonSVR, NuSVC, NuSVR, OneClassSVM
from tests.properties.messy import MAX_TIME, fit_and_note_warnings, messy_case
from tests.text import hashed

each_kind = pytest.mark.parametrize("kind", [OneClassSVM, NuSVC, NuSVR])
ATTRIBUTES = "support_", "support_vectors_", "n_support_", "dual_coef_", "intercept_", "n_iter_"


def table(kind, n=80, n_classes=2):
    X, y = make_classification(
        n, 5, n_informative=4, n_redundant=0, n_classes=n_classes, class_sep=2, random_state=1
    )
    noise = 0.3 * np.random.default_rng(0).normal(size=n)
    return X / 2 + 1, X[:, 0] + np.sin(X[:, 1]) + noise if kind is NuSVR else y


def values(model, X):
    return getattr(model, "decision_function", model.predict)(X)


def peer(model, X, y, weights=None):
    kind = getattr(theirs, type(model).__name__)
    names = kind().get_params().keys() - {"probability", "tol"}
    return kind(tol=1e-7, **{name: getattr(model, name) for name in names}).fit(X, y, weights)


@pytest.mark.parametrize("name", theirs.__all__)
def test_every_name_of_sklearn_svm_is_there_with_its_defaults(name):
    ours, expected = (inspect.signature(getattr(m, name)).parameters for m in (svm, theirs))
    for key, parameter in expected.items():
        default = False if parameter.default == "deprecated" else parameter.default
        assert (ours[key].default, ours[key].kind) == (default, parameter.kind)
    assert name == "SVR" or all(key in getattr(svm, name).__doc__ for key in ours)


def test_a_pipeline_names_the_step_as_before():
    assert make_pipeline(SVC()).set_params(svc__C=3)[-1].C == 3


@each_kind
@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
@pytest.mark.parametrize(("n", "n_classes"), [(80, 2), (400, 3), (1200, 2), (3300, 2)])
def test_the_model_is_scikit_learns(kind, kernel, n, n_classes):
    X, y = table(kind, n, n_classes)
    model = kind(kernel=kernel, nu=0.6123, degree=2, tol=3e-4)
    if kind is NuSVC:
        model.set_params(decision_function_shape="ovo")
    expected = peer(model.fit(X, y), X, y)
    assert model.certificate_.optimal
    assert model.certificate_.relative_gap <= 0.01
    assert_allclose(values(model, X), values(expected, X), rtol=1e-5, atol=5e-3)
    for name in ATTRIBUTES:
        ours, wanted = getattr(model, name), getattr(expected, name)
        assert (type(ours), np.ndim(ours)) == (type(wanted), np.ndim(wanted))
    assert abs(model.dual_coef_).sum() == pytest.approx(abs(expected.dual_coef_).sum(), rel=0.01)


@each_kind
@pytest.mark.parametrize("solver", ["osqp", "piqp", "smo", "interior-point"])
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_every_solver_gives_the_same_model(kind, solver, kernel):
    X, y = table(kind, 50)
    model = kind(kernel=kernel, solver=solver, tol=1e-6).fit(X, y)
    assert (model.certificate_.status, model.certificate_.solver) == ("optimal", solver)
    assert_allclose(values(model, X), values(peer(model, X, y), X), atol=1e-4)


@each_kind
def test_all_forms_of_input_give_the_same_model(kind):
    X, y = table(kind)
    expected, K = values(kind(gamma=0.3).fit(X, y), X), rbf_kernel(X, gamma=0.3)
    for kernel, rows in [
        ("rbf", sparse.csr_array(X)),
        ("precomputed", K),
        (lambda A, B: rbf_kernel(A, B, gamma=0.3), X),
        (lambda A, B: K[np.ix_([*map(ord, A)], [*map(ord, B)])], [chr(i) for i in range(80)]),
    ]:
        assert_allclose(
            values(kind(kernel=kernel, gamma=0.3).fit(rows, y), rows), expected, atol=1e-7
        )
    lazy = values(kind(gamma=0.3).fit(da.from_array(X), y), da.from_array(X, chunks=(30, 5)))
    assert_allclose(lazy.compute(), expected, atol=1e-7)


@each_kind
@pytest.mark.parametrize("kernel", ["rbf", "linear", "sigmoid"])
def test_text(kind, kernel):
    X, y = hashed(600, 4)
    model = kind(kernel=kernel, gamma=0.5).fit(X, y)
    assert_allclose(values(model, X), values(peer(model, X, y), X), atol=5e-3)


@each_kind
@pytest.mark.parametrize("n", [60, 400])
def test_weights_are_repeats(kind, n):
    (X, y), counts = table(kind, n), np.arange(n) % 4
    weighted = kind(tol=1e-7).fit(X, y, counts)
    repeated = clone(weighted).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(values(weighted, X), values(repeated, X), atol=1e-5)


def test_class_weights_multiply_the_sample_weights():
    X, y = table(NuSVC)
    expected = NuSVC(gamma=1).fit(X, y, 1 + y).decision_function(X)
    assert_allclose(NuSVC(gamma=1, class_weight={1: 2}).fit(X, y).decision_function(X), expected)


@pytest.mark.parametrize("nu", [1e-3, 1e-5, 1e-9, 1e-30])
@pytest.mark.parametrize("n", [100, 1000, 4000])
def test_a_tiny_nu_gives_the_smallest_region_with_all_rows(nu, n):
    X, _ = table(OneClassSVM, n)
    model = OneClassSVM(nu=nu).fit(X)
    assert model.certificate_.optimal
    assert (model.predict(X) < 0).sum() <= nu * n
    assert model.predict([[9] * 5]) == -1
    if nu * n <= 1:  # No bound is reached, so only the scale depends on ν.
        expected = peer(OneClassSVM(nu=1 / n), X, None).decision_function(X)
        assert_allclose(model.decision_function(X) / (nu * n), expected, atol=5e-4)


@pytest.mark.parametrize("n", [60, 1000])
def test_a_tiny_nu_gives_the_hard_margin(n):
    X, _ = table(NuSVC, n)
    X, y = (X := X[np.abs(X[:, 0] - 1) > 0.2]), X[:, 0] > 1
    expected = SVC(C=np.inf, tol=1e-6).fit(X, y).decision_function(X)
    assert_allclose(NuSVC(nu=1e-12).fit(X, y).decision_function(X), expected, atol=5e-3)


@pytest.mark.parametrize(
    ("n", "nu", "C"),
    [
        *((n, nu, 1) for n in (60, 700, 3300) for nu in (1e-5, 0.3, 1)),
        *((n, nu, C) for n in (60, 700) for nu, C in ((0.1, 100), (0.9, 1000))),
    ],
)
def test_the_regression_is_the_ordinary_one_at_its_epsilon(n, nu, C):
    X, y = table(NuSVR, n)
    model = NuSVR(nu=nu, C=C, gamma=2, tol=1e-5).fit(X, y)
    expected = EpsilonSVR(C=C, epsilon=model.epsilon_, gamma=2, tol=1e-5).fit(X, y)
    assert_allclose(
        model.predict(X) - model.intercept_, expected.predict(X) - expected.intercept_, atol=1e-3
    )
    assert np.mean(model.slack_plus_ + model.slack_minus_ > 1e-4) <= nu
    assert model.epsilon_ == 0 or np.abs(model.dual_coef_).sum() == pytest.approx(C * nu * n)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_an_outlier_counts_only_by_its_side(kernel):
    X, y = table(NuSVR, 200)
    near, far = (NuSVR(kernel=kernel, tol=1e-6).fit(X, np.append(z, y[1:])) for z in (100, 1e12))
    assert_allclose(far.predict(X), near.predict(X), atol=1e-4)


def test_an_infeasible_nu_names_the_largest_feasible_one():
    X, y = table(NuSVC, 70)[0], np.repeat(["a", "b", "c"], [40, 7, 23])
    with pytest.raises(ValueError, match=r"infeasible.*'b'.*'a'") as error:
        NuSVC().fit(X, y)
    largest = float(re.findall(r"is (0\.\d+)", str(error.value))[0])
    assert largest == pytest.approx(14 / 47, abs=1e-6)
    for model in (
        NuSVC(nu=largest, probability=True),
        NuSVC(nu=14 / 47),
        NuSVC(nu=1, class_weight="balanced"),
    ):
        assert model.fit(X, y).certificate_.optimal


@each_kind
@pytest.mark.parametrize("nu", [0, -1, 1.5, np.nan, "half"])
def test_a_bad_nu(kind, nu):
    with pytest.raises((TypeError, ValueError), match="nu "):
        kind(nu=nu).fit(*table(kind))


@pytest.mark.parametrize("n", [60, 400])
def test_classes_without_a_margin_get_a_warning(n):
    X, _ = table(NuSVC, n)
    with pytest.warns(ConvergenceWarning, match="Raise nu"):
        model = NuSVC(kernel="linear", nu=0.1).fit(X, np.arange(n) % 2)
    assert np.isfinite(model.decision_function(X)).all()


@pytest.mark.parametrize("n", [60, 400])
def test_one_class_around_the_origin_has_no_linear_model(n):
    X, _ = table(OneClassSVM, n)
    assert_allclose(OneClassSVM(kernel="linear").fit(X - X.mean(axis=0)).coef_, 0, atol=1e-6)


@each_kind
@pytest.mark.parametrize("arguments", [{}, {"kernel": "linear"}, {"solver": "osqp"}])
def test_a_limit_warns_and_the_bounds_still_hold(kind, arguments):
    X, y = table(kind, 200)
    with pytest.warns(ConvergenceWarning, match="limit"):
        found = kind(**arguments, max_iter=2).fit(X, y).certificate_
    best = kind(**arguments).fit(X, y).certificate_
    assert found.dual_objective <= best.primal_objective
    assert best.dual_objective <= found.primal_objective


@each_kind
def test_a_warm_start_saves_steps(kind):
    X, y = table(kind, 900)
    model = kind(warm_start=True).fit(X, y)
    cold, expected = np.sum(model.n_iter_), values(model, X)
    assert np.sum(model.fit(X, y).n_iter_) < cold / 3
    assert_allclose(values(model, X), expected, atol=5e-3)
    assert model.set_params(nu=0.3).fit(X[:500], y[:500]).certificate_.optimal


@pytest.mark.parametrize("kind", [SVC, NuSVC])
def test_probabilities_are_calibrated_and_ties_go_to_the_first(kind):
    X, y = table(kind, 300, 4)
    model = kind(probability=True).fit(X, y)
    assert model.probB_.any()
    assert np.mean(model.predict_proba(X).argmax(axis=1) == y) > 0.85
    rows = np.random.default_rng(0).normal(1, 1, (2000, 5))
    assert_array_equal(
        model.set_params(tol=1e-7).fit(X, y).predict(rows), peer(model, X, y).predict(rows)
    )


@each_kind
@settings(max_examples=30)
@given(seed=st.integers(0, 2**32 - 1))
def test_an_optimal_model_meets_the_optimality_conditions(kind, seed):
    case = messy_case(seed, "svm")
    y = case.targets()[0] if kind is NuSVR else case.signal > np.median(case.signal)
    s, nu = case.weights, case.decades(-4, 0)
    if kind is NuSVC:
        if y.all() or not y.any():
            return
        nu *= 2 * min(s @ y, s @ ~y) / s.sum()
    model = kind(nu=nu, max_time=MAX_TIME / 2)
    caught = fit_and_note_warnings(model, case, y)
    assert caught == (set() if model.certificate_.optimal else {ConvergenceWarning})
    if not model.certificate_.optimal:
        return
    beta, X = np.zeros(len(y)), case.X.astype(np.longdouble)
    beta[model.support_] = to_dense(model.dual_coef_)[0]
    K = np.array([np.exp(-model.gamma_ * ((X - x) ** 2).sum(axis=1)) for x in X[model.support_]])
    f = beta[model.support_] @ K.reshape(-1, len(y)) + model.intercept_[0]
    if kind is OneClassSVM:
        size, shortfall, unit = beta, -f, min(model.offset_[0], 1)
    elif kind is NuSVC:
        size, shortfall, unit = abs(beta) * nu * s.sum() / abs(beta).sum(), 1 - (2 * y - 1) * f, 1
    else:
        size, shortfall = (
            abs(beta),
            np.where(beta, np.sign(beta) * (y - f), abs(y - f)) - model.epsilon_,
        )
        unit = max(1, 1e-5 * np.median(abs(y - np.median(y)))) + 1e-12 * abs(y)
    assert (size <= s * (1 + 1e-9)).all()
    assert size.sum() <= nu * s.sum() * (1 + 1e-9)
    assert size.sum() == pytest.approx(nu * s.sum()) or model.epsilon_ == 0
    assert (shortfall <= 2e-3 * unit)[size < s * (1 - 1e-9)].all()
    assert (shortfall >= -2e-3 * unit)[size > 0].all()


@pytest.mark.parametrize("labels", [[0, 1], [0, 1, 2]])
def test_a_value_of_exactly_zero_votes_as_in_libsvm(labels):
    X = np.eye(len(labels))
    model = SVC(kernel="precomputed").fit(X, labels)
    model.intercept_ = np.zeros_like(model.intercept_)
    assert model.predict(0 * X[:1]) == model.to_sklearn().predict(0 * X[:1]) == labels[-1]
