import inspect

import numpy as np
import pytest
from sklearn import config_context
from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score

from skopt_course import EpsilonSVR, KernelSVC, NormRegression, SoftMarginSVC
from skopt_course._estimator import progress

needs_callbacks = pytest.mark.skipif(
    not hasattr(KernelSVC, "set_callbacks"), reason="callbacks came with scikit-learn 1.9"
)


def problem(n_classes):
    return make_classification(300, 6, n_informative=4, n_classes=n_classes, random_state=0)


try:
    from sklearn.callback import FitCallback
except ImportError:
    FitCallback = object


class Recorder(FitCallback):
    def __init__(self, stop=False):
        self.events, self.stop = [], stop

    def setup(self, estimator, context):
        self.events.append("setup")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"begin {context.task_name}")

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.events.append(f"end {context.task_name}")
        self.model = fitted_estimator
        return self.stop

    def teardown(self, estimator, context):
        self.events.append("teardown")


@pytest.mark.parametrize("solver", ["osqp", "smo", "interior-point"])
def test_silent_by_default(solver, capfd):
    SoftMarginSVC(solver=solver).fit(*problem(3))
    assert capfd.readouterr() == ("", "")


def test_verbose_shows_steps_problems_and_the_certificate(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PRINT_INTERVAL", 0)
    model = SoftMarginSVC(verbose=True).fit(*problem(3))
    printed = capsys.readouterr().out
    for part in ("300 rows", ": step ", "3 of 3 problems", str(model.certificate_)):
        assert part in printed


@needs_callbacks
def test_callbacks_see_each_pair_and_the_fitted_model():
    X, y = problem(3)
    recorder = Recorder()
    model = KernelSVC().set_callbacks(recorder).fit(X, y)
    pairs = ["begin problem", "end problem"] * 3
    assert recorder.events == ["setup", "begin fit", *pairs, "end fit", "teardown"]
    assert recorder.model.score(X, y) == model.score(X, y)


@needs_callbacks
@pytest.mark.parametrize("estimator", [KernelSVC, SoftMarginSVC, EpsilonSVR, NormRegression])
def test_a_monitor_scores_with_the_weights_of_the_fit(estimator):
    from sklearn.callback import ScoringMonitor

    (X, y), weights = problem(2), np.arange(300) % 4
    # scikit-learn 1.10 tells scores on the training data from those on validation data.
    tells_apart = "scoring_train" in inspect.signature(ScoringMonitor).parameters
    monitor = ScoringMonitor(**{"scoring_train" if tells_apart else "scoring": "r2"})
    model = estimator().set_callbacks(monitor).fit(X, y, sample_weight=weights)
    expected = r2_score(y, model.predict(X), sample_weight=weights)
    rows = monitor.get_logs().train_scores if tells_apart else monitor.get_logs().data
    scores = [row.get("r2", row.get("score")) for row in rows]
    assert [score for score in scores if score is not None] == [pytest.approx(expected)]


@needs_callbacks
def test_weights_that_no_callback_asks_for_are_no_error():
    with config_context(enable_metadata_routing=True):
        recorder = Recorder()
        KernelSVC().set_callbacks(recorder).fit(*problem(2), sample_weight=np.ones(300))
    assert recorder.events[-2:] == ["end fit", "teardown"]


@needs_callbacks
@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_callback_stops_the_fit(n_classes):
    model = SoftMarginSVC(solver="interior-point")  # SMO would be done before its first report.
    with pytest.warns(ConvergenceWarning, match="stopped by callback"):
        model.set_callbacks(Recorder(stop=True)).fit(*problem(n_classes))


@needs_callbacks
@pytest.mark.parametrize("n_classes", [2, 3])
def test_progress_bar(n_classes, capsys):
    from sklearn.callback import ProgressBar

    KernelSVC().set_callbacks(ProgressBar()).fit(*problem(n_classes))
    printed = capsys.readouterr().out
    assert "KernelSVC - fit" in printed
    assert "100%" in printed
