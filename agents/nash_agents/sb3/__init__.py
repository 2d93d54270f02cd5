"""Adapters to stable-baselines3. Importing this package imports that library, and torch."""

# ruff: noqa: E402
from nash_env.system.packages import require_packages

require_packages("nash_agents.sb3", "stable-baselines3", "torch")

from nash_agents.sb3.callback import NashCallback
from nash_agents.sb3.sharing import AgentsVecEnv

__all__ = ["AgentsVecEnv", "NashCallback"]
