"""RLlib's wrapper and its environment checker. No Ray cluster is started."""

import os

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"

import ray
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import nash_env


def make_env(config):
    """Return an RLlib environment for the options `config`. Pass this to `tune.register_env`."""
    return ParallelPettingZooEnv(nash_env.parallel_env(**config))


env = make_env({"game": "paper", "n_agents": 5, "max_cycles": 2})
check_multiagent_environments(env)

ends = []
for _ in range(2):
    env.reset(seed=0)
    for _ in range(2):
        *_, truncated, _ = env.step(env.action_space.sample())
        ends.append(truncated["__all__"])
env.render()

print("episode ends:", ends, "Ray started:", ray.is_initialized())
