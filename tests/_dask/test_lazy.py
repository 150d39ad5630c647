import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError

import skopt_course

X, y = make_blobs(60, 4, centers=3, random_state=2)
METHODS = ["predict", "transform", "decision_function", "predict_proba", "predict_log_proba"]


@pytest.fixture(params=skopt_course.__all__)
def model(request):
    model = getattr(skopt_course, request.param)()
    return model.set_params(probability=True) if request.param == "KernelSVC" else model


@pytest.mark.parametrize("unknown", [False, True])
def test_results_are_lazy_and_those_of_the_model_at_the_time(model, unknown, chunked):
    calls = []
    watched = chunked(X, unknown)
    watched = watched.map_blocks(lambda block: calls.append(1) or block, meta=watched._meta)
    methods = [name for name in METHODS if hasattr(model.fit(X, y), name)]
    expected = [getattr(model, name)(X) for name in methods]
    results = [getattr(model, name)(watched) for name in methods]
    assert not calls
    model.fit(X + 100, y)
    for result, wanted in zip(results, expected, strict=True):
        assert isinstance(result, da.Array)
        assert (result.dtype, result.shape[1:]) == (wanted.dtype, wanted.shape[1:])
        np.testing.assert_allclose(result.compute(), wanted, atol=1e-10)


def test_mistakes_are_raised_at_once(model, chunked):
    with pytest.raises(NotFittedError):
        clone(model).predict(chunked(X))
    with pytest.raises(ValueError, match="3 features"):
        model.fit(X, y).predict(chunked(X[:, :3]))


def test_score_takes_chunks_of_unknown_size(model, chunked):
    score = model.fit(X, y).score(chunked(X, True), chunked(y, True))
    assert score == pytest.approx(model.score(X, y))


def test_data_in_memory_never_imports_dask():
    program = """
import sys, skopt_course
X, y = [[float(i)] for i in range(10)], [0] * 5 + [1] * 5
for name in skopt_course.__all__:
    getattr(skopt_course, name)().fit(X, y).predict(X)
assert not {"dask", "distributed", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
