"""What the functions share: deciding whether the engine takes a call, and routing its metadata."""

from typing import Any, NamedTuple

from sklearn import get_config, model_selection
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from ._engine import are_valid_options, list_splits, obstacle_in_data
from ._folds import Data, Metadata, Split
from ._plan import NO_MACHINE, ends_in_machine, holds_machine
from ._progress import explain
from ._scoring import Scoring


def engine_takes(call: dict[str, Any], *, has_candidates: bool = False, obstacle: str = "") -> bool:
    """Whether the engine takes a call with these arguments. If not, ``verbose`` says why.

    Without several candidates, the machines inside another estimator have nothing to share.
    """
    options = ("n_jobs", "verbose", "error_score", "pre_dispatch")
    has_valid_groups = call["groups"] is None or not get_config()["enable_metadata_routing"]
    if not (
        has_valid_groups
        and isinstance(call["params"], dict | None)
        and are_valid_options(**{name: call[name] for name in options if name in call})
    ):
        return False
    estimator = call["estimator"]
    if not holds_machine(estimator):
        obstacle = NO_MACHINE
    elif not (has_candidates or ends_in_machine(estimator)):
        obstacle = f"anything, because each fit of {type(estimator).__name__} has other rows"
    obstacle = obstacle or obstacle_in_data(call["X"], call["y"])
    explain(call["verbose"], obstacle)
    return not obstacle


class RoutedCall(NamedTuple):
    """A function's rows, its splitter, and what each of the three consumers gets of ``params``."""

    X: Any
    y: Any
    cv: Any
    fit_metadata: Metadata
    score_metadata: Metadata
    split_metadata: Metadata

    @classmethod
    def of(cls, name: str, call: dict[str, Any], scoring: Scoring | None) -> "RoutedCall":
        """Read the arguments of the function with this name."""
        estimator, params = call["estimator"], call["params"] or {}
        X, y, groups = indexable(call["X"], call["y"], call["groups"])
        cv = model_selection.check_cv(call["cv"], y, classifier=is_classifier(estimator))
        if not get_config()["enable_metadata_routing"]:
            return cls(X, y, cv, params, {}, {"groups": groups})
        router = MetadataRouter(owner=name)
        router.add(estimator=estimator, method_mapping=_from_fit_to("fit"))
        router.add(splitter=cv, method_mapping=_from_fit_to("split"))
        if scoring:
            router.add(scorer=scoring.whole_scorer, method_mapping=_from_fit_to("score"))
        routed = process_routing(router, "fit", **params)
        for_scores: Metadata = {}
        if scoring:
            is_pipeline = isinstance(estimator, Pipeline)
            for_scores = scoring.take_routed(dict(routed.scorer.score), is_pipeline)
        return cls(X, y, cv, dict(routed.estimator.fit), for_scores, routed.splitter.split)

    def splits_for(self, y: Any) -> list[Split]:
        """The splitter's splits for these targets."""
        return list_splits(self.X, self.cv.split(self.X, y, **self.split_metadata))

    def data(self, splits: list[Split] | None = None) -> Data:
        """The engine's data with these splits; by default, the splitter's."""
        splits = splits or self.splits_for(self.y)
        return Data(self.X, self.y, self.fit_metadata, self.score_metadata, splits)


def _from_fit_to(method: str) -> MethodMapping:
    return MethodMapping().add(caller="fit", callee=method)
