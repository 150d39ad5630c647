import numpy as np
import pytest

from skopt_course import KMeansLloyd, KMedian


@pytest.fixture(params=[KMeansLloyd, KMedian])
def clusterer(request):
    return request.param


@pytest.fixture
def blobs():
    def make(n=900, d=5, k=6, seed=0):
        random = np.random.default_rng(seed)
        return 3 * random.normal(size=(k, d))[random.integers(k, size=n)] + random.normal(
            size=(n, d)
        )

    return make
