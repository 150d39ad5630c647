"""The parts of `sklearn.callback` that estimators need, or inert ones before scikit-learn 1.9."""

from collections.abc import Sized
from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, process_routing

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Offers no ``set_callbacks``."""

    def with_callbacks(method: Any) -> Any:
        """Return the method as it is."""
        return method


def has_callbacks(estimator: Any) -> bool:
    """Whether callbacks are set on the estimator, or have been passed down to it."""
    # No public method tells, so this relies on neither the exact name nor the type of their list.
    found = (value for name, value in vars(estimator).items() if "callback" in name)
    return any(isinstance(value, Sized) and len(value) for value in found)


def hook_metadata(estimator: Any, sample_weight: Any) -> tuple[Any, Any]:
    """What the callbacks get of ``sample_weight`` as a task begins, and as it ends."""
    if sample_weight is None:
        return None, None
    routes = get_config()["enable_metadata_routing"]
    # From scikit-learn 1.10, an estimator routes metadata to the callbacks that ask for it.
    if routes and isinstance(estimator.get_metadata_routing(), MetadataRouter):
        routed = process_routing(estimator, "fit", sample_weight=sample_weight).callback
        return routed.on_fit_task_begin, routed.on_fit_task_end
    return {"sample_weight": sample_weight}, {"sample_weight": sample_weight}


__all__ = ["CallbackSupportMixin", "has_callbacks", "hook_metadata", "with_callbacks"]
