"""Handing a fitted model to scikit-learn and back, for the tools that know only its classes."""

import copy
from abc import abstractmethod
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted

from .warn import warn

#: What validation records of the training rows.
FEATURES = "n_features_in_", "feature_names_in_"


class ConversionMixin:
    """`to_sklearn` and `from_sklearn`, from what an estimator says about its own state."""

    @classmethod
    @abstractmethod
    def _counterparts(cls) -> tuple[type, ...]:
        """The classes of scikit-learn that have this model."""

    @abstractmethod
    def _export(self) -> Any:
        """The counterpart, with everything but the features."""

    @abstractmethod
    def _adopt(self, other: Any) -> None:
        """Take over a counterpart's fitted state, and the arguments that go by other names."""

    def to_sklearn(self) -> Any:
        """The same fitted model as an estimator of scikit-learn, for tools such as skl2onnx.

        What scikit-learn's class cannot represent is an error, or a warning that names it.

        Returns
        -------
        estimator
            It shares no memory with this model.
        """
        check_is_fitted(self)
        return with_copies(self._export(), self, *FEATURES)

    @classmethod
    def from_sklearn(cls, model: Any) -> Self:
        """The same fitted model as an estimator of this class.

        Its training rows are gone, so it has no attributes that are about them, and any
        ``certificate_`` is None.

        Parameters
        ----------
        model : estimator
            The fitted counterpart of this class in scikit-learn.

        Returns
        -------
        estimator
        """
        ours = prepare_adoption(cls, model, cls._counterparts())
        ours._adopt(model)
        return ours


def prepare_adoption(kind: type, model: Any, counterparts: tuple[type, ...]) -> Any:
    """An estimator of our class ``kind`` with a fitted counterpart's arguments and features."""
    if not isinstance(model, counterparts):
        names = " or ".join(counterpart.__name__ for counterpart in counterparts)
        given = f"{type(model).__module__}.{type(model).__name__}"
        raise TypeError(f"{kind.__name__}.from_sklearn takes scikit-learn's {names}, not {given}.")
    check_is_fitted(model)
    return with_copies(like(kind, model), model, *FEATURES)


def like(kind: Any, model: Any, **arguments: Any) -> Any:
    """An unfitted estimator of this class, with those of the model's arguments that it has."""
    names = kind().get_params(deep=False)
    given = model.get_params(deep=False) | arguments
    return kind(**{name: value for name, value in given.items() if name in names})


def with_copies(target: Any, source: Any, *names: str) -> Any:
    """``target``, with copies of those of these attributes that ``source`` has."""
    for name in names:
        if hasattr(source, name):
            setattr(target, name, copy.deepcopy(getattr(source, name)))
    return target


def warn_of_loss(*losses: str) -> None:
    """Say in one warning what does not carry over, if anything."""
    if losses:
        warn(f"The converted model is not quite the same: {'; '.join(losses)}.", UserWarning)
