import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, brentq

from skopt_course.games import ConvexGame, MatrixGame, Player
from skopt_course.games._complementarity import solve_on_box
from skopt_course.optimize import Quadratic


def cournot(unit_costs, capacities=None, *, price=100.0, scales=None, with_jac=False):
    def firm(i):
        scale, margin = 1 if scales is None else scales[i], price - unit_costs[i]
        return Player(
            lambda q: scale * q[i] * (q.sum() - margin),
            1,
            jac=(lambda q: scale * (q.sum() + q[i] - margin)) if with_jac else None,
            bounds=(0, None if capacities is None else capacities[i]),
        )

    return ConvexGame([firm(i) for i in range(len(unit_costs))])


def solved(game, *arguments, **options):
    result = game.solve(*arguments, **options)
    assert result.success, result
    return result


@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize("scales", [(1, 1, 1), (1e-8,) * 3, (1e8, 1, 1e-8)])
def test_three_firms_whatever_their_currencies(scales, with_jac):
    result = solved(cournot([10, 20, 30], scales=scales, with_jac=with_jac))
    np.testing.assert_allclose(result.x, [30, 20, 10], rtol=1e-8)
    np.testing.assert_allclose(result.costs / scales, [-900, -400, -100], rtol=1e-7)
    assert (result.regret / scales < 1e-10).all()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_quantities_in_other_units(unit):
    result = solved(cournot(unit * np.array([10, 20, 30]), price=100 * unit))
    np.testing.assert_allclose(result.x / unit, [30, 20, 10], rtol=1e-6)


def test_a_hundred_firms_with_capacities():
    random = np.random.default_rng(0)
    unit_costs, capacities = random.uniform(10, 30, 100), random.uniform(0.5, 5, 100)
    result = solved(cournot(unit_costs, capacities, with_jac=True))

    def supply(total):
        return np.clip(100 - total - unit_costs, 0, capacities)

    expected = supply(brentq(lambda total: supply(total).sum() - total, 0, 100, xtol=1e-13))
    np.testing.assert_allclose(result.x, expected, atol=1e-9)
    assert ((result.x == capacities) == (expected == capacities)).all()
    assert result.regret.max() < 1e-8
    rents = [multipliers.upper[0] for multipliers in result.multipliers]
    margins = 100 - expected.sum() - expected - unit_costs
    np.testing.assert_allclose(rents, np.maximum(margins, 0), atol=1e-8)


@pytest.mark.parametrize("x0", [None, [10] * 5, [1000, 0.01, 5, 300, 1]])
def test_five_firms_with_isoelastic_demand(x0):
    """The oligopoly of Murphy, Sherali and Soyster, whose costs exist only for q ≥ 0."""

    def firm(i, c, beta):
        def cost(q):
            assert q.min() >= 0
            making = c * q[i] + beta / (beta + 1) * 5 ** (-1 / beta) * q[i] ** (1 + 1 / beta)
            return making - q[i] * (5000 / q.sum()) ** (1 / 1.1)

        return Player(cost, 1, bounds=(0, None))

    game = ConvexGame(firm(i, 10 - 2 * i, 1.2 - i / 10) for i in range(5))
    np.testing.assert_allclose(solved(game, x0).x, [36.93, 41.82, 43.71, 42.66, 39.18], atol=0.01)


def test_a_contest_that_is_singular_at_zero():
    players = [Player(lambda e, i=i: e[i] - e[i] / e.sum(), 1, bounds=(0, None)) for i in range(4)]
    np.testing.assert_allclose(solved(ConvexGame(players)).x, 3 / 16, rtol=1e-7)
    with pytest.raises(ValueError, match=r"players\[0\] are not finite"):
        ConvexGame(players).solve(np.zeros(4))


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_game_written_as_a_convex_game(seed):
    C = np.random.default_rng(seed).normal(size=(4, 5))

    def player(sign, n):
        simplex = LinearConstraint(np.ones((2, n)), 1, 1)  # Stated twice.
        return Player(lambda z: sign * z[:4] @ C @ z[4:], n, bounds=(0, None), constraints=simplex)

    result = solved(ConvexGame([player(1, 4), player(-1, 5)]))
    for found, expected in zip(result.strategies, MatrixGame(costs=C).solve(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_nonlinear_constraints_and_their_multipliers():
    disc = NonlinearConstraint(lambda own: own @ own, -np.inf, 1)
    beyond = {"type": "ineq", "fun": lambda own: own[0] - 3}
    chaser = Player(lambda z: ((z[:2] - z[2:]) ** 2).sum(), 2, constraints=disc)
    runner = Player(
        lambda z: z[2] ** 2 + (z[3] - 5 * z[1]) ** 2 + 5 * (z[3] - 4) ** 2, 2, None, None, beyond
    )
    result = solved(ConvexGame([chaser, runner]))
    np.testing.assert_allclose(result.x, [0.6, 0.8, 3, 4], atol=1e-7)
    np.testing.assert_allclose([m.inequality[0] for m in result.multipliers], [4, 6], atol=1e-6)


def test_quadratic_costs_on_which_best_responses_spiral_outward():
    first, second = Quadratic([[1, 3], [3, 0]], [-4, 0]), Quadratic([[0, -3], [-3, 1]], [0, 2])
    result = solved(ConvexGame([Player(first, 1), Player(second, 1)]), history=True)
    np.testing.assert_allclose(result.x, [1, 1], atol=1e-10)
    assert len(result.history) == result.nit + 1


def test_a_large_fixed_cost_only_blurs_the_differences():
    players = [Player(lambda z, i=i: 1e6 + z[i] * (z.sum() - 1 - i / 7), 1) for i in range(2)]
    np.testing.assert_allclose(solved(ConvexGame(players)).x, [2 / 7, 3 / 7], atol=1e-4)


def test_an_equilibrium_at_the_origin():
    players = [Player(lambda z, i=i: np.cosh(z[i]) - 1 + z[0] * z[1] / 2, 1) for i in range(2)]
    np.testing.assert_allclose(solved(ConvexGame(players), [3, -8]).x, 0, atol=1e-6)


def test_a_kkt_point_that_a_player_would_leave_is_no_answer():
    hill = Player(lambda z: -(z[0] ** 2), 1, bounds=(-1, 1))
    result = solved(ConvexGame([hill, Player(lambda z: (z[1] - z[0]) ** 2, 1)]), [0, 0])
    np.testing.assert_allclose(np.abs(result.x), 1)


def test_games_without_an_equilibrium_claim_none():
    hider = Player(lambda z: -((z[0] - z[1]) ** 2), 1, bounds=(0, 1))
    seeker = Player(lambda z: (z[0] - z[1]) ** 2, 1, bounds=(0, 1))
    result = ConvexGame([hider, seeker]).solve()
    assert not result.success
    assert result.regret.max() > 0.01
    assert not ConvexGame([Player(lambda z: z[0], 1), seeker]).solve().success


@pytest.mark.parametrize("cost", [lambda a, b: (a - b - 1) ** 2, lambda a, b: a * (a / 2 - b - 1)])
def test_players_who_outbid_each_other_for_ever(cost):
    players = [Player(lambda z, i=i: cost(z[i], z[1 - i]), 1) for i in range(2)]
    assert not ConvexGame(players).solve().success


def test_contradictory_constraints_name_their_player():
    stuck = Player(lambda z: z[1] ** 2, 1, bounds=(0, 1), constraints=LinearConstraint([[1]], 2))
    result = ConvexGame([Player(lambda z: z[0] ** 2, 1), stuck]).solve()
    assert result.status == "infeasible"
    assert "players[1]" in result.message


def test_a_wrong_gradient_is_not_trusted():
    wrong = Player(lambda z: (z[0] - 1) ** 2, 1, jac=lambda z: 2 * (z - 3))
    assert not ConvexGame([wrong]).solve().success


def test_limits():
    game = cournot([10, 20, 30])
    result = game.solve([1, 1, 1], max_iter=0)
    assert result.status == "iteration limit"
    np.testing.assert_allclose(result.regret, np.array([43, 38, 33]) ** 2)
    result = game.solve(max_time=1e-9)
    assert result.status == "time limit"
    assert np.isnan(result.regret).all()


@pytest.mark.parametrize("seed", range(10))
def test_complementarity_on_a_box_meets_its_definition(seed):
    random = np.random.default_rng(seed)
    M, K = random.normal(size=(2, 12, 12))
    M, q, upper = M @ M.T + K - K.T, 5 * random.normal(size=12), random.random(12).round(1)
    d = solve_on_box(M, q, upper - 1, upper, lambda: None)
    np.testing.assert_allclose(d, np.clip(d - (M @ d + q), upper - 1, upper), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Player(1, 1), "cost must be"),
        (lambda: Player(sum, 0), "n must be"),
        (lambda: Player(sum, 1, jac=True), "jac must be"),
        (lambda: Player(sum, 1, bounds=(2, 1)), "bounds has a lower limit above"),
        (lambda: ConvexGame([]), "at least one Player"),
        (lambda: cournot([1, 2]).solve([1]), "x0 must have shape"),
        (lambda: cournot([1, 2]).solve(tol=-1), "tol"),
        (lambda: ConvexGame([Player(sum, 1, jac=lambda z: [1, 2])]).solve(), r"jac of players\[0"),
        (
            lambda: ConvexGame([Player(sum, 1, constraints=LinearConstraint([[1, 1]]))]).solve(),
            r"players\[0\] must take its own 1 variables",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
