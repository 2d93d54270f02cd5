"""The speed of learners through `compare`, beside the same loop in JAX."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import nash_env
from nash_bench import compare
from speed.peers import project
from speed.timing import Line, fastest


def cala_in_jax(seeds: int, agents: int, rounds: int) -> Callable[[], Any]:
    """The paper's learner on the paper's game, under `jit` and `scan`, in float64.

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
        def one_round(mean: Any, t: Any) -> tuple[Any, None]:
            key = jax.random.fold_in(jax.random.key(0), t.astype(jnp.uint32))
            z, sigma = jax.random.normal(key, mean.shape), 0.1 * t**-0.2
            x = mean + sigma * z
            bills = x * (x + 2 * (x.mean(-1, keepdims=True) + c))
            step = (t + 1) ** -0.51 * (0.1 * (t + 1) ** -0.2) ** 2 / sigma
            return project(mean - step * sum(bills[k] for k in range(4)) * z, energy), None

        start = jnp.broadcast_to(energy / 4, c.shape)
        return jax.lax.scan(one_round, start, jnp.arange(1.0, rounds + 1))[0]

    compiled = jax.jit(run)
    return lambda: compiled(c, energy).block_until_ready()


def learners() -> Iterator[Line]:
    for seeds, agents, rounds in ((32, 100, 20_000), (1, 100_000, 1_000), (1, 10, 100_000)):
        through_compare = partial(
            compare, "paper", rounds=rounds, seeds=seeds, agents=agents, progress=False
        )
        calls: list[Callable[[], Any]] = [
            partial(through_compare, ["cala"]),
            cala_in_jax(seeds, agents, rounds),
        ]
        if seeds > 1:
            calls += [
                partial(through_compare, ["adaptive"]),
                partial(_draw, seeds * agents, rounds),
            ]
        cala, jax, *rest = (seeds * agents * rounds / 1e6 / s for s in fastest(*calls, repeats=2))
        work, speed = f"cala, {seeds} × {agents:,}", f"{cala:.3g} M agent-rounds/s"
        yield Line(work, speed, f"JAX: {jax:.3g} M", cala / jax, least=2 if seeds > 1 else None)
        if rest:
            adaptive, gaussians = rest
            beside = f"NumPy's Gaussians: {gaussians:.3g} M"
            yield Line(work, speed, beside, cala / gaussians, least=0.35)
            work, speed = work.replace("cala", "adaptive"), f"{adaptive:.3g} M agent-rounds/s"
            yield Line(work, speed, f"cala: {cala:.3g} M", adaptive / cala, least=0.5)


def _draw(rows: int, rounds: int) -> None:
    rng, out = np.random.Generator(np.random.SFC64(0)), np.empty((rows, 4))
    for _ in range(rounds):
        rng.standard_normal(out=out)
