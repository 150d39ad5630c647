"""`LinearSVC` and `LinearSVR` on messy data: never falsely optimal, and the bounds hold."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skopt_course.svm import LinearSVC, LinearSVR
from tests.properties.messy import MAX_TIME, fit_and_note_warnings, messy_case
from tests.properties.penalized import objective
from tests.svm.test_liblinear_models import each_model


@each_model
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32 - 1))
def test_no_nearby_model_beats_an_optimal_one(model, seed):
    case = messy_case(seed, "svm")
    model = clone(model).set_params(C=case.decades(-3, 3), max_time=MAX_TIME / 2)
    model.set_params(fit_intercept=case.chance(0.8), intercept_scaling=case.pick(0.1, 1, 100))
    y = case.labels() if isinstance(model, LinearSVC) else case.targets()[0]
    caught = fit_and_note_warnings(model, case, y)
    certificate, reached = model.certificate_, objective(model, case.X, y, case.weights)
    assert caught == (set() if certificate.optimal else {ConvergenceWarning})
    if certificate.optimal:
        # An exact regression's loss is all rounding, which may be up to 1% of the objective.
        slack = 1e-2 if isinstance(model, LinearSVR) and not model.epsilon else 1e-5
        assert reached == pytest.approx(certificate.primal_objective, rel=slack)
        with warnings.catch_warnings(action="ignore"):
            other = clone(model).set_params(C=1.01 * model.C).fit(case.X, y, case.weights)
        assert reached <= objective(model, case.X, y, case.weights, other) * (1 + slack)
