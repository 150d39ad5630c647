import dask.array as da
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_blobs

from skopt_course import KMeansLloyd, KMedian


@pytest.mark.parametrize(("n", "dtype"), [(200, np.float64), (3000, np.float32)])
@pytest.mark.parametrize("kind", [KMeansLloyd, KMedian])
def test_the_model_is_that_of_a_fit_in_memory(kind, n, dtype, chunked):
    X = make_blobs(n, 3, centers=4, cluster_std=2, random_state=0)[0].astype(dtype)
    weights = np.random.default_rng(0).integers(3, size=n)
    expected = kind(3, random_state=0).fit(X, sample_weight=weights)
    model = kind(3, random_state=0).fit(chunked(X, True), sample_weight=chunked(weights))
    assert model.cluster_centers_.dtype == dtype
    np.testing.assert_allclose(model.cluster_centers_, expected.cluster_centers_, rtol=1e-5)
    assert model.inertia_ == pytest.approx(expected.inertia_)
    assert model.score(chunked(X, True)) == pytest.approx(expected.score(X))
    assert isinstance(model.labels_, da.Array)
    np.testing.assert_array_equal(model.labels_.compute(), expected.labels_, strict=True)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (KMeansLloyd(3, metric="cosine", history=True, random_state=0), (6000, 3)),
        (KMeansLloyd(5), (500, 1)),
        (KMedian(5), (500, 1)),
    ],
)
def test_cosine_and_one_column(model, shape, chunked):
    X = np.random.default_rng(0).normal(size=shape)
    X[::50] = 0
    expected = clone(model).fit(X)
    model = clone(model).fit(chunked(X, True))
    np.testing.assert_allclose(model.cluster_centers_, expected.cluster_centers_)
    np.testing.assert_array_equal(model.labels_.compute(), expected.labels_)
    np.testing.assert_allclose(model.transform(chunked(X)).compute(), expected.transform(X))
    assert model.inertia_ == pytest.approx(expected.inertia_)
    assert model.score(chunked(X, True)) == pytest.approx(-expected.inertia_)


@pytest.mark.parametrize("kind", [KMeansLloyd, KMedian])
def test_size_limits_are_refused_before_anything_is_computed(kind):
    X = da.zeros((10, 2)).map_blocks(lambda _: 1 / 0, meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match=r"size_min and size_max .* X.compute\(\)"):
        kind(2, size_max=5).fit(X)
