"""The parts of `sklearn.callback` that estimators need, or inert ones before scikit-learn 1.9."""

from typing import Any

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:

    class _Unwatched:
        """A callback context that nobody listens to."""

        def subcontext(self, **_: Any) -> "_Unwatched":
            return self

        def call_on_fit_task_begin(self, **_: Any) -> "_Unwatched":
            return self

        def call_on_fit_task_end(self, **_: Any) -> bool:
            return False

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Offers no ``set_callbacks``."""

        def _init_callback_context(self, **_: Any) -> _Unwatched:
            return _Unwatched()

    def with_callbacks(method: Any) -> Any:
        """Return the method as it is."""
        return method


__all__ = ["CallbackSupportMixin", "with_callbacks"]
