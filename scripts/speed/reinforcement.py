"""The speed of independent RL agents: the batched twins, and stable-baselines3's own."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from threadpoolctl import threadpool_limits

import nash_env
from nash_agents import LEARNERS
from nash_bench import compare
from nash_bench.engine.match import Match
from nash_env.core.making import view_of
from nash_env.observation import CONSTANT
from speed.memory import with_workers
from speed.timing import Line, fastest

#: For each algorithm, the rounds that are timed, and the least speed-up.
_TWINS = {"ppo": (160, 150), "a2c": (160, 100), "sac": (32, 15), "td3": (64, 15)}
_UNTRAINED_ROUNDS = 128


class _DoesNothing(gymnasium.Env[Any, Any]):
    def __init__(self) -> None:
        self.observation_space = CONSTANT.space()
        self.action_space = gymnasium.spaces.Box(-1, 1, (4,), np.float32)

    def reset(self, **_: Any) -> Any:
        return np.ones(2, np.float32), {}

    def step(self, action: Any) -> Any:
        return np.ones(2, np.float32), float(action[0]), False, False, {}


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
    own, peer = fastest(partial(_play_on, match, rounds), lambda: alone.learn(10 * rounds))
    match.close()
    speed, beside = f"{10 * rounds / own:,.0f} agent-steps/s", f"{10 * rounds / peer:,.0f}"
    yield Line(
        "ten PPO agents", speed, f"one PPO, idle environment: {beside}", peer / own, least=0.9
    )


def _play_on(match: Match, rounds: int) -> None:
    match.play_until(match.round + rounds)


def twins() -> Iterator[Line]:
    games = [nash_env.paper_game(10, seed) for seed in range(20)]
    for name, (rounds, least) in _TWINS.items():
        twin = Match(games, [LEARNERS[f"i{name}"]], range(20))
        library = Match(games[:1], [LEARNERS[name]], [0])
        with threadpool_limits(1):
            for match in (twin, library):
                match.play_until(_UNTRAINED_ROUNDS)
            own, peer = fastest(*(partial(_play_on, match, rounds) for match in (twin, library)))
        library.close()
        speed, beside = f"{200 * rounds / own:,.0f} agent-steps/s", f"{10 * rounds / peer:,.0f}"
        yield Line(f"i{name}, 20 × 10", speed, f"{name}: {beside}", 20 * peer / own, least=least)


def night_twins() -> Iterator[Line]:
    game = nash_env.make_game("nights")
    nights = LEARNERS["ppo"].options_for(view_of(game))["n_steps"] // game.dimension
    twin = Match([game] * 10, [LEARNERS["ippo"]], range(10))
    library = Match([game], [LEARNERS["ppo"]], [0])
    with threadpool_limits(1):
        own, peer = fastest(
            *(partial(_play_on, match, nights) for match in (twin, library)), repeats=1, cpu=True
        )
    library.close()
    steps = 20 * 24 * nights
    speed, beside = f"{10 * steps / own:,.0f} agent-steps/s", f"ppo: {steps / peer:,.0f}"
    yield Line("ippo on nights, 10 × 20", speed, beside, 10 * peer / own, least=100)


def _long_run() -> float:
    began = time.perf_counter()
    compare("paper", ["ippo"], 10_000, 20, agents=100, jobs=2, progress=False)
    return time.perf_counter() - began


def long_run() -> Iterator[Line]:
    seconds, peak = with_workers(_long_run)
    work = "ippo, 20 × 100, 10,000 rounds, two cores"
    yield Line(work, f"{seconds:.0f} s", "120 s", seconds / 120, most=1)
    yield Line(work, f"{peak:.2f} GB in all processes", "2 GB", peak / 2, most=1)
