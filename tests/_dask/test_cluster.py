"""What only a real cluster shows: lost workers, joblib's back end and thread counts."""

import os

import dask.array as da
import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV

from skopt_course import KernelSVC, NormRegression, SoftMarginSVC
from skopt_course._base.runtime.threads import thread_limit
from skopt_course._dask.blocks import DaskBlocks
from skopt_course.svm import ReducedSVC

X, y = make_classification(1200, 6, n_informative=4, n_classes=3, random_state=0)


def kill_a_worker_after(n_rounds, client, monkeypatch, killed):
    apply, rounds = DaskBlocks.apply, []

    def apply_then_kill(blocks, *arguments):
        answer = apply(blocks, *arguments)
        rounds.append(1)
        if len(rounds) == n_rounds:
            (victim, *_), *_ = client.who_has(client.futures_of(answer[0])).values()
            killed.append(client.run(os.getpid, workers=[victim])[victim])
            os.kill(killed[0], 9)
        return answer

    monkeypatch.setattr(DaskBlocks, "apply", apply_then_kill)


@pytest.mark.parametrize("estimator", [SoftMarginSVC(), NormRegression(p=np.inf)], ids=str)
def test_a_killed_worker_changes_nothing(estimator, client, monkeypatch):
    n_rounds = 20 if isinstance(estimator, SoftMarginSVC) else 4
    kill_a_worker_after(n_rounds, client, monkeypatch, killed := [])
    model = clone(estimator).fit(da.from_array(X, (300, 6)), da.from_array(y > 0, 300))
    assert killed
    assert model.certificate_.optimal
    np.testing.assert_allclose(model.coef_, clone(estimator).fit(X, y > 0).coef_, atol=1e-8)


def test_a_killed_worker_does_not_change_a_reduced_model(client, monkeypatch):
    kill_a_worker_after(25, client, monkeypatch, killed := [])
    rows, labels = make_classification(6000, 6, random_state=0)
    model = ReducedSVC(n_components=20).fit(da.from_array(rows, (1500, 6)), labels)
    assert killed
    assert model.certificate_.optimal
    expected = clone(model).fit(rows, labels).decision_function(rows)
    np.testing.assert_allclose(model.decision_function(rows), expected, atol=1e-3)


def test_pairs_and_grids_run_on_the_back_end(client):
    search = GridSearchCV(KernelSVC(), {"C": [1, 10]}, cv=2)
    with joblib.parallel_config(backend="dask"):
        model = KernelSVC(n_jobs=-1).fit(X, y)
        scattered = clone(search).set_params(n_jobs=-1).fit(X, y)
    np.testing.assert_array_equal(model.dual_coef_, KernelSVC().fit(X, y).dual_coef_)
    assert scattered.best_score_ == search.fit(X, y).best_score_
    assert any("batch" in name for name in client.cluster.scheduler.task_prefixes)


def test_a_task_keeps_to_its_one_thread(client):
    def limit_without_the_environment():
        os.environ.pop("OMP_NUM_THREADS", None)
        import threadpoolctl

        with threadpoolctl.threadpool_limits(4):
            return thread_limit()

    assert client.submit(limit_without_the_environment).result() == 1
