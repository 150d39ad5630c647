import numpy as np
import pytest
from hypothesis import example, given, settings

from skopt_course.games import BimatrixGame, MatrixGame, _lemke_howson, _matrix
from skopt_course.games._zero_sum import maximin
from tests.games.oracle import regret, small_games

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
COSTS = np.array([[7, 15, 2, 3], [4, 2, 3, 10], [5, 3, 4, 12]])
#: Lemke-Howson with ties broken by the first row cycles on this game.
CYCLING = np.array([[[0, 0, 0], [0, 1, 1], [1, 1, 0]], [[1, 0, 1], [1, 1, 0], [0, 0, 2]]])


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1e300, 0), (1, 1.7e9)])
def test_the_zero_sum_cost_game_in_any_units(scale, offset):
    C = COSTS * scale + offset
    for sign, game in ((1, MatrixGame(costs=C)), (-1, MatrixGame(payoffs=-C))):
        solution = game.solve()
        assert solution.success
        np.testing.assert_allclose(solution.x, [2 / 5, 3 / 5, 0], atol=1e-14)
        np.testing.assert_allclose(solution.y, [0, 7 / 20, 0, 13 / 20], atol=1e-14)
        value = sign * (36 / 5 * scale + offset)
        np.testing.assert_allclose(solution.values, [value, -value], rtol=1e-14)


def test_a_huge_entry_does_not_hide_the_others():
    A = np.vstack([-COSTS, [-1e15, 0, -1e15, -1e15]])
    np.testing.assert_allclose(MatrixGame(payoffs=A).solve().x, [0.4, 0.6, 0, 0], atol=1e-12)


LARGE = {
    "uniform": lambda r: r.random((110, 130)),
    "tall": lambda r: r.integers(-2, 3, (400, 30)),
    "repeated": lambda r: np.tile(r.random((50, 40)), (2, 3)),
    "sparse": lambda r: 1.0 * (r.random((110, 110)) < 0.04),
    "heavy tails": lambda r: r.standard_cauchy((110, 110)),
    "zero": lambda r: np.zeros((110, 110)),
}


@pytest.mark.parametrize("kind", LARGE)
def test_the_interior_point_method_agrees_with_highs(kind, monkeypatch):
    monkeypatch.delattr(_matrix, "lemke_howson")
    A = LARGE[kind](np.random.default_rng(0))
    solution, (_, y) = MatrixGame(payoffs=A).solve(), maximin(A, np.zeros(len(A)))
    assert solution.success
    assert solution.value == pytest.approx((A @ y).max(), abs=1e-6)
    assert regret(A, -A, *solution) < 1e-11


@quick
@given(small_games(5))
@example(CYCLING)
@example(np.zeros((2, 3, 3), dtype=int))
@example(np.ones((2, 1, 4), dtype=int))
def test_every_method_solves_small_integer_games(payoffs):
    A, B = payoffs
    game = BimatrixGame(payoffs=payoffs)
    solutions = [game.solve(), game.solve("kkt")]
    solutions += [game.solve(label=label) for label in range(sum(A.shape))]
    for solution in solutions:
        assert solution.success
        assert regret(A, B, *solution) < 1e-12
        assert solution.values == pytest.approx([solution.x @ M @ solution.y for M in payoffs])
    assert regret(A, -A, *MatrixGame(payoffs=A).solve()) < 1e-12


@pytest.mark.parametrize("proposal", ["none", "wrong"])
def test_exact_pivoting_takes_over_from_floats(proposal, monkeypatch):
    random = np.random.default_rng(0)
    for payoffs in [CYCLING, *random.integers(-2, 3, (6, 2, 6, 6)), random.random((2, 12, 12))]:
        m, n = payoffs[0].shape
        wrong = [random.permutation(m + n) < n for _ in range(3 * (proposal == "wrong"))]
        monkeypatch.setattr(_lemke_howson, "_proposals", lambda *_, bases=wrong: iter(bases))
        for label in range(0, m + n, 2):
            solution = BimatrixGame(payoffs=payoffs).solve(label=label, max_iter=500)
            assert regret(*payoffs, *solution) < 1e-14


@pytest.mark.parametrize("n", [10, 30, 100, 200])
def test_lemke_howson_on_uniform_games(n):
    A, B = np.random.default_rng(n).random((2, n, n))
    for payoffs in ((A, B), (A, B - A) if n <= 30 else (A.round(1), B.round(1))):
        solution = BimatrixGame(payoffs=payoffs).solve()
        assert solution.success
        assert regret(*payoffs, *solution) < 1e-12


def test_labels_and_starts_lead_to_different_equilibria():
    game = BimatrixGame(payoffs=(np.eye(3), np.eye(3)))
    assert [game.solve(label=label).x.argmax() for label in range(6)] == [0, 1, 2, 0, 1, 2]
    assert [game.solve("kkt", x0=row).x.argmax() for row in range(3)] == [0, 1, 2]


def test_the_quadratic_program_restarts_until_its_minimum_is_zero():
    game = BimatrixGame(costs=np.random.default_rng(1).random((2, 10, 10)))
    first = game.solve("kkt", max_iter=1)
    assert (first.status, first.success) == ("iteration limit", False)
    assert first.regret == pytest.approx(regret(*(-M for M in game.matrices), *first))
    assert "iteration limit" in repr(first)
    solution = game.solve("kkt", random_state=3)
    assert min(np.abs(e.x - solution.x).max() for e in game.equilibria()) < 1e-12
    assert solution == game.solve("kkt", random_state=3)


def test_limits_are_reported():
    A = np.random.default_rng(0).random((120, 120))
    for game in (MatrixGame(payoffs=A), BimatrixGame(payoffs=(A, -A))):
        assert game.solve(max_time=1e-9).status == "time limit"
        stopped = game.solve(max_iter=3)
        assert stopped.status == "iteration limit"
        assert stopped.regret == pytest.approx(regret(A, -A, *stopped))
