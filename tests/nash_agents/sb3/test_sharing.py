"""`AgentsVecEnv` lets one stable-baselines3 model play every agent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

import nash_bench
import nash_env
from nash_agents import Policy
from nash_agents.sb3 import AgentsVecEnv, NashCallback
from nash_env import Box, InputError


def test_the_vector_over_agents_is_seedable_and_has_a_real_cost_at_every_step():
    def rewards(seed):
        agents = AgentsVecEnv(nash_env.parallel_env(n_agents=3, max_cycles=2, cost_noise=0.01))
        agents.seed(seed)
        agents.reset()
        steps = [agents.step(np.zeros((3, 4), np.float32)) for _ in range(5)]
        assert [step[2].all() for step in steps] == [False, True, False, True, False]
        assert steps[1][3][0]["TimeLimit.truncated"]
        return np.array([step[1] for step in steps])

    game = nash_env.paper_game(3)
    assert_allclose(rewards(0), np.tile(-game.costs(game.sets.centre), (5, 1)), atol=0.05)
    assert_array_equal(rewards(0), rewards(0))
    assert len(np.unique([rewards(0), rewards(1)])) == 30


def test_one_shared_model_that_sees_each_agents_number_nears_the_equilibrium(tmp_path):
    agents, callback = (
        AgentsVecEnv(nash_env.parallel_env(n_agents=3), identify=True),
        NashCallback(100),
    )
    network = {"net_arch": [], "log_std_init": -1.5}
    agents = VecNormalize(agents, norm_obs=False, gamma=0)
    model = PPO("MlpPolicy", agents, 0.01, 64, 64, gamma=0, policy_kwargs=network, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(3 * 1500, callback=callback)
    assert callback.records[-1]["nash_gap"] < callback.records[0]["nash_gap"] / 2
    logged = pd.read_csv(tmp_path / "progress.csv")["nash/nash_gap"].dropna()
    assert_allclose(logged, [record["nash_gap"] for record in callback.records])


def test_agents_with_different_spaces_cannot_share_a_model(mixed_game):
    with pytest.raises(InputError, match="player_1 and player_0 have different action spaces"):
        AgentsVecEnv(nash_env.parallel_env(mixed_game))


@pytest.mark.parametrize("flags", [(True, False), (False, True)])
def test_the_library_stores_an_episodes_end_and_its_last_observation(flags):
    options = {"gamma": 0.9, "train_freq": (1, "episode"), "learning_starts": 0, "batch_size": 2}
    policy = Policy(Box(0, 1), learner="sac", standardise_observations=False, **options)
    for seen in ([1.0, 2, 3], [7.0, 8, 9]):
        policy.act(seen)
        policy.observe(-1.0, *flags, observation=[4.0, 5, 6])
    policy.act([0.0, 0, 1])  # a vector of the library's resets within its step
    kept = (model := policy.learner.models[0][0]).replay_buffer
    assert (kept.observations[1, 0].tolist(), kept.next_observations[0, 0].tolist()) == (
        [7, 8, 9],
        [4, 5, 6],
    )
    assert (kept.dones[0, 0], kept.timeouts[0, 0], model._n_updates) == (1, flags[1], 2)
    with pytest.raises(InputError, match="none ever does"):
        nash_bench.compare("paper", "sac", options={"sac": options})


def test_a_model_shared_over_a_vector_learns_to_a_tenth_of_flats_gap():
    envs = nash_env.vector_env("paper", 16, observation=["number"], reward_memory=100)
    network = {"net_arch": [], "log_std_init": -1.5}
    model = PPO("MlpPolicy", AgentsVecEnv(envs), 0.02, 2, 320, 4, 0, policy_kwargs=network, seed=0)
    model.learn(160 * 100, callback := NashCallback(50))
    flat = nash_env.nash_gap(envs.game, envs.game.sets.centre).sum()
    assert callback.records[-1]["nash_gap"] < flat / 10


def test_the_rows_of_a_vector_are_those_of_its_copies():
    options = {"game": "announced", "n_agents": 2, "max_cycles": 2, "cost_noise": 1}
    whole = AgentsVecEnv(nash_env.vector_env(num_envs=2, **options), identify=True)
    parts = [AgentsVecEnv(nash_env.parallel_env(**options), identify=True) for _ in range(2)]
    for seed, env in zip((5, 5, 6), (whole, *parts), strict=True):
        env.seed(seed)
    assert_allclose(whole.reset(), np.concatenate([part.reset() for part in parts]))
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, 4, 4)):
        halves = [part.step(own) for part, own in zip(parts, np.split(actions, 2), strict=True)]
        joined = [np.concatenate(each) for each in zip(*halves, strict=True)]
        np.testing.assert_equal(
            [list(each) for each in whole.step(actions)], list(map(list, joined))
        )
