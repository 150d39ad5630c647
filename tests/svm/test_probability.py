import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, minimize_scalar
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from skopt_course import KernelSVC
from skopt_course._estimator.machines.platt import HeldOut
from skopt_course.exceptions import CalibrationWarning
from skopt_course.svm._probability import class_probabilities, couple, promote


@pytest.mark.parametrize("y", [[0, 0, 1], [0, 1, 2]])
def test_tiny_classes(y):
    model = KernelSVC(probability=True).fit([[0], [1], [10]], y)
    X = np.linspace(-5, 15, 41)[:, None]
    assert_array_equal(model.predict_proba(X).argmax(axis=1), model.predict(X))


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_as_well_calibrated_as_scikit_learn(kernel, n_classes, overlapping):
    X, y = overlapping(1200, n_classes)
    X += 100
    ours = KernelSVC(kernel=kernel, probability=True).fit(X[:300], y[:300])
    theirs = CalibratedClassifierCV(SVC(kernel=kernel), ensemble=False).fit(X[:300], y[:300])
    ours_loss, their_loss = (log_loss(y[300:], m.predict_proba(X[300:])) for m in (ours, theirs))
    assert ours_loss < 1.05 * their_loss
    assert_array_equal(ours.predict_proba(X).argmax(axis=1), ours.predict(X))


def test_a_memorized_noise_gives_no_confidence():
    X = np.random.default_rng(0).normal(size=(200, 10))
    y = np.arange(200) % 2
    model = KernelSVC(C=100, probability=True).fit(X, y)
    assert model.score(X, y) == 1
    assert model.predict_proba(X).max() < 0.65


def test_random_state_chooses_the_folds(overlapping):
    a, b, c = (KernelSVC(probability=True, random_state=s).fit(*overlapping()) for s in (1, 1, 2))
    assert a.probA_ == b.probA_ != c.probA_


def test_precomputed_folds_follow_the_rows(overlapping):
    X, y = overlapping(30)
    weights, model = np.arange(30) % 3, KernelSVC(kernel="precomputed", probability=True)
    weighted = model.fit(rbf_kernel(X), y, sample_weight=weights).probA_
    rows = np.arange(30).repeat(weights)[::-1]
    assert_allclose(model.fit(rbf_kernel(X[rows]), y[rows]).probA_, weighted, rtol=1e-6)


def test_needs_a_fit_with_probability(overlapping):
    X, y = overlapping()
    model = KernelSVC().fit(X, y)
    assert not hasattr(model, "predict_proba")
    with pytest.raises(NotFittedError, match="probability=False"):
        model.set_params(probability=True).predict_proba(X)


def test_the_slope_minimizes_the_log_loss():
    signs = np.repeat([1.0, -1.0], [30, 10])
    values = signs + np.random.default_rng(0).normal(size=40)
    targets = np.where(signs > 0, 31 / 32, 1 / 12)
    best = minimize_scalar(lambda a: (np.logaddexp(0, a * values) - targets * a * values).sum())
    assert HeldOut(values, signs, np.ones(40)).best_slope() == pytest.approx(best.x, rel=1e-6)
    assert HeldOut(-values, signs, np.ones(40)).best_slope() > 0


@given(st.lists(st.floats(0.01, 1), min_size=3, max_size=6))
def test_coupling_recovers_consistent_probabilities(sizes):
    p = np.array(sizes) / sum(sizes)
    i, j = np.triu_indices(len(p), 1)
    assert_allclose(couple((p[i] / (p[i] + p[j]))[None], len(p)), [p])


@given(st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6), st.integers(0, 3))
def test_the_winner_is_always_the_most_probable(log_odds, winner):
    p = class_probabilities(np.array([log_odds]), np.array([winner]), 4)
    assert p.argmax() == winner
    assert p.min() > 0
    assert p.sum() == pytest.approx(1)


def test_promotion_pools_only_what_it_must():
    promoted = promote(np.array([[0.5, 0.2, 0.25, 0.05]]), np.array([1]))
    assert_allclose(promoted, [[0.35, 0.35, 0.25, 0.05]])


def gaussians(shares, n, seed):
    """Unit Gaussians whose means are (1, 1) apart, with these shares of the rows."""
    rng = np.random.default_rng(seed)
    y = rng.choice(len(shares), n, p=shares)
    return rng.normal(size=(n, 2)) + y[:, None], y


@pytest.mark.filterwarnings("ignore:.*prob.*:FutureWarning")
@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.95, 0.05], [0.25] * 4, [0.9, 0.07, 0.03]])
def test_calibrated_probabilities_match_those_of_libsvm(shares, class_weight):
    if "probability" not in SVC().get_params():
        pytest.skip("this scikit-learn's SVC has no probabilities")
    train, (X, y) = gaussians(shares, 1000, 0), gaussians(shares, 5000, 1)
    ours = KernelSVC(probability="calibrated", class_weight=class_weight).fit(*train)
    theirs = SVC(probability=True, class_weight=class_weight, random_state=0).fit(*train)
    assert log_loss(y, ours.predict_proba(X)) < 1.03 * log_loss(y, theirs.predict_proba(X))
    if class_weight:  # Then the offsets are large enough to show their sign.
        assert_allclose(ours.probB_, theirs.probB_, atol=0.3)


def test_probabilities_that_are_far_worse_than_calibrated_ones_warn():
    with pytest.warns(CalibrationWarning, match='"calibrated"'):
        KernelSVC(probability=True, class_weight="balanced").fit(*gaussians([0.95, 0.05], 1000, 0))


@pytest.mark.parametrize("probability", [True, "calibrated"])
def test_weights_that_add_up_to_one_change_no_probability(probability):
    X, y = gaussians([0.5, 0.5], 200, 0)
    X += 3 * y[:, None]
    plain = KernelSVC(probability=probability).fit(X, y)
    scaled = KernelSVC(probability=probability, C=200).fit(X, y, np.full(200, 1 / 200))
    assert_allclose(scaled.predict_proba(X), plain.predict_proba(X), atol=1e-3)


@pytest.mark.parametrize(("centre", "width"), [(0, 1), (-1, 1e-5), (50, 1e3), (-1, 0)])
def test_the_sigmoid_minimizes_the_log_loss(centre, width):
    signs = np.repeat([1.0, -1.0], [30, 10])
    z = (signs + np.random.default_rng(0).normal(size=40)) * bool(width)
    targets = np.where(signs > 0, 31 / 32, 1 / 12)

    def loss(log_odds):
        return (np.logaddexp(0, log_odds) - targets * log_odds).sum()

    slope, offset = HeldOut(centre + width * z, signs, np.ones(40)).best_sigmoid()
    least = minimize(lambda ab: loss(ab[0] * z + ab[1]), [0, 0]).fun
    assert loss(slope * (centre + width * z) + offset) == pytest.approx(least, rel=1e-8)
