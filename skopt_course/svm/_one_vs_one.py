"""What the classifiers share that have one problem for each pair of classes, and a vote."""

from typing import Any

from .._estimator.arguments import check_flag, check_n_jobs, check_option


def check_voting_arguments(classifier: Any) -> None:
    """Raise for a bad ``decision_function_shape``, ``break_ties`` or ``n_jobs``."""
    check_option("decision_function_shape", classifier.decision_function_shape, ("ovr", "ovo"))
    check_flag("break_ties", classifier.break_ties)
    check_n_jobs(getattr(classifier, "n_jobs", None))


def exported_tie_rule(classifier: Any) -> tuple[bool, list[str]]:
    """``break_ties`` for scikit-learn's class, which refuses it with "ovo", and what that loses."""
    is_refused = classifier.break_ties and classifier.decision_function_shape == "ovo"
    if not is_refused:
        return classifier.break_ties, []
    loss = "with decision_function_shape='ovo' it needs break_ties=False"
    return False, [loss] if len(classifier.classes_) > 2 else []
