"""The public face of a multiobjective problem."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._base.arrays import Array, as_vector
from .._base.runtime.budget import Budget
from ..optimize import Result
from ._fronts import METHODS, compute_front
from ._ideal import find_ideal_minimum
from ._model import VectorProblem
from ._optimality import auxiliary_test, kkt_test
from ._results import MinimumCheck, ParetoFront, ParetoKKTCheck
from ._weighted_sum import minimize_weighted_sum


class MultiobjectiveProblem:
    """Several smooth objectives to minimize over one feasible set.

    ::

        min  (f₁(x), …, fₛ(x))    with  g(x) ≤ 0,  h(x) = 0  and  lb ≤ x ≤ ub

    Linear subproblems go to HiGHS, convex quadratic ones to `solve_qp`, and all others to SQP.

    Parameters
    ----------
    objectives : sequence or callable
        Each a coefficient vector of shape (n,), a `Quadratic` or a callable. One callable that
        returns all s values will do too.
    constraints : LinearConstraint, NonlinearConstraint, dict or a sequence of them
        With SciPy's signs.
    bounds : Bounds or sequence of (min, max) pairs, optional
    x0 : array-like of shape (n,), optional
        Where local searches start; by default the middle of the bounds. It need not be feasible.
    jac : sequence or callable, optional
        A gradient function or None for each objective; for one callable, its (s, n) Jacobian.
        What is missing comes from finite differences.
    convex : bool, default=False
        Your word that callable objectives and the feasible set are convex. Then verdicts are
        global, and no other starts are tried.

    Examples
    --------
    >>> from skopt_course.multiobjective import MultiobjectiveProblem
    >>> problem = MultiobjectiveProblem([[1], lambda x: 1 - x[0] ** 2], bounds=[(0, 1)])
    >>> problem.pareto_front(5, method="epsilon-constraint").f.round(4)
    array([[0.    , 1.    ],
           [0.25  , 0.9375],
           [0.5   , 0.75  ],
           [0.75  , 0.4375],
           [1.    , 0.    ]])
    """

    def __init__(
        self,
        objectives: Any,
        *,
        constraints: Any = (),
        bounds: Any = None,
        x0: Any = None,
        jac: Any = None,
        convex: bool = False,
    ) -> None:
        self._model = VectorProblem(
            objectives, constraints, bounds, x0, jac, _flag("convex", convex)
        )

    @property
    def n_objectives(self) -> int:
        """The number of objectives, s."""
        return self._model.s

    @property
    def n_variables(self) -> int:
        """The number of variables, n."""
        return self._model.n

    def evaluate(self, x: Any) -> Array:
        """f(x), of shape (n_objectives,)."""
        return self._model.f.values(as_vector("x", x, self.n_variables)).copy()

    def scalarize(
        self, weights: Any, *, repair: bool = False, x0: Any = None, max_time: float | None = None
    ) -> Result:
        """Minimize the weighted sum Σ αᵢfᵢ(x).

        Parameters
        ----------
        weights : array-like of shape (n_objectives,)
            α ≥ 0, not all zero, in the objectives' own units.
        repair : bool, default=False
            With a zero weight, go on to a minimizer that the other objectives cannot improve on.
        x0 : array-like of shape (n_variables,), optional
            A start in place of the problem's own, for SQP.
        max_time : float, optional
            The most seconds in all.

        Returns
        -------
        Result
            ``fun`` is the weighted sum and ``f`` the objectives. ``kind`` is ``"minimum"`` if all
            weights are positive, the minimizer is known to be unique or it was repaired; else
            ``"weak minimum"``; and None without success. ``local`` is true unless the problem is
            known to be convex.

        Examples
        --------
        >>> from skopt_course.multiobjective import MultiobjectiveProblem
        >>> square = MultiobjectiveProblem([[1, 0], [0, -1]], bounds=[(0, 1), (0, 1)])
        >>> square.scalarize([1, 0]).kind
        'weak minimum'
        >>> result = square.scalarize([1, 0], repair=True)
        >>> result.kind, result.x
        ('minimum', array([0., 1.]))
        """
        return minimize_weighted_sum(
            self._model,
            alpha=_read_weights(weights, self.n_objectives),
            repair=_flag("repair", repair),
            start=self._model.x0 if x0 is None else self._point(x0, "x0"),
            budget=Budget.from_arguments(None, max_time),
        )

    def pareto_front(
        self,
        n_points: int = 100,
        method: str = "auto",
        *,
        max_time: float | None = None,
        weak: bool = False,
    ) -> ParetoFront:
        """Compute Pareto minima all along the front. No minimum dominates another.

        If an objective has no minimum, the front has no end. Then the points cover the part
        around ``x0`` and the other objectives' minima, and the front's ``message`` says so.

        Parameters
        ----------
        n_points : int, default=100
            There are fewer if the front has no more, or if several weights give the same point.
            ``"exact"`` returns every vertex, however many.
        method : {"auto", "weighted-sum", "epsilon-constraint", "exact"}, default="auto"
            ``"auto"`` spaces the points evenly along the front, with each objective measured by
            its range there. ``"weighted-sum"`` takes even weights, and reaches only the convex
            hull. ``"epsilon-constraint"`` minimizes the last objective with fᵢ ≤ εᵢ for the others,
            at even ε. ``"exact"`` is for two linear objectives on a polyhedron.
        max_time : float, optional
            After this many seconds, the points found so far are returned.
        weak : bool, default=False
            Whether to add up to ``n_points`` points that are only weak minima: the other minimizers
            of weighted sums with a zero weight. The front's ``weak`` marks them.

        Returns
        -------
        ParetoFront

        Raises
        ------
        NoFrontError
            If the feasible set is empty, every point is dominated, or the minimization of an
            objective fails.

        Examples
        --------
        >>> from scipy.optimize import LinearConstraint
        >>> from skopt_course.multiobjective import MultiobjectiveProblem
        >>> rows = LinearConstraint([[-2, 1], [-1, -1], [5, -1]], ub=[0, 0, 6])
        >>> problem = MultiobjectiveProblem([[1, -1], [1, 1]], constraints=rows)
        >>> problem.pareto_front(method="exact")
        Pareto front of 2 points (exact). Each point is a minimum.
        f        x       weight_intervals
        (-2, 6)  (2, 4)  (0.75, 1)
        (0, 0)   (0, 0)  (0, 0.75)
        """
        if not isinstance(n_points, Integral) or int(n_points) < 2:
            raise ValueError(f"n_points must be an integer of at least 2, not {n_points!r}.")
        if method not in METHODS:
            raise ValueError(f"method must be one of {METHODS}, not {method!r}.")
        if method == "exact" and not (self._model.is_linear and self.n_objectives == 2):
            raise ValueError(
                'method="exact" needs two linear objectives, given as coefficient vectors, and '
                'only LinearConstraints and bounds. Use method="auto".'
            )
        budget = Budget.from_arguments(None, max_time)
        return compute_front(self._model, int(n_points), method, _flag("weak", weak), budget)

    def ideal_minimum(self, *, max_time: float | None = None) -> Array | None:
        """Find a feasible point that minimizes every objective at once.

        ::

            fᵢ(x) ≤ fᵢ(y)    for every i and every feasible y

        Unless the problem is known to be convex, the least value of each objective is the lowest
        that several starts find. Values that differ by no more than the solvers' errors, or by
        a thousand times their own rounding, count as equal.

        Parameters
        ----------
        max_time : float, optional
            The most seconds in all.

        Returns
        -------
        ndarray of shape (n_variables,) or None
            None if there is no such point: the objectives conflict, one of them has no minimum,
            or the feasible set is empty.

        Raises
        ------
        NoFrontError
            If a minimization fails or time runs out, so that the question stays open.

        Examples
        --------
        >>> from skopt_course.multiobjective import MultiobjectiveProblem
        >>> square = [(0, 1), (0, 1)]
        >>> MultiobjectiveProblem([[1, 0], [0, -1]], bounds=square).ideal_minimum()
        array([0., 1.])
        >>> print(MultiobjectiveProblem([[1, 0], [-1, 1]], bounds=square).ideal_minimum())
        None
        """
        return find_ideal_minimum(self._model, Budget.from_arguments(None, max_time))

    def is_minimum(
        self, x: Any, weak: bool = False, *, tol: float = 1e-6, max_time: float | None = None
    ) -> MinimumCheck:
        """Test a point by an auxiliary problem, whose value is zero just if x is a minimum.

        ::

            max  Σ εᵢ     with  fᵢ(y) + εᵢ ≤ fᵢ(x),  ε ≥ 0  and  y feasible
            max  min εᵢ   with the same constraints, for a weak minimum

        Parameters
        ----------
        x : array-like of shape (n_variables,)
        weak : bool, default=False
        tol : float, default=1e-6
            The relative gain or violation that counts as none. It does not depend on units.
        max_time : float, optional
            The most seconds in all.

        Returns
        -------
        MinimumCheck

        Examples
        --------
        >>> from skopt_course.multiobjective import MultiobjectiveProblem
        >>> square = MultiobjectiveProblem([[1, 0], [0, 1]], bounds=[(0, 1), (0, 1)])
        >>> square.is_minimum([0, 1])
        x is not a minimum. (0, 0) lowers the objectives by (0, 1).
        >>> square.is_minimum([0, 1], weak=True)
        x is a weak minimum.
        """
        return auxiliary_test(
            self._model,
            x=self._point(x),
            weak=_flag("weak", weak),
            tol=_read_tol(tol),
            budget=Budget.from_arguments(None, max_time),
        )

    def check_kkt(self, x: Any, *, tol: float = 1e-6) -> ParetoKKTCheck:
        """Solve the multiobjective KKT system at a point, or find a common descent direction.

        ::

            Σ θᵢ∇fᵢ + Σ λⱼ∇gⱼ + Σ μₖ∇hₖ = 0,    θ ≥ 0,  Σ θᵢ = 1,    λ ≥ 0,  λⱼgⱼ = 0

        Parameters
        ----------
        x : array-like of shape (n_variables,)
        tol : float, default=1e-6
            The relative error allowed. It does not depend on the units of any function.

        Returns
        -------
        ParetoKKTCheck

        Examples
        --------
        >>> from skopt_course.multiobjective import MultiobjectiveProblem
        >>> from skopt_course.optimize import Quadratic
        >>> problem = MultiobjectiveProblem([Quadratic([[2]], [0]), Quadratic([[2]], [-8])])
        >>> problem.check_kkt([1])
        x solves the KKT system with positive weights, so it is a minimum.
        weights: (0.75, 0.25)
        >>> problem.check_kkt([5]).direction
        array([-1.])
        """
        return kkt_test(self._model, self._point(x), _read_tol(tol))

    def __repr__(self) -> str:
        model = self._model
        kind = "linear" if model.is_linear else "quadratic" if model.is_quadratic else "nonlinear"
        sizes = f"objectives: {model.s}, variables: {model.n}, constraints: {len(model.rows)}"
        return f"<MultiobjectiveProblem, {kind}; {sizes}>"

    def _point(self, x: Any, name: str = "x") -> Array:
        x = as_vector(name, x, self.n_variables).copy()
        with np.errstate(all="ignore"):
            if not np.isfinite(self._model.f.values(self._model.rows.clip(x))).all():
                raise ValueError(f"The objectives are not finite at {name}.")
        return x


def _read_weights(weights: Any, count: int) -> Array:
    alpha = as_vector("weights", weights, count)
    if (alpha < 0).any():
        raise ValueError(
            f"weights must be nonnegative, but weights[{alpha.argmin()}] is negative. "
            "To maximize an objective, negate the objective."
        )
    if not alpha.any():
        raise ValueError("weights are all zero; at least one must be positive.")
    return alpha


def _read_tol(tol: Any) -> float:
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise ValueError(f"tol must be a number between 0 and 1, not {tol!r}.")
    return float(tol)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
