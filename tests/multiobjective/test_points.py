import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skopt_course.multiobjective import pareto_minima
from tests.multiobjective.examples import by_definition


@pytest.mark.parametrize("kind", ["minimum", "weak", "ideal"])
@pytest.mark.parametrize("s", [1, 2, 3, 4, 6])
@given(
    n=st.sampled_from([0, 1, 7, 150, 700]),
    levels=st.sampled_from([1, 3, 12, 10**6]),
    opposed=st.booleans(),
    seed=st.integers(0, 99),
)
def test_ties_and_copies_follow_the_definition(kind, s, n, levels, opposed, seed):
    random = np.random.default_rng(seed)
    points = random.integers(levels, size=(n, s)).astype(float)
    if opposed:
        points[:, 0] = random.integers(2, size=n) - points[:, 1:].sum(axis=1)
    assert np.array_equal(pareto_minima(points, kind), by_definition(points, kind))


@pytest.mark.parametrize("kind", ["minimum", "weak"])
@pytest.mark.parametrize("s", [2, 3, 4])
def test_infinities_signed_zeros_and_read_only_columns(kind, s):
    values = [-np.inf, -1e308, -0.0, 0.0, 5e-324, 1e308, np.inf]
    points = np.random.default_rng(s).choice(values, (s, 600)).T
    points = points[(points > -np.inf).any(axis=1)]
    points.flags.writeable = False
    assert np.array_equal(pareto_minima(points, kind), by_definition(points, kind))


@pytest.mark.parametrize("s", [2, 3])
def test_a_million_points_half_of_them_minima(s):
    sphere = np.abs(np.random.default_rng(0).normal(size=(500_000, s)))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    found = pareto_minima(np.concatenate([sphere + 1e-3, sphere]))
    assert np.array_equal(found, np.arange(1_000_000) >= 500_000)


@pytest.mark.parametrize("half", [16_383, 20_000])
def test_four_objectives_on_both_sides_of_16_bit_ranks(half):
    sphere = np.abs(np.random.default_rng(0).normal(size=(half, 4)))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    found = pareto_minima(np.concatenate([sphere + 1e-6, sphere]))
    assert np.array_equal(found, np.arange(2 * half) >= half)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([1, 2],), "shape"), (([[1, np.nan]],), "NaN"), (([[1, 2]], "strong"), "kind")],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pareto_minima(*arguments)
