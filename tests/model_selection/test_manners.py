"""The search must give scikit-learn's scores, whatever the steps and the scorers do."""

import warnings
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import config_context, model_selection
from sklearn import svm as peers
from sklearn.datasets import load_wine, make_classification
from sklearn.decomposition import PCA
from sklearn.feature_selection import RFECV
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import make_scorer
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skopt_course.model_selection import GridSearchCV
from skopt_course.model_selection._evaluation import Evaluation
from skopt_course.model_selection._paths import PathTask
from skopt_course.svm import SVC, SVR, LinearSVC, NuSVC
from tests.model_selection import manners
from tests.model_selection.comparison import compare

X, Y = make_classification(120, 5, n_informative=4, n_redundant=0, flip_y=0.1, random_state=0)
GROUPS, COSTS = np.arange(120) % 6, [0.1, 1, 10]
KERNELS = manners.standardizing_kernel, manners.self_scaling_kernel, manners.median_width_kernel

#: Steps that all candidates can share, whatever the scorers.
REPEATABLE_STEPS = [
    StandardScaler(),
    FunctionTransformer(),
    "passthrough",
    None,
    RBFSampler(gamma=0.1, n_components=8, random_state=np.random.RandomState(0)),
    manners.Stateless(),
    manners.Bare(),
    manners.CentresEachBatch(),
    manners.RotatesRows(),
    manners.ReusesItsOutput(),
    manners.EditsTargets(),
    manners.UsesGroups(),
    manners.DropsNewRows(),
]
#: Steps whose second call gives other values.
CHANGING_STEPS = [
    StandardScaler(copy=False),
    PCA(4, copy=False),
    manners.ShiftsInPlace(),
    manners.AddsNoise(),
]
STEPS = [*REPEATABLE_STEPS, *CHANGING_STEPS, manners.HoldsALock(), manners.SpoilsNewRows()]
FUNCTIONS = [
    manners.mean_output,
    manners.predicts_twice,
    manners.wipes_its_rows,
    manners.refits_the_model,
]


class Subclass(SVC):
    def fit(self, X, y, sample_weight=None):
        X *= 2
        return super().fit(X, y, sample_weight)


def draw_machine(pick):
    kernel = pick(["rbf", "rbf", "linear", rbf_kernel, *KERNELS])
    own = {"kernel": kernel, "gamma": pick(["scale", 0.2]), "tol": 1e-9}
    return pick(
        [
            SVC(**own),
            SVC(**own, probability=True),
            SVC(**own, max_iter=10**7),
            Subclass(**own),
            SVR(**own),
            LinearSVC(tol=1e-8),
        ]
    )


def draw_scoring(pick, machine, is_routed):
    names = ["r2", "neg_mean_absolute_error", "explained_variance"]
    if not isinstance(machine, SVR):
        names = ["accuracy", "f1", "roc_auc"] + ["neg_brier_score"] * hasattr(
            machine, "predict_proba"
        )
    metric, by_group = make_scorer(manners.wiping_metric), make_scorer(manners.worst_group)
    if is_routed:
        metric.set_score_request(sample_weight=pick([True, False]))
        by_group.set_score_request(groups=True)
    scorers = [*names, metric, by_group, pick(FUNCTIONS), pick(FUNCTIONS)]
    several = {f"metric{i}": pick(scorers) for i in range(pick([1, 2, 3]))}
    return pick([None, pick(scorers), pick(scorers), several, names[:2], manners.returns_two])


def draw_search(pick, is_routed):
    """An estimator, the search's other arguments, and the metadata for its ``fit``."""
    machine, is_weighted = draw_machine(pick), pick([False, True])
    steps = [(f"step{i}", deepcopy(pick(STEPS))) for i in range(pick([0, 1, 1, 2, 3]))]
    is_pipeline = bool(steps) or pick([False, True])
    prefix = "svm__" * is_pipeline
    grid = {f"{prefix}C": COSTS[: pick([2, 3])]}
    if steps and pick([False, False, True]):
        grid["step0"] = [steps[0][1], "passthrough"]
    metadata = {"groups": GROUPS}
    splitters = [GroupKFold(2), KFold(2), manners.RepeatsRows(), manners.NotedGroups(3)]
    splitters.append(ShuffleSplit(2, test_size=31, random_state=0))
    if is_routed:
        machine.set_fit_request(sample_weight=pick([True, False, "fit_weight"]))
        # `Pipeline.score` always routes a weight, even None, and fails if no step takes it.
        machine.set_score_request(sample_weight=is_pipeline or pick([True, False]))
        for _, step in steps:
            if isinstance(step, manners.UsesGroups):
                step.set_fit_request(groups=True).set_transform_request(groups=True)
            if isinstance(step, StandardScaler):
                step.set_fit_request(sample_weight=pick([True, False]))
    if is_weighted:
        names = ["sample_weight", "fit_weight"] if is_routed else [f"{prefix}sample_weight"]
        metadata[pick(names)] = 1.0 + np.arange(120) % 4
    arguments = {
        "param_grid": grid,
        "scoring": draw_scoring(pick, machine, is_routed),
        "cv": pick(splitters),
        "return_train_score": pick([False, True]),
        "refit": False,
    }
    estimator = Pipeline([*steps, ("svm", machine)]) if is_pipeline else machine
    if is_routed and pick(range(10)):  # Mostly leave out what nobody asks for, which is an error.
        routing = model_selection.GridSearchCV(estimator, **arguments).get_metadata_routing()
        metadata = {name: metadata[name] for name in routing.consumes("fit", metadata)}
    return estimator, arguments, metadata


def outcome(kind, estimator, arguments, metadata):
    """The scores by name, or the error that the search has raised."""
    search, y = kind(estimator, **arguments), Y + (0.3 * X[:, 0] if "SVR" in repr(estimator) else 0)
    try:
        results = search.fit(X.copy(), y.copy(), **deepcopy(metadata)).cv_results_
    except Exception as error:
        return error
    return {key: values for key, values in results.items() if key.startswith("split")}


@given(seed=st.integers(0, 2**32))
@settings(max_examples=4 * settings().max_examples)
def test_any_composition_gives_the_scores_of_scikit_learn(seed):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    with config_context(enable_metadata_routing=(is_routed := pick([False, True]))):
        case = draw_search(pick, is_routed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = outcome(GridSearchCV, *case)
        with warnings.catch_warnings(action="ignore"):
            expected = outcome(model_selection.GridSearchCV, *case)
    assert not any("when shared" in str(warning.message) for warning in caught)
    if isinstance(expected, AttributeError | TypeError) and not isinstance(found, Exception):
        return  # scikit-learn itself trips over a function that fails or that cannot take weights.
    if isinstance(expected, Exception):
        assert isinstance(found, ValueError | TypeError), (case, expected)
        return
    assert not isinstance(found, Exception), (case, found)
    assert list(found) == list(expected)
    for key, values in expected.items():
        assert_allclose(found[key], values, rtol=1e-4, atol=1e-4, err_msg=f"{key} of {case}")


@pytest.mark.parametrize("scoring", [None, "roc_auc", manners.predicts_twice])
@pytest.mark.parametrize("step", [*REPEATABLE_STEPS[:-1], *CHANGING_STEPS], ids=type)
def test_such_steps_are_still_shared(step, scoring, all_shared):
    pipeline = Pipeline([("first", StandardScaler()), ("last", step), ("svm", SVC(tol=1e-9))])
    compare(pipeline, {"svm__C": COSTS}, X, Y, scoring=scoring, return_train_score=True)


@pytest.mark.parametrize("frame", [np.array, pd.DataFrame])
@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        ({"return_train_score": True}, -1),
        ({"scoring": lambda model, X, y: model.score(X, y)}, -1),
        ({}, 10**6),
    ],
)
def test_a_scaler_that_works_in_place(arguments, limit, frame):
    X, y = load_wine(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(copy=False), SVC(max_iter=limit))
    search = compare(pipeline, {"svc__C": COSTS}, frame(X), y, cv=5, **arguments)
    assert search.cv_results_["mean_test_score"].round(3).tolist() == [0.966, 0.983, 0.989]


def test_an_unseeded_step_is_drawn_once_for_each_fold(all_shared):
    pipeline = make_pipeline(RBFSampler(gamma=0.1), LinearSVC())
    scoring = {"a": "accuracy", "b": lambda model, X, y: model.score(X, y)}
    search = GridSearchCV(pipeline, {"linearsvc__C": [1, 1]}, scoring=scoring, refit=False)
    first, second = search.fit(X, Y).cv_results_["mean_test_b"]
    assert first == second == search.cv_results_["mean_test_a"][0] > 0.7


def test_groups_reach_the_scorer(all_shared):
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(manners.worst_group).set_score_request(groups=True)
        own = {"fit": {"groups": GROUPS}, "cv": GroupKFold(3)}
        assert compare(SVC(), {"C": COSTS}, X, Y, scoring=scorer, **own).best_score_ > 0


def test_groups_reach_the_steps(all_shared):
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(RFECV(RidgeClassifier(), cv=GroupKFold(2)), SVC(tol=1e-9))
        try:
            make_pipeline(deepcopy(pipeline[0]), peers.SVC()).fit(X, Y, groups=GROUPS)
        except TypeError:
            pytest.skip("this scikit-learn's pipeline does not route groups to RFECV")
        compare(pipeline, {"svc__C": COSTS}, X, Y, {"groups": GROUPS}, cv=GroupKFold(3))


def test_metadata_that_the_steps_transform(all_shared):
    class Validated(manners.Step):
        def fit(self, X, y, X_val=None):
            self.scale_ = X_val.std()
            return self

        def transform(self, X):
            return X / self.scale_

    with config_context(enable_metadata_routing=True):
        steps = [("scale", StandardScaler()), ("check", Validated().set_fit_request(X_val=True))]
        pipeline = Pipeline([*steps, ("svm", SVC(gamma=1, tol=1e-9))], transform_input=["X_val"])
        compare(pipeline, {"svm__C": COSTS}, X, Y, {"X_val": 9 * X[:7]})


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_function_that_looks_at_all_its_rows(kernel, all_shared):
    own = {"scoring": "roc_auc", "cv": 3}
    ours = compare(SVC(kernel=kernel, tol=1e-9), {"C": COSTS}, X, Y, **own)
    theirs = model_selection.GridSearchCV(peers.SVC(kernel=kernel, tol=1e-9), {"C": COSTS}, **own)
    expected = theirs.fit(X, Y).cv_results_["mean_test_score"]
    assert_allclose(ours.cv_results_["mean_test_score"], expected, atol=1e-3)


@pytest.mark.parametrize("kernel", ["rbf", "poly"])
@pytest.mark.parametrize("value", [np.nan, 1e8, 1e150, 1e300])
@pytest.mark.filterwarnings("ignore")
def test_a_wild_row_that_no_fit_sees(value, kernel):
    wild, rows = np.r_[X, np.full((1, 5), value)], np.arange(121)
    splits = [(rows[:80], rows[80:120]), (rows[40:120], rows[:40]), (rows[:60], rows[60:])]
    model = SVC(kernel=kernel, gamma=0.2, tol=1e-9)
    compare(model, {"C": COSTS}, wild, np.r_[Y, 0], cv=splits, refit=False)


@pytest.mark.parametrize("method", ["solve", "answers"])
def test_a_fault_of_the_shared_work_is_raised(method, monkeypatch):
    monkeypatch.setattr(PathTask, method, lambda *_: [][0])
    with pytest.raises(IndexError):
        GridSearchCV(NuSVC(), {"nu": [0.3, 0.5]}).fit(X, Y)


def test_a_fault_in_sharing_the_steps_is_shown(monkeypatch):
    monkeypatch.setattr(Evaluation, "_share_steps", lambda *_: [][0])
    with pytest.warns(RuntimeWarning, match=r"(?s)failed when shared.*IndexError"):
        GridSearchCV(make_pipeline(StandardScaler(), SVC()), {"svc__C": COSTS}).fit(X, Y)
