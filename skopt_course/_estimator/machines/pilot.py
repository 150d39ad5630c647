"""Finding the components of a reduced model, with the help of an exact fit to a sample.

The support vectors of that *pilot* fit lie near the boundary, where components are needed most. The
pilot knows neither the caller's C nor ε, so a whole path has the same components.
If it has few support vectors, all rows are searched for more that lie near its boundary.

A change in the last digit of an input could lead it to other components. So its γ and its weights,
which are sums whose order depends on the chunks, are rounded first.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Matrix, c_ordered, median, to_dense
from ..._base.runtime.blocks import Blocks
from ..._base.runtime.budget import Budget, PastDeadline
from ..._solvers.kernels import Kernel
from ..._solvers.kernels.columns import as_plain_csr, is_wide
from ..._solvers.kernels.components import Components
from ..._solvers.svm import PathPoint, Settings
from ..._solvers.svm.decisions import ValueItself
from ..._solvers.svm.model import DualModel, predictor_of
from ..._solvers.svm.pairs import ClassPairs
from ..._solvers.svm.predictor import Predictor
from ..._solvers.svm.problem_sets import Regression
from ..._solvers.svm.reduced.sampling import LabelledRows, sample_rows
from ..._solvers.svm.reduced.selection import CANDIDATES_PER_COMPONENT, choose_components
from ..._solvers.svm.units import Units
from ..._solvers.svm.voting import pair_classes
from .exact import fit_exactly
from .rows import TrainingRows
from .settings import FitSettings, KernelArguments

#: The pilot's sample has at least this many rows. Their exact fit takes about a second.
_LEAST_ROWS = 16_000
#: The pilot's tolerance. It has only to tell which rows are support vectors.
_TOLERANCE = 0.01
#: Its steps for each row. A badly scaled kernel would need many more, and is not worth them.
_STEPS_PER_ROW = 20
#: The half-width of its tube, as a share of the targets' spread.
_TUBE = 0.04
#: It may take this share of the time that is left.
_SHARE_OF_TIME = 0.3
#: A row that is no support vector has this share of the importance of one at its bound.
_LEAST_IMPORTANCE = 0.01
#: The bits that its γ and its weights keep.
_BITS = 20


class Pilot(NamedTuple):
    """The components, and for each problem a first model over them."""

    components: Components
    #: Their positions among all rows.
    support: Array
    #: Of shape (problems, components).
    alpha: Array
    intercept: Array


def find_components(
    blocks: Blocks, kernel: Kernel, count: int, n_classes: int, seed: int, budget: Budget
) -> Pilot:
    """Up to ``count`` components for blocks of `LabelledRows`. A regression has one class."""
    per_class = max(max(CANDIDATES_PER_COMPONENT * count, _LEAST_ROWS) // n_classes, count)
    rough_kernel = replace(kernel, gamma=float(_rounded(np.array(kernel.gamma))))
    sample = sample_rows(blocks, n_classes, per_class, seed)
    assert sample is not None
    fit = _fit_sample(sample.rows, rough_kernel, n_classes, budget)

    has_room = np.count_nonzero(fit.model.beta.any(axis=0)) < count
    if has_room and sample.chances.min() < 1:
        with suppress(PastDeadline), budget.share(_SHARE_OF_TIME).enforced():
            near = blocks.map(_near_boundary, predictor_of([fit.model]), fit.units)
            sample = sample.joined(sample_rows(near, n_classes, per_class, seed))
            fit = _fit_sample(sample.rows, rough_kernel, n_classes, budget)

    X, model, weights = fit.X, fit.model, fit.model.problems.sample_weight
    sizes = np.square(model.beta).sum(axis=0)
    importance = sizes + _LEAST_IMPORTANCE * (sizes.max() or 1.0) * weights / weights.max()
    random = np.random.default_rng(seed)
    chosen = choose_components(rough_kernel, X, importance, count, random, budget)
    components, kept = Components.of(kernel, X[chosen])
    # The first models have the pilot's values at the components.
    values = predictor_of([model]).function(components.rows)
    alpha = components.to_coefficients(components.to_features(values)).T
    return Pilot(
        components=components,
        support=sample.positions[chosen[kept]],
        alpha=fit.units.spread * alpha,
        intercept=fit.units.spread * model.intercept + fit.units.centre,
    )


class _SampleFit(NamedTuple):
    X: Matrix
    #: It is fitted to the targets less their centre, and divided by their spread.
    model: DualModel
    units: Units


def _fit_sample(sample: LabelledRows, kernel: Kernel, n_classes: int, budget: Budget) -> _SampleFit:
    X, y = _in_one_form(sample.X), sample.y
    weights = _rounded(sample.weights / median(sample.weights))
    if n_classes == 1:
        units = Units.of(y, weights)
        rows = TrainingRows(X, y, Regression((y - units.centre) / units.spread, weights))
    else:
        units = Units(centre=0.0, spread=1.0, cost=1.0)
        rows = TrainingRows(X, y, ClassPairs(np.arange(n_classes), np.ones(n_classes), y, weights))
    budget = replace(budget.share(_SHARE_OF_TIME), max_iter=_STEPS_PER_ROW * rows.problems.largest)
    settings = FitSettings(
        task="regression" if n_classes == 1 else "classification",
        point=PathPoint(1.0, _TUBE if n_classes == 1 else 0.0),
        rule=ValueItself(),
        solver=Settings(tol=_TOLERANCE, budget=budget),
        has_limits=True,
        kernel=KernelArguments(kernel.form, kernel.gamma, kernel.degree, kernel.coef0),
    )
    (model,) = fit_exactly(settings, rows, [settings.point])
    return _SampleFit(X, model, units)


def _near_boundary(block: LabelledRows, pilot: Predictor, units: Units) -> LabelledRows:
    """The block, with a weight only for the rows that would have a loss in the pilot."""
    has_loss = np.zeros(len(block.y), bool)
    if pilot.labels is None:
        if len(block.y):
            targets = (block.y - units.centre) / units.spread
            has_loss = np.abs(targets - pilot.predict(block.X)) > _TUBE
        return block._replace(weights=block.weights * has_loss)
    first, second = pair_classes(len(pilot.labels))
    if len(first) == 1:  # Of only two classes, the second is the positive one.
        first, second = second, first
    for number in np.unique(block.y):
        own = block.y == number
        has_loss[own] = pilot.apply(
            partial(_has_loss, first == number, second == number), block.X[own]
        )
    return block._replace(weights=block.weights * has_loss)


def _has_loss(is_positive: Array, is_negative: Array, values: Array) -> Array:
    """Whether rows of a class miss their margin in any of the pairs that it is in."""
    margins = np.hstack([values[:, is_positive], -values[:, is_negative]])
    return margins.min(axis=1) < 1


def _in_one_form(X: Matrix) -> Matrix:
    """The rows in float64, and dense unless they are wide, so that their format changes nothing."""
    return as_plain_csr(X) if is_wide(X) else c_ordered(to_dense(X))


def _rounded(values: Array) -> Array:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(fractions, _BITS)), exponents - _BITS)
