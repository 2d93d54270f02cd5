"""Prices by day and tolls, as environments play them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_env import InputError, solve, with_limits, with_prices

DUOPOLY = nash_env.make_game("linear-cournot")
DAYS = np.array([[[1.0], [2]], [[4], [4]], [[-3], [0]]])
ACTIONS = {"player_0": [4.0], "player_1": [6.0]}
UNPRICED = np.array([-24, -36])


def rounds_of(env, count):
    """For each round, the first agent's observation before it, and the costs."""
    found, seen = [], env.reset()[0]
    for _ in range(count):
        after, rewards, *_ = env.step(ACTIONS)
        found.append((seen["player_0"].tolist(), [-reward for reward in rewards.values()]))
        seen = after if env.agents else env.reset()[0]
    return map(list, zip(*found, strict=True))


@pytest.mark.parametrize("announced", [False, True])
def test_days_run_on_across_episodes_and_start_again_at_a_seed(announced):
    season = with_prices(DUOPOLY, DAYS, rounds_per_day=2, announced=announced)
    env = nash_env.parallel_env(season, actions="physical", max_cycles=3)
    days = [0, 0, 1, 1, 2, 2, 0]
    for _ in range(2):
        env.reset(seed=1)
        seen, costs = rounds_of(env, 7)
        assert_allclose(costs, UNPRICED + DAYS[days, :, 0] * [4, 6])
        assert seen == (DAYS[days, 0].tolist() if announced else [[1, 1]] * 7)


def test_each_day_has_its_own_equilibrium_and_the_season_has_none():
    season = with_prices(DUOPOLY, DAYS, test_prices=[[7]])
    for k, (first, second) in enumerate(DAYS[[0, 1, 2, 0], :, 0]):
        expected = (16 - 2 * first + second) / 3, (16 - 2 * second + first) / 3
        assert_allclose(solve(season.day(k)).actions[:, 0], expected)
    assert_allclose(solve(season.test_day(0)).actions, 3)
    for call in (solve, nash_env.check, lambda game: nash_env.nash_gap(game, [[1], [1]])):
        with pytest.raises(InputError, match=r"season\.day\(0\)"):
            call(season)


def test_a_charging_games_day_costs_what_the_price_adds():
    game, rng = nash_env.paper_game(3), np.random.default_rng(0)
    prices, x = rng.normal(size=(2, 3, 4)), game.sets.sample(rng)
    game.costs(x)
    assert_allclose(
        with_prices(game, prices).day(1).costs(x), game.costs(x) + (prices[1] * x).sum(1)
    )


def test_opponents_at_equilibrium_follow_the_day_in_each_copy():
    vector = nash_env.SeatVectorEnv(2, with_prices(DUOPOLY, [[1], [4]]), actions="physical")
    vector.reset(seed=0)
    vector.step([[5], [5]])
    vector.reset(seed=[0, None])
    assert_allclose(vector.step([[5], [5]])[1], [5 * (16 - 10 - 1), 5 * (16 - 9 - 4)])


def test_the_toll_is_observed_and_billed_beside_a_hidden_price():
    limited = with_limits(DUOPOLY, capacity=8, operator=lambda tolls, excess: tolls + excess / 4)
    env = nash_env.parallel_env(with_prices(limited, [[10]]), actions="physical")
    seen, costs = rounds_of(pickle.loads(pickle.dumps(env)), 3)
    assert seen == [[0], [0.5], [1]]
    assert_allclose(costs, UNPRICED + np.outer([10, 10.5, 11], [4, 6]))


class Counting:
    calls = 0

    def __call__(self, tolls, excess):
        self.calls += 1
        return tolls * 0 + self.calls


def test_an_operator_starts_afresh_with_a_seed_and_its_faults_are_named():
    env = nash_env.parallel_env(
        with_limits(DUOPOLY, capacity=8, operator=Counting()), actions="physical"
    )
    for _ in range(2):
        env.reset(seed=0)
        assert next(rounds_of(env, 3)) == [[0], [1], [2]]
    env = nash_env.parallel_env(with_limits(DUOPOLY, capacity=8, operator=lambda *_: [np.nan]))
    with pytest.raises(InputError, match="operator's tolls must be finite"):
        rounds_of(env, 1)


def test_a_file_keeps_days_and_limits_and_a_plain_game_stays_at_format_1(tmp_path, root):
    stored = nash_env.load_game(root / "tests/samples/season-2.game.json")
    nash_env.save_game(stored, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (
        root / "tests/samples/season-2.game.json"
    ).read_text()
    assert (stored.rounds_per_day, stored.announced) == (50, True)
    assert_array_equal(stored.test_prices, [[1, 1]])
    assert_allclose(solve(stored.day(1)).actions.sum(0), [3.25, 2.75])
    general = with_limits(stored.plain, A=[[[1, 0], [2, 0]]], b=[3])
    nash_env.save_game(general, tmp_path / "general.json")
    assert_array_equal(
        solve(nash_env.load_game(tmp_path / "general.json")).tolls, solve(general).tolls
    )
    nash_env.save_game(stored.plain, tmp_path / "plain.json")
    assert (tmp_path / "plain.json").read_text().startswith('{"format":1,')
    with pytest.raises(InputError, match="holds no code"):
        nash_env.save_game(with_limits(stored.plain, 9, operator=Counting()), tmp_path / "no.json")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": [1, 2]}, "a row for each day"),
        ({"prices": np.zeros((0, 1))}, "a row for each day"),
        ({"prices": [[np.inf]]}, "finite"),
        ({"prices": [[1]], "rounds_per_day": 0}, "rounds_per_day"),
        ({"prices": [[1]], "announced": "no"}, "true or false"),
        ({"prices": [[1]], "test_prices": [[1, 2]]}, "test_prices must have"),
    ],
)
def test_bad_prices_are_refused_with_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        with_prices(DUOPOLY, **arguments)
