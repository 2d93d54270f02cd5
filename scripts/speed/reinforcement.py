"""The benchmark of independent RL agents: stable-baselines3's algorithms, and our batched twins.

An *agent-step* is one step of one agent with one seed.
"""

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
from speed.memory import run_with_workers
from speed.timing import Line, best_times

#: For each algorithm, the rounds that are timed, and the speed-up that its twin should reach.
_TWINS = {"ppo": (160, 150), "a2c": (160, 100), "sac": (32, 15), "td3": (64, 15)}
#: These rounds are played before the timing, since an algorithm may not yet train in them.
_WARM_UP_ROUNDS = 128


class _IdleEnv(gymnasium.Env[Any, Any]):
    """An environment with the spaces of one car of the paper's game, whose steps do no work."""

    def __init__(self) -> None:
        """Set the observation and action spaces to those of one car of the paper's game."""
        self.observation_space = CONSTANT.space()
        self.action_space = gymnasium.spaces.Box(-1, 1, (4,), np.float32)

    def reset(self, **_: Any) -> Any:
        """Return a constant observation and an empty info. All arguments are ignored."""
        return np.ones(2, np.float32), {}

    def step(self, action: Any) -> Any:
        """Return (two ones as the observation, the reward `action[0]`, False, False, {}).

        Nothing changes, and the episode never ends.
        """
        return np.ones(2, np.float32), float(action[0]), False, False, {}


def time_ppo() -> Iterator[Line]:
    """Time ten stable-baselines3 PPO agents on the paper's game, and yield the benchmark's line.

    They are compared with one PPO that takes as many steps in an environment that does no work. As
    a side effect, PyTorch is set to one thread, and stops validating distributions' arguments.
    """
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    recipe = LEARNERS["ppo"]
    rounds = 320
    agent_steps = 10 * rounds
    our_options = ("reward_memory", "learning_rate_halves")  # stable-baselines3 does not know these
    settings = {name: value for name, value in recipe.options.items() if name not in our_options}
    match = Match([nash_env.paper_game()], [recipe], [0])
    single_ppo = PPO("MlpPolicy", _IdleEnv(), **settings)
    single_ppo.set_logger(Logger(None, []))
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # as it is for our agents

    our_seconds, peer_seconds = best_times(
        partial(_play_further, match, rounds), lambda: single_ppo.learn(agent_steps)
    )
    match.close()
    yield Line(
        "ten PPO agents",
        f"{agent_steps / our_seconds:,.0f} agent-steps/s",
        f"one PPO, idle environment: {agent_steps / peer_seconds:,.0f}",
        peer_seconds / our_seconds,
        min_ratio=0.9,
    )


def _play_further(match: Match, rounds: int) -> None:
    """Play `rounds` more rounds of `match`."""
    match.play_until(match.round + rounds)


def time_twins() -> Iterator[Line]:
    """Time `ippo`, `ia2c`, `isac` and `itd3` on the paper's game, and yield a line for each.

    Each is our batched twin of a stable-baselines3 algorithm, and plays 20 seeds at once. Its line
    compares its speed with that of the original, which plays one seed.
    """
    n_seeds = 20
    n_agents = 10
    games = [nash_env.paper_game(n_agents, seed) for seed in range(n_seeds)]
    for name, (rounds, min_ratio) in _TWINS.items():
        twin_match = Match(games, [LEARNERS[f"i{name}"]], range(n_seeds))
        sb3_match = Match(games[:1], [LEARNERS[name]], [0])
        with threadpool_limits(1):
            for match in (twin_match, sb3_match):
                match.play_until(_WARM_UP_ROUNDS)
            twin_seconds, sb3_seconds = best_times(
                *(partial(_play_further, match, rounds) for match in (twin_match, sb3_match))
            )
        sb3_match.close()
        steps_per_seed = n_agents * rounds
        yield Line(
            f"i{name}, 20 × 10",
            f"{n_seeds * steps_per_seed / twin_seconds:,.0f} agent-steps/s",
            f"{name}: {steps_per_seed / sb3_seconds:,.0f}",
            n_seeds * sb3_seconds / twin_seconds,
            min_ratio=min_ratio,
        )


def time_twin_on_nights() -> Iterator[Line]:
    """Time `ippo` on ten seeds of `nights`, and yield a line that sets it beside `ppo` on one seed.

    Each timing covers the nights of one rollout, and so includes one update.
    """
    n_seeds = 10
    game = nash_env.make_game("nights")
    nights = LEARNERS["ppo"].options_for(view_of(game))["n_steps"] // game.dimension
    twin_match = Match([game] * n_seeds, [LEARNERS["ippo"]], range(n_seeds))
    sb3_match = Match([game], [LEARNERS["ppo"]], [0])
    with threadpool_limits(1):
        twin_seconds, sb3_seconds = best_times(
            *(partial(_play_further, match, nights) for match in (twin_match, sb3_match)),
            repeats=1,
            cpu=True,
        )
    sb3_match.close()
    steps_per_seed = game.n_agents * game.dimension * nights
    yield Line(
        "ippo on nights, 10 × 20",
        f"{n_seeds * steps_per_seed / twin_seconds:,.0f} agent-steps/s",
        f"ppo: {steps_per_seed / sb3_seconds:,.0f}",
        n_seeds * sb3_seconds / twin_seconds,
        min_ratio=100,
    )


def _time_long_run() -> float:
    """Play `ippo` on 20 seeds of 100 cars for 10,000 rounds, and return the seconds it took."""
    start_time = time.perf_counter()
    compare("paper", ["ippo"], 10_000, 20, agents=100, jobs=2, progress=False)
    return time.perf_counter() - start_time


def measure_long_run() -> Iterator[Line]:
    """Run a long comparison of `ippo` in new processes, and yield lines on its time and memory."""
    seconds, peak_gb = run_with_workers(_time_long_run)
    work = "ippo, 20 × 100, 10,000 rounds, two cores"
    yield Line(work, f"{seconds:.0f} s", "120 s", seconds / 120, max_ratio=1)
    yield Line(work, f"{peak_gb:.2f} GB in all processes", "2 GB", peak_gb / 2, max_ratio=1)
