import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVR
from sklearn.utils.estimator_checks import estimator_checks_generator

from skopt_course import EpsilonSVR
from skopt_course.exceptions import NoTubeError, WideTubeWarning

ESTIMATORS = [
    EpsilonSVR(),
    EpsilonSVR(kernel="linear", dual=False),
    EpsilonSVR(kernel="precomputed"),
]
CHECKS = [
    pytest.param(estimator, check, id=f"{estimator}-{check.func.__name__}")
    for prototype in ESTIMATORS
    for estimator, check in estimator_checks_generator(prototype)
]


def data(n, d=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, X[:, 0] + np.sin(2 * X[:, -1]) + rng.uniform(-0.3, 0.3, n)


@pytest.mark.filterwarnings("ignore::skopt_course.exceptions.WideTubeWarning")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, one check skips.
    check(estimator)


def test_takes_every_argument_of_svr_with_its_default():
    assert SVR().get_params().items() <= EpsilonSVR().get_params().items()


@pytest.mark.parametrize("n", [80, 400])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf"])
def test_is_the_model_of_svr_in_its_layout(kernel, layout, n):
    X, y = data(n)
    ours, theirs = (kind(kernel=kernel, tol=1e-6).fit(layout(X), y) for kind in (EpsilonSVR, SVR))
    assert ours.certificate_.optimal
    np.testing.assert_allclose(ours.predict(layout(X + 0.1)), theirs.predict(X + 0.1), atol=1e-3)
    np.testing.assert_array_equal(ours.support_, theirs.support_)
    names = ["dual_coef_", "intercept_", "n_support_", "support_vectors_", "shape_fit_", "n_iter_"]
    for name in names + ["coef_"] * (kernel == "linear"):
        mine, other = getattr(ours, name), getattr(theirs, name)
        assert (np.shape(mine), sparse.issparse(mine)) == (np.shape(other), sparse.issparse(other))


@pytest.mark.parametrize(
    "form",
    [
        {"kernel": "linear", "dual": False, "C": np.inf, "epsilon": 1.5},
        {"kernel": "linear", "dual": True, "C": np.inf, "epsilon": 1.5},
        {"kernel": "linear", "dual": False},
        {"kernel": "linear", "dual": True},
        {"kernel": "poly", "degree": 4, "coef0": 1},
        {"kernel": "rbf", "C": np.inf, "epsilon": 0.4},
        {"kernel": rbf_kernel},
    ],
)
def test_all_solvers_reach_the_same_optimum(form):
    X, y = data(60)
    solvers = ["osqp", "smo", "interior-point"]
    models = [EpsilonSVR(solver=solver, tol=1e-6, **form).fit(X, y) for solver in solvers]
    for solver, model in zip(solvers, models, strict=True):
        assert (model.certificate_.solver, model.certificate_.optimal) == (solver, True)
        np.testing.assert_allclose(model.predict(X), models[0].predict(X), atol=1e-4)


@given(seed=st.integers(0, 1000), n=st.sampled_from([5, 40, 200]), C=st.sampled_from([0.01, 1, 50]))
def test_the_certificate_and_the_slacks_are_those_of_the_definition(seed, n, C):
    (X, y), s = data(n, seed=seed), np.random.default_rng(seed).integers(1, 4, n)
    model = EpsilonSVR(C=C, gamma=0.5).fit(X, y, s)
    beta, miss = model.dual_coef_[0], y - model.predict(X)
    np.testing.assert_allclose(model.slack_plus_, np.maximum(miss - 0.1, 0), atol=1e-9)
    np.testing.assert_allclose(model.slack_minus_, np.maximum(-miss - 0.1, 0), atol=1e-9)
    half_norm = beta @ rbf_kernel(model.support_vectors_, gamma=0.5) @ beta / 2
    primal = half_norm + C * s @ (model.slack_plus_ + model.slack_minus_)
    dual = y[model.support_] @ beta - 0.1 * np.abs(beta).sum() - half_norm
    assert model.certificate_.optimal
    assert model.certificate_.primal_objective == pytest.approx(primal)
    assert model.certificate_.dual_objective == pytest.approx(dual)


@pytest.mark.parametrize("solver", ["auto", "smo", "interior-point"])
def test_a_line_far_from_zero_stays_in_the_tube(solver):
    x = np.arange(10.0)[:, None]
    model = EpsilonSVR(kernel="linear", C=100, solver=solver).fit(x, 1000 + 2 * x[:, 0])
    assert np.abs(model.predict(x) - (1000 + 2 * x[:, 0])).max() <= 0.1 + 1e-7


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_a_tube_that_covers_all_targets_gives_a_constant_and_a_warning(kernel, n):
    x = np.linspace(0, 1, n)[:, None]
    with pytest.warns(WideTubeWarning, match="epsilon=0.1 covers all of y"):
        model = EpsilonSVR(kernel=kernel).fit(x, 0.05 * x[:, 0])
    np.testing.assert_allclose(model.predict(x), 0.025)
    assert model.certificate_.optimal


@pytest.mark.parametrize("n", [60, 400])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e5, 0), (1e14, 0), (1, 1.7e9)])
def test_the_units_of_y_do_not_matter(scale, offset, n):
    X, y = data(n)
    model = EpsilonSVR(C=scale, epsilon=0.1 * scale).fit(X, scale * y + offset)
    expected = EpsilonSVR(tol=1e-6).fit(X, y).predict(X)
    np.testing.assert_allclose((model.predict(X) - offset) / scale, expected, atol=5e-3)


@pytest.mark.parametrize("n", [30, 400, 3500])
@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf"])
def test_a_tube_that_cannot_exist_is_an_error(kernel, n):
    X, y = data(n, 2 if kernel == "poly" else 12)
    if kernel == "rbf":  # It can fit anything else.
        X[1], y[1] = X[0], y[0] + 1
    with pytest.raises(NoTubeError, match="Raise epsilon"):
        EpsilonSVR(kernel=kernel, C=np.inf, epsilon=0.01).fit(X, y)


def test_a_warm_start_saves_steps():
    X, y = data(500)
    model = EpsilonSVR(C=10, warm_start=True).fit(X, y)
    cold = EpsilonSVR(C=10.2).fit(X, y)
    assert model.set_params(C=10.2).fit(X, y).n_iter_ < cold.n_iter_
    np.testing.assert_allclose(model.predict(X), cold.predict(X), atol=1e-2)
    assert model.fit(X[:300], y[:300]).certificate_.optimal


def test_a_limit_warns():
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        assert EpsilonSVR(max_iter=5).fit(*data(300)).fit_status_ == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"epsilon": -1}, "epsilon"), ({"degree": -1}, "degree"), ({"dual": False}, "linear")],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        EpsilonSVR(**arguments).fit(*data(10))
