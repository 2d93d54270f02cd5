"""`with_stays`, which validates a user's pool of stays and builds a game of nights from it."""

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError, require_known
from nash_env.games.base import Game, require_game
from nash_env.games.charging import ChargingGame
from nash_env.games.posted.season import Season
from nash_env.games.tariff import Tariff
from nash_env.nights.game import BILLS, NO_LIMITS, Nights
from nash_env.nights.options import NightOptions
from nash_env.numerics.arrays import as_count
from nash_env.system.memory import refuse_if_out_of_memory


@refuse_if_out_of_memory("This game")
def with_stays(
    pool: Game,
    n_agents: int = 20,
    bills: str = "period",
    *,
    scenarios: ArrayLike | None = None,
    chances: ArrayLike | None = None,
    price_history: bool = True,
    discharge: ArrayLike | None = None,
    early: ArrayLike | None = None,
    shortfall: float = 0.0,
) -> Nights | Season:
    """Build a game in which, each night, each agent draws a stay from `pool` and charges it.

    A night is played period by period. The draws are uniform and independent, and an agent sees
    only its own stay. `solve` gives the equilibrium profile of each stay, in each of any scenarios,
    and `nash_gap` takes such profiles. The result is a `Season` if `pool` has prices by day.

    Args:
        pool: a charging game whose K cars are the stays, perhaps with prices by day. A stay may
            be empty. Q and C must be numbers, and c the same for all.
        n_agents: the number of cars in a night.
        bills: "period", where a reward is that period's negated cost; or "night", where it is 0
            until the last step pays the whole bill.
        scenarios: live prices, (S, d). Each night one row is drawn for all cars. A car pays
            `scenarios[s, t]` more for each unit in period t, and sees that price before it acts.
        chances: the probabilities of the scenarios, (S,). By default they are equal.
        price_history: whether a car also sees tonight's earlier live prices.
        discharge: a number, or one for each stay. A car may then give back up to its limit in a
            period, and is paid the same price. Its battery may fall this far below the charge that
            it came with, and never rises above what it came for.
        early: `early[j - 1]` is the chance that a car which is still there leaves j periods before
            its last, at the end of a period. A stay runs from its first to its last period with a
            limit above 0.
        shortfall: what each unit costs that a car lacks when it leaves early.

    >>> from nash_env import ChargingGame, solve
    >>> pool = ChargingGame(Q=1.0, C=1.0, c=[0, 1], upper=6.0, energy=[0, 4])
    >>> solve(with_stays(pool, n_agents=2)).actions.round(3)
    array([[0.   , 0.   ],
           [2.222, 1.778]])
    """
    require_game(pool)
    require_known("way of billing", [bills], BILLS)
    n_agents = as_count(n_agents, "n_agents")
    cars = pool.plain
    tariff = pool.tariff
    if pool.limits:
        raise InputError(f"{NO_LIMITS} Pass the pool without its limits.")
    if not isinstance(cars, ChargingGame):
        raise InputError(
            f"A pool of stays is a ChargingGame, not {cars!r}. Build one with a car for each stay."
        )
    _require_common_costs(cars, tariff)

    options = NightOptions.validated(
        *cars.sets.shape,
        scenarios=scenarios,
        chances=chances,
        price_history=price_history,
        discharge=discharge,
        early=early,
        shortfall=shortfall,
    )
    nights = Nights(cars, n_agents, bills, options)
    nights.name = pool.name
    if not tariff.by_day:
        return nights
    held_out = tariff.held_out[:, 0] if len(tariff.held_out) else None
    return Season(nights, tariff.prices[:, 0], tariff.rounds_per_day, tariff.announced, held_out)


def _require_common_costs(cars: ChargingGame, tariff: Tariff) -> None:
    """Raise `InputError` unless Q and C are numbers >= 0, and all `cars` pay the same prices.

    Q is the cars' cost of wear, and C the slope of their price. The prices are the base prices c of
    `cars`, and those of each day and test day of `tariff`.
    """
    for name, term in (("Q", cars.wear), ("C", cars.slope)):
        if not term.diagonal or np.ptp(term.values) or term.values.min() < 0:
            raise InputError(
                f"The exact equilibrium of nights needs {name} to be one number, of at least 0, "
                "for all stays and periods."
            )
    for name, prices in (
        ("c", cars.c),
        ("each day's price", tariff.prices),
        ("each test day's price", tariff.held_out),
    ):
        if prices.ndim > 1 and prices.size and np.ptp(prices, axis=-2).any():
            raise InputError(
                f"All cars of a night pay one price, so {name} must be the same for all stays."
            )
