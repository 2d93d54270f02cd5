import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from quick_policies import CHARGERS

import nash_bench
import nash_env
from nash_agents import LEARNERS, make_team
from nash_env import InputError, OrderError


def play(env, team, rounds):
    seen, _ = env.reset(seed=0)
    for _ in range(rounds):
        actions = team.act(seen)
        seen, rewards, *_ = env.step(actions)
        team.observe(rewards)
    return actions


@pytest.mark.parametrize("name", ["adaptive", "orthogonal", "ia2c", "a2c", "residual+flat"])
def test_a_team_scores_exactly_as_its_seed_does_in_compare(name):
    game = nash_env.paper_game(3)
    env = nash_env.parallel_env(game, actions="physical")
    play(env, team := make_team(name, env, seed=4), 50)
    expected = nash_bench.compare(game, [name], 50, [4])["relative_error"].iloc[-1]
    assert nash_env.solve(game).relative_error(team.strategy) == expected


@pytest.mark.parametrize("mode", ["normalized", "physical"])
@pytest.mark.parametrize(
    "name",
    [n for n in LEARNERS if n not in ("sac-default", "td3-default", *CHARGERS, "mpc")],
)
def test_every_learner_plays_agents_of_unequal_dimension(name, mode, mixed_game):
    env = nash_env.parallel_env(mixed_game, actions=mode)
    actions = play(env, team := make_team(name, env), 2)
    for agent, own in zip(env.agents, mixed_game.action_sets, strict=True):
        assert own.contains(team.strategy[agent])
        assert actions[agent].shape == own.shape
        assert mode == "physical" or env.action_space(agent).contains(team.predict()[agent])
    team.close()


def test_a_team_learns_in_the_default_mode():
    env = nash_env.parallel_env(max_cycles=1000)
    play(env, team := make_team("adaptive", env), 1000)
    best = nash_env.solve(env.game)
    assert best.relative_error(team.strategy) < 0.02
    env.reset()
    env.step(team.predict())
    assert_allclose(env.state(), list(team.strategy.values()), atol=1e-5)


def test_bad_rewards_and_calls_out_of_turn_change_nothing():
    env = nash_env.parallel_env(n_agents=2, actions="physical")
    team, twin = make_team("cala+sphere", env), make_team("cala+sphere", env)
    with pytest.raises(OrderError, match=r"Call act\(\) first"):
        team.observe({"ev_0": 1, "ev_1": 1})
    team.act()["ev_0"][:] = team.strategy["ev_1"][:] = 7
    twin.act()
    for rewards, message in [
        ({"ev_0": 1.0}, "reward of ev_1 is missing"),
        ({"ev_0": 1.0, "ev_1": np.nan}, "reward of ev_1 must be finite"),
        ({"ev_0": [1.0, 2.0], "ev_1": 1.0}, "reward of ev_0 has 2 entries"),
        ({"ev_0": True, "ev_1": True}, "must be real numbers"),
        ([1.0, 2.0], "a dict of each agent's reward"),
    ]:
        with pytest.raises(InputError, match=message):
            team.observe(rewards)
    for each in (team, twin):
        each.observe({"ev_0": 1, "ev_1": np.float32(2)})
    assert_array_equal(list(team.act().values()), list(twin.act().values()))
