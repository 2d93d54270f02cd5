"""The stable-baselines3 baselines, with a model for each agent."""

import random

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal
from stable_baselines3 import PPO, SAC, TD3

import nash_bench
from nash_agents import Policy
from nash_env import Box, InputError


@pytest.mark.parametrize("name", ["ppo", "a2c", "sac", "td3"])
def test_each_tuned_baseline_learns(name):
    table = nash_bench.compare("paper", [name], rounds=400, seeds=1, agents=2, jobs=1)
    errors = table["relative_error"].tolist()
    assert errors[-1] < errors[0] / 2


@pytest.mark.parametrize("name", ["a2c", "td3"])
def test_a_model_gets_one_step_a_round_and_neither_measuring_nor_the_caller_disturbs_it(name):
    def run(disturb):
        policy = Policy(Box([0, 0], [1, 1]), learner=name)
        for _ in range(120):
            policy.observe(-policy.act().sum())
            if disturb:
                policy.predict()
                torch.rand(1), np.random.rand()  # noqa: NPY002
        assert policy.learner.models[0][0].num_timesteps == 120
        return policy.strategy

    before = random.getstate(), torch.get_rng_state(), np.random.get_state()  # noqa: NPY002
    quiet = run(disturb=False)
    assert random.getstate() == before[0]
    assert torch.equal(torch.get_rng_state(), before[1])
    assert_array_equal(np.random.get_state()[1], before[2][1])  # noqa: NPY002
    assert_array_equal(run(disturb=True), quiet)


def test_default_baselines_keep_the_librarys_settings():
    model = Policy(Box(0, 1), learner="ppo-default").learner.models[0][0]
    assert (type(model), model.gamma, model.n_steps, model.learning_rate) == (PPO, 0.99, 2048, 3e-4)
    with pytest.raises(InputError, match="Save the model itself"):
        Policy(Box(0, 1), learner="a2c").save("unused")


@pytest.mark.parametrize("algorithm", [SAC, TD3])
def test_off_policy_models_train_on_a_car_that_is_away_for_some_periods(algorithm):
    env = gymnasium.make("nash_env/FleetSeat-v0", max_cycles=7)
    away = env.unwrapped.game.upper[0] == 0
    model = algorithm("MlpPolicy", env, learning_starts=10, batch_size=8, buffer_size=99, seed=0)
    model.learn(30)
    assert model._n_updates == 20
    assert all(parameter.isfinite().all() for parameter in model.policy.parameters())
    assert away.any()
    assert not env.unwrapped.world.last_actions[0, 0, away].any()


@pytest.mark.parametrize("name", ["learning_rate", "clip_range"])
def test_a_schedule_that_could_never_decay_is_refused(name):
    with pytest.raises(InputError, match=f"{name} cannot be a schedule.*learning_rate_halves"):
        Policy(Box(0, 1), learner="ppo", **{name: lambda left: 0.1 * left})
