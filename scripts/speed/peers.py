"""The steps of our environments written in JAX, as peers for the benchmark, in float64 too."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import nash_env


def _import_jax() -> tuple[Any, Any]:
    """Import JAX, switch on its float64 for the whole process, and return (jax, jax.numpy)."""
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def project(y: Any, energy: Any) -> Any:
    """Return the projection of `y` (4 periods, ...) onto the paper's action sets, in JAX.

    A profile must lie in [0, 6] in each period, and sum to its car's `energy` (...). The projection
    is clip(y - shift, 0, 6), whose sum is piecewise linear in the shift. All eight kinks are tried,
    so that no sort is needed, and the shift is interpolated between the two that enclose it. JAX is
    switched to float64 for the whole process.
    """
    _, jnp = _import_jax()
    # The nearest kink below the right shift, with the excess energy there; and the same above.
    below = jnp.full_like(energy, -jnp.inf)
    surplus = jnp.zeros_like(energy)
    above = -below
    deficit = surplus
    for kink in [y[k] - bound for bound in (0.0, 6.0) for k in range(4)]:
        excess = sum(jnp.clip(y[k] - kink, 0.0, 6.0) for k in range(4)) - energy
        is_nearer_below = (excess >= 0) & (kink > below)
        is_nearer_above = (excess < 0) & (kink < above)
        below = jnp.where(is_nearer_below, kink, below)
        surplus = jnp.where(is_nearer_below, excess, surplus)
        above = jnp.where(is_nearer_above, kink, above)
        deficit = jnp.where(is_nearer_above, excess, deficit)
    shift = below + surplus * (above - below) / (surplus - deficit)
    return jnp.clip(y - shift, 0.0, 6.0)


def make_paper_stepper(copies: int, steps: int) -> Callable[[], None]:
    """Return a function that steps `copies` copies of the paper's game `steps` times, in JAX.

    The step is compiled with `jit`. Its actions are already on the device, with the periods along
    the first axis, which is the layout that suits JAX. JAX is switched to float64 for the whole
    process.
    """
    jax, jnp = _import_jax()
    game = nash_env.paper_game()
    c = jnp.asarray(game.c.T[:, None])
    energy = jnp.asarray(np.tile(game.energy, (copies, 1)))
    actions = jnp.asarray(np.random.default_rng(0).uniform(-1, 1, (4, copies, 10)), jnp.float32)

    def step(actions: Any, energy: Any) -> Any:
        """Play normalized `actions` (periods, copies, agents) for cars that need `energy`.

        The actions lie in [-1, 1], and `energy` is (copies, agents). Return constant observations
        (copies, agents, 2), the rewards (copies, agents), and the feasible profiles that were
        played, in the shape of `actions`.
        """
        x = project(3 + 3 * actions.astype(jnp.float64), energy)
        bills = x * (x + 2 * (x.mean(-1, keepdims=True) + c))
        return jnp.ones((copies, 10, 2), jnp.float32), -sum(bills[k] for k in range(4)), x

    compiled = jax.jit(step)

    def run() -> None:
        """Play `steps` compiled steps of the paper's game with fixed actions, awaiting each."""
        for _ in range(steps):
            jax.block_until_ready(compiled(actions, energy))

    return run


def make_nights_stepper(copies: int, steps: int) -> Callable[[], None]:
    """Return a function that steps `copies` copies of the game `nights` `steps` times, in JAX.

    All steps run as one `scan` under `jit`, with fixed random actions. Each observation replaces
    the one before, and never leaves the device. JAX is switched to float64 for the whole process.
    """
    jax, jnp = _import_jax()
    game = nash_env.make_game("nights")
    assert isinstance(game, nash_env.Nights)
    n_stays, n_periods = game.sets.shape
    shape = (copies, game.n_agents)
    upper, energy, c = map(jnp.asarray, (game.pool.upper.T, game.pool.energy, game.c))
    # By period and stay: what the car can still take after that period, and the limits it sees.
    later_capacity = upper[::-1].cumsum(0)[::-1] - upper
    padded = np.pad(game.pool.upper, ((0, 0), (0, n_periods)))
    coming_limits = jnp.asarray(
        [padded[:, t : t + n_periods] for t in range(n_periods)], jnp.float32
    )
    actions = jnp.asarray(np.random.default_rng(0).uniform(-1, 1, shape), jnp.float32)

    def step(state: Any, t: Any) -> tuple[Any, Any]:
        """Play one period with fixed actions, and return the next state and the rewards.

        A `state` is (period, each car's stay, each car's remaining need, observations), with the
        copies on each first axis. The rewards are (copies, agents). After the last period of a
        night, all cars draw new stays, seeded by the step number `t`.
        """
        period, stays, needs, _ = state
        max_energy = jnp.minimum(upper[period, stays], needs)
        min_energy = jnp.clip(needs - later_capacity[period, stays], 0, max_energy)
        x = min_energy + (1 + jnp.clip(actions, -1, 1)) / 2 * (max_energy - min_energy)
        rewards = -x * (game.Q * x + 2 * (game.C * x.mean(1, keepdims=True) + c[period]))

        same_cars = (stays, needs - x)
        is_night_over = period == n_periods - 1
        period = (period + 1) % n_periods
        stays, needs = jax.lax.cond(
            is_night_over.any(),
            lambda: tuple(map(partial(jnp.where, is_night_over), draw_stays(t), same_cars)),
            lambda: same_cars,
        )

        one_hot_period = jnp.broadcast_to(
            jnp.arange(n_periods) == period[..., None], (*shape, n_periods)
        )
        parts = one_hot_period, needs[..., None], coming_limits[period, stays]
        observations = jnp.concatenate([part.astype(jnp.float32) for part in parts], -1)
        return (period, stays, needs, observations), rewards

    def draw_stays(t: Any) -> tuple[Any, Any]:
        """Draw a stay for every car, and return the stays' indices and the energy that they need.

        Both are (copies, agents). The draw is seeded by the step number `t`.
        """
        stays = jax.random.randint(jax.random.fold_in(jax.random.key(0), t), shape, 0, n_stays)
        return stays, energy[stays]

    first_period = jnp.zeros((copies, 1), int)
    first_state = (
        first_period,
        *draw_stays(0),
        jnp.zeros((*shape, 2 * n_periods + 1), jnp.float32),
    )
    compiled = jax.jit(lambda state: jax.lax.scan(step, state, jnp.arange(steps)))
    return lambda: jax.block_until_ready(compiled(first_state))
