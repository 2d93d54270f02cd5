"""The Nash gap, and the best responses that it is measured against."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_env import (
    ChargingGame,
    best_response,
    make_game,
    nash_gap,
    solve,
)


def test_the_gap_takes_leading_axes_and_is_negative_only_outside_the_set():
    game = ChargingGame(1, 0, [0, 0], 6, [2])
    with pytest.warns(UserWarning, match=r"ev_0, \[0., 0.\], lies far outside.*not normalized"):
        assert nash_gap(game, [[[2, 0]], [[1, 1]], [[0, 0]]]).tolist() == [[2], [0], [-2]]


@pytest.mark.filterwarnings("error")
def test_play_just_outside_a_set_draws_no_warning():
    assert nash_gap(ChargingGame(1, 0, [0, 0], 6, [2]), [[1, 0.95]]) < 0


@pytest.mark.parametrize("name", ["paper", "kelly", "mixed", "nights"])
def test_a_best_response_is_feasible_and_saves_exactly_the_nash_gap(name, mixed_game):
    game = mixed_game if name == "mixed" else make_game(name, 3)
    x = np.array(game.joint(game.sets.sample(np.random.default_rng(0))))
    best = best_response(game, x)
    assert game.sets.contains(best).all()
    for agent, gap in enumerate(nash_gap(game, x)):
        moved = x.copy()
        moved[agent] = best[agent]
        assert game.costs(x)[agent] - game.costs(moved)[agent] == pytest.approx(gap, abs=1e-8)


def test_cournots_best_responses_are_those_worked_by_hand_for_a_batch():
    x = np.array([[[4.0], [6]], [[0], [16]]])
    assert_allclose(best_response(make_game("linear-cournot"), x), (16 - x[:, ::-1]) / 2, atol=1e-5)


def test_under_limits_the_equilibrium_is_its_own_best_response():
    game = make_game("limited-fleet")
    assert_allclose(best_response(game, x := solve(game).actions), x, atol=1e-6)


def test_a_game_whose_prices_change_asks_for_a_day():
    with pytest.raises(nash_env.InputError, match="Choose a day"):
        best_response(game := make_game("jump"), game.sets.centre)
