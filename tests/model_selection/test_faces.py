"""Each search and function gives scikit-learn's results, bare and through any wrapper."""

import inspect
import warnings
from contextlib import ExitStack
from copy import deepcopy

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import loguniform
from sklearn import config_context
from sklearn import model_selection as theirs
from sklearn import svm as peers
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification
from sklearn.ensemble import BaggingClassifier
from sklearn.metrics import make_scorer
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from skopt_course import SoftMarginSVC
from skopt_course import model_selection as ours
from skopt_course._estimator.machines import machine, shared_fits
from skopt_course.model_selection import _gammas, _left_out, _progress, _shared_gram
from skopt_course.svm import SVC, SVR, LinearSVC, LinearSVR, NuSVC, NuSVR
from tests.model_selection import manners

X, LABELS = make_classification(
    84, 5, n_informative=4, n_redundant=0, n_classes=3, flip_y=0.1, random_state=0
)
VALUES = X[:, 0] + np.sin(2 * X[:, 1])
GROUPS = np.arange(84) % 28
WIDE = np.hstack([X, np.random.default_rng(0).normal(size=(84, 100)) / 4])
SEARCHES = ["GridSearchCV", "RandomizedSearchCV", "HalvingGridSearchCV", "HalvingRandomSearchCV"]
FUNCTIONS = [
    "cross_validate",
    "cross_val_score",
    "cross_val_predict",
    "validation_curve",
    "permutation_test_score",
]


def resampling_pipeline(last_step, seed=0):
    pipeline = pytest.importorskip("imblearn.pipeline")
    sampler = pytest.importorskip("imblearn.under_sampling").RandomUnderSampler(random_state=seed)
    return pipeline.make_pipeline(sampler, last_step)


#: By name, whether a wrapper classifies, and how to put it around a machine.
WRAPPERS = {
    "calibrated": (True, lambda inner: CalibratedClassifierCV(inner, cv=2, ensemble=False)),
    "calibrated ensemble": (True, lambda inner: CalibratedClassifierCV(inner, cv=2)),
    "one against the rest": (True, OneVsRestClassifier),
    "bagging": (True, lambda inner: BaggingClassifier(inner, 2, random_state=0)),
    "resampling": (True, resampling_pipeline),
    "transformed": (False, lambda m: TransformedTargetRegressor(m, transformer=StandardScaler())),
    "several targets": (False, MultiOutputRegressor),
}


def name_of(estimator, parameter):
    return next(name for name in estimator.get_params() if name.rpartition("__")[2] == parameter)


def run(module, face, estimator, X, y, metadata, arguments):
    """All that a face returns but for times, by name; or the error that it has raised."""
    X, y, metadata, arguments = deepcopy((X, y, metadata, arguments))
    try:
        if face in SEARCHES:
            search = getattr(module, face)(estimator, **arguments).fit(X, y, **metadata)
            found = {k: v for k, v in vars(search).items() if k.startswith(("n_", "min_", "max_"))}
            found |= {k: v for k, v in search.cv_results_.items() if not k.startswith("rank")}
        else:
            groups = metadata.pop("groups", None)
            result = getattr(module, face)(
                estimator, X, y, groups=groups, params=metadata, **arguments
            )
            found = dict(enumerate(result)) if isinstance(result, tuple) else result
            found = found if isinstance(found, dict) else {"result": found}
            if face == "permutation_test_score":
                del found[2]  # The p-value counts ties, which the last digits decide.
    except Exception as error:
        return error
    return {name: value for name, value in found.items() if not str(name).endswith("_time")}


def until_a_tie(results, reference):
    """A halving search's rounds up to the first with tied scores. Rounding picks who goes on."""
    rounds, scores = reference["iter"], reference["mean_test_score"]
    tied = [i for i in set(rounds) if (np.diff(np.sort(scores[rounds == i])) < 1e-10).any()]
    count = np.count_nonzero(rounds <= min(tied, default=rounds.max()))
    columns = [name for name, value in results.items() if np.ndim(value) and name[-1] != "_"]
    return results | {name: results[name][:count] for name in columns}


def assert_same(face, estimator, X, y, metadata=(), atol=2e-4, **arguments):
    case = face, estimator, X, y, dict(metadata), arguments
    found = run(ours, *case)
    with warnings.catch_warnings(action="ignore"):
        expected = run(theirs, *case)
    if isinstance(expected, Exception):
        assert isinstance(found, ValueError | TypeError | IndexError), (expected, found)
        return
    if isinstance(found, Exception):
        raise found
    assert set(found) == set(expected)
    if "Halving" in face:
        found, expected = until_a_tie(found, expected), until_a_tie(expected, expected)
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            assert_allclose(found[name], value, rtol=atol, atol=atol, err_msg=f"{name} {case}")
        else:
            np.testing.assert_equal(found[name], value, err_msg=f"{name} {case}")


def draw_estimator(pick, classifies):
    kernel = {"kernel": pick(["rbf", "rbf", "linear", "poly"]), "gamma": pick(["scale", 0.1, 0.1])}
    if classifies:
        weights = {"class_weight": pick([None, None, "balanced", {0: 2}])}
        options = [SVC(**kernel, **weights, tol=1e-9)] * 3 + [LinearSVC(tol=1e-8)]
        options += [SVC(**kernel, tol=1e-9, probability=True), NuSVC(nu=0.3, **kernel, tol=1e-9)]
    else:
        options = [SVR(**kernel, tol=1e-9)] * 3 + [NuSVR(**kernel, tol=1e-9), LinearSVR(tol=1e-8)]
    estimator = pick(options)
    wrappers = [name for name, (kind, _) in WRAPPERS.items() if kind == classifies]
    wrapper = pick([None, None, pick(wrappers)])
    if wrapper:
        estimator = WRAPPERS[wrapper][1](estimator)
    step = pick([None, None, StandardScaler(), manners.ShiftsInPlace(), manners.EditsTargets()])
    return make_pipeline(step, estimator) if step else estimator, wrapper


def draw_arguments(pick, face, estimator, classifies):
    cost = "nu" if "NuSVC" in repr(estimator) else "C"
    values = [0.2, 0.3, 0.4] if cost == "nu" else [0.1, 1, 10]
    space = {name_of(estimator, cost): values}
    if "Random" in face and "Linear" not in repr(estimator):
        space[name_of(estimator, "gamma")] = loguniform(0.02, 0.5)
    # Scores that vary smoothly seldom tie, which would leave the choice to the last digits.
    smooth = ["neg_mean_absolute_error", "explained_variance"]
    if classifies:
        smooth = [manners.mean_output] if hasattr(estimator, "decision_function") else []
        smooth += ["neg_log_loss"] * hasattr(estimator, "predict_proba")
    scoring = pick([None, None, *smooth, make_scorer(manners.wiping_metric)])
    methods = ["predict", "decision_function", "predict_proba"]
    halving = {"factor": 2, "scoring": pick(smooth), "random_state": 0, "refit": False}
    return {
        "GridSearchCV": {"param_grid": space, "scoring": scoring, "refit": False},
        "RandomizedSearchCV": {
            "param_distributions": space,
            "n_iter": 3,
            "scoring": scoring,
            "random_state": pick([0, np.random.RandomState(1)]),
        },
        "HalvingGridSearchCV": {"param_grid": space, **halving},
        "HalvingRandomSearchCV": {
            "param_distributions": space,
            "n_candidates": 3,
            "min_resources": pick([45, "exhaust"]),
            "aggressive_elimination": pick([False, True]),
            **halving,
        },
        "cross_validate": {
            "scoring": pick([scoring, {"first": pick(smooth), "second": pick(smooth)}]),
            "return_train_score": pick([False, True]),
            "return_indices": pick([False, True]),
        },
        "cross_val_score": {"scoring": scoring},
        "cross_val_predict": {"method": pick([m for m in methods if hasattr(estimator, m)])},
        "validation_curve": {
            "param_name": name_of(estimator, cost),
            "param_range": values,
            "scoring": scoring,
        },
        "permutation_test_score": {"n_permutations": 2, "scoring": scoring},
    }[face]


@pytest.mark.parametrize("face", SEARCHES + FUNCTIONS)
@given(seed=st.integers(0, 2**32))
@settings(max_examples=max(settings().max_examples // 2, 1))
def test_any_face_gives_the_results_of_scikit_learn(face, seed):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    classifies = pick([False, True])
    estimator, wrapper = draw_estimator(pick, classifies)
    y = pick([LABELS, LABELS % 2]) if classifies else VALUES
    if wrapper == "several targets":
        y = np.column_stack([y, y**2])
    arguments = draw_arguments(pick, face, estimator, classifies)
    splitters = [2, theirs.GroupKFold(2), theirs.KFold(2, shuffle=True, random_state=0)]
    if face.startswith("cross") and not wrapper:
        splitters += [theirs.LeaveOneGroupOut()] * 2
    cv = pick(splitters)
    metadata = {"groups": GROUPS} if "Group" in repr(cv) else {}
    if hasattr(estimator, "tol") and pick([False, True]):
        metadata["sample_weight"] = 1.0 + np.arange(84) % 3
    rows = pick([X, X, WIDE, pd.DataFrame(X)])
    with warnings.catch_warnings(action="ignore"):
        assert_same(face, estimator, rows, y, metadata, cv=cv, **arguments)


@pytest.mark.parametrize("name", SEARCHES + FUNCTIONS)
def test_a_face_has_the_arguments_of_scikit_learn(name):
    def arguments(module):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        # scikit-learn 1.6 still has `fit_params`, which it has since removed.
        return [(p.name, p.kind, repr(p.default)) for p in parameters if p.name != "fit_params"]

    assert getattr(ours, name) is not getattr(theirs, name)
    assert arguments(ours) == arguments(theirs)


def test_every_other_name_is_passed_on():
    for name in {*theirs.__all__} - {*SEARCHES, *FUNCTIONS}:
        assert getattr(ours, name) is getattr(theirs, name)
        assert name in dir(ours)
    assert not hasattr(ours, "_split")


@pytest.mark.parametrize("name", SEARCHES[1:])
@pytest.mark.parametrize("kind", [SVC, SVR])
def test_a_search_passes_the_checks_that_scikit_learns_own_does(name, kind):
    def failures(module):
        options = {"cv": 2, "error_score": "raise", "random_state": 0}
        if "Halving" in name:
            options["min_resources"] = "smallest"
        search = getattr(module, name)(kind(), {"C": [0.1, 1]}, **options)
        with warnings.catch_warnings(action="ignore"):
            results = check_estimator(search, on_fail=None)
        return {result["check_name"] for result in results if result["status"] == "failed"}

    assert failures(ours) <= failures(theirs)


@pytest.fixture
def calls(monkeypatch):
    """Has some modules note the problems and points of each of their calls of `fit_path`."""

    def watch(*modules):
        noted = []
        for module in modules:

            def noting(settings, rows, path, *others, fit=module.fit_path, **more):
                noted.append((rows.problems.count, len(path)))
                return fit(settings, rows, path, *others, **more)

            monkeypatch.setattr(module, "fit_path", noting)
        return noted

    return watch


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_the_fits_inside_a_wrapper_follow_one_path(wrapper, calls):
    classifies, wrap = WRAPPERS[wrapper]
    estimator = wrap(SVC(tol=1e-9) if classifies else SVR(tol=1e-9))
    y = LABELS if classifies else VALUES
    y = np.column_stack([y, y**2]) if wrapper == "several targets" else y
    grid = {name_of(estimator, "C"): [0.1, 1, 10]}
    noted = calls(machine, shared_fits)
    ours.GridSearchCV(estimator, grid, cv=2, refit=False).fit(X, y)
    assert {n_points for _, n_points in noted} == {3}
    assert_same("GridSearchCV", estimator, X, y, param_grid=grid, cv=2)


def test_a_wrapper_with_random_rows_wastes_one_path_and_says_so(calls, capsys):
    estimator = BaggingClassifier(SVC(), 1)
    noted = calls(shared_fits)
    ours.GridSearchCV(estimator, {"estimator__C": [1, 2, 3]}, verbose=1).fit(X, LABELS)
    assert len(noted) == 1
    assert "each candidate gives them other rows" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("estimator", "y"),
    [
        (SVC(gamma=0.1, C=10), LABELS),
        (SVC(gamma=0.1, C=1e-3), LABELS % 2),
        (SVC(gamma=0.1, class_weight={1: 3}, cache_size=0.1), LABELS % 2),
        (SVC(kernel="precomputed"), LABELS),
        (SVC(kernel="linear"), LABELS),
        (SoftMarginSVC(), LABELS % 2),
        (SVR(gamma=0.1, epsilon=0.5), VALUES),
    ],
)
def test_leave_one_out_gives_each_rows_own_model(estimator, y, calls):
    kernel = getattr(estimator, "kernel", "linear")
    rows = {"precomputed": rbf_kernel(X), "linear": WIDE}.get(kernel, X)
    estimator = deepcopy(estimator).set_params(tol=1e-8)
    method = "predict" if y is VALUES else "decision_function"
    weights = {"sample_weight": np.arange(84) % 5 / 2}
    noted = calls(_left_out)
    assert_same(
        "cross_val_predict", estimator, rows, y, weights, cv=theirs.LeaveOneOut(), method=method
    )
    n_pairs = noted[0][0]
    assert 0 < sum(n_problems for n_problems, _ in noted[1:]) < 84 * min(n_pairs, 2)


@pytest.mark.parametrize("is_wanted", [False, True])
def test_left_out_folds_get_the_weights_that_a_pipeline_routes(is_wanted):
    with config_context(enable_metadata_routing=True):
        last_step = SVR(gamma=0.1, tol=1e-9).set_fit_request(sample_weight=is_wanted or "other")
        weights = {"sample_weight" if is_wanted else "other": 1.0 + np.arange(84) % 3}
        model, cv = make_pipeline(last_step), theirs.KFold(21)
        assert_same("cross_val_predict", model, X, VALUES, weights, cv=cv)


def test_a_left_out_row_has_no_say_in_its_own_prediction():
    def values(y):
        model, cv = SVC(gamma=1, C=100, tol=1e-8), theirs.LeaveOneOut()
        return ours.cross_val_predict(model, X, y, cv=cv, method="decision_function")

    y = LABELS % 2
    for row in (0, 40, 83):
        assert values(np.where(np.arange(84) == row, 1 - y, y))[row] == pytest.approx(
            values(y)[row], abs=1e-6
        )


@pytest.mark.parametrize("method", ["predict", "decision_function", "predict_proba"])
def test_a_fold_may_lack_a_class(method):
    y = np.where(np.arange(84) == 5, 3, LABELS)
    model, cv = SVC(gamma=0.1, tol=1e-9, probability=True), theirs.KFold(21)
    with warnings.catch_warnings(action="ignore"):
        assert_same("cross_val_predict", model, X, y, cv=cv, method=method)


@pytest.mark.parametrize("groups", [None, np.arange(84) % 4])
@pytest.mark.parametrize("rows", [WIDE, sparse.csr_array(WIDE), WIDE * np.logspace(0, 8, 105)])
def test_permutations_of_a_wide_linear_model_share_one_matrix(rows, groups, monkeypatch):
    matrices, make = [], _shared_gram.SharedGram.of
    monkeypatch.setattr(
        _shared_gram.SharedGram, "of", lambda *given: matrices.append(make(*given)) or matrices[-1]
    )
    arguments = {"groups": groups, "n_permutations": 5, "cv": list(theirs.KFold(3).split(X))}
    model = SVC(kernel="linear")
    found = ours.permutation_test_score(model, rows, LABELS, **arguments)
    expected = theirs.permutation_test_score(model, rows, LABELS, **arguments)
    assert [matrix.is_stored for matrix in matrices] == [True]
    for part, expected_part in zip(found, expected, strict=True):
        assert_allclose(part, expected_part)


@pytest.mark.parametrize("scoring", [manners.mean_output, "neg_log_loss"])
def test_candidates_with_their_own_gamma_share_the_distances(scoring, calls):
    space = {"svc__C": loguniform(0.1, 100), "svc__gamma": loguniform(1e-3, 0.1)}
    estimator = make_pipeline(StandardScaler(), SVC(tol=1e-9, probability=True))
    arguments = {"n_iter": 12, "cv": 2, "scoring": scoring, "random_state": 0}
    noted = calls(_gammas)
    assert_same(
        "RandomizedSearchCV", estimator, WIDE, LABELS, param_distributions=space, **arguments
    )
    assert len(noted) == 24


def test_halving_over_a_parameter_and_with_failed_candidates():
    arguments = {"resource": "degree", "max_resources": 4, "factor": 2, "cv": 2}
    grid = {"C": [-1, 0.01, 0.1, 1, 10]}
    with warnings.catch_warnings(action="ignore"):
        model = SVR(kernel="poly", coef0=1, tol=1e-9)
        assert_same("HalvingGridSearchCV", model, X, VALUES, param_grid=grid, **arguments)


@pytest.mark.parametrize("face", FUNCTIONS)
def test_a_function_routes_metadata(face):
    more = {"validation_curve": {"param_name": "C", "param_range": [1, 2]}}
    more["permutation_test_score"] = {"n_permutations": 2}
    with config_context(enable_metadata_routing=True):
        model = SVR(tol=1e-9).set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        params = {"sample_weight": 1.0 + np.arange(84) % 3, "groups": GROUPS}
        arguments = {"cv": theirs.GroupKFold(2), "params": params, **more.get(face, {})}
        found, expected = (getattr(m, face)(model, X, VALUES, **arguments) for m in (ours, theirs))
        with pytest.raises(ValueError, match="groups"):
            getattr(ours, face)(model, X, VALUES, groups=GROUPS, **arguments)
    if face == "cross_validate":
        found, expected = found["test_score"], expected["test_score"]
    assert_allclose(
        np.hstack([*map(np.ravel, found)]), np.hstack([*map(np.ravel, expected)]), atol=1e-6
    )


@pytest.mark.parametrize("face", SEARCHES + FUNCTIONS)
@pytest.mark.parametrize("bad", [{"cv": 1}, {"n_jobs": 0}, {"verbose": -1}, {"cv": []}])
def test_a_bad_argument_is_an_error(face, bad):
    needed = {"param_grid" if "Grid" in face else "param_distributions": {"C": loguniform(1, 2)}}
    if "Grid" in face:
        needed = {"param_grid": {"C": [1, 2]}}
    if face in FUNCTIONS:
        needed = {"param_name": "C", "param_range": [1]} if "curve" in face else {}
    assert isinstance(run(ours, face, SVC(), X, LABELS, {}, needed | bad), ValueError)


@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        (peers.SVC(), "holds none of skopt_course's"),
        (SVC(max_iter=10**6), "max_iter or max_time"),
        (SVC(), 'gamma="scale"'),
        (make_pipeline(StandardScaler(), SVC()), "the earlier steps"),
        (OneVsRestClassifier(SVC()), "each fit of OneVsRestClassifier has other rows"),
    ],
)
def test_verbose_says_what_is_not_shared(estimator, reason, capsys):
    ours.cross_val_score(estimator, X, LABELS)
    assert not capsys.readouterr().out
    ours.cross_val_score(estimator, X, LABELS, verbose=1)
    assert capsys.readouterr().out.count(reason) == 1


def test_returned_estimators_are_fitted_to_their_folds():
    results = ours.cross_validate(SVC(), X, LABELS, return_estimator=True, return_indices=True)
    for model, train in zip(results["estimator"], results["indices"]["train"], strict=True):
        assert_array_equal(model.support_, SVC().fit(X[train], LABELS[train]).support_)


@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_every_face_spreads_over_a_back_end(backend):
    model, wrapped = SVC(gamma=0.1, tol=1e-9), OneVsRestClassifier(SVC(tol=1e-9))
    grid = {"estimator__C": [0.1, 1, 10]}

    def results(n_jobs):
        halving = ours.HalvingGridSearchCV(wrapped, grid, cv=2, random_state=0, n_jobs=n_jobs)
        return np.hstack(
            [
                halving.fit(X, LABELS).cv_results_["mean_test_score"],
                ours.cross_val_predict(model, X, LABELS, cv=theirs.LeaveOneOut(), n_jobs=n_jobs),
                ours.permutation_test_score(model, X, LABELS, n_permutations=4, n_jobs=n_jobs)[1],
            ]
        )

    with ExitStack() as stack:
        if backend == "dask":
            distributed = pytest.importorskip("distributed")
            stack.enter_context(distributed.Client(processes=False, dashboard_address=None))
        stack.enter_context(joblib.parallel_config(backend=backend))
        spread = results(2)
    assert_allclose(spread, results(None))


def test_a_long_run_counts_its_fits(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PRINT_INTERVAL", 0)
    ours.permutation_test_score(SVC(), X, LABELS, n_permutations=3, cv=2, verbose=1)
    assert capsys.readouterr().out.endswith("8 of 8 fits done\n")
    search = ours.HalvingGridSearchCV(SVC(), {"C": [1, 2, 3]}, cv=2, verbose=1).fit(X, LABELS)
    n_fits = 2 * sum(search.n_candidates_)
    assert capsys.readouterr().out.endswith(f"{n_fits} of {n_fits} fits done\n")
