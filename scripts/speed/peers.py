"""Our steps as JAX would take them, in float64 like ours."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import nash_env


def _jax() -> tuple[Any, Any]:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def project(y: Any, energy: Any) -> Any:
    """Onto the paper's sets. Periods come first, and all eight kinks are tried, with no sort."""
    _, jnp = _jax()
    below, surplus = jnp.full_like(energy, -jnp.inf), jnp.zeros_like(energy)
    above, deficit = -below, surplus
    for kink in [y[k] - bound for bound in (0.0, 6.0) for k in range(4)]:
        excess = sum(jnp.clip(y[k] - kink, 0.0, 6.0) for k in range(4)) - energy
        left, right = (excess >= 0) & (kink > below), (excess < 0) & (kink < above)
        below, surplus = jnp.where(left, kink, below), jnp.where(left, excess, surplus)
        above, deficit = jnp.where(right, kink, above), jnp.where(right, excess, deficit)
    return jnp.clip(y - (below + surplus * (above - below) / (surplus - deficit)), 0.0, 6.0)


def paper_step(copies: int, steps: int) -> Callable[[], None]:
    """Under `jit`, with its actions already on the device, in the layout that suits it."""
    (jax, jnp), game = _jax(), nash_env.paper_game()
    c, energy = jnp.asarray(game.c.T[:, None]), jnp.asarray(np.tile(game.energy, (copies, 1)))
    actions = jnp.asarray(np.random.default_rng(0).uniform(-1, 1, (4, copies, 10)), jnp.float32)

    def step(actions: Any, energy: Any) -> Any:
        x = project(3 + 3 * actions.astype(jnp.float64), energy)
        bills = x * (x + 2 * (x.mean(-1, keepdims=True) + c))
        return jnp.ones((copies, 10, 2), jnp.float32), -sum(bills[k] for k in range(4)), x

    compiled = jax.jit(step)

    def run() -> None:
        for _ in range(steps):
            jax.block_until_ready(compiled(actions, energy))

    return run


def night_steps(copies: int, steps: int) -> Callable[[], None]:
    """Under `jit` and `scan`. Each observation replaces the last, and never leaves the device."""
    (jax, jnp), game = _jax(), nash_env.make_game("nights")
    assert isinstance(game, nash_env.Nights)
    (count, d), shape = game.sets.shape, (copies, game.n_agents)
    upper, energy, c = map(jnp.asarray, (game.pool.upper.T, game.pool.energy, game.c))
    later = upper[::-1].cumsum(0)[::-1] - upper
    padded = np.pad(game.pool.upper, ((0, 0), (0, d)))
    shown = jnp.asarray([padded[:, t : t + d] for t in range(d)], jnp.float32)
    actions = jnp.asarray(np.random.default_rng(0).uniform(-1, 1, shape), jnp.float32)

    def step(state: Any, t: Any) -> tuple[Any, Any]:
        now, stays, needs, _ = state
        most = jnp.minimum(upper[now, stays], needs)
        least = jnp.clip(needs - later[now, stays], 0, most)
        x = least + (1 + jnp.clip(actions, -1, 1)) / 2 * (most - least)
        rewards = -x * (game.Q * x + 2 * (game.C * x.mean(1, keepdims=True) + c[now]))
        going, over, now = (stays, needs - x), now == d - 1, (now + 1) % d
        stays, needs = jax.lax.cond(
            over.any(),
            lambda: tuple(map(partial(jnp.where, over), arrive(t), going)),
            lambda: going,
        )
        period = jnp.broadcast_to(jnp.arange(d) == now[..., None], (*shape, d))
        parts = period, needs[..., None], shown[now, stays]
        seen = jnp.concatenate([part.astype(jnp.float32) for part in parts], -1)
        return (now, stays, needs, seen), rewards

    def arrive(t: Any) -> tuple[Any, Any]:
        stays = jax.random.randint(jax.random.fold_in(jax.random.key(0), t), shape, 0, count)
        return stays, energy[stays]

    clock = jnp.zeros((copies, 1), int)
    first = (clock, *arrive(0), jnp.zeros((*shape, 2 * d + 1), jnp.float32))
    compiled = jax.jit(lambda state: jax.lax.scan(step, state, jnp.arange(steps)))
    return lambda: jax.block_until_ready(compiled(first))
