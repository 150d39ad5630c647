"""What `LinearSVC` and `LinearSVR` share: liblinear's arguments and fitted attributes."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Matrix
from .._base.runtime.budget import Budget
from .._estimator.arguments import check_flag, check_number, check_seed
from .._estimator.counterparts import like, with_copies
from .._estimator.data import check_dask_data
from .._estimator.machines.attributes import State
from .._estimator.machines.labels import find_classes_in_chunks
from .._estimator.machines.machine import SupportVectorMachine
from .._estimator.machines.outcomes import report_outcome
from .._estimator.machines.penalized import LinearTargets, PenalizedFit
from .._estimator.machines.rows import TrainingRows
from .._estimator.machines.settings import (
    FitSettings,
    PenalizedArguments,
    read_cost,
    relative_gap,
)
from .._estimator.progress import Progress
from .._solvers.svm import PathPoint, Settings
from .._solvers.svm.linear.answer import DEFAULT_STEPS
from .._solvers.svm.model import Model
from .._solvers.svm.predictor import Hyperplanes, Predictor

#: The fitted attributes that scikit-learn's classes have too.
_COMMON = "coef_", "intercept_", "n_iter_", "classes_"


class PenalizedSVM(SupportVectorMachine):
    """A linear model whose intercept is the weight of one more column, as in liblinear."""

    _fewest_steps = 0

    C: float
    dual: bool | str
    fit_intercept: bool
    intercept_scaling: float
    random_state: Any
    coef_: Matrix

    def _settings_for(self, task: Any, epsilon: float = 0.0, **form: bool) -> FitSettings:
        """The settings for this task. ``form`` has the `PenalizedArguments` of loss and penalty."""
        self._check_arguments()
        if not (isinstance(self.dual, str) and self.dual == "auto"):
            check_flag("dual", self.dual, "'auto'")
        check_flag("fit_intercept", self.fit_intercept)
        check_number("intercept_scaling", self.intercept_scaling, above=0)
        check_seed(self.random_state)
        constant = float(self.intercept_scaling) if self.fit_intercept else 0.0
        budget = Budget.starting_now(self._step_limit, max_time=None)
        return FitSettings(
            task=task,
            point=PathPoint(read_cost(self.C), epsilon),
            rule=self._rule(),
            solver=Settings(tol=relative_gap(self.tol), budget=budget),
            has_limits=self.max_time is not None or self._step_limit < DEFAULT_STEPS,
            penalized=PenalizedArguments(constant, **form),
            class_weight=getattr(self, "class_weight", None),
        )

    @property
    def _step_limit(self) -> int:
        return DEFAULT_STEPS if self.max_iter is None or self.max_iter == -1 else int(self.max_iter)

    def _attributes(self, rows: TrainingRows | None, model: Model) -> State:
        coef: Matrix = model.coef
        # By columns, as in scikit-learn: a product with sparse rows would copy any other order.
        coef = coef.toarray(order="F") if sparse.issparse(coef) else np.asfortranarray(coef)
        state = {
            "intercept_": model.intercept if self.fit_intercept else 0.0,
            "n_iter_": int(model.nit[0]),
            "certificate_": model.certificate,
        }
        if model.labels is None:
            return state | {"coef_": coef[0]}
        return state | {"coef_": coef, "classes_": model.labels}

    def _fit_on_dask(self, settings: FitSettings, X: Any, y: Any, sample_weight: Any) -> None:
        chunks = check_dask_data(self, X, y, sample_weight)
        no_rows = np.empty(0)
        targets = LinearTargets(no_rows, no_rows)
        if settings.task == "classification":
            classes = find_classes_in_chunks(
                chunks.blocks, settings.class_weight, keeps_weightless=True
            )
            targets = LinearTargets(no_rows, no_rows, classes.labels, classes.class_weight)
        fit = PenalizedFit(settings, targets)
        progress = Progress(self, X, y, sample_weight, fit.n_tasks, n_rows=chunks.shape[0])
        model = fit.on_dask(chunks, progress)
        report_outcome(settings, targets, model.certificate.status)
        self._replace_state(self._attributes(None, model))
        progress.finish_certified(model.certificate)

    def _predictor(self) -> Predictor:
        coef = self.coef_ if self.coef_.ndim == 2 else self.coef_[None]
        intercept = self.intercept_ + np.zeros(coef.shape[0])  # It may be the number 0.0.
        return Predictor(Hyperplanes(coef.T), intercept, self._rule(), vars(self).get("classes_"))

    def _export(self, **arguments: Any) -> Any:
        return with_copies(
            like(self._counterpart(), self, max_iter=self._step_limit), self, *_COMMON
        )

    def _adopt(self, other: Any) -> None:
        with_copies(self, other, *_COMMON)
        self.certificate_ = None
