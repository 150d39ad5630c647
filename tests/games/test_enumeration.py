import json
import pickle
import signal
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import example, given, settings

from skopt_course.exceptions import IncompleteSearchError
from skopt_course.games import BimatrixGame, MatrixGame, _enumeration, _watch
from skopt_course.games._enclosure import coordinates
from tests import shared_data
from tests.games.oracle import extreme_equilibria, fractions, pairs, small_games, solve

quick = settings(max_examples=80, deadline=None, derandomize=True, database=None)


def test_the_reference_games():
    games = json.loads(shared_data.path("reference", "games", "games.json").read_text())
    games = [game for game in games if not game.get("large")]
    assert len(games) == 45
    for record in games:
        game = BimatrixGame(payoffs=(fractions(record["A"]), fractions(record["B"])))
        expected = [
            tuple(tuple(map(F, e[key])) for key in ("x", "y", "payoffs"))
            for e in record["equilibria"]
        ]
        found = [(tuple(e.x), tuple(e.y), e.values) for e in game.equilibria(exact=True)]
        assert found == sorted(expected, reverse=True), record["name"]
        assert (len(game.components()) < len(found)) == record["has_continuum"], record["name"]


def test_the_three_equilibria_of_the_cost_game():
    game = BimatrixGame(costs=([[3, 3], [4, 1], [6, 0]], [[3, 4], [4, 0], [3, 5]]))
    exact = game.equilibria(exact=True)
    assert pairs(exact) == [
        ((0, F(1, 3), F(2, 3)), (F(1, 3), F(2, 3))),
        ((F(4, 5), F(1, 5), 0), (F(2, 3), F(1, 3))),
        ((1, 0, 0), (1, 0)),
    ]
    assert [e.values for e in exact] == [(3, 3), (3, F(16, 5)), (2, F(10, 3))]
    for rounded, e in zip(game.equilibria(), exact, strict=True):
        assert rounded.x.dtype == float
        assert rounded.x.tolist() == [float(p) for p in e.x]
        assert e.regret == 0 <= rounded.regret < 1e-15


def test_a_zero_sum_game_with_a_triangle_of_optimal_strategies():
    game = MatrixGame(payoffs=[[1, 1, -2], [0, -2, 2], [0, 0, 0]])
    ys = [(0, F(1, 2), F(1, 2)), (0, F(2, 3), F(1, 3)), (F(1, 3),) * 3]
    assert pairs(game.equilibria(exact=True)) == [((0, 0, 1), y) for y in ys]
    x, y = solution = game.solve()
    assert solution.value == pytest.approx(0, abs=1e-15)
    assert x.tolist() == [0, 0, 1]
    assert np.abs(np.array(ys, dtype=float) - y).max(axis=1).min() < 1e-15


def test_a_segment_of_equilibria_is_one_component():
    (component,) = BimatrixGame(payoffs=([[1, 1], [1, 0]], [[1, 0], [0, 2]])).components(True)
    assert pairs(component) == [((F(2, 3), F(1, 3)), (1, 0)), ((1, 0), (1, 0))]


def test_a_component_need_not_be_convex():
    game = BimatrixGame(payoffs=([[0, 0], [0, -1]], [[0, 0], [0, -1]]))
    (component,) = game.components()
    pieces = [(xs.tolist(), ys.tolist()) for xs, ys in component.convex_pieces()]
    assert sorted(pieces) == [([[1, 0]], [[1, 0], [0, 1]]), ([[1, 0], [0, 1]], [[1, 0]])]
    assert not game.is_equilibrium([0.5, 0.5], [0.5, 0.5])


@quick
@given(small_games())
@example(np.zeros((2, 3, 4), dtype=int))
@example(np.zeros((2, 1, 1), dtype=int))
@example(np.array([[[1, 2, 0, 1]], [[2, -1, 2, 2]]]))
def test_small_integer_games_agree_with_the_definition(payoffs):
    A, B = payoffs
    assert pairs(BimatrixGame(payoffs=payoffs).equilibria(True)) == extreme_equilibria(A, B)
    assert pairs(MatrixGame(costs=A).equilibria(True)) == extreme_equilibria(-A, A)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "disguise",
    [
        lambda M, noise: M,
        lambda M, noise: M * 0.1 + 0.7,
        lambda M, noise: M + 1e-15 * noise,
        lambda M, noise: M.astype(object) * 10**40 + noise,
        lambda M, noise: M * 10.0 ** (100 * noise),
    ],
    ids=["ties", "tenths", "near ties", "huge integers", "mixed sizes"],
)
def test_floats_decide_nothing_that_they_cannot_prove(disguise, seed, monkeypatch):
    monkeypatch.setattr(_enumeration, "_FEW_ENTRIES", 0)
    random = np.random.default_rng(seed)
    A, B = disguise(random.integers(-2, 3, (2, 4, 5)), random.integers(-1, 2, (2, 4, 5)))
    assert pairs(BimatrixGame(payoffs=(A, B)).equilibria(True)) == extreme_equilibria(A, B)


def test_the_error_bound_holds_up_to_singular_matrices():
    random = np.random.default_rng(0)
    S, G = random.uniform(-0.9, 0.9, (40, 4, 4)), random.uniform(-1, 1, (1, 4))
    S[:, 0] = S[:, 1] + np.logspace(-1, -20, 40)[:, None] * random.uniform(-1, 1, (40, 4))
    W, error = coordinates(G, S)
    assert error[0] < 1e-8
    assert error[-1] == np.inf
    for matrix, w, bound in zip(S, W, error[:, 0], strict=True):
        if bound < np.inf:
            true = solve(fractions(np.column_stack([matrix.T, G[0]])))
            assert np.abs(fractions(w[0]) - true).sum() <= bound / 2


@pytest.mark.parametrize(("shape", "top"), [((8, 8), 3), ((9, 7), 1000), ((3, 70), 10**6)])
def test_larger_games_give_the_same_list_from_the_other_polytope_and_in_integers(
    shape, top, monkeypatch
):
    A, B = np.random.default_rng(top).integers(0, top, (2, *shape))
    found = BimatrixGame(payoffs=(A, B)).equilibria(exact=True)
    assert all(e.regret == 0 for e in found)
    assert top == 3 or len(found) % 2 == 1  # Odd, unless the game is degenerate.
    monkeypatch.setattr(_enumeration, "_FEW_ENTRIES", np.inf)
    swapped = BimatrixGame(payoffs=(B.T, A.T)).equilibria(exact=True)
    assert pairs((y, x) for x, y in swapped) == pairs(found)


def test_a_coordination_game_has_an_equilibrium_for_every_support():
    assert len(BimatrixGame(payoffs=(np.eye(8), np.eye(8))).components()) == 2**8 - 1


def test_zero_sum_games_need_no_search_of_a_whole_polytope():
    game = MatrixGame(payoffs=np.random.default_rng(0).integers(0, 1000, (30, 30)))
    (only,) = game.equilibria()
    np.testing.assert_allclose(only.x, game.solve().x, atol=1e-10)


def test_floats_are_binary_fractions():
    def count(first, second):
        return len(BimatrixGame(payoffs=([[0, 0]], [[first, second]])).equilibria())

    assert count(0.1 + 0.2, 0.3) == count(0.1, F(1, 10)) == count(2**53 + 1, 2.0**53) == 1
    assert count(F(1, 10) + F(2, 10), F(3, 10)) == count(0.5, F(1, 2)) == 2


@pytest.fixture
def endless():
    A, B = np.random.default_rng(0).random((2, 30, 30))
    A[0, 0] = B[0, 0] = 2
    return BimatrixGame(payoffs=(A, B))


def test_a_partial_list_comes_only_with_an_error(endless, capsys, monkeypatch):
    monkeypatch.setattr(_watch, "_PRINT_INTERVAL", 0)
    with pytest.raises(IncompleteSearchError, match="there may be more") as caught:
        endless.equilibria(max_time=0.5, verbose=True)
    partial = pickle.loads(pickle.dumps(caught.value)).partial
    assert partial
    assert all(endless.is_equilibrium(*e) for e in partial)
    assert "vertices searched" in capsys.readouterr().out
    with pytest.raises(IncompleteSearchError):
        endless.components(max_time=0.01)
    assert not capsys.readouterr().out


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_an_interrupt_ends_the_search(endless):
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            endless.equilibria(max_time=30)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
