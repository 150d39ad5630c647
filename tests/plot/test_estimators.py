import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, StandardScaler
from sklearn.svm import SVC

from skopt_course import (
    EpsilonSVR,
    HardMarginSVC,
    KernelSVC,
    KMeansLloyd,
    KMedian,
    NormRegression,
    SoftMarginSVC,
)
from skopt_course.plot import ClusterDisplay, MarginDisplay, NormFitDisplay, TubeDisplay
from tests.plot.artists import artist, axis_labels, curve, drawn, legend

X, y = make_blobs(45, centers=[[0, 0], [6, 1], [2, 6]], cluster_std=0.7, random_state=0)
WIDE = np.column_stack([X, X.sum(axis=1)])
LINE, HEIGHTS = np.arange(5.0)[:, None], np.array([0, 1, 7, 3, 4])


def frame(kind):
    return kind({"age": X[:, 0], "pay": 1000 * X[:, 1]})


def test_hyperplane_margins_and_support_vectors():
    points, labels = [[0, 0], [0.5, 0], [0, 0.5], [1, 1]], ["no", "yes", "yes", "yes"]
    display = MarginDisplay.from_estimator(HardMarginSVC().fit(points, labels), points, labels)
    assert_allclose(curve(display, 0) @ [4, 4] - 1, 0, atol=1e-6)
    assert set((curve(display, 1) @ [4, 4] - 1).round(5)) == {-1, 1}
    assert_array_equal(drawn(display, "support vectors"), points[:3])
    assert_array_equal(drawn(display, "yes"), points[1:])
    assert legend(display) == ["no", "yes", "support vectors", "boundary", "margins"]
    assert axis_labels(display) == ("$x_1$", "$x_2$")


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_kernel_pipeline_is_drawn_in_the_units_of_the_frame(kind):
    data = frame(kind)
    model = make_pipeline(StandardScaler(), KernelSVC()).fit(data, y == 1)
    display = MarginDisplay.from_estimator(model, data, y == 1)
    boundary = kind(dict(zip(data.columns, curve(display, 0).T, strict=True)))
    assert_allclose(model.decision_function(boundary), 0, atol=1e-3)
    assert_array_equal(drawn(display, "support vectors"), data.to_numpy()[model[-1].support_])
    assert axis_labels(display) == ("age", "pay")


@pytest.mark.parametrize("model", [SoftMarginSVC(), SVC(kernel="linear")])
def test_margins_of_three_classes_belong_to_the_pairs(model):
    display = MarginDisplay.from_estimator(model.fit(X, y), X, y)
    values = np.abs(curve(display, 1) @ model.coef_.T + model.intercept_)
    assert np.abs(values - 1).min(axis=1).max() < 0.02
    for label in range(3):
        assert_array_equal(drawn(display, f"class {label}"), X[y == label])
    assert model.decision_function_shape == "ovr"


def test_support_vectors_are_ringed_only_in_the_training_data():
    model = SoftMarginSVC().fit(X, y)
    for rows in slice(None, None, -1), slice(3):
        assert "support vectors" not in legend(
            MarginDisplay.from_estimator(model, X[rows], y[rows])
        )


def test_search_and_sparse_rows():
    rows = sparse.csr_array(X)
    search = GridSearchCV(SoftMarginSVC(), {"C": [1]}, cv=2).fit(rows, y)
    display = MarginDisplay.from_estimator(search, rows, y)
    assert_array_equal(drawn(display, "support vectors"), X[search.best_estimator_.support_])


def test_wide_data_is_drawn_as_the_pipeline_reduces_it():
    model = make_pipeline(PCA(2), SoftMarginSVC()).fit(WIDE, y)
    display = MarginDisplay.from_estimator(model, WIDE, y)
    assert_allclose(drawn(display, "class 0"), model[0].transform(WIDE)[y == 0])
    assert axis_labels(display) == ("pca0", "pca1")


def test_tube():
    data, target = pd.DataFrame({"dose": LINE[:, 0]}), pd.Series(HEIGHTS, name="effect")
    model = EpsilonSVR(kernel="linear", C=10, epsilon=0.5).fit(data, target)
    display = TubeDisplay.from_estimator(model, data, target)
    x, f = drawn(display, "regression").T
    assert_allclose(f, x + 0.5, atol=1e-6)
    x, edge = artist(display, "tube, ε = 0.5").get_paths()[0].vertices.T
    assert set((edge - x).round(5)) == {0, 1}
    assert [2, 7] in drawn(display, "support vectors").tolist()
    assert axis_labels(display) == ("dose", "effect")


def test_three_norms():
    points, target = [[0], [1], [2]], [0, 1, 0]
    fits = [NormRegression(p).fit(points, target) for p in (1, 2, "inf")]
    display = NormFitDisplay.from_estimators(fits, points, target)
    for name, height in {"1-norm": 0, "2-norm": 1 / 3, "∞-norm": 0.5}.items():
        assert_allclose(drawn(display, name)[:, 1], height, atol=1e-9)
    assert drawn(display, "data").tolist() == [[0, 0], [1, 1], [2, 0]]


def test_fits_of_one_norm_are_told_apart():
    models = [NormRegression(degree=1), NormRegression(degree=2), *[LinearRegression()] * 2]
    display = NormFitDisplay.from_estimators([m.fit(LINE, HEIGHTS) for m in models], LINE, HEIGHTS)
    assert legend(display)[1:3] == ["2-norm, degree 1", "2-norm, degree 2"]
    assert len(legend(display)) == 5


@pytest.mark.parametrize(("model", "centre"), [(KMeansLloyd, np.mean), (KMedian, np.median)])
def test_centres_go_back_through_the_pipeline(model, centre):
    data = frame(pd.DataFrame)
    fitted = make_pipeline(StandardScaler(), model(3, random_state=0)).fit(data)
    display = ClusterDisplay.from_estimator(fitted, data)
    for j, point in enumerate(drawn(display, "centres")):
        members = drawn(display, f"cluster {j}")
        assert len(members) == 15
        assert_allclose(point, centre(members, axis=0))
    assert axis_labels(display) == ("age", "pay")


def test_each_centre_lies_on_its_own_tint():
    display = ClusterDisplay.from_estimator(KMeansLloyd(3, random_state=0).fit(X), X)
    display.figure_.canvas.draw()
    pixels = np.asarray(display.figure_.canvas.buffer_rgba())[::-1, :, :3] / 255
    for j, centre in enumerate(display.centers):
        column, row = display.ax_.transData.transform(centre).astype(int)
        seen = np.median(pixels[row - 30 : row + 30, column - 30 : column + 30], axis=(0, 1))
        own = np.array(to_rgb(artist(display, f"cluster {j}").get_facecolor()[0]))
        assert_allclose(seen, 0.87 + 0.13 * own, atol=0.01)


@pytest.mark.parametrize("step", [Normalizer(), make_column_transformer(("passthrough", [1, 0]))])
def test_clusters_after_a_step_without_inverse(step):
    model = make_pipeline(step, KMeansLloyd(2, random_state=0)).fit(X)
    display = ClusterDisplay.from_estimator(model, X)
    assert_allclose(drawn(display, "centres"), model[-1].cluster_centers_)
    assert_allclose(drawn(display, "cluster 0"), step.transform(X)[model[-1].labels_ == 0])


def test_bad_input():
    margin, model = MarginDisplay.from_estimator, SoftMarginSVC().fit(X, y)
    with pytest.raises(ValueError, match="needs 2 features, but the model gets 3"):
        margin(SoftMarginSVC().fit(WIDE, y), WIDE, y)
    with pytest.raises(ValueError, match="needs 1 feature, but the model gets 2"):
        TubeDisplay.from_estimator(EpsilonSVR().fit(X, y), X, y)
    with pytest.raises(ValueError, match=r"shape \(n_samples, 2\), not \(45,\)"):
        margin(model, X[:, 0], y)
    with pytest.raises(ValueError, match="X has 45 rows, but y has 44"):
        margin(model, X, y[1:])
    with pytest.raises(ValueError, match="y has the label 3"):
        margin(model, X, y + 1)
    with pytest.raises(ValueError, match="precomputed"):
        margin(SVC(kernel="precomputed").fit(X @ X.T, y), X, y)
    with pytest.raises(NotFittedError):
        margin(KernelSVC(), X, y)
    with pytest.raises(TypeError, match="not a support vector classifier"):
        margin(LinearRegression().fit(X, y), X, y)
    with pytest.raises(TypeError, match="no centres"):
        ClusterDisplay.from_estimator(model, X)
    with pytest.raises(TypeError, match="no ε-tube"):
        TubeDisplay.from_estimator(NormRegression().fit(LINE, HEIGHTS), LINE, HEIGHTS)
    with pytest.raises(TypeError, match="list of fitted"):
        NormFitDisplay.from_estimators(model, X, y)


def test_clusters_with_their_paths_and_given_labels():
    X = np.random.default_rng(0).lognormal(size=(60, 2))
    clusterer = KMeansLloyd(3, init=[[-3, 0], [0, 0], [1, 1]], size_max=20, history=True)
    model = make_pipeline(StandardScaler(), clusterer).fit(X)
    display = ClusterDisplay.from_estimator(model, X, labels=clusterer.labels_)
    assert np.bincount(display.labels).tolist() == [20, 20, 20]
    for j, line in enumerate(display.ax_.lines):
        path = model[0].inverse_transform(clusterer.centers_history_[:, j])
        np.testing.assert_allclose(line.get_xydata(), path)
        assert display.ax_.get_xlim()[0] < path[:, 0].min()
    assert len(display.ax_.lines) == 3
    with pytest.raises(ValueError, match="from 0 to 2"):
        ClusterDisplay.from_estimator(model, X, labels=clusterer.labels_ + 1)
