"""The displays of the ν models and of those with a penalized intercept."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import svm as theirs
from sklearn.datasets import make_blobs

from skopt_course import svm
from skopt_course.plot import MarginDisplay, TubeDisplay

X, Y = make_blobs(60, centers=3, random_state=0)


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize("module", [svm, theirs])
def test_one_class_has_a_boundary_and_no_margins(module):
    model = module.OneClassSVM(nu=0.2).fit(X)
    display = MarginDisplay.from_estimator(model, X)
    assert legend(display) == ["outlier", "inlier", "support vectors", "boundary"]
    assert_array_equal(2 * display.labels - 1, model.predict(X))
    assert_array_equal(display.scores[1] >= 0, display.regions)


@pytest.mark.parametrize("model", [svm.NuSVC(), svm.SVC(), svm.LinearSVC()], ids=repr)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_positive_score_is_inside_its_region(model, n_classes):
    display = MarginDisplay.from_estimator(model.fit(X, Y % n_classes), X, Y % n_classes)
    is_decided = display.scores.max(axis=0) > 0
    assert is_decided.mean() > 0.9
    assert_array_equal(display.scores.argmax(axis=0)[is_decided], display.regions[is_decided])
    assert "margins" in legend(display)


def test_the_tube_is_the_one_that_the_model_has_chosen():
    x, y = X[:, :1], X[:, 1]
    model = svm.NuSVR().fit(x, y)
    free = model.support_[np.abs(model.dual_coef_[0]) < 1]
    assert_allclose(
        abs(y - model.predict(x))[free], TubeDisplay.from_estimator(model, x, y).epsilon
    )
    assert TubeDisplay.from_estimator(svm.LinearSVR(epsilon=0.4).fit(x, y), x, y).epsilon == 0.4
    with pytest.raises(TypeError, match="no ε-tube"):
        TubeDisplay.from_estimator(svm.NuSVR.from_sklearn(model.to_sklearn()), x, y)
