import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skopt_course._base.runtime.blas import single_threaded_blas
from skopt_course._base.runtime.threads import parallel_map, thread_limit


def blas_threads(_=None):
    return [info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"]


def test_every_blas_is_limited_in_every_thread_that_works():
    before, limit = blas_threads(), thread_limit()
    together = threading.Barrier(min(limit, 2), timeout=30)
    with single_threaded_blas():
        assert thread_limit() == limit
        counts = parallel_map(lambda _: blas_threads(together.wait()), range(2))
    assert counts == [[1] * len(before)] * 2
    assert blas_threads() == before


def test_the_last_holder_restores_blas_even_from_another_thread():
    before = blas_threads()
    first, second = single_threaded_blas(), single_threaded_blas()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert set(other.submit(blas_threads).result()) <= {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == before
        with threadpool_limits(1):
            assert set(blas_threads()) <= {1}


def test_a_fit_beside_another_gets_the_callers_limit():
    limit = thread_limit()

    def limit_within_a_fit():
        with single_threaded_blas():
            return thread_limit()

    with single_threaded_blas(), ThreadPoolExecutor(1) as other:
        assert other.submit(thread_limit).result() == limit
        assert other.submit(limit_within_a_fit).result() == limit


def test_a_fit_limits_blas_in_one_thread_while_another_has_set_a_limit():
    """threadpoolctl 3.8 ignores all threads but the one that has set a limit."""
    with threadpool_limits(3, "blas"), ThreadPoolExecutor(1) as other:
        assert set(other.submit(single_threaded_blas()(blas_threads)).result()) <= {1}
        assert set(blas_threads()) <= {3}


def test_a_count_that_is_set_during_a_fit_is_kept(run_python):
    script = """
        from threadpoolctl import ThreadpoolController
        from skopt_course._base.runtime.blas import single_threaded_blas

        blas = ThreadpoolController().select(threading_layer="pthreads")
        blas.limit(limits=2)
        with single_threaded_blas():
            blas.limit(limits=3)
        print(all(info["num_threads"] == 3 for info in blas.info()))
    """
    assert run_python(script) == "True\n"


@pytest.mark.parametrize(
    ("order", "around"),
    [
        ("fit fit limit limit", "nullcontext()"),
        ("fit limit limit fit", "nullcontext()"),
        ("limit fit fit limit", "nullcontext()"),
        ("limit fit limit fit", "nullcontext()"),
        ("limit limit fit fit", "nullcontext()"),
        # Here the other thread saves our count of 1. This is the cure that docs/limits.md gives.
        ("fit limit fit limit", "threadpool_limits()"),
    ],
)
def test_a_limit_in_another_thread_leaves_no_trace(order, around, run_python):
    """`KMeans` sets such a limit. In `order`, each block is named when it starts and ends."""
    script = f"""
        from concurrent.futures import ThreadPoolExecutor
        from contextlib import nullcontext
        from threadpoolctl import threadpool_info, threadpool_limits
        from skopt_course._base.runtime.blas import single_threaded_blas

        def steps(make):
            with make():
                yield

        before = threadpool_info()
        fit, limit = steps(single_threaded_blas), steps(lambda: threadpool_limits(1, "blas"))
        with {around}, ThreadPoolExecutor(1) as other:
            for turn in {order.split()}:
                if turn == "fit":
                    next(fit, None)
                else:
                    other.submit(next, limit, None).result()
        print(threadpool_info() == before)
    """
    assert run_python(script) == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_another_threads_fit_has_its_threads_back(run_python):
    script = """
        import os, warnings
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_info
        from skopt_course._base.runtime.blas import single_threaded_blas

        warnings.simplefilter("ignore", DeprecationWarning)
        before, fit = threadpool_info(), single_threaded_blas()
        with ThreadPoolExecutor(1) as other:
            other.submit(fit.__enter__).result()
            if os.fork() == 0:
                os._exit(0 if threadpool_info() == before else 1)
            print(os.wait()[1])
            other.submit(fit.__exit__, None, None, None).result()
    """
    assert run_python(script) == "0\n"


def test_importing_and_fitting_leave_threadpoolctl_untouched(run_python):
    script = """
        import threadpoolctl

        def definitions():
            classes = [item for item in vars(threadpoolctl).values() if isinstance(item, type)]
            return {
                (owner.__name__, name): member
                for owner in [threadpoolctl, *classes]
                for name, member in vars(owner).items()
                if callable(member) or isinstance(member, property | classmethod)
            }

        before = definitions()
        from sklearn.datasets import load_iris
        from skopt_course import KernelSVC, KMeansLloyd

        X, y = load_iris(return_X_y=True)
        KernelSVC().fit(X, y), KMeansLloyd(3).fit(X)
        print(("OpenBLASController", "set_num_threads") in before, definitions() == before)
    """
    assert run_python(script) == "True True\n"
