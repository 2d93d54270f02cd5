"""Run by `make test-frameworks`, under both the newest TorchRL and the one that BenchMARL needs."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torchrl.envs.utils import check_env_specs

import nash_env
from nash_agents.torchrl import AgentsTorchEnv


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
@pytest.mark.parametrize(
    ("game", "options"),
    [
        ("announced", {"max_cycles": 3, "cost_noise": 1.0, "observation": ["last_action"]}),
        ("nights", {"actions": "discrete"}),
        ("fleet", {"actions": "discrete", "max_cycles": 1}),
        ("paper", {"actions": "physical", "max_cycles": 7}),
    ],
)
def test_a_rollout_is_what_the_vector_gives_across_episode_ends(game, options, mode):
    env = AgentsTorchEnv(nash_env.vector_env(game, 2, autoreset_mode=mode, **options), state=True)
    check_env_specs(env)
    env.set_seed(5)
    rollout, envs = (
        env.rollout(30, break_when_any_done=False),
        nash_env.vector_env(game, 2, **options),
    )
    seen = envs.reset(seed=5)[0]
    for step in rollout.unbind(1):
        assert_allclose(step["agents", "observation"], seen)
        seen, rewards, terminated, truncated, infos = envs.step(step["agents", "action"].numpy())
        after = step["next"]
        assert_allclose(
            after["agents", "observation"], np.stack(infos["final_obs"]) if infos else seen
        )
        assert_allclose(after["agents", "reward"][..., 0], rewards, 1e-6)
        assert_allclose(
            torch.cat([after["terminated"], after["truncated"]], 1).T, [terminated, truncated]
        )
    assert rollout["next", "done"].any()
