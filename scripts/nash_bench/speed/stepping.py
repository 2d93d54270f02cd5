"""The speed of `env.step`, and of independent PPO agents."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

import nash_env
from nash_agents import LEARNERS
from nash_bench.engine.match import Match
from nash_bench.speed.timing import Line, fastest
from nash_env.observation import observation, observation_space, observations


class _OnlyStacks:
    """The least that any parallel environment does: stack the actions, and return fresh dicts."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def step(self, actions: dict[str, Any]) -> Any:
        names = self.names
        joint = np.array([actions[name] for name in names])
        return (
            dict(zip(names, observations(len(names)), strict=False)),
            dict(zip(names, joint[:, 0].tolist(), strict=True)),
            dict.fromkeys(names, False),
            dict.fromkeys(names, False),
            {name: {} for name in names},
        )


class _DoesNothing(gymnasium.Env[Any, Any]):
    def __init__(self) -> None:
        self.observation_space = observation_space()
        self.action_space = gymnasium.spaces.Box(-1, 1, (4,), np.float32)

    def reset(self, **_: Any) -> Any:
        return observation(), {}

    def step(self, action: Any) -> Any:
        return observation(), float(action[0]), False, False, {}


def _stepper(env: Any, actions: dict[str, Any], steps: int) -> Any:
    def run() -> None:
        for _ in range(steps):
            env.step(actions)

    return run


def environment() -> Iterator[Line]:
    from mpe2 import simple_spread_v4

    ours = nash_env.parallel_env(n_agents=100, max_cycles=10**9)
    peer = simple_spread_v4.parallel_env(N=10, max_cycles=10**9, continuous_actions=True)
    ours.reset(seed=0)
    peer.reset(seed=0)
    acts = [{a: env.action_space(a).sample() for a in env.agents} for env in (ours, peer)]
    own, floor, spread = fastest(
        _stepper(ours, acts[0], 2000),
        _stepper(_OnlyStacks(ours.agents), acts[0], 2000),
        _stepper(peer, acts[1], 100),
        repeats=7,
    )
    work, speed = "env.step, N = 100", f"{0.2 / own:.2f} M agent-steps/s"
    yield Line(work, speed, f"only stacking: {0.2 / floor:.2f} M", floor / own, least=0.6)
    yield Line(work, speed, f"mpe2 simple_spread, N = 10: {1000 / spread:,.0f}", 200 * spread / own)


def ppo() -> Iterator[Line]:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    recipe, rounds = LEARNERS["ppo"], 320
    ours = ("reward_memory", "learning_rate_halves")
    settings = {name: value for name, value in recipe.options.items() if name not in ours}
    match = Match([nash_env.paper_game()], [recipe], [0])
    alone = PPO("MlpPolicy", _DoesNothing(), **settings)
    alone.set_logger(Logger(None, []))
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # as ours have it
    own, peer = fastest(
        lambda: match.play_until(match.round + rounds), lambda: alone.learn(10 * rounds)
    )
    match.close()
    speed, beside = f"{10 * rounds / own:,.0f} agent-steps/s", f"{10 * rounds / peer:,.0f}"
    yield Line(
        "ten PPO agents", speed, f"one PPO, idle environment: {beside}", peer / own, least=0.9
    )
