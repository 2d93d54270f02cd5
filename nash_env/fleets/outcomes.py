"""A game made from people's files, and what selfish charging does in it."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from nash_env.equilibrium.social import social_optimum
from nash_env.equilibrium.solving import solve
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats

LIMITED = "limited equilibrium"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one way of charging comes to. Money is in the currency of the prices.

    Attributes:
        actions: kWh for each car and period, (N, d).
        load_kw: The fleet's load, (d,).
        peak_kw: The fleet's highest load.
        total_peak_kw: The highest load of the fleet and the base load together.
        bill: What the fleet pays for its energy.
        cost: The bill plus battery wear, which is the sum of the game's costs.
        tolls: Under a limit, the toll per kWh in each period, (d,). No figure above includes it.
        tolls_unique: Whether no other tolls would lead to the same charging.
    """

    actions: Floats
    load_kw: Floats
    peak_kw: float
    total_peak_kw: float
    bill: float
    cost: float
    tolls: Floats | None = None
    tolls_unique: bool = True


@dataclass(frozen=True, eq=False)
class Fleet:
    """A game, and where it came from.

    Attributes:
        game: One agent a stay, in order of arrival; with its limit and its days, if any.
        times: The start of each period and the end of the last, (d + 1,).
        prices: The spot price per kWh, (d,).
        base_load_kw: The scaled base load, (d,).
        slope: The rise of the price per kW of load.
        currency: That of the prices, where their file names it.
        left_out: The number of valid stays that are not in the game, by reason.
        warnings: What was assumed in joining the files, and in reading those given as paths.
        window_game: The game at the window's own prices, to which all the rest belongs.
        limit_kw: The site's limit, or None.
    """

    game: Game
    times: pd.DatetimeIndex
    prices: Floats
    base_load_kw: Floats
    slope: float
    currency: str | None
    left_out: dict[str, int]
    warnings: list[str]
    window_game: Game
    limit_kw: float | None

    def outcomes(self) -> dict[str, Outcome]:
        """Those of "charge on arrival", the "equilibrium" and the "social optimum".

        These three ignore any limit. With one, there is a "limited equilibrium" too.
        """
        cars = cast(ChargingGame, self.window_game.plain)
        charged = np.minimum(np.cumsum(cars.upper, axis=1), cars.energy[:, None])
        found = {
            "charge on arrival": self._outcome(np.diff(charged, axis=1, prepend=0.0)),
            "equilibrium": self._outcome(solve(cars).actions),
            "social optimum": self._outcome(social_optimum(cars).actions),
        }
        if self.limit_kw is not None:
            limited = solve(self.window_game)
            found[LIMITED] = replace(
                self._outcome(limited.actions),
                tolls=limited.tolls,
                tolls_unique=limited.tolls_unique,
            )
        return found

    def _outcome(self, actions: Floats) -> Outcome:
        energy = actions.sum(axis=0)
        load = energy / ((self.times[1] - self.times[0]).total_seconds() / 3600)
        total = load + self.base_load_kw
        bill = float((self.prices + self.slope * total) @ energy)
        cost = float(self.window_game.costs(actions).sum())
        return Outcome(actions, load, float(load.max()), float(total.max()), bill, cost)
