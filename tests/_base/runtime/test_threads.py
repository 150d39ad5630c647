import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_blobs
from threadpoolctl import threadpool_limits

from skopt_course import KernelSVC, _loops
from skopt_course._base.runtime import threads
from skopt_course._base.runtime.threads import (
    parallel_map,
    raise_if_cancelled,
    thread_limit,
)
from skopt_course._solvers.kernels import products


def test_the_callers_limit_is_followed(monkeypatch):
    def who(_):
        time.sleep(0.001)
        return threading.get_ident()

    with threadpool_limits(1):
        assert set(parallel_map(who, range(20))) == {threading.get_ident()}
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_limit() == 1


def test_a_failure_ends_the_other_tasks_and_is_raised():
    def task(item):
        if item == 0:
            time.sleep(0.01)
            raise KeyError(item)
        while True:
            raise_if_cancelled()

    with pytest.raises(KeyError):
        parallel_map(task, range(4))


@pytest.fixture
def many_threads(monkeypatch):
    """Act as if 64 threads were allowed."""
    with ThreadPoolExecutor(64) as pool:
        monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
        monkeypatch.setattr(threads, "_pool", lambda: pool)
        for name in ("_cores", "library_limit"):
            monkeypatch.setattr(threads, name, lambda: 64)
        yield


@pytest.mark.usefixtures("many_threads")
def test_threads_that_are_left_over_go_to_the_tasks():
    together = threading.Barrier(5, timeout=30)

    def share(_):
        together.wait()
        return thread_limit()

    assert sorted(parallel_map(share, range(5))) == [12, 13, 13, 13, 13]


class RacyRange:
    """A range whose iterator reads its position and then writes it, as it does without the GIL."""

    def __init__(self, *limits):
        self.items, self.position = range(*limits), 0

    def __iter__(self):
        return self

    def __next__(self):
        if (position := self.position) >= len(self.items):
            raise StopIteration
        time.sleep(1e-5)
        self.position = position + 1
        return self.items[position]


@pytest.mark.usefixtures("many_threads")
@pytest.mark.parametrize(("n_items", "at_most"), [(3, 2), (100, 4), (300, 64)])
def test_each_task_runs_once_where_iterators_are_not_atomic(n_items, at_most, monkeypatch):
    monkeypatch.setattr(threads, "range", RacyRange, raising=False)
    items, started = list(range(n_items)), []
    assert parallel_map(lambda item: started.append(item) or item, items, at_most) == items
    assert sorted(started) == items


@pytest.mark.usefixtures("many_threads")
def test_a_failure_ends_nested_tasks_too():
    def endless(_):
        while True:
            raise_if_cancelled()
            time.sleep(0.001)

    def task(item):
        return parallel_map(endless, range(4)) if item else time.sleep(0.02) or {}[item]

    with pytest.raises(KeyError):
        parallel_map(task, range(3))


def test_many_large_pairs_keep_many_threads_busy_and_give_the_same_model(request, monkeypatch):
    X, y = make_blobs(17_000, 8, centers=10, cluster_std=4, random_state=0)
    with threadpool_limits(1):
        alone = KernelSVC().fit(X, y)
    request.getfixturevalue("many_threads")
    workers = set()

    def note_worker():
        workers.add(threading.get_ident())
        if len(workers) < 12:
            time.sleep(0.005)  # On few cores, one thread could take all tasks before others wake.

    # The kernel products of the solver, and those of the check.
    for module, name in [(products, "add_sums"), (_loops, "add_products_between_classes")]:
        loop = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, loop=loop: note_worker() or loop(*a))
    assert_array_equal(KernelSVC().fit(X, y).dual_coef_, alone.dual_coef_)
    assert len(workers) >= 12


def test_a_pool_that_gets_no_thread_leaves_the_work_to_the_caller(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    with ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(threads, "_pool", lambda: pool)
        monkeypatch.setattr(threading.Thread, "start", refuse)
        assert parallel_map(abs, [-1, -2, -3]) == [1, 2, 3]


def test_a_thread_that_outlives_the_main_thread_can_fit_and_predict(run_python):
    script = """
        import threading
        from sklearn.datasets import make_blobs
        from skopt_course import KernelSVC, KMeansLloyd, SoftMarginSVC

        def late():
            threading.main_thread().join()
            X, y = make_blobs(6000, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
            small = SoftMarginSVC().fit(X[:99], y[:99])
            print(KernelSVC().fit(X, y).score(X, y), small.score(X, y))
            print(len(set(KMeansLloyd(3).fit_predict(X))))

        threading.Thread(target=late).start()
    """
    assert [float(word) for word in run_python(script).split()] == pytest.approx([1, 1, 3], 0.01)


def test_tasks_have_the_callers_numpy_error_state():
    def task(_):
        time.sleep(0.01)
        return np.geterr()["divide"]

    with np.errstate(divide="raise"):
        assert set(parallel_map(task, range(6))) == {"raise"}
