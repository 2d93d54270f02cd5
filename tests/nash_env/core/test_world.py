"""What the world adds to any dynamics: endings, bills, and the state that it shows."""

import gymnasium
import numpy as np
import pytest
from games_with_state import queues
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_env import ChargingGame, InputError, parallel_env, vector_env, with_prices, with_stays

POOL = ChargingGame(0.1, 1.0, [1, 0, 0.5], [[4, 4, 4], [0, 4, 4], [3, 3, 0]], [7, 4, 3])
PRICES = 3 * np.eye(3)
GAMES = {
    "repeated": lambda: nash_env.make_game("paper", 2),
    "hidden days": lambda: with_prices(POOL, PRICES, 2),
    "limits": lambda: nash_env.with_limits(POOL, 6),
    "nights": lambda: with_stays(POOL, 2),
    "one bill, hidden days": lambda: with_stays(with_prices(POOL, PRICES, 2), 2, "night"),
    "dynamic": queues,
}


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize("form", [vector_env, nash_env.SeatVectorEnv])
def test_an_episode_costs_the_same_whichever_limit_cuts_it(name, form):
    envs = [
        form(game=GAMES[name](), num_envs=2, **{k: 2}) for k in ("max_cycles", "max_episode_steps")
    ]
    for env in envs:
        env.reset(seed=0)
    for step in range(8):
        actions = envs[0].action_space.sample()
        first, second = (env.step(actions)[:4] for env in envs)
        np.testing.assert_equal(first, second)
        assert first[3].all() == (step % 2 == 1)


def test_a_wrapper_that_cuts_a_night_before_its_bill_is_warned_of():
    seat = gymnasium.wrappers.TimeLimit(nash_env.SeatEnv(with_stays(POOL, 2, "night")), 2)
    seat.reset(seed=0)
    assert [seat.step([1.0])[1] for _ in range(2)] == [0, 0]
    with pytest.warns(UserWarning, match="never paid"):
        seat.reset()


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize("flat_state", [False, True])
@pytest.mark.parametrize("full_state", [False, True])
def test_a_vector_gives_an_episodes_last_state_as_one_environment_does(
    name, flat_state, full_state
):
    options = {"max_cycles": 3, "flat_state": flat_state, "full_state": full_state}
    envs, env = vector_env(GAMES[name](), 2, **options), parallel_env(GAMES[name](), **options)
    envs.reset(seed=0)
    env.reset(seed=1)
    for _ in range(3):
        actions = envs.action_space.sample()
        infos = envs.step(actions)[4]
        env.step(dict(zip(env.agents, actions[1], strict=True)))
    envs.step(actions)  # which must not reach into what was handed out
    assert infos["_final_state"].all()
    assert_array_equal(infos["final_state"][1], env.state())
    assert env.state() in env.state_space


@pytest.mark.parametrize("name", GAMES)
def test_copies_with_one_full_state_take_the_same_next_step(name):
    envs, rng = vector_env(GAMES[name](), 300, full_state=True), np.random.default_rng(0)
    envs.reset(seed=0)
    outcomes, repeats = {}, 0
    for _ in range(12):
        actions = rng.choice([-1.0, 1.0], (300, 1, 1)) * np.ones(envs.action_space.shape)
        before = envs.state()
        _, rewards, ended, _, infos = envs.step(actions)
        after = np.where(ended[:, None], infos.get("final_state", 0), envs.state())
        for row in range(300):
            key, outcome = (*before[row], actions[row, 0, 0]), (*rewards[row], *after[row])
            repeats += key in outcomes
            assert_allclose(outcomes.setdefault(key, outcome), outcome)
    assert repeats > 300


@pytest.mark.parametrize("method", ["costs", "gradient", "price", "game_map", "unit_prices"])
@pytest.mark.parametrize(
    "use",
    [
        parallel_env,
        nash_env.solve,
        nash_env.check,
        nash_env.social_optimum,
        with_stays,
        lambda game: with_prices(game, [[0, 0]]),
        lambda game: nash_env.with_limits(game, 9),
        lambda game: nash_env.nash_gap(game, game.sets.centre),
        lambda game: nash_env.save_game(game, "unwritten.json"),
    ],
)
def test_a_subclass_whose_own_costs_would_be_ignored_is_refused(method, use):
    subclass = type("Mine", (ChargingGame,), {method: lambda self, x: 0.0})
    with pytest.raises(InputError, match=rf"Mine overrides \w+\.{method}"):
        use(subclass(1.0, 1.0, [0, 1], 6.0, [2, 4]))
