"""Finding the classes of a training set, and their weights."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from ..._base.arrays import Array
from ..._base.runtime.blocks import Blocks
from ..arguments import check_number, check_option
from ..weights import check_weights


class Classes(NamedTuple):
    """The labels of the classes, and each one's factor on C."""

    labels: Array
    class_weight: Array


def find_classes(
    y: Array, sample_weight: Array, class_weight: Any, *, keeps_weightless: bool = False
) -> Classes:
    """The classes that have rows with a positive weight.

    ``keeps_weightless`` is for a model that has an optimum even if one side has no rows. A class
    whose factor is 0 then stays. So do all classes if only one has rows with a weight, as in a
    bootstrap sample that misses a rare class.
    """
    labels = np.unique(y)
    totals = np.bincount(labels.searchsorted(y), sample_weight)
    factors = _class_factors(class_weight, labels, totals)
    present = (totals if keeps_weightless and factors.any() else factors * totals).nonzero()[0]
    if len(present) == 1 and keeps_weightless:
        present = np.arange(len(labels))
    if len(present) < 2:
        counted = " with a positive weight, by sample_weight and class_weight"
        raise ValueError(
            f"A classifier needs at least two classes; y has {len(present)} class"
            f"{counted if len(labels) > 1 else ''}."
        )
    return Classes(labels[present], factors[present])


def check_classes(
    y: Array, sample_weight: Any, class_weight: Any, *, keeps_weightless: bool = False
) -> tuple[Classes, Array]:
    """`find_classes` and the sample weights, once y and both kinds of weight have been checked."""
    # For these types scikit-learn's check, which is slow, could only warn of very many classes.
    are_labels = y.dtype.kind in "biuU"
    if not are_labels:
        check_classification_targets(y)
    sample_weight = check_weights(sample_weight, len(y))
    classes = find_classes(y, sample_weight, class_weight, keeps_weightless=keeps_weightless)
    if are_labels and 2 * len(classes.labels) > len(y):
        check_classification_targets(y)
    return classes, sample_weight


def find_classes_in_chunks(
    chunks: Blocks, class_weight: Any, *, keeps_weightless: bool = False
) -> Classes:
    """`find_classes` for rows that stay where they are."""
    counted = [counts for counts in chunks.apply(_count_labels, None)[1] if counts]
    labels, totals = (np.concatenate(part) for part in zip(*counted, strict=True))
    return find_classes(labels, totals, class_weight, keeps_weightless=keeps_weightless)


def _count_labels(block: tuple[Any, Array, Array], _: None) -> tuple[None, Any]:
    _, y, weights = block
    if not len(y):
        return None, None
    labels, codes = np.unique(y, return_inverse=True)
    # Repeated, because a chunk with few rows of each class is no sign of a regression target.
    check_classification_targets(labels.repeat(3))
    return None, (labels, np.bincount(codes, weights))


def _class_factors(class_weight: Any, labels: Array, totals: Array) -> Array:
    if class_weight is None:
        return np.ones(len(labels))
    if isinstance(class_weight, Mapping):
        for label, factor in class_weight.items():
            check_number(f"class_weight[{label!r}]", factor, at_least=0)
        return compute_class_weight(dict(class_weight), classes=labels, y=labels)
    check_option("class_weight", class_weight, ("balanced",), "a dict or None")
    even_share = totals.sum() / np.count_nonzero(totals)
    return np.divide(even_share, totals, out=np.zeros(len(totals)), where=totals > 0)
