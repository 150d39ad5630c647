import threading

import joblib
import pytest
from joblib.parallel import ThreadingBackend
from threadpoolctl import threadpool_limits

from skopt_course._estimator.workers import Workers


@pytest.mark.parametrize("n_jobs", [None, 1, 2, -1])
def test_answers_come_in_order(n_jobs):
    done = []
    answers = Workers(n_jobs, 20).map(str, range(20), lambda item, _: done.append(item))
    assert (answers, len(done)) == (list(map(str, range(20))), 20)


@pytest.mark.parametrize(("n_jobs", "limit"), [(1, None), (None, 1), (2, 1)])
def test_limits_keep_the_work_on_the_calling_thread(n_jobs, limit):
    with threadpool_limits(limit):
        workers = Workers(n_jobs, 50)
        threads = workers.map(lambda _: threading.get_ident(), range(50), lambda *_: None)
    assert (workers.count, set(threads)) == (1, {threading.get_ident()})


def test_a_chosen_back_end_gets_the_work():
    class Counting(ThreadingBackend):
        runs = 0

        def start_call(self):
            Counting.runs += 1

    with joblib.parallel_config(backend=Counting()):
        answers = Workers(2, 20).map(str, range(20), lambda *_: None)
    assert (answers, Counting.runs) == (list(map(str, range(20))), 1)
