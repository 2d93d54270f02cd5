"""A game made from people's files, and what selfish charging does in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nash_env.equilibrium.social import social_optimum
from nash_env.equilibrium.solving import solve
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats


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
    """

    actions: Floats
    load_kw: Floats
    peak_kw: float
    total_peak_kw: float
    bill: float
    cost: float


@dataclass(frozen=True, eq=False)
class Fleet:
    """A game, and where it came from.

    Attributes:
        game: One agent a stay, in order of arrival.
        times: The start of each period and the end of the last, (d + 1,).
        prices: The spot price per kWh, (d,).
        base_load_kw: The scaled base load, (d,).
        slope: The rise of the price per kW of load.
        currency: That of the prices, where their file names it.
        left_out: The number of valid stays that are not in the game, by reason.
        warnings: What was assumed in joining the files, and in reading those given as paths.
    """

    game: ChargingGame
    times: pd.DatetimeIndex
    prices: Floats
    base_load_kw: Floats
    slope: float
    currency: str | None
    left_out: dict[str, int]
    warnings: list[str]

    def outcomes(self) -> dict[str, Outcome]:
        """Those of "charge on arrival", the "equilibrium" and the "social optimum"."""
        charged = np.minimum(np.cumsum(self.game.upper, axis=1), self.game.energy[:, None])
        return {
            "charge on arrival": self._outcome(np.diff(charged, axis=1, prepend=0.0)),
            "equilibrium": self._outcome(solve(self.game).actions),
            "social optimum": self._outcome(social_optimum(self.game).actions),
        }

    def _outcome(self, actions: Floats) -> Outcome:
        energy = actions.sum(axis=0)
        load = energy / ((self.times[1] - self.times[0]).total_seconds() / 3600)
        total = load + self.base_load_kw
        bill = float((self.prices + self.slope * total) @ energy)
        cost = float(self.game.costs(actions).sum())
        return Outcome(actions, load, float(load.max()), float(total.max()), bill, cost)
