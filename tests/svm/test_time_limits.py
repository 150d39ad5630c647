"""A fit that is stopped keeps the model of a sample, and says what it has not checked.

The clock is simulated: it advances with the kernel values that the compiled loops are asked for. So
these tests do not depend on the machine's speed.
"""

import re
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from skopt_course import _loops
from skopt_course._base.certificate import Certificate, combine, unchecked
from skopt_course._base.result import Status
from skopt_course._base.runtime import budget
from skopt_course._estimator import countdown, progress
from skopt_course._estimator.machines import growth
from skopt_course._solvers.kernels import products, symmetric
from skopt_course._solvers.svm import reductions
from skopt_course.exceptions import NotSeparableError
from skopt_course.svm import SVC, SVR, NuSVC, NuSVR, OneClassSVM, ReducedSVC, SoftMarginSVC
from tests._estimator.test_progress import Recorder, needs_callbacks

X, CLASSES = make_classification(14_000, 6, n_informative=4, flip_y=0.2, random_state=0)
VALUES = X[:, 0] * X[:, 1] / 4 + CLASSES
#: On the simulated clock, a whole fit takes 100 s or more.
SECONDS_PER_VALUE = 1e-6


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    add_sums, add_products = products.add_sums, _loops.add_whole_products

    def timed_sums(formula, points, rows, expansion, *others):
        clock.now += SECONDS_PER_VALUE * len(rows) * len(expansion.chosen)
        add_sums(formula, points, rows, expansion, *others)

    def timed_products(formula, points, submatrices, first, stop, stripe, n_stripes, out):
        n_values = submatrices.sizes[first] * np.count_nonzero(submatrices.beta[:, first:stop])
        clock.now += SECONDS_PER_VALUE * n_values / n_stripes
        add_products(formula, points, submatrices, first, stop, stripe, n_stripes, out)

    monkeypatch.setattr(products, "add_sums", timed_sums)
    monkeypatch.setattr(_loops, "add_whole_products", timed_products)
    # A task is as short on this clock as it is on a real one.
    monkeypatch.setattr(products, "LARGEST_TASK", 1e6)
    monkeypatch.setattr(symmetric, "_LARGEST_TASK", 3e6)

    def read():
        clock.now += 1e-6
        return clock.now

    for module in budget, growth, progress, countdown:
        monkeypatch.setattr(module, "time", SimpleNamespace(time=read, perf_counter=read))
    return clock


@pytest.mark.parametrize("max_time", [0, 3, 20])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (SVC(), CLASSES),
        (SVC(probability=True), CLASSES),
        (NuSVC(nu=0.6), CLASSES),
        (SVR(), VALUES),
        (NuSVR(), VALUES),
        (OneClassSVM(), None),
    ],
    ids=["SVC", "probability", "NuSVC", "SVR", "NuSVR", "OneClassSVM"],
)
def test_a_fit_ends_on_time_with_a_good_model(model, y, max_time, clock):
    model = clone(model).set_params(max_time=max_time)
    with pytest.warns(ConvergenceWarning, match="time limit.*a sample of"):
        model.fit(X, y)
    assert clock.now <= 1.2 * max_time + 1
    assert model.certificate_.status == "time limit"
    if max_time and y is None:
        assert np.mean(model.predict(X) == 1) == pytest.approx(model.nu, abs=0.05)
    elif max_time:
        small = clone(model).set_params(max_time=None).fit(X[:200], y[:200])
        assert model.score(X, y) >= small.score(X, y) - 0.01
        assert np.isfinite(getattr(model, "predict_proba", model.predict)(X[:5])).all()


def test_a_check_that_time_did_not_allow_is_reported_as_not_made(clock):
    with pytest.warns(ConvergenceWarning, match="the check was not made"):
        model = SVR(max_time=3).fit(X, VALUES)
    certificate = model.certificate_
    assert not certificate.checked
    assert not certificate.optimal
    assert np.isnan([certificate.primal_objective, certificate.relative_gap]).all()
    assert "not made" in str(certificate)
    n_sampled = int(re.findall(r"sample of ([\d,]+)", certificate.message)[0].replace(",", ""))
    assert np.count_nonzero(~np.isnan(model.slack_plus_)) == n_sampled


@pytest.mark.parametrize("kernel", ["rbf", "linear", rbf_kernel, "precomputed"])
def test_a_samples_model_is_checked_on_all_rows_if_there_is_time(kernel, monkeypatch):
    monkeypatch.setattr(budget, "_GRACE_SECONDS", 1e6)
    rows = rbf_kernel(X[:1500]) if kernel == "precomputed" else X[:1500]
    y = CLASSES[:1500] + (X[:1500, 0] > 1)
    with pytest.warns(ConvergenceWarning, match="a sample of"):
        model = SVC(kernel=kernel, max_time=0).fit(rows, y)
    optimum = SVC(kernel=kernel).fit(rows, y).certificate_.primal_objective
    assert model.certificate_.checked
    assert model.certificate_.dual_objective < optimum < model.certificate_.primal_objective


@pytest.mark.parametrize("model", [SVC(), NuSVC(), SVR(), SoftMarginSVC()], ids=repr)
def test_a_limit_that_is_not_met_changes_no_digit(model):
    rows, y = X[:2500], CLASSES[:2500]
    limited = clone(model).set_params(max_time=1e6).fit(rows, y)
    assert_array_equal(limited.dual_coef_, model.fit(rows, y).dual_coef_)


def test_a_start_from_the_last_sample_leads_to_the_same_optimum(monkeypatch):
    monkeypatch.setattr(growth, "_START_FROM_SAMPLE_ROWS", 100)
    rows, y = X[:4000], CLASSES[:4000]
    grown, plain = SVC(max_time=1e6).fit(rows, y), SVC().fit(rows, y)
    assert grown.n_iter_ != plain.n_iter_
    assert np.abs(grown.decision_function(X) - plain.decision_function(X)).max() < 0.01


def test_rare_and_weightless_classes_survive_the_samples():
    y = np.where(np.arange(3000) == 5, 2, np.where(np.arange(3000) < 3, 3, CLASSES[:3000]))
    with pytest.warns(ConvergenceWarning):
        model = SVC(max_time=0, class_weight={3: 0}).fit(X[:3000], y)
    assert_array_equal(model.classes_, [0, 1, 2])
    assert 5 in model.support_
    assert not {0, 1, 2} & set(model.support_)


def test_a_sample_without_a_hard_margin_settles_it():
    with pytest.raises(NotSeparableError):
        SVC(kernel="linear", C=np.inf, max_time=1e6).fit(X, CLASSES)


def test_a_linear_nu_model_computes_no_kernel_matrix(monkeypatch):
    monkeypatch.setattr(reductions.Gram, "dot", None)
    assert NuSVC(kernel="linear", nu=0.95).fit(X[:4000], CLASSES[:4000]).certificate_.optimal


def test_a_reduced_fit_ends_on_time_with_a_good_model(clock):
    with pytest.warns(ConvergenceWarning, match="time limit"):
        model = ReducedSVC(n_components=100, max_time=6).fit(X, CLASSES)
    assert clock.now <= 1.2 * 6 + 1
    assert model.score(X, CLASSES) >= SVC().fit(X[:200], CLASSES[:200]).score(X, CLASSES)


def test_verbose_never_falls_silent_and_estimates_the_time_left(clock, capsys):
    SVC(verbose=True).fit(X, CLASSES)
    lines = capsys.readouterr().out.splitlines()
    moments = np.array([float(re.findall(r"\[SVC ([\d.]+) s\]", line)[0]) for line in lines])
    assert np.diff(moments).max() < 2.5
    halfway = np.abs(moments - moments[-1] / 2).argmin()
    number, unit = re.findall(r"about (\d+) (s|min) left", lines[halfway])[0]
    assert 0.2 < int(number) * (60 if unit == "min" else 1) / moments[halfway] < 5


@needs_callbacks
def test_callbacks_see_a_long_fit_percent_by_percent(clock):
    class Timer(Recorder):
        def on_fit_task_end(self, estimator, context):
            moments.append(clock.now)

    moments, timer = [], Timer()
    SVC().set_callbacks(timer).fit(X, CLASSES)
    assert 60 < timer.events.count("begin percent") < 100
    assert np.diff([0, *moments]).max() < 0.15 * clock.now


@needs_callbacks
def test_a_callback_stops_a_long_fit_with_a_good_model(clock):
    with pytest.warns(ConvergenceWarning, match="stopped by callback"):
        model = SVC().set_callbacks(Recorder(stop=True)).fit(X, CLASSES)
    assert model.score(X, CLASSES) > 0.7


@given(st.permutations([Status.OPTIMAL, Status.STALLED, None]))
def test_a_sum_with_an_unchecked_part_is_unchecked(statuses):
    parts = [
        Certificate(status, "smo", 2, 1, 0.1, "why")
        if status
        else unchecked(Status.TIME_LIMIT, "smo")
        for status in statuses
    ]
    assert not combine(parts).checked


def test_the_share_that_is_done_never_falls():
    clock, shares = countdown.Countdown(max_time=np.inf), []
    for estimate in 0.0, 500.0, 0.001, 3.0:
        clock.expect(estimate)
        time.sleep(0.001)
        shares.append(clock.share_done())
    assert 0 < shares[0] < shares[1] < shares[2] < shares[3] < 1
