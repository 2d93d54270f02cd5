"""A team in a vector has learners of its own for each copy."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_agents import make_policies, make_team
from nash_env import InputError


def small_nights():
    return nash_env.with_stays(nash_env.ChargingGame(0.1, 1.0, [0, 1, 2], 3.0, [1, 2, 4, 5]), 3)


def alone(name, env, seed, steps):
    """Return the actions (T, N, a) of a team in a parallel environment."""
    team, actions = make_team(name, env, seed), []
    observations, _ = env.reset(seed=seed)
    for _ in range(steps):
        observations = observations if env.agents else env.reset()[0]
        actions.append(team.act(observations))
        observations, rewards, terminated, truncated, _ = env.step(actions[-1])
        team.observe(rewards, terminated, truncated, observations)
    return [list(joint.values()) for joint in actions]


@pytest.mark.parametrize(
    ("name", "game", "options"),
    [
        ("adaptive+sphere", "paper", {"game_seed": [4, 7], "n_agents": 3, "cost_noise": 0.1}),
        ("responsive", "announced", {"actions": "physical"}),
        ("ia2c", "kelly", {"max_cycles": 5, "observation": ["last_load"]}),
        ("a2c", "kelly", {"max_cycles": 5}),
        ("planner", small_nights, {}),
        ("mpc", small_nights, {"actions": "physical"}),
    ],
)
def test_each_copy_plays_as_a_team_with_its_seed_does_alone(name, game, options):
    envs = nash_env.vector_env(game, 2, **options)
    team, actions = make_team(name, envs, seed=5), []
    observations, _ = envs.reset(seed=5)
    for _ in range(24):
        actions.append(team.act(observations))
        observations, rewards, terminated, truncated, infos = envs.step(actions[-1])
        team.observe(rewards, terminated, truncated, infos.get("final_obs", observations))
    for copy in range(2):
        own = {k: v[copy] if k == "game_seed" else v for k, v in options.items()}
        expected = alone(name, nash_env.parallel_env(game, **own), 5 + copy, 24)
        assert_allclose(np.array(actions)[:, copy], expected, atol=1e-6)
    if name != "responsive":  # which is shown a price in single precision
        predicted = nash_env.evaluate(envs, team.predict)["nash_gap"]
        assert nash_env.evaluate(envs, team)["nash_gap"] == pytest.approx(predicted, rel=1e-4)


def test_a_team_learns_the_best_reply_in_each_copy_of_a_seat():
    seats = gymnasium.make_vec("nash_env/LinearCournotSeat-v0", 3, agent=1, actions="physical")
    team, (observations, _) = make_team("adaptive", seats), seats.reset(seed=0)
    for _ in range(600):
        observations, rewards, *_ = seats.step(team.act(observations))
        team.observe(rewards)
    best = nash_env.solve(seats.unwrapped.game).actions[1]
    assert_allclose(team.strategy, [best] * 3, rtol=0.02)


def test_what_would_mislead_a_team_in_a_vector_is_refused():
    with pytest.raises(InputError, match="reward of 0"):
        make_team("flat", nash_env.vector_env(num_envs=2, autoreset_mode="NextStep"))
    with pytest.raises(InputError, match="make_team for a vector"):
        make_policies("flat", nash_env.vector_env())
    envs = nash_env.vector_env(small_nights(), 2)
    team, (observations, _) = make_team("planner", envs), envs.reset(seed=0)
    _, rewards, *_ = envs.step(team.act(observations))
    with pytest.raises(InputError, match=r"array \(2, 3\), not one of shape \(3, 2\)"):
        team.observe(rewards.T)
    with pytest.raises(InputError, match=r"terminated must have shape \(2,\)"):
        team.observe(rewards, np.zeros(3, bool))
    team.observe(rewards)
    observations, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(InputError, match="different periods"):
        team.act(observations)
    with pytest.raises(InputError, match="each of 2 copies, and the environment has 1"):
        nash_env.evaluate(nash_env.parallel_env(small_nights()), team)
