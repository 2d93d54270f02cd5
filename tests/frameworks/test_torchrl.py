"""Run by `make test-frameworks`, under both the newest TorchRL and the one that BenchMARL needs."""

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torchrl import collectors
from torchrl.envs import GymEnv, GymWrapper
from torchrl.envs.utils import check_env_specs

import nash_env
from nash_agents.torchrl import AgentsTorchEnv
from nash_env.envs.registration import STEMS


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


def noisy_nights():
    return AgentsTorchEnv(nash_env.vector_env("nights", 2, cost_noise=1.0))


def collected(seed):
    env = noisy_nights()
    zero = env.full_action_spec.zero()
    kind = getattr(collectors, "Collector", None) or collectors.SyncDataCollector
    sizes = {"frames_per_batch": 100, "total_frames": 100}
    collector = kind(env, lambda step: step.update(zero), trust_policy=True, **sizes)
    collector.set_seed(seed)
    return next(iter(collector))["next", "agents", "reward"].clone()


def after_set_seed(seed):
    (env := noisy_nights()).set_seed(seed)
    return env.reset()["agents", "observation"]


def after_reset(seed):
    return noisy_nights().reset(seed=seed)["agents", "observation"]


@pytest.mark.parametrize("seeded", [collected, after_set_seed, after_reset])
def test_every_way_to_seed_repeats_a_run(seeded):
    assert torch.equal(seeded(0), seeded(0))
    assert not torch.equal(seeded(0), seeded(7))


def test_a_seed_does_not_repeat_an_episode():
    rewards = collected(0)
    assert not torch.equal(rewards[:, :24], rewards[:, 24:48])


@pytest.mark.parametrize("stem", STEMS.values())
def test_torchrl_makes_every_seat_by_its_id(stem):
    assert GymEnv(f"nash_env/{stem}Seat-v0").rollout(2)["next", "reward"].isfinite().all()


def test_torchrl_wraps_a_vector_of_seats():
    env = GymWrapper(gymnasium.make_vec("nash_env/ChargingSeat-v0", 2, max_cycles=2))
    assert env.rollout(5, break_when_any_done=False)["next", "done"].sum() == 4
