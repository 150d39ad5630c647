from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.optimize import linprog

from skopt_course.exceptions import IncompleteSearchError
from skopt_course.games import BimatrixGame, MatrixGame
from tests.games.oracle import pairs, small_games

quick = settings(max_examples=50, deadline=None, derandomize=True, database=None)
PENNIES = [[2, -1], [-1, 1]]


def test_the_last_row_of_the_cost_game_is_dominated():
    game = MatrixGame(costs=[[7, 15, 2, 3], [4, 2, 3, 10], [5, 3, 4, 12]])
    by_pure = game.eliminate_dominated(mixed=False)
    assert (by_pure.rows.tolist(), by_pure.columns.tolist()) == ([0, 1], [0, 1, 3])
    by_mixed = by_pure.eliminate_dominated()
    assert (by_mixed.rows.tolist(), by_mixed.columns.tolist()) == ([0, 1], [1, 3])
    assert by_mixed.matrices[0].tolist() == [[15, 3], [2, 10]]
    assert by_mixed.solve().value == pytest.approx(7.2)
    assert game.shape == (3, 4)


@pytest.mark.parametrize(("gap", "rows"), [(F(1, 10**30), [0, 2]), (0, [0, 1, 2])])
def test_dominance_by_a_mixture_is_decided_exactly(gap, rows):
    A = [[3, 0], [1 - gap, 2 - gap], [0, 3]]
    assert BimatrixGame(payoffs=(A, np.zeros((3, 2)))).eliminate_dominated().rows.tolist() == rows


def is_best_against_some_belief(A, row):
    n = A.shape[1]
    return linprog(np.zeros(n), A - A[row], np.zeros(len(A)), [np.ones(n)], [1]).success


@quick
@given(small_games(5))
def test_removal_keeps_the_equilibria_and_leaves_only_best_responses(payoffs):
    game = BimatrixGame(payoffs=payoffs)
    rest, full = game.eliminate_dominated(), game.equilibria(exact=True)
    assert pairs(rest.equilibria(True)) == pairs((x[rest.rows], y[rest.columns]) for x, y in full)
    A, B = rest.matrices
    assert all(is_best_against_some_belief(M, row) for M in (A, B.T) for row in range(len(M)))
    pure = [(x.argmax(), y.argmax()) for x, y in full if x.max() == y.max() == 1]
    assert game.pure_equilibria() == sorted(pure)
    assert all(game.is_equilibrium(*e) for e in [*full, *game.equilibria()])


def test_removal_that_runs_out_of_time_says_so():
    with pytest.raises(IncompleteSearchError) as caught:
        MatrixGame(payoffs=[[3, 0], [1, 1], [0, 3]]).eliminate_dominated(max_time=1e-9)
    assert caught.value.partial.shape == (3, 2)


def test_best_responses_follow_the_sense():
    assert MatrixGame(payoffs=PENNIES).best_responses(x=0) == [1]
    assert MatrixGame(costs=PENNIES).best_responses(x=0) == [0]
    assert MatrixGame(costs=PENNIES).best_responses(y=[0.9, 0.1]) == [1]


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-20, 0), (1, 1.7e9)])
def test_only_floats_are_forgiven_their_rounding(scale, offset):
    game = MatrixGame(payoffs=np.array(PENNIES) * scale + offset)
    assert game.is_equilibrium([0.4, 0.6], [0.4, 0.6])
    assert not game.is_equilibrium([0.4, 0.6], [0.400001, 0.599999])
    assert game.is_equilibrium([0.4, 0.6], [0.400001, 0.599999], tol=1e-5 * scale)
    near = [F(2, 5) + F(1, 10**30), F(3, 5) - F(1, 10**30)]
    assert game.best_responses(y=near) == [0]
    assert game.best_responses(y=near, tol=1e-20 * scale) == [0, 1]


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        sparse.csr_array,
        np.float32,
        np.int8,
        np.longdouble,
        lambda M: [np.array(row) for row in M],
        lambda M: [[Decimal(entry) / 10 for entry in row] for row in M],
        lambda M: np.array(M) * 2**61,
        lambda M: np.array(M) * 5e-324,
    ],
)
def test_forms_of_a_matrix(convert):
    game = MatrixGame(payoffs=convert(PENNIES))
    assert pairs(game.equilibria(exact=True)) == [((F(2, 5), F(3, 5)),) * 2]
    np.testing.assert_allclose(game.solve().x, [0.4, 0.6])


def test_a_game_keeps_its_own_copy():
    A = np.array(PENNIES, dtype=float)
    game = MatrixGame(payoffs=A)
    A[:] = game.matrices[0][:] = 0
    assert game.solve().value == pytest.approx(0.2)


def test_long_strategies_print_as_their_support():
    A = np.zeros((20, 1))
    A[17] = 1
    assert repr(MatrixGame(payoffs=A).solve()) == "Equilibrium(x={17: 1}, y=[1], values=(1, -1))"


GAME = BimatrixGame(payoffs=(PENNIES, PENNIES))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MatrixGame(), "exactly one of costs.*neither"),
        (lambda: BimatrixGame(costs=(1, 1), payoffs=(1, 1)), "exactly one of costs.*both"),
        (lambda: MatrixGame(costs=[[1, 2], [3]]), "costs is ragged"),
        (lambda: MatrixGame(costs=[np.ones(2), np.ones(3)]), "costs is ragged"),
        (lambda: BimatrixGame(payoffs=(PENNIES, [[1, 2], 3])), r"payoffs\[1\] is ragged"),
        (lambda: MatrixGame(payoffs=[[F(1), np.nan]]), "payoffs contains NaN"),
        (lambda: MatrixGame(payoffs=np.array([[np.inf]])), "infinity"),
        (lambda: MatrixGame(payoffs=[[10**400]]), "beyond the range"),
        (lambda: MatrixGame(payoffs=[[]]), "at least one row"),
        (lambda: MatrixGame(payoffs=[1, 2]), "must be a matrix"),
        (lambda: MatrixGame(payoffs=[["1"]]), "not str"),
        (lambda: MatrixGame(payoffs=np.array([[1j]])), "not complex"),
        (lambda: BimatrixGame(payoffs=np.eye(3)), "pair of matrices"),
        (lambda: BimatrixGame(payoffs=([[1, 2]], [[1], [2]])), "same shape"),
        (lambda: GAME.solve("simplex"), "method must be"),
        (lambda: GAME.solve(label=4), "label must be"),
        (lambda: GAME.solve(x0=0), "no use for x0"),
        (lambda: GAME.solve("kkt", label=0), "no use for label"),
        (lambda: GAME.solve(max_iter=0), "max_iter"),
        (lambda: GAME.equilibria(max_time=-1), "max_time"),
        (lambda: GAME.best_responses(), "exactly one of x"),
        (lambda: GAME.best_responses(x=2), "not among the strategies"),
        (lambda: GAME.best_responses(x=0, tol=-1), "tol"),
        (lambda: GAME.is_equilibrium([1, 1], 0), "x must hold probabilities"),
        (lambda: GAME.is_equilibrium(0, [2, -1]), "y must hold probabilities"),
        (lambda: GAME.is_equilibrium(0, [1, 0, 0]), "2 probabilities"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
