"""`LinearSVC`, `LinearSVR` and `l1_min_c`, against scikit-learn's and against their definitions."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets
from sklearn import svm as theirs
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from threadpoolctl import threadpool_limits

from skopt_course import svm
from skopt_course._solvers.svm import routes
from skopt_course.svm import LinearSVC, LinearSVR, l1_min_c
from tests import shared_data
from tests.properties.penalized import objective
from tests.text import hashed, tfidf

CLASSIFIERS = [
    LinearSVC(),
    LinearSVC(loss="hinge"),
    LinearSVC("l1"),
    LinearSVC(multi_class="crammer_singer"),
]
MODELS = [*CLASSIFIERS, LinearSVR(), LinearSVR(loss="squared_epsilon_insensitive", epsilon=0.3)]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def like(model, **arguments):
    return clone(model).set_params(**arguments)


def table(model, n_classes=3, n=120, d=5):
    X, y = datasets.make_classification(
        n, d, n_informative=4, n_redundant=0, n_classes=n_classes, random_state=0
    )
    return X, y if isinstance(model, LinearSVC) else y + X[:, 0]


def peer(model, X, y, weights=None, **arguments):
    arguments = model.get_params() | {"random_state": 0} | arguments
    del arguments["max_time"]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return getattr(theirs, type(model).__name__)(**arguments).fit(X, y, weights)


def assert_certified(model, X, y, weights=None):
    certificate = model.certificate_
    assert certificate.optimal
    assert certificate.primal_objective == pytest.approx(objective(model, X, y, weights), rel=1e-7)
    assert certificate.relative_gap <= 1e-7


def assert_no_worse(model, other, X, y, weights=None):
    assert_certified(model, X, y, weights)
    reached = objective(model, X, y, weights, other)
    assert model.certificate_.primal_objective <= reached * (1 + 1e-7)
    assert model.certificate_.dual_objective <= reached * (1 + 1e-12)


@pytest.mark.parametrize("name", ["LinearSVC", "LinearSVR", "l1_min_c"])
def test_arguments_are_scikit_learns_and_documented(name):
    ours, expected = (inspect.signature(getattr(m, name)).parameters for m in (svm, theirs))
    assert {key: (p.default, p.kind) for key, p in ours.items() if key != "max_time"} == {
        key: (p.default, p.kind) for key, p in expected.items()
    }
    assert all(key in getattr(svm, name).__doc__ for key in ours)


@each_model
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(
    "arguments", [{}, {"fit_intercept": False}, {"intercept_scaling": 5, "C": 0.05}]
)
def test_the_model_is_liblinears(model, n_classes, container, arguments):
    X, y = table(model, n_classes)
    X, model = container(X + 0.5), like(model, **arguments)
    expected = peer(model.fit(X, y), X, y, tol=1e-9, max_iter=100_000)
    assert_no_worse(model, expected, X, y)
    for name in ("coef_", "intercept_"):
        assert np.shape(getattr(model, name)) == np.shape(getattr(expected, name))
        assert_allclose(getattr(model, name), getattr(expected, name), atol=2e-3)
    assert type(model.n_iter_) is int
    method = "decision_function" if isinstance(model, LinearSVC) else "predict"
    assert_allclose(getattr(model, method)(X), getattr(expected, method)(X), atol=1e-2)


@pytest.mark.parametrize("model", CLASSIFIERS, ids=repr)
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("class_weight", [{0: 5, 1: 0.2}, {0: 0}])
def test_class_weights_count_as_in_liblinear(model, n_classes, class_weight):
    X, y = table(model, n_classes)
    model = like(model, class_weight=class_weight).fit(X, y)
    expected = peer(model, X, y, tol=1e-9, max_iter=100_000)
    assert_no_worse(model, expected, X, y)
    assert_allclose(model.coef_, expected.coef_, atol=2e-3)


@each_model
def test_weights_are_repeats(model):
    (X, y), counts = table(model), np.arange(120) % 4
    balanced = {"class_weight": "balanced"} if isinstance(model, LinearSVC) else {}
    weighted = like(model, **balanced).fit(X, y, counts)
    repeated = clone(weighted).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_certified(weighted, X, y, counts)
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-4)


@each_model
@pytest.mark.parametrize("n_classes", [2, 12])
@pytest.mark.parametrize("rows", [tfidf, hashed])
def test_text(model, n_classes, rows):
    X, y = rows(700, n_classes)
    X = X[:, : 2**17]
    assert_no_worse(clone(model).fit(X, y), peer(model, X, y), X, y)


@each_model
@pytest.mark.parametrize("shape", [(60, 40), (1500, 40), (1500, 3000)])
@pytest.mark.parametrize("has_duplicates", [False, True])
def test_sparse_rows_in_any_order_are_left_as_they_are(model, shape, has_duplicates):
    rng, (n, d) = np.random.default_rng(0), shape
    columns = np.concatenate([rng.choice(d, 8, replace=has_duplicates) for _ in range(n)])
    parts = rng.random(8 * n), columns.astype(np.int32), 8 * np.arange(n + 1, dtype=np.int32)
    X, y = sparse.csr_array(parts, shape), np.arange(n) % 3
    for part in X.data, X.indices, X.indptr:
        part.flags.writeable = False
    found, expected = (clone(model).fit(rows, y) for rows in (X, sparse.csr_array(X.toarray())))
    assert_certified(found, X.toarray(), y)
    assert_allclose(found.coef_, expected.coef_, atol=1e-2)


@each_model
def test_text_beside_a_raw_column(model):
    X, y = tfidf(700, 3)
    X = sparse.hstack([X, np.random.default_rng(0).lognormal(8, 1, (700, 1))], "csr")
    assert_certified(clone(model).fit(X, y), X, y)


@pytest.mark.parametrize("passes", [1, 3000])
def test_a_system_too_large_to_factor(passes, monkeypatch):
    monkeypatch.setattr(routes, "ACTIVE_SET_ENTRIES", 0)
    monkeypatch.setattr(routes, "LARGEST_ORDER", 10)
    monkeypatch.setattr(routes, "MOST_PASSES", passes)
    X, y = tfidf(1200, 12)
    model = LinearSVC(C=10).fit(X, y)
    assert ("newton" in model.certificate_.solver) == (passes == 1)
    assert_no_worse(model, peer(model, X, y), X, y)


@each_model
@pytest.mark.parametrize("load", [datasets.load_wine, datasets.load_breast_cancer])
@pytest.mark.parametrize("has_times", [False, True])
def test_raw_features(model, load, has_times):
    X, y = load(return_X_y=True)
    if has_times:
        start = 1.7e9 + np.random.default_rng(0).uniform(0, 3e7, len(X))
        X = np.column_stack([X, start, start + 3600 * X[:, 0]])
    assert_certified(clone(model).fit(X, y), X, y)


@each_model
@pytest.mark.parametrize("name", ["spam", "shuttle", "adult"])
def test_raw_reference_data(model, name):
    X, y = (part[::6] for part in shared_data.load(name))
    y = np.unique(y, return_inverse=True)[1]
    assert_certified(clone(model).fit(X, y), X, y)


@pytest.mark.parametrize("model", CLASSIFIERS, ids=repr)
def test_a_huge_cost_on_separable_rows(model):
    X, y = datasets.load_digits(n_class=3, return_X_y=True)
    model = like(model, C=1e6).fit(X, y)
    assert_certified(model, X, y)
    assert model.score(X, y) == 1


@pytest.mark.parametrize("C", np.geomspace(2e5, 4e6, 12))
def test_a_cost_that_magnifies_rounding_to_about_the_tolerance(C):
    X, y = datasets.load_digits(n_class=4, return_X_y=True)
    assert LinearSVC(loss="hinge", C=C).fit(X, y).certificate_.optimal


@pytest.mark.parametrize("outlier", [1e4, 1e10, 1e15])
def test_an_outlier_counts_only_by_its_side(outlier):
    X, y = table(LinearSVR())
    expected = LinearSVR().fit(X, np.append(100, y[1:]))
    assert_allclose(LinearSVR().fit(X, np.append(outlier, y[1:])).coef_, expected.coef_, atol=1e-8)


def test_an_exact_fit():
    X, _ = table(LinearSVR())
    assert_allclose(LinearSVR(C=1e8).fit(X, X @ np.arange(5) + 2).coef_, range(5), atol=1e-10)


@each_model
def test_empty_rows_and_columns(model):
    X, y = table(model)
    X[::3], X[:, 1] = 0, 0
    for rows in (X, 0 * X, sparse.csr_array(X.shape), sparse.csr_array((120, 5000))):
        assert_certified(like(model, fit_intercept=False).fit(rows, y), rows, y)


def test_the_l1_penalty_gives_exact_zeros():
    X, y = table(LinearSVC(), d=20)
    model = LinearSVC("l1", C=0.02).fit(X, y)
    used = peer(model, X, y, tol=1e-9, max_iter=100_000).coef_ != 0
    assert_array_equal(model.coef_ != 0, used)
    assert 0 < SelectFromModel(model).fit_transform(X, y).shape[1] == used.any(axis=0).sum() < 20


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("container", [np.array, sparse.csc_array])
@pytest.mark.parametrize("arguments", [{}, {"fit_intercept": False}, {"intercept_scaling": 50}])
def test_l1_min_c_is_where_the_first_weight_appears(n_classes, container, arguments):
    X, y = table(LinearSVC(), n_classes)
    least = l1_min_c(X := container(X), y, **arguments)
    assert least == pytest.approx(theirs.l1_min_c(X, y, **arguments))
    assert l1_min_c(X, y, loss="log", **arguments) == pytest.approx(4 * least)
    for factor in (0.999, 1.001):
        model = LinearSVC("l1", C=factor * least, **arguments).fit(X, y)
        assert (model.coef_.any() or np.any(model.intercept_)) == (factor > 1)


def test_l1_min_c_without_an_answer():
    with pytest.raises(ValueError, match="Ill-posed"):
        l1_min_c([[0], [0]], [0, 1])


@pytest.mark.parametrize(
    "model",
    [LinearSVC("l1", dual=True), LinearSVC(loss="hinge", dual=False), LinearSVR(dual=False)],
    ids=repr,
)
def test_what_scikit_learn_refuses_for_its_solvers_is_solved(model):
    X, y = table(model)
    assert_array_equal(model.fit(X, y).coef_, like(model, dual="auto").fit(X, y).coef_)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"penalty": "l1", "loss": "hinge"}, "linear program"),
        *(({"C": C}, "C must") for C in (0, -1, np.nan, np.inf, "1")),
        ({"intercept_scaling": 0}, "intercept_scaling"),
        ({"dual": "yes"}, "dual"),
        ({"multi_class": "ovo"}, "multi_class"),
        ({"random_state": "x"}, "random_state"),
        ({"class_weight": {0: -1}}, "class_weight"),
        ({"class_weight": {0: 0, 1: 0, 2: 0}}, "class_weight"),
    ],
)
def test_a_bad_argument_leaves_the_earlier_fit(arguments, message):
    X, y = table(LinearSVC())
    coef = (model := LinearSVC().fit(X, y)).coef_
    with pytest.raises((TypeError, ValueError), match=message):
        model.set_params(**arguments).fit(X[:, :2], y)
    assert model.coef_ is coef
    assert model.n_features_in_ == 5


def test_the_joint_model_says_that_it_has_no_l1_penalty():
    with pytest.warns(UserWarning, match="L2 penalty"):
        LinearSVC("l1", multi_class="crammer_singer").fit(*table(LinearSVC()))


@each_model
@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 1}, {"max_time": 0}])
def test_a_limit_warns_and_the_bounds_still_hold(model, limit):
    X, y = table(model)
    with pytest.warns(ConvergenceWarning, match="limit"):
        stopped = like(model, **limit).fit(X, y)
    best, found = clone(model).fit(X, y).certificate_, stopped.certificate_
    assert found.primal_objective == pytest.approx(objective(stopped, X, y))
    assert found.dual_objective < best.primal_objective < found.primal_objective


@pytest.mark.parametrize("rows", [lambda: tfidf(900, 12), lambda: table(LinearSVC(), 4, 40_000)])
def test_threads_change_nothing_and_inputs_stay(rows):
    X, y = rows()
    before = pickle.dumps((X.copy(), y))
    with threadpool_limits(1):
        alone = LinearSVC().fit(X, y)
    assert_array_equal(LinearSVC().fit(X, y).coef_, alone.coef_)
    assert pickle.dumps((X.copy(), y)) == before


def test_sparsify_and_densify():
    X, y = tfidf(200, 3)
    model = LinearSVC("l1").fit(X, y)
    coef, expected = model.coef_, model.decision_function(X)
    assert sparse.issparse(model.sparsify().coef_)
    for rows in (X, X.toarray()):
        assert_allclose(model.decision_function(rows), expected)
    assert_array_equal(model.densify().coef_, coef)
