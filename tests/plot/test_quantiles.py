import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from skopt_course.linear_model import MultiQuantileRegressor, QuantileRegressor
from skopt_course.plot import QuantileCoefficientsDisplay, QuantileFitDisplay

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.uniform(size=(400, 3)), columns=["a", "b", "c"])
Y = (X.a * RANDOM.normal(size=400) + X.b).rename("price")
MODEL = MultiQuantileRegressor([0.8, 0.2, 0.5]).fit(X, Y)


def test_each_coefficient_has_its_line_and_band():
    summary = MODEL.summary(X, Y)
    display = QuantileCoefficientsDisplay.from_summary(summary)
    assert [ax.get_title() for ax in display.ax_] == ["intercept", "a", "b", "c"]
    assert_allclose(
        display.ax_[1].lines[0].get_xydata().T, [[0.2, 0.5, 0.8], MODEL.coef_[[1, 2, 0], 0]]
    )
    band = display.ax_[1].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.ptp(band), np.ptp(summary.conf_int[:, 1]))
    assert QuantileCoefficientsDisplay.from_summary(summary, terms=["b"]).names == ["b"]


def test_the_curves_are_the_predictions_with_the_other_features_at_their_medians():
    pipeline = make_pipeline(SplineTransformer(3, 2), MultiQuantileRegressor()).fit(X, Y)
    display = QuantileFitDisplay.from_estimator(pipeline, X, Y, feature="b")
    last = X.median().to_frame().T.assign(b=X.b.max())
    assert_allclose([line.get_ydata()[-1] for line in display.ax_.lines], pipeline.predict(last)[0])
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("b", "price")


def test_bad_input():
    one = QuantileRegressor(alpha=0).fit(X, Y)
    with pytest.raises(ValueError, match="several quantiles"):
        QuantileCoefficientsDisplay.from_summary(one.summary(X, Y))
    with pytest.raises(ValueError, match="terms"):
        QuantileCoefficientsDisplay.from_summary(MODEL.summary(X, Y), terms=["d"])
    with pytest.raises(TypeError, match="MultiQuantileRegressor"):
        QuantileFitDisplay.from_estimator(one, X, Y)
    with pytest.raises(ValueError, match="feature"):
        QuantileFitDisplay.from_estimator(MODEL, X, Y, feature="d")
