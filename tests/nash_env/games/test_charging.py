import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nash_env import ChargingGame, InputError, nash_gap, paper_game, solve

GOOD = {"Q": 1.0, "C": 1.0, "c": [0.0, 1.0], "upper": 6.0, "energy": [2.0, 4.0, 3.0]}


@pytest.mark.parametrize("name", ["paper-10", "zero-q", "asymmetric", "trondheim-night"])
def test_reference_games_give_their_expected_answers(reference, name):
    game, expected = reference(name)
    probe, solution = expected["probe"], solve(game)
    assert solution.residual <= 1e-10
    for found, key in [
        (game.costs(probe), "probe_costs"),
        (game.gradient(probe), "probe_gradient"),
        (nash_gap(game, probe), "probe_nash_gap"),
        (solution.actions, "equilibrium"),
        (game.costs(solution.actions), "equilibrium_costs"),
    ]:
        assert_allclose(found, expected[key], rtol=0, atol=1e-7)


def coefficient(rng, form, n, d, shift):
    dense = 0.3 * rng.normal(size=(n, d, d)) + shift * np.eye(d)
    diagonal = dense * np.eye(d)
    return [shift, diagonal[0], diagonal, dense[0], dense][form]


@pytest.mark.parametrize("q_form", range(5))
@pytest.mark.parametrize("c_form", range(5))
def test_costs_follow_the_printed_formula_and_the_map_is_their_gradient(q_form, c_form):
    rng = np.random.default_rng(5 * q_form + c_form)
    n, d = 3, (4, 7)[c_form % 2]
    Q, C = coefficient(rng, q_form, n, d, 3.0), coefficient(rng, c_form, n, d, 1.0)
    c, x = rng.normal(size=(n, d) if q_form % 2 else d), rng.normal(size=(2, n, d))
    game = ChargingGame(Q, C, c, 6.0, np.ones(n))
    Q, C = (np.broadcast_to(m if np.ndim(m) else m * np.eye(d), (n, d, d)) for m in (Q, C))
    a, prices = x[1], np.broadcast_to(c, (n, d))
    printed = [a[i] @ Q[i] @ a[i] + 2 * (C[i] @ a.mean(0) + prices[i]) @ a[i] for i in range(n)]
    assert_allclose(game.costs(x)[1], printed, rtol=1e-12)
    for i, k in np.ndindex(n, d):
        step = np.zeros((n, d))
        step[i, k] = 1e-4
        slope = (game.costs(a + step)[i] - game.costs(a - step)[i]) / 2e-4
        assert game.gradient(x)[1, i, k] == pytest.approx(slope, abs=1e-7)


def test_games_priced_together_cost_exactly_what_each_does_alone():
    games = [paper_game(7, seed) for seed in range(3)]
    x = np.random.default_rng(0).normal(size=(3, 7, 4))
    alone = [game.costs(at) for game, at in zip(games, x, strict=True)]
    assert_array_equal(ChargingGame.price_together(games)(x), alone)


def test_the_paper_game_has_the_case_studys_numbers():
    game = paper_game(2000, seed=1)
    assert (game.Q, game.C, game.upper.min(), game.upper.max(), game.dimension) == (1, 1, 6, 6, 4)
    assert_allclose([game.c.min(), game.c.max()], [0, 5], atol=0.02)
    assert_allclose([game.energy.min(), game.energy.max()], [0.5, 10], atol=0.05)
    assert_array_equal(game.c, paper_game(2000, seed=1).c)
    assert (game.c != paper_game(2000, seed=2).c).all()


def test_a_game_keeps_its_own_copy_of_the_callers_arrays():
    c = np.array([0.0, 1.0])
    game = ChargingGame(**GOOD | {"c": c})
    before = game.costs(game.sets.centre)
    c += 5
    assert_array_equal(game.costs(game.sets.centre), before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"energy": [2, 13, 3]},
            "ev_1 has no feasible profile: energy 13 cannot fit.*Lower energy",
        ),
        ({"energy": [2, 3, -1]}, "ev_2.*energy is -1"),
        ({"energy": [2, np.nan, 1]}, r"energy must be finite, but is nan at index \[1\]"),
        ({"energy": []}, "energy must be"),
        ({"Q": [np.eye(2), -np.eye(2), np.eye(2)]}, "ev_1 is not convex"),
        ({"Q": [[0, 4], [0, 0]]}, "ev_0 is not convex"),
        ({"Q": [1, 2]}, "Q must be a number"),
        ({"C": "1"}, "C must be real numbers"),
        ({"c": [[0, 1], [2]]}, "c must be numbers in rows of equal length"),
        ({"c": np.zeros((2, 2))}, "c must be"),
        ({"upper": [6, 6]}, "upper must be a number or"),
        ({"start": "noon"}, "start must be ISO 8601"),
        ({"period_hours": 0}, "period_hours"),
    ],
)
def test_a_bad_game_is_refused_by_field_and_agent(change, message):
    with pytest.raises(InputError, match=message):
        ChargingGame(**GOOD | change)


def test_a_bad_joint_action_is_refused_by_agent():
    game = ChargingGame(**GOOD)
    with pytest.raises(InputError, match="ev_2 must be finite"):
        game.costs([[1, 1], [1, 1], [1, np.inf]])
    with pytest.raises(InputError, match=r"shape \(3, 2\), not \(2, 3\)"):
        game.gradient(np.ones((2, 3)))


def test_a_game_that_cannot_fit_in_memory_is_refused_with_the_estimate():
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB"):
        paper_game(10**12)
