"""stable-baselines3's four algorithms in torch, for many independent agents at once.

Each agent of each seed is a *row*, with its own weights, buffers and loss. The rows' losses are
summed only in order to differentiate them, so each row's gradient depends on that row alone. A
batch of samples has the shape (rows, features, samples).
"""

# ruff: noqa: E402
from nash_env.system.packages import require_packages

require_packages("nash_agents.batched", "torch")

from nash_agents.batched.a2c import A2C
from nash_agents.batched.ppo import PPO
from nash_agents.batched.sac import SAC
from nash_agents.batched.td3 import TD3

__all__ = ["A2C", "PPO", "SAC", "TD3"]
