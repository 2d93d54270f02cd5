"""The benchmark of vector environments, which step many copies of a game, and of large nights.

All times here are CPU times. An *agent-step* is one step of one agent in one copy.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from threadpoolctl import threadpool_limits

import nash_env
from nash_agents import LEARNERS
from nash_bench import compare
from nash_bench.engine.match import Match
from speed import peers
from speed.timing import Line, best_times

#: The numbers of cars in the built-in games: the paper's, and those of nights.
PAPER_AGENTS = 10
NIGHTS_AGENTS = 20
#: A loop over single environments is slow, so it is timed for this many times fewer steps.
_LOOP_SHORTENING = 20


def make_vector_stepper(envs: Any, steps: int) -> Callable[[], None]:
    """Reset the vector environment `envs`, and return a function that steps it `steps` times.

    Every step takes the same actions, which are sampled once from the action space.
    """
    envs.reset(seed=0)
    actions = envs.action_space.sample()

    def run() -> None:
        """Step the vector environment `steps` times, always with the same random actions."""
        for _ in range(steps):
            envs.step(actions)

    return run


def _make_loop_stepper(copies: int, steps: int) -> Callable[[], None]:
    """Return a function that steps each of `copies` separate `parallel_env`s `steps` times.

    They play the paper's game, always with the same random actions, and are reset when necessary.
    """
    envs = [nash_env.parallel_env() for _ in range(copies)]
    actions = {agent: envs[0].action_space(agent).sample() for agent in envs[0].possible_agents}

    def run() -> None:
        """Step each environment `steps` times with fixed actions, and reset it when necessary."""
        for env in envs * steps:
            if not env.agents:
                env.reset()
            env.step(actions)

    return run


def _format_speed(agent_steps: int, seconds: float) -> str:
    """Return the speed of `agent_steps` in `seconds` as millions per second, such as "21.2 M"."""
    return f"{agent_steps / seconds / 1e6:.3g} M"


def time_paper_vectors() -> Iterator[Line]:
    """Time `vector_env` on the paper's game, and yield the benchmark's lines for it.

    It is compared with a loop over `parallel_env`, with the same step in JAX, and with a game that
    also has announced prices, a shared limit and noise.
    """
    steps = 200
    for copies, min_ratio in ((64, 50), (1024, 80)):
        step_plain = make_vector_stepper(nash_env.vector_env("paper", copies), steps)
        agent_steps = PAPER_AGENTS * copies * steps
        plain_seconds, short_loop_seconds = best_times(
            step_plain, _make_loop_stepper(copies, steps // _LOOP_SHORTENING), repeats=7, cpu=True
        )
        loop_seconds = _LOOP_SHORTENING * short_loop_seconds
        work = f"vector_env, N = 10, {copies:,} copies"
        yield Line(
            work,
            f"{_format_speed(agent_steps, plain_seconds)} agent-steps/s",
            f"a loop over parallel_env: {_format_speed(agent_steps, loop_seconds)}",
            loop_seconds / plain_seconds,
            min_ratio=min_ratio,
        )

    # The remaining lines use the loop's last environment, which has 1,024 copies.
    game = nash_env.with_limits(nash_env.make_game("announced"), capacity=13.5)
    step_extended = make_vector_stepper(nash_env.vector_env(game, copies, cost_noise=0.1), steps)
    plain_seconds, jax_seconds, extended_seconds = best_times(
        step_plain, peers.make_paper_stepper(copies, steps), step_extended, repeats=7, cpu=True
    )
    yield Line(
        work,
        f"{_format_speed(agent_steps, plain_seconds)} agent-steps/s",
        f"JAX: {_format_speed(agent_steps, jax_seconds)}",
        jax_seconds / plain_seconds,
        min_ratio=1.5,
    )
    yield Line(
        "the same with announced prices, a limit and noise",
        f"{_format_speed(agent_steps, extended_seconds)} agent-steps/s",
        f"the plain game: {_format_speed(agent_steps, plain_seconds)}",
        plain_seconds / extended_seconds,
        min_ratio=0.3,
    )


def time_nights_vector() -> Iterator[Line]:
    """Time `vector_env` on 1,024 copies of `nights`, and yield the benchmark's lines for it.

    It is compared with merely copying its observations, and with the same steps in JAX.
    """
    copies = 1024
    steps = 96
    envs = nash_env.vector_env("nights", copies)
    observations = envs.reset(seed=0)[0]
    agent_steps = NIGHTS_AGENTS * copies * steps

    def copy_observations() -> None:
        """Copy one array of observations as often as the timed environment is stepped.

        The copies are discarded, since only the time matters.
        """
        for _ in range(steps):
            observations.copy()

    step_in_jax = peers.make_nights_stepper(copies, steps)
    our_seconds, copy_seconds, jax_seconds = best_times(
        make_vector_stepper(envs, steps), copy_observations, step_in_jax, repeats=7, cpu=True
    )
    work = "vector_env, nights, 1,024 copies"
    speed = f"{_format_speed(agent_steps, our_seconds)} agent-steps/s"
    reference = f"only copying its observations: {_format_speed(agent_steps, copy_seconds)}"
    yield Line(work, speed, reference, copy_seconds / our_seconds, min_ratio=0.3)
    reference = f"JAX: {_format_speed(agent_steps, jax_seconds)}"
    yield Line(work, speed, reference, jax_seconds / our_seconds, min_ratio=2)


class _StepTimer(VectorWrapper):
    """A wrapper that splits a trainer's CPU time into the environment's share and the trainer's.

    The comparison scores the trainer from within some steps. Those steps count for neither share.

    Attributes:
        trainer: the trainer, whose `act` must set its flag `was_scored`.
        env_seconds: the time spent inside `step`.
        trainer_seconds: the time spent between steps.
        last_step_end: the CPU clock when the last step ended, or 0 before the first step.
    """

    def __init__(self, env: Any, trainer: Any) -> None:
        """Wrap the vector environment `env`, to time its steps while `trainer` learns on it.

        The CPU seconds inside steps and between steps both start at 0. The trainer's `act` must set
        its flag `was_scored`, so that a step in which it is scored can be left out.
        """
        super().__init__(env)
        self.trainer = trainer
        self.env_seconds = 0.0
        self.trainer_seconds = 0.0
        self.last_step_end = 0.0

    def step(self, actions: Any) -> Any:
        """Step the wrapped environment with `actions`, and return its result.

        The CPU time since the last step ended is added to `trainer_seconds`. This step's is added
        to `env_seconds`, unless the trainer was scored during it. To detect that, the trainer's
        flag `was_scored` is cleared first. `last_step_end` is set to the CPU clock at the end.
        """
        start_time = time.process_time()
        self.trainer.was_scored = False
        if self.last_step_end:
            self.trainer_seconds += start_time - self.last_step_end
        result = self.env.step(actions)
        self.last_step_end = time.process_time()
        if not self.trainer.was_scored:
            self.env_seconds += self.last_step_end - start_time
        return result


def time_shared_ppo() -> Iterator[Line]:
    """Train the learner `shared-ppo`, and yield two of the benchmark's lines.

    They give the environment's share of the training time on the paper's game, and the time that
    `evaluate` takes to score the trained PPO on nights.
    """
    from nash_bench.trainers.shared_ppo import SharedPPO

    timers: list[_StepTimer] = []

    class PPO(SharedPPO):
        """The shared PPO, with a timer around its environment."""

        def learn(self, env: Any, seed: int) -> None:
            """Train with `seed` on `env`, wrapped in a `_StepTimer` that times its steps.

            The wrapper is appended to the outer list `timers`, so that its times can be read later.
            """
            timers.append(_StepTimer(env, self))
            super().learn(timers[-1], seed)

        def act(self, observations: Any) -> Any:
            """Return the policy's actions for `observations`, and set `was_scored` to True.

            That flag tells the timer to leave out the step in which the policy is being scored.
            """
            self.was_scored = True
            return super().act(observations)

    # The first run only warms up.
    for game, rounds in (("paper", 640), ("paper", 10_000), ("nights", 128)):
        compare(game, [PPO], rounds, 1, jobs=1, progress=False)
    env_seconds = timers[1].env_seconds
    total_seconds = env_seconds + timers[1].trainer_seconds
    yield Line(
        "the shared PPO, 64 copies",
        f"{env_seconds:.2f} s in the environment",
        f"in all: {total_seconds:.2f} s",
        env_seconds / total_seconds,
        max_ratio=0.1,
    )

    trainer = timers[-1].trainer
    score = partial(
        nash_env.evaluate, nash_env.vector_env("nights", **trainer.env_options), trainer.act
    )
    with threadpool_limits(1):
        (seconds,) = best_times(score, cpu=True)
    work = "scoring the shared PPO on nights"
    yield Line(work, f"{seconds:.3f} s", "0.2 s", seconds / 0.2, max_ratio=1)


def make_large_pool(n_stays: int, c: Any = None) -> nash_env.ChargingGame:
    """Return a pool of `n_stays` stays, drawn from the pool of the game `nights` with a fixed seed.

    Each stay needs a random 50% to 100% of its original's energy. `c` replaces the pool's price
    term, unless it is None.
    """
    nights: Any = nash_env.make_game("nights")
    rng = np.random.default_rng(0)
    pool = nights.pool
    indices = rng.integers(pool.n_agents, size=n_stays)
    energy = pool.energy[indices] * rng.uniform(0.5, 1, n_stays)
    return nash_env.ChargingGame(
        pool.Q, pool.C, pool.c if c is None else c, pool.upper[indices], energy
    )


def time_large_site() -> Iterator[Line]:
    """Time `compare` on a large site, and yield a line that sets it beside play without scoring.

    The site is generated, and is of a real site's size: it has 2,400 stays that charge.
    """
    prices = nash_env.make_game("priced-nights").tariff.prices[:63, 0]
    season = nash_env.with_prices(make_large_pool(2670, np.zeros(24)), prices, announced=True)
    site = nash_env.with_stays(season, n_agents=55)

    def play() -> None:
        """Play `planner` on the site for 100 nights, without scoring it."""
        Match([site], [LEARNERS["planner"]], [0]).play_until(100)

    play_and_score = partial(compare, site, "planner", 100, 1, jobs=1, progress=False)
    with threadpool_limits(1):
        play_seconds, compare_seconds = best_times(play, play_and_score, repeats=1, cpu=True)
    yield Line(
        "compare, 100 nights of planner, 55 cars, 2,670 stays",
        f"{compare_seconds:.1f} s",
        f"only playing: {play_seconds:.1f} s",
        compare_seconds / play_seconds,
        max_ratio=10,
    )


def time_large_pools() -> Iterator[Line]:
    """Time `solve` on nights with 100,000 stays, and yield a line that sets it beside 10,000."""
    games = (nash_env.with_stays(make_large_pool(n_stays)) for n_stays in (10_000, 100_000))
    small_seconds, large_seconds = best_times(
        *(partial(nash_env.solve, game) for game in games), cpu=True
    )
    yield Line(
        "solve, 100,000 stays",
        f"{large_seconds:.2f} s",
        f"10,000: {small_seconds:.3f} s",
        large_seconds / small_seconds,
        max_ratio=15,
    )
