"""Variants of the built-in games that only the studies play."""

import numpy as np

import nash_env
from nash_env.numerics.arrays import Floats


def rescaled(scale: float, offset: float, seed: int = 0) -> nash_env.Game:
    """The paper's game with every cost in other units."""
    game = nash_env.paper_game(10, seed)
    return nash_env.CustomGame(
        lambda x: scale * game.price(x) + offset,
        game.action_sets,
        lambda x: scale * game.game_map(x),
        name=f"costs × {scale:g} + {offset:g}",
        quadratic=True,
    )


def uneven(seed: int = 0) -> nash_env.Game:
    """Four agents in balls, each with curvatures of 1, 10 and 100 along its own turned axes."""
    rng = np.random.default_rng(seed)
    axes, aims = np.linalg.qr(rng.normal(size=(4, 3, 3)))[0], rng.normal(0, 0.5, (4, 3))
    hessians = axes * [1.0, 10, 100] @ axes.mT

    def parts(x: Floats) -> tuple[Floats, Floats]:
        return (hessians @ (x - aims)[..., None])[..., 0], 0.3 * (x.sum(0) - x)

    def costs(x: Floats) -> Floats:
        own, others = parts(x)
        return np.asarray(((x - aims) * own / 2 + x * others).sum(1))

    sets = [nash_env.Ball(np.zeros(3), 1.5)] * 4
    return nash_env.CustomGame(
        costs, sets, lambda x: np.add(*parts(x)), name="uneven", quadratic=True
    )


def rough_prices(seed: int = 0) -> nash_env.Game:
    """The paper's game over 24 periods, so that neighbouring prices have nothing in common."""
    rng = np.random.default_rng(seed)
    return nash_env.ChargingGame(1.0, 1.0, rng.uniform(0, 5, (10, 24)), 6.0, rng.uniform(3, 60, 10))


def free_first_day() -> nash_env.Game:
    """For 200 rounds every profile costs nothing, and from then on the first period is cheapest."""
    cars = nash_env.ChargingGame(Q=0.0, C=0.0, c=[0, 0, 0], upper=6.0, energy=[2, 4, 5])
    return nash_env.with_prices(cars, [[0, 0, 0]] + [[1, 2, 3]] * 19, rounds_per_day=200)


def unbounded_cournot() -> nash_env.Game:
    """Two firms that each make 16/3, with 1e6 for "unbounded"."""
    return nash_env.CustomGame(
        lambda x: -x[:, 0] * (16 - x.sum()),
        [nash_env.Box(0, 1e6)] * 2,
        lambda x: x.sum() + x - 16,
        name="unbounded-cournot",
        quadratic=True,
    )


def unbounded_contest() -> nash_env.Game:
    """Three bid about 2 each for shares of a prize. At large bids, the costs are almost linear."""
    return nash_env.CustomGame(
        lambda x: x[:, 0] - 10 * x[:, 0] / (1 + x.sum()),
        [nash_env.Box(0, 1e6)] * 3,
        lambda x: 1 - 10 * (1 + x.sum() - x) / (1 + x.sum()) ** 2,
        name="unbounded-contest",
    )


def nearly_charged() -> nash_env.Game:
    """Five cars need 3% of what they could take, so each ends up at the edge of its set."""
    return nash_env.ChargingGame(0.3, 1.0, [1.2, 0.3, 1.8, 0.0, 0.9, 1.5], 3.0, [0.54] * 5)


def no_wear() -> nash_env.Game:
    """Twenty cars with Q = 0, whose prices differ a little, so that errors fade slowly."""
    rng = np.random.default_rng(0)
    prices, energy = rng.uniform(0, 0.5, (20, 6)), rng.uniform(0.5, 20, 20)
    return nash_env.ChargingGame(0.0, 1.0, prices, 6.0, energy)


def small_nights(upper: float = 4.0) -> nash_env.Game:
    """Three cars draw from twelve stays of four periods, whose needs differ fourfold."""
    pool = nash_env.ChargingGame(0.1, 1.0, [0, 1, 2, 3], upper, np.linspace(1, 4, 12))
    return nash_env.with_stays(pool, 3)


def _with_one_bill(name: str) -> nash_env.Game:
    original = nash_env.make_game(name)
    nights, tariff = original.plain, original.tariff
    assert isinstance(nights, nash_env.Nights)
    game: nash_env.Game = nash_env.with_stays(nights.pool, nights.n_agents, bills="night")
    if tariff.by_day:
        game = nash_env.with_prices(
            game,
            tariff.prices[:, 0],
            tariff.rounds_per_day,
            tariff.announced,
            tariff.held_out[:, 0],
        )
    game.name = name
    return game


def nights_one_bill() -> nash_env.Game:
    """`nights`, where a car learns only the whole night's bill."""
    return _with_one_bill("nights")


def priced_nights_one_bill() -> nash_env.Game:
    """`priced-nights`, where a car learns only the whole night's bill."""
    return _with_one_bill("priced-nights")
