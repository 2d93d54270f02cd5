"""Variants of the built-in games that only the studies play."""

import numpy as np

import nash_env
from nash_env.numerics.arrays import Floats


def rescaled_paper_game(scale: float, offset: float, seed: int = 0) -> nash_env.Game:
    """Return the paper's game, drawn with `seed`, with each cost J changed to scale·J + offset."""
    game = nash_env.paper_game(10, seed)
    return nash_env.CustomGame(
        lambda x: scale * game.price(x) + offset,
        game.action_sets,
        lambda x: scale * game.game_map(x),
        name=f"costs × {scale:g} + {offset:g}",
        quadratic=True,
    )


def uneven_curvature_game(seed: int = 0) -> nash_env.Game:
    """Return a quadratic game with very uneven curvature, drawn with `seed`.

    Four agents choose from balls in three dimensions. Each agent's cost has the curvatures 1, 10
    and 100 along randomly rotated axes.
    """
    rng = np.random.default_rng(seed)
    rotations = np.linalg.qr(rng.normal(size=(4, 3, 3)))[0]
    targets = rng.normal(0, 0.5, (4, 3))
    hessians = rotations * [1.0, 10, 100] @ rotations.mT

    def gradient_terms(x: Floats) -> tuple[Floats, Floats]:
        """Return the two terms of each agent's gradient at the joint action `x`, each (4, 3).

        The first comes from the agent's distance to its target, the second from the other agents.
        """
        return (hessians @ (x - targets)[..., None])[..., 0], 0.3 * (x.sum(0) - x)

    def costs(x: Floats) -> Floats:
        """Return each agent's cost (4,) at the joint action `x` (4, 3)."""
        target_term, coupling_term = gradient_terms(x)
        return np.asarray(((x - targets) * target_term / 2 + x * coupling_term).sum(1))

    sets = [nash_env.Ball(np.zeros(3), 1.5)] * 4
    return nash_env.CustomGame(
        costs, sets, lambda x: np.add(*gradient_terms(x)), name="uneven", quadratic=True
    )


def rough_prices(seed: int = 0) -> nash_env.Game:
    """Return the paper's game over 24 periods, whose prices are drawn independently with `seed`."""
    rng = np.random.default_rng(seed)
    return nash_env.ChargingGame(1.0, 1.0, rng.uniform(0, 5, (10, 24)), 6.0, rng.uniform(3, 60, 10))


def free_first_day() -> nash_env.Game:
    """Return a charging game in which every profile costs nothing for the first 200 rounds.

    After that, the first period is the cheapest.
    """
    cars = nash_env.ChargingGame(Q=0.0, C=0.0, c=[0, 0, 0], upper=6.0, energy=[2, 4, 5])
    return nash_env.with_prices(cars, [[0, 0, 0]] + [[1, 2, 3]] * 19, rounds_per_day=200)


def unbounded_cournot() -> nash_env.Game:
    """Return a Cournot game of two firms, whose upper bound of 1e6 stands for "unbounded".

    At the equilibrium, each firm produces 16/3.
    """
    return nash_env.CustomGame(
        lambda x: -x[:, 0] * (16 - x.sum()),
        [nash_env.Box(0, 1e6)] * 2,
        lambda x: x.sum() + x - 16,
        name="unbounded-cournot",
        quadratic=True,
    )


def unbounded_contest() -> nash_env.Game:
    """Return a game in which three agents bid up to 1e6 each for shares of a prize.

    At the equilibrium, each bids about 2. At large bids, the costs are almost linear.
    """
    return nash_env.CustomGame(
        lambda x: x[:, 0] - 10 * x[:, 0] / (1 + x.sum()),
        [nash_env.Box(0, 1e6)] * 3,
        lambda x: 1 - 10 * (1 + x.sum() - x) / (1 + x.sum()) ** 2,
        name="unbounded-contest",
    )


def nearly_charged() -> nash_env.Game:
    """Return a charging game of five cars that need only 3% of the energy that they could take.

    At the equilibrium, each car's profile therefore lies at the edge of its action set.
    """
    return nash_env.ChargingGame(0.3, 1.0, [1.2, 0.3, 1.8, 0.0, 0.9, 1.5], 3.0, [0.54] * 5)


def no_wear() -> nash_env.Game:
    """Return a charging game of twenty cars with no battery wear (Q = 0) and similar prices.

    A learner's errors fade only slowly in this game.
    """
    rng = np.random.default_rng(0)
    prices = rng.uniform(0, 0.5, (20, 6))
    energy = rng.uniform(0.5, 20, 20)
    return nash_env.ChargingGame(0.0, 1.0, prices, 6.0, energy)


def small_nights(upper: float = 4.0) -> nash_env.Game:
    """Return a small game of nights: three cars draw from twelve stays of four periods each.

    The stays need from 1 to 4 units of energy, and may take at most `upper` in a period.
    """
    pool = nash_env.ChargingGame(0.1, 1.0, [0, 1, 2, 3], upper, np.linspace(1, 4, 12))
    return nash_env.with_stays(pool, 3)
