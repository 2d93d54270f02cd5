"""The speed of many copies at once, for each CPU second: of the paper's game, and of nights."""

import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from threadpoolctl import threadpool_limits

import nash_env
from nash_agents import LEARNERS
from nash_bench import compare
from nash_bench.engine.match import Match
from speed import peers
from speed.timing import Line, fastest

EXAMPLE = Path(__file__).parents[2] / "examples/vector_ppo.py"


def stepping(envs: Any, steps: int) -> Callable[[], None]:
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def run() -> None:
        for _ in range(steps):
            envs.step(actions)

    return run


def _looping(copies: int, steps: int) -> Callable[[], None]:
    envs = [nash_env.parallel_env() for _ in range(copies)]
    actions = {agent: envs[0].action_space(agent).sample() for agent in envs[0].possible_agents}

    def run() -> None:
        for env in envs * steps:
            if not env.agents:
                env.reset()
            env.step(actions)

    return run


def _speed(agent_steps: int, seconds: float) -> str:
    return f"{agent_steps / seconds / 1e6:.3g} M"


def vectors() -> Iterator[Line]:
    steps = 200
    for copies, least in ((64, 50), (1024, 80)):
        plain, count = stepping(nash_env.vector_env("paper", copies), steps), 10 * copies * steps
        own, loop = fastest(plain, _looping(copies, steps // 20), repeats=7, cpu=True)
        work, speed = (
            f"vector_env, N = 10, {copies:,} copies",
            f"{_speed(count, own)} agent-steps/s",
        )
        beside = f"a loop over parallel_env: {_speed(count, 20 * loop)}"
        yield Line(work, speed, beside, 20 * loop / own, least=least)
    game = nash_env.with_limits(nash_env.make_game("announced"), capacity=13.5)
    laden = stepping(nash_env.vector_env(game, copies, cost_noise=0.1), steps)
    own, jax, full = fastest(plain, peers.paper_step(copies, steps), laden, repeats=7, cpu=True)
    yield Line(
        work,
        f"{_speed(count, own)} agent-steps/s",
        f"JAX: {_speed(count, jax)}",
        jax / own,
        least=1.5,
    )
    work, speed = (
        "the same with announced prices, a limit and noise",
        f"{_speed(count, full)} agent-steps/s",
    )
    yield Line(work, speed, f"the plain game: {_speed(count, own)}", own / full, least=0.3)


def nights() -> Iterator[Line]:
    envs, steps = nash_env.vector_env("nights", 1024), 96
    seen, count = envs.reset(seed=0)[0], 20 * 1024 * steps

    def copying() -> None:
        for _ in range(steps):
            seen.copy()

    scan = peers.night_steps(1024, steps)
    own, floor, jax = fastest(stepping(envs, steps), copying, scan, repeats=7, cpu=True)
    work, speed = "vector_env, nights, 1,024 copies", f"{_speed(count, own)} agent-steps/s"
    yield Line(
        work,
        speed,
        f"only copying its observations: {_speed(count, floor)}",
        floor / own,
        least=0.3,
    )
    yield Line(work, speed, f"JAX: {_speed(count, jax)}", jax / own, least=2)


class _Timed(VectorWrapper):
    """A step in which the comparison measured the trainer is the comparison's time."""

    def __init__(self, env: Any, trainer: Any) -> None:
        super().__init__(env)
        self.trainer, self.inside, self.outside, self.left = trainer, 0.0, 0.0, 0.0

    def step(self, actions: Any) -> Any:
        began, self.trainer.asked = time.process_time(), False
        self.outside += began - (self.left or began)
        found, self.left = self.env.step(actions), time.process_time()
        self.inside += 0 if self.trainer.asked else self.left - began
        return found


def example() -> Iterator[Line]:
    runs: list[_Timed] = []

    class PPO(runpy.run_path(str(EXAMPLE))["PPO"]):  # type: ignore[misc]
        def learn(self, env: Any, seed: int) -> None:
            runs.append(_Timed(env, self))
            super().learn(runs[-1], seed)

        def act(self, observations: Any) -> Any:
            self.asked = True
            return super().act(observations)

    for game, rounds in (("paper", 640), ("paper", 10_000), ("nights", 128)):
        compare(game, [PPO], rounds, 1, jobs=1, progress=False)
    inside, whole = runs[1].inside, runs[1].inside + runs[1].outside
    work, speed = "the example's PPO, 64 copies", f"{inside:.2f} s in the environment"
    yield Line(work, speed, f"in all: {whole:.2f} s", inside / whole, most=0.1)
    trainer = runs[-1].trainer
    score = partial(
        nash_env.evaluate, nash_env.vector_env("nights", **trainer.env_options), trainer.act
    )
    with threadpool_limits(1):
        (seconds,) = fastest(score, cpu=True)
    work = "scoring the example's PPO on nights"
    yield Line(work, f"{seconds:.3f} s", "0.2 s", seconds / 0.2, most=1)


def larger_pool(count: int, c: Any = None) -> nash_env.ChargingGame:
    """Return `count` stays that are drawn from those of `nights`, each with its own need."""
    nights: Any = nash_env.make_game("nights")
    rng, cars = np.random.default_rng(0), nights.pool
    drawn = rng.integers(cars.n_agents, size=count)
    energy = cars.energy[drawn] * rng.uniform(0.5, 1, count)
    return nash_env.ChargingGame(
        cars.Q, cars.C, cars.c if c is None else c, cars.upper[drawn], energy
    )


def scoring() -> Iterator[Line]:
    """Time a comparison on a generated site of a real one's size: 2,400 stays that charge."""
    prices = nash_env.make_game("priced-nights").tariff.prices[:63, 0]
    season = nash_env.with_prices(larger_pool(2670, np.zeros(24)), prices, announced=True)
    site = nash_env.with_stays(season, n_agents=55)

    def play() -> None:
        Match([site], [LEARNERS["planner"]], [0]).play_until(100)

    scored = partial(compare, site, "planner", 100, 1, jobs=1, progress=False)
    with threadpool_limits(1):
        playing, whole = fastest(play, scored, repeats=1, cpu=True)
    work = "compare, 100 nights of planner, 55 cars, 2,670 stays"
    yield Line(work, f"{whole:.1f} s", f"only playing: {playing:.1f} s", whole / playing, most=10)


def pools() -> Iterator[Line]:
    def larger(count: int) -> nash_env.Game:
        return nash_env.with_stays(larger_pool(count))

    few, many = fastest(
        *(partial(nash_env.solve, larger(count)) for count in (10_000, 100_000)), cpu=True
    )
    yield Line("solve, 100,000 stays", f"{many:.2f} s", f"10,000: {few:.3f} s", many / few, most=15)
