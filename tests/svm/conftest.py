import pytest
from sklearn.datasets import make_blobs, make_classification

from skopt_course import HardMarginSVC, KernelSVC, SoftMarginSVC


@pytest.fixture(params=[HardMarginSVC, SoftMarginSVC, KernelSVC])
def classifier(request):
    return request.param


@pytest.fixture
def separable():
    """Three classes that hyperplanes separate."""
    return make_blobs(45, n_features=4, centers=3, random_state=2)


@pytest.fixture
def overlapping():
    """Makes classes that overlap. Above 150 rows, solver="auto" leaves OSQP."""

    def make(n_rows=60, n_classes=2):
        return make_classification(
            n_rows, 6, n_informative=4, n_classes=n_classes, flip_y=0.1, random_state=0
        )

    return make
