"""What ONNX will make of a converted model, found without ONNX.

Its operators compute in float32, and give a tied vote to the first class. `OnnxTrial` does the same
on the model's support vectors, which are the training rows nearest to its boundaries.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix
from ..._base.hashes import row_hashes
from ..._solvers.kernels import Kernel
from ..._solvers.svm.decisions import OneVsOne, ValueItself
from ..._solvers.svm.predictor import Predictor
from ..onnx_losses import HARMFUL_ERROR, NO_DIGITS, rounding_loss
from .expansions import StoredExpansion

_FLOAT32 = np.finfo(np.float32)
#: An ONNX file holds at most 2 GB, which is this many float32 numbers.
_LARGEST_FILE = 2**29
#: The most rows on which the model is evaluated. It bounds the time of a conversion.
_MOST_ROWS = 4096
#: The most values of f that are held at once, since many classes have very many pairs.
_MOST_VALUES = 2**21
#: So many random rows, and as many of those nearest to a boundary, show the rounding errors.
_ROUNDED_ROWS = 32
#: ONNX adds in another order than NumPy, so its errors may be this many times those seen here.
_SAFETY = 4
#: The error of tanh in onnxruntime.
_TANH_ERROR = 5e-7
#: Errors below this share of f's scale are usual for float32, and no reason to change anything.
_USUAL_ERROR = 1e-4
#: Data count as discrete if this share of the support vectors are copies of others.
_MANY_COPIES = 0.1
#: Some support vectors always lie on a one-class boundary. So few are no reason for a warning.
_FEW_ROWS = 3
#: Nor is this share of the training rows.
_SMALL_SHARE = 0.005
#: f counts as a constant if its spread is below this share of its intercept.
_CONSTANT = 1e-14
#: scikit-learn computes in float64. Its errors are far below this share of float32's.
_FLOAT64_SHARE = 2.0**-16
#: The sum over the support vectors gives a linear model if it is right to this share of f's scale.
_SAME_PLANES = 1e-6

TIE_LOSS = (
    "skl2onnx ignores break_ties=True, so ONNX gives a tied vote to the first class "
    "(set break_ties=False for the same labels everywhere)"
)


class Forecast(NamedTuple):
    """How an expansion will fare in ONNX."""

    #: The typical error of f, as a share of its scale.
    error: float
    #: What to add to each intercept so that the rows on a boundary stay on their side of it.
    shift_in_float32: Array
    shift_in_float64: Array
    #: The rows of the trial whose labels rounding may change all the same.
    n_at_risk: int


def fits_in_a_file(expansion: StoredExpansion) -> bool:
    """Whether ONNX can hold these vectors, which it stores as a dense array."""
    return expansion.vectors.shape[0] * expansion.vectors.shape[1] < _LARGEST_FILE


class OnnxTrial:
    """A model's exact values on some of its support vectors, to compare rounded ones with."""

    def __init__(self, predictor: Predictor, kernel: Kernel, vectors: Matrix) -> None:
        self._predictor = predictor
        self._kernel = kernel
        self._values = predictor.values
        self._labels = predictor.rule.predict
        self._intercept = np.asarray(predictor.intercept, float)
        self._is_classifier = predictor.labels is not None
        self._has_labels = not isinstance(predictor.rule, ValueItself)
        most_rows = int(np.clip(_MOST_VALUES / len(self._intercept), 1, _MOST_ROWS))
        distinct = np.unique(row_hashes(vectors), return_index=True)[1]
        self.has_many_copies = len(distinct) <= (1 - _MANY_COPIES) * vectors.shape[0]
        chosen = distinct[:most_rows]  # The order of hashes is as good as a random one.
        self._share_tried = len(chosen) / len(distinct)
        self._rows = vectors[chosen]
        self._exact = self._values(self._rows)
        nearest = np.abs(self._exact).min(axis=1).argsort()[:_ROUNDED_ROWS]
        self._rounded = np.union1d(nearest, np.arange(len(nearest)))
        # All support vectors may have one value, so the spread of f needs other rows too.
        values = np.vstack([self._exact, self._values(self._mixtures(_ROUNDED_ROWS))])
        spread = 2 * values.std(axis=0)
        size = np.abs(self._intercept)
        if self._is_classifier:  # The margin is 1, unless a tiny C keeps f from reaching it.
            scale = np.minimum(np.maximum(spread, size), 1)
        else:  # A constant is compared with its own size.
            scale = np.where(spread > _CONSTANT * size, spread, size)
        self._scale = np.maximum(scale, _FLOAT32.tiny)

    def gives_the_planes(self, expansion: StoredExpansion) -> bool:
        """Whether the sum is right in float64. On features with a large offset it cancels."""
        rows = self._rows[self._rounded]
        exact = self._exact[self._rounded]
        values = expansion.sums(self._kernel, rows, np.float64) + self._intercept
        return np.allclose(values, exact, _SAME_PLANES, _SAME_PLANES * min(self._scale.max(), 1))

    def forecast(self, expansion: StoredExpansion) -> Forecast:
        """Evaluate the expansion in float32, and compare."""
        errors = self._errors(expansion, np.float32)
        error = float(np.hypot.reduce(errors).max() / np.sqrt(len(errors)))
        if not self._has_labels or error > HARMFUL_ERROR:
            no_shift = np.zeros_like(self._intercept)
            return Forecast(error, no_shift, no_shift, 0)
        least = _FLOAT32.eps * np.maximum(np.abs(self._intercept), self._scale)
        if self._kernel.form == "sigmoid":  # The errors of onnxruntime's tanh all have one sign.
            least = np.maximum(least, _TANH_ERROR * np.abs(expansion.weights).sum(axis=1).max())
        noise = np.maximum(errors.max(axis=0) * self._scale, least) + _FLOAT32.tiny
        sides = self._sides()
        shift = self._shift(sides, _SAFETY * noise)
        at_worst = np.where(np.abs(self._exact + shift) < noise, -sides, sides)
        n_at_risk = np.count_nonzero(self._labels(at_worst) != self._labels(sides))
        small_shift = self._shift(sides, _FLOAT64_SHARE * noise)
        return Forecast(error, shift, small_shift, int(n_at_risk))

    def is_good(self, forecast: Forecast) -> bool:
        """Whether there is no need to look for a shorter expansion."""
        # The rounding errors of equal terms add up, by an amount that depends on their order.
        is_fragile = self.has_many_copies and forecast.shift_in_float32.any()
        return forecast.error <= _USUAL_ERROR and not (is_fragile or forecast.n_at_risk)

    def losses(self, forecast: Forecast, n_training_rows: int) -> list[str]:
        """What ONNX will get wrong, in words."""
        found = []
        n_tried = n_training_rows * self._share_tried
        harmless = 0 if self.has_many_copies else max(_FEW_ROWS, _SMALL_SHARE * n_tried)
        if forecast.error > HARMFUL_ERROR:
            found.append(rounding_loss("the values of its function", forecast.error))
            if forecast.error > NO_DIGITS:
                found.append(
                    "its terms cancel so far that even scikit-learn's predictions may differ"
                )
        elif forecast.n_at_risk > harmless:
            found.append(
                "some training rows lie on its boundary, where rounding may change their labels, "
                "above all in the float32 of ONNX"
            )
        if needs_tie_rule(self._predictor) and self._may_tie():
            found.append(TIE_LOSS)
        return found

    def _errors(self, expansion: StoredExpansion, dtype: type) -> Array:
        """The errors of f at some rows, as shares of its scale. An overflow counts as infinite."""
        rows = self._rows[self._rounded]
        exact = self._exact[self._rounded]
        # Far from the boundary, a label can bear a larger error.
        scale = np.maximum(self._scale, np.abs(exact)) if self._has_labels else self._scale
        with np.errstate(all="ignore"):
            values = expansion.sums(self._kernel, rows, dtype) + self._intercept.astype(dtype)
            errors = np.abs(values - exact) / scale
        return np.where(np.isnan(errors), np.inf, errors)

    def _sides(self) -> Array:
        """The sign of each exact value. A zero has the side that the model gives it."""
        zeros = np.zeros_like(self._exact[:1])
        zero_side = 1.0 if self._labels(zeros) == self._labels(zeros + 1) else -1.0
        return np.where(self._exact == 0, zero_side, np.sign(self._exact))

    def _shift(self, sides: Array, clearance: Array) -> Array:
        """The least change of b that leaves each value this far from zero, or as far as can be."""
        above = np.where(sides > 0, self._exact, np.inf).min(axis=0)
        below = np.where(sides < 0, self._exact, -np.inf).max(axis=0)
        clearance = np.minimum(clearance, (above - below) / 2)
        return np.clip(0, clearance - above, -clearance - below)

    def _mixtures(self, count: int) -> Matrix:
        """Random points on the lines through two rows, most of them between the two."""
        random = np.random.default_rng(0)
        first, second = (
            self._rows[i] for i in random.integers(self._rows.shape[0], size=(2, count))
        )
        return first + sparse.diags_array(random.uniform(-0.25, 1.25, count)) @ (second - first)

    def _may_tie(self) -> bool:
        """Whether ``break_ties`` may change a label.

        Three classes tie only where their pairs form a cycle, so a search between the rows is a
        fair test. More classes tie in too many ways for that.
        """
        if len(self._intercept) > 3:  # Three classes have three pairs.
            return True
        values = np.vstack([self._exact, self._values(self._mixtures(_MOST_ROWS))])
        # The signs alone give the same votes, and nothing to break a tie with.
        return bool((self._labels(values) != self._labels(np.sign(values))).any())


def needs_tie_rule(predictor: Predictor) -> bool:
    """Whether the model decides tied votes otherwise than ONNX."""
    rule = predictor.rule
    return isinstance(rule, OneVsOne) and rule.break_ties and len(predictor.intercept) > 1
