"""`to_sklearn` and `from_sklearn`, and the tools that they are for."""

import inspect
import pickle
import warnings

import dask.array as da
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import cluster, linear_model
from sklearn import svm as theirs
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics.pairwise import laplacian_kernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skopt_course import KMeansLloyd, NormRegression, svm
from tests.text import hashed

X, CLASSES = make_blobs(90, 4, centers=3, cluster_std=2, center_box=(-8, 8), random_state=3)
NEW = X[::2] + np.random.default_rng(0).normal(size=(45, 4))
METHODS = "predict", "decision_function", "predict_proba", "score_samples", "transform"
MODELS = [
    svm.SVC(),
    svm.SVC(kernel="poly", degree=2, coef0=1, probability=True),
    svm.SVC(kernel="linear", class_weight="balanced"),
    svm.KernelSVC(kernel="sigmoid", gamma=0.01, break_ties=False),
    svm.NuSVC(probability=True),
    svm.SoftMarginSVC(break_ties=False),
    svm.LinearSVC(),
    svm.SVR(),
    svm.EpsilonSVR(kernel="linear"),
    svm.NuSVR(),
    svm.ReducedSVC(),
    svm.ReducedSVC(kernel="linear"),
    svm.ReducedSVR(),
    svm.LinearSVR(fit_intercept=False),
    svm.OneClassSVM(nu=0.2),
    NormRegression(1),
    NormRegression(2),
    KMeansLloyd(3, random_state=0),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)
pytestmark = pytest.mark.filterwarnings("ignore:.*prob(ability|A_|B_).*:FutureWarning")


def targets(model, n_classes=3):
    return (
        np.array(list("abc"))[CLASSES % n_classes]
        if is_classifier(model)
        else X[:, 0] * X[:, 1] / 9
    )


def assert_same_answers(found, expected, rows):
    for name in METHODS:
        assert hasattr(found, name) == hasattr(expected, name)
        if hasattr(expected, name):
            ours, wanted = getattr(found, name)(rows), getattr(expected, name)(rows)
            if wanted.dtype.kind != "f":
                assert ours.tolist() == wanted.tolist()
            else:  # libsvm couples probabilities by an iteration that stops early.
                assert_allclose(ours, wanted, atol=5e-3 if name == "predict_proba" else 1e-6)


@each_model
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array, pd.DataFrame])
def test_there_and_back(model, n_classes, container):
    def contained(rows):
        return container(rows).add_prefix("x") if container is pd.DataFrame else container(rows)

    model = clone(model).fit(contained(X), y := targets(model, n_classes))
    before, other = pickle.dumps(model), model.to_sklearn()
    assert type(other).__module__.startswith("sklearn.")
    assert b"skopt_course" not in pickle.dumps(other)
    assert_same_answers(pickle.loads(pickle.dumps(other)), model, contained(NEW))
    back = type(model).from_sklearn(other)
    assert_same_answers(pickle.loads(pickle.dumps(back)), model, contained(NEW))
    assert_same_answers(back.to_sklearn(), other, contained(NEW))
    assert pickle.dumps(model) == before
    assert_same_answers(back.fit(contained(X), y), model, contained(NEW))


@each_model
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix])
def test_a_model_that_scikit_learn_has_fitted(model, container):
    y = targets(model)
    with warnings.catch_warnings(action="ignore"):
        other = clone(clone(model).fit(X, y).to_sklearn()).fit(container(X), y)
    ours = type(model).from_sklearn(other)
    assert_same_answers(ours, other, container(NEW))
    assert getattr(ours, "certificate_", None) is None
    if hasattr(other, "coef_"):
        assert abs(ours.coef_ - other.coef_).max() < 1e-9


@pytest.mark.parametrize("kind", [svm.SVC, svm.NuSVR, svm.OneClassSVM])
@pytest.mark.parametrize("form", ["precomputed", "function", "objects"])
def test_kernels_of_the_caller(kind, form):
    rows, new, kernel = X, NEW, laplacian_kernel
    if form == "precomputed":
        rows, new, kernel = kernel(X), kernel(NEW, X), form
    if form == "objects":
        rows, new = ([" ".join(map(str, row)) for row in part] for part in (X, NEW))

        def kernel(A, B):
            return laplacian_kernel(np.loadtxt(A, ndmin=2), np.loadtxt(B, ndmin=2))

    model = kind(kernel=kernel).fit(rows, CLASSES)
    assert_same_answers(other := model.to_sklearn(), model, new)
    assert_same_answers(kind.from_sklearn(other.fit(rows, CLASSES)), other, new)


@pytest.mark.parametrize(
    "model", [svm.SoftMarginSVC(), svm.SVC(kernel="linear"), svm.SVC()], ids=repr
)
def test_hashed_text_in_many_classes(model):
    """No ONNX file holds so many columns, so there is no warning about ONNX."""
    rows, y = hashed(600, 30)
    other = model.fit(rows[50:], y[50:]).to_sklearn()
    assert_same_answers(other, model, rows[:50])
    assert_same_answers(type(model).from_sklearn(other), model, rows[:50])


def test_the_hard_margin_and_a_tube_that_holds_everything():
    model = svm.HardMarginSVC().fit(X, X[:, 0] > 1)
    assert_same_answers(svm.HardMarginSVC.from_sklearn(model.to_sklearn()), model, NEW)
    for rows in (X, sparse.csr_matrix(X)):
        other = theirs.SVR(epsilon=100).fit(rows, X[:, 0])
        assert_same_answers(svm.SVR.from_sklearn(other).to_sklearn(), other, NEW)


@pytest.mark.parametrize("model", [svm.SoftMarginSVC(), svm.SVR(kernel="linear")], ids=repr)
def test_where_the_support_vectors_do_not_give_the_planes(model):
    y, offset = targets(model), [1e6, 0, 0, 0]
    without = pickle.loads(pickle.dumps(clone(model).fit(da.from_array(X), y)))
    for fitted, rows in ((without, NEW), (clone(model).fit(X + offset, y), NEW + offset)):
        with pytest.warns(UserWarning, match="support_vectors_"):
            assert_same_answers(fitted.to_sklearn(), fitted, rows)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (svm.KernelSVC(probability=True), "probable"),
        (svm.KernelSVC(decision_function_shape="ovo"), "break_ties"),
        (NormRegression("inf"), "p=inf"),
    ],
    ids=repr,
)
def test_what_scikit_learn_lacks_is_named(model, name):
    with pytest.warns(UserWarning, match=name):
        model.fit(X, targets(model)).to_sklearn().predict(NEW)


def test_what_we_lack_is_named():
    with pytest.warns(UserWarning, match="positive"):
        NormRegression.from_sklearn(linear_model.LinearRegression(positive=True).fit(X, X[:, 0]))
    with pytest.raises(ValueError, match="degree 1"):
        NormRegression(degree=2).fit(X, X[:, 0]).to_sklearn()
    with pytest.raises(ValueError, match="'linear'"):
        svm.SoftMarginSVC.from_sklearn(theirs.SVC().fit(X, CLASSES))
    with pytest.raises(TypeError, match="scikit-learn's NuSVC"):
        svm.NuSVC.from_sklearn(theirs.SVC().fit(X, CLASSES))
    for convert in (svm.SVC().to_sklearn, lambda: KMeansLloyd.from_sklearn(cluster.KMeans())):
        with pytest.raises(NotFittedError):
            convert()


@each_model
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("in_pipeline", [False, True])
def test_onnx_gives_our_predictions(model, n_classes, in_pipeline):
    # skl2onnx can lag behind the newest scikit-learn, and then fails to import.
    to_onnx = pytest.importorskip("skl2onnx", exc_type=ImportError).to_onnx
    ours = make_pipeline(StandardScaler(), clone(model)) if in_pipeline else clone(model)
    ours.fit(X, targets(model, n_classes))
    other = make_pipeline(ours[0], ours[-1].to_sklearn()) if in_pipeline else ours.to_sklearn()
    rows = NEW.astype(np.float32)
    # In a pipeline, skl2onnx gives LinearSVC an option that it lacks, unless it has some already.
    options = {theirs.LinearSVC: {}} if isinstance(model, svm.LinearSVC) else None
    with warnings.catch_warnings(action="ignore"):
        graph = to_onnx(other, rows[:1], target_opset={"": 17, "ai.onnx.ml": 3}, options=options)
    session = onnxruntime.InferenceSession(graph.SerializeToString())
    predictions, *others = session.run(None, {"X": rows})
    if (expected := ours.predict(NEW)).dtype.kind == "f":
        assert_allclose(predictions.ravel(), expected, atol=1e-3)
    else:
        assert predictions.ravel().tolist() == expected.tolist()
    if hasattr(ours, "predict_proba"):
        assert_allclose(pd.DataFrame(others[0]), ours.predict_proba(NEW), atol=5e-3)
    if hasattr(ours, "score_samples"):
        assert_allclose(others[0].ravel(), ours.decision_function(NEW), atol=1e-4)


def test_skops_trusts_the_counterpart_as_it_is():
    model = svm.SVC().fit(X, CLASSES)
    assert_same_answers(skops.io.loads(skops.io.dumps(model.to_sklearn())), model, NEW)


@each_model
def test_a_conversion_reads_nothing_that_is_deprecated(model):
    with warnings.catch_warnings(action="error"):
        other = clone(model).fit(X, targets(model)).to_sklearn()
        assert_same_answers(type(model).from_sklearn(other), other, NEW)


def without_probability(kind, keeps):
    """scikit-learn's class as it may be from version 1.11, which ``keeps`` some leftovers."""

    def __init__(self, **arguments):
        if "probability" in arguments:
            raise TypeError("unexpected keyword argument 'probability'")
        kind.__init__(self, **arguments)

    def gone(self):
        raise AttributeError

    signature = inspect.signature(kind.__init__)
    others = [given for name, given in signature.parameters.items() if name != "probability"]
    __init__.__signature__ = signature.replace(parameters=others)
    removed = {"probability", "predict_proba", "predict_log_proba", "probA_", "probB_"} - keeps
    members = dict.fromkeys(removed, property(gone, lambda *_: None))
    return type(kind.__name__, (kind,), members | {"__init__": __init__})


@pytest.mark.parametrize("keeps", [set(), {"probability"}, {"probability", "probA_", "probB_"}])
@pytest.mark.parametrize("kind", [svm.SVC, svm.NuSVC, svm.KernelSVC, svm.SoftMarginSVC])
def test_scikit_learn_without_probabilities(kind, keeps, monkeypatch):
    for name in "SVC", "NuSVC":
        monkeypatch.setattr(theirs, name, without_probability(getattr(theirs, name), keeps))
    model = kind(break_ties=False).fit(X, CLASSES)
    other = model.to_sklearn()
    assert "probability" not in other.get_params()
    assert_same_answers(other, model, NEW)
    del other._probA, other._probB, other._effective_probability
    assert_same_answers(kind.from_sklearn(other), model, NEW)
    if kind is not svm.SoftMarginSVC:
        model.set_params(probability=True).fit(X, CLASSES)
        with pytest.raises(ValueError, match=r"set_params\(probability=False\)"):
            model.to_sklearn()
        assert_same_answers(other := model.set_params(probability=False).to_sklearn(), model, NEW)
        calibrated = CalibratedClassifierCV(FrozenEstimator(other)).fit(NEW, CLASSES[::2])
        assert calibrated.score(X, CLASSES) > 0.8


@pytest.mark.parametrize("model", [svm.SoftMarginSVC(), svm.SVR(kernel="linear")], ids=repr)
def test_a_model_whose_support_vectors_are_on_dask(model):
    model = clone(model).fit(da.from_array(X, chunks=(40, -1)), targets(model, 2))
    assert_same_answers(model.to_sklearn(), model, NEW)
