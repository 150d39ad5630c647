import inspect
import subprocess
import sys

import pytest
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import estimator_checks_generator

from skopt_course import HardMarginSVC, KernelSVC, SoftMarginSVC, svm
from skopt_course.svm import LinearSVC, LinearSVR, NuSVC, NuSVR, OneClassSVM

ESTIMATORS = [
    HardMarginSVC(dual=True),
    HardMarginSVC(dual=False),
    SoftMarginSVC(dual=True),
    SoftMarginSVC(dual=False),
    KernelSVC(),
    KernelSVC(probability=True),
    KernelSVC(kernel="precomputed"),
    svm.SVC(),
    svm.SVR(),
    svm.ReducedSVC(),
    svm.ReducedSVC(kernel="linear", n_components=40),
    svm.ReducedSVR(),
    NuSVC(),
    NuSVR(),
    OneClassSVM(),
    LinearSVC(),
    LinearSVC(loss="hinge"),
    LinearSVC(penalty="l1"),
    LinearSVC(multi_class="crammer_singer"),
    LinearSVR(),
    LinearSVR(loss="squared_epsilon_insensitive"),
]
#: Each class's multipliers sum to ν Σs/2 and none exceeds its weight, so ν is at most twice the
#: lighter class's share. With these checks' weights that is 6/17, or below 3e-7, and not 0.5.
INFEASIBLE_AT_THE_DEFAULT_NU = (
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
    "check_class_weight_classifiers",
)
CHECKS = [
    pytest.param(estimator, check, id=f"{estimator}-{check.func.__name__}")
    for prototype in ESTIMATORS
    for estimator, check in estimator_checks_generator(prototype)
]


@pytest.mark.filterwarnings("ignore::skopt_course.exceptions.NotSeparableWarning")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, one check skips.
    if isinstance(estimator, NuSVC) and check.func.__name__ in INFEASIBLE_AT_THE_DEFAULT_NU:
        with pytest.raises(ValueError, match="largest feasible nu"):
            check(estimator)
    else:
        check(estimator)


def test_weights_are_equivalent_to_repeats_at_a_feasible_nu():
    checks = [check for _, check in estimator_checks_generator(NuSVC())]
    chosen = [check for check in checks if "weight_equivalence" in check.func.__name__]
    assert len(chosen) == 2
    for check in chosen:
        check(NuSVC(nu=0.3))


def test_takes_every_argument_of_svc_with_its_default(overlapping):
    theirs, ours = SVC().get_params(), KernelSVC().get_params()
    assert {name for name in theirs if theirs[name] != ours[name]} <= {"break_ties", "probability"}
    assert not hasattr(KernelSVC(**theirs).fit(*overlapping()), "predict_proba")


def test_every_argument_is_documented(classifier):
    assert all(name in classifier.__doc__ for name in inspect.signature(classifier).parameters)


def test_import_loads_no_qp_back_end_and_needs_no_callback_module():
    program = """
import sys, sklearn.svm
sys.modules["sklearn.callback"] = None  # As in scikit-learn 1.6.
import skopt_course
skopt_course.SoftMarginSVC
assert "qpsolvers" not in sys.modules  # It imports every back end that is installed.
assert "skopt_course.optimize.verdict" not in sys.modules
model = skopt_course.SoftMarginSVC().fit([[0], [2], [4]], [0, 1, 2])
assert model.predict([[2.1]]) == 1 and not hasattr(model, "set_callbacks")
"""
    subprocess.run([sys.executable, "-c", program], check=True)
