"""The benchmark of learners played through `compare`, beside the same loop in JAX.

An *agent-round* is one round of one agent with one seed.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import nash_env
from nash_bench import compare
from speed.peers import project
from speed.timing import Line, best_times


def make_cala_in_jax(seeds: int, agents: int, rounds: int) -> Callable[[], Any]:
    """Return a function that plays CALA on the paper's game in JAX, and returns the final means.

    The function plays `seeds` draws of the game with `agents` cars for `rounds` rounds, under `jit`
    and `scan`. The means are the cars' mean charging profiles, of shape (periods, seeds, agents).
    JAX is switched to float64 for the whole process.

    This is the fastest form that we found: periods come first, so that XLA vectorises over agents,
    and the projection tries all eight kinks with no sort and no loop.
    """
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    games = [nash_env.paper_game(agents, seed) for seed in range(seeds)]
    c = jnp.asarray(np.array([game.c for game in games]).transpose(2, 0, 1))
    energy = jnp.asarray(np.array([game.energy for game in games]))

    def run(c: Any, energy: Any) -> Any:
        """Play CALA for the outer `rounds`, and return the cars' final mean charging profiles.

        The result and the cars' price terms `c` are (periods, seeds, agents). `energy` (seeds,
        agents) holds their needs, which they spread evenly over the periods at the start.
        """

        def play_round(mean: Any, t: Any) -> tuple[Any, None]:
            """Play round `t` of CALA from `mean`, and return (new means, None) for `scan`.

            `mean` holds the cars' mean charging profiles (periods, seeds, agents). `t` counts from
            1, and also seeds the random probes.
            """
            key = jax.random.fold_in(jax.random.key(0), t.astype(jnp.uint32))
            z = jax.random.normal(key, mean.shape)
            sigma = 0.1 * t**-0.2
            x = mean + sigma * z
            bills = x * (x + 2 * (x.mean(-1, keepdims=True) + c))
            step = (t + 1) ** -0.51 * (0.1 * (t + 1) ** -0.2) ** 2 / sigma
            return project(mean - step * sum(bills[k] for k in range(4)) * z, energy), None

        start = jnp.broadcast_to(energy / 4, c.shape)
        return jax.lax.scan(play_round, start, jnp.arange(1.0, rounds + 1))[0]

    compiled = jax.jit(run)
    return lambda: compiled(c, energy).block_until_ready()


def time_learners() -> Iterator[Line]:
    """Time `cala` through `compare` at three sizes, and yield lines that set it beside JAX.

    At the size with many seeds, it is also compared with only drawing its random numbers, and
    `adaptive` is compared with it.
    """
    for seeds, agents, rounds in ((32, 100, 20_000), (1, 100_000, 1_000), (1, 10, 100_000)):
        run_compare = partial(
            compare, "paper", rounds=rounds, seeds=seeds, agents=agents, progress=False
        )
        calls: list[Callable[[], Any]] = [
            partial(run_compare, ["cala"]),
            make_cala_in_jax(seeds, agents, rounds),
        ]
        if seeds > 1:
            calls += [
                partial(run_compare, ["adaptive"]),
                partial(_draw_gaussians, seeds * agents, rounds),
            ]
        # The speeds are in millions of agent-rounds per second.
        cala_speed, jax_speed, *other_speeds = (
            seeds * agents * rounds / 1e6 / seconds for seconds in best_times(*calls, repeats=2)
        )

        work = f"cala, {seeds} × {agents:,}"
        ours = f"{cala_speed:.3g} M agent-rounds/s"
        min_ratio = 2 if seeds > 1 else None
        yield Line(work, ours, f"JAX: {jax_speed:.3g} M", cala_speed / jax_speed, min_ratio)
        if other_speeds:
            adaptive_speed, gaussian_speed = other_speeds
            reference = f"NumPy's Gaussians: {gaussian_speed:.3g} M"
            yield Line(work, ours, reference, cala_speed / gaussian_speed, min_ratio=0.35)
            yield Line(
                f"adaptive, {seeds} × {agents:,}",
                f"{adaptive_speed:.3g} M agent-rounds/s",
                f"cala: {cala_speed:.3g} M",
                adaptive_speed / cala_speed,
                min_ratio=0.5,
            )


def _draw_gaussians(rows: int, rounds: int) -> None:
    """Draw and discard `rows` × 4 normal numbers `rounds` times, as many as CALA's probes take."""
    rng = np.random.Generator(np.random.SFC64(0))
    out = np.empty((rows, 4))
    for _ in range(rounds):
        rng.standard_normal(out=out)
