"""The stays of one or more pools as one table, laid out for the kernels that play a night."""

from collections.abc import Sequence

import numpy as np

from nash_env.nights.game import Nights
from nash_env.nights.observation import NightView
from nash_env.numerics.arrays import Floats
from nash_env.numerics.blocks import BLOCK


class StayTable:
    """The stays of all `games`, numbered one game after another, and then one empty stay.

    `view` gives the units and the parts of an observation.

    Attributes:
        empty_stay: the index of the empty stay, which a car gets when it leaves early.
        limits: each stay's limit in each period, (periods, stays).
        later_limits: the sum of each stay's limits after each period, (periods, stays).
        energy: what each stay needs on arrival.
        max_needs: what each stay needs with its battery at the lowest, or None if none discharges.
        last_periods: each stay's last period with a limit above 0, or -1 if it has none.
        presence: the probability that a stay has not left before each period, (stays, periods).
        observed_limits: each stay's limits in the units of an observation, followed by zeros,
            (stays, 2·periods + BLOCK).
    """

    def __init__(self, games: Sequence[Nights], view: NightView) -> None:
        """Tabulate the limits and needs of all stays of `games`, and of one last, empty stay.

        The stays are numbered one game after another. `view` gives the unit in which limits are
        observed, and whether a car sees the energy that it could give back.
        """
        pools = [game.needs for game in games]
        limits = _concatenate_with_empty_stay([pool.limits for pool in pools])
        later_limits = np.pad(limits[:, :0:-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))

        self.empty_stay = len(limits) - 1
        self.limits = np.ascontiguousarray(limits.T)
        self.later_limits = np.ascontiguousarray(later_limits.T)
        self.energy = _concatenate_with_empty_stay([pool.energy for pool in pools])
        self.max_needs: Floats | None = None
        if "reserve" in view.live_parts:
            self.max_needs = _concatenate_with_empty_stay([pool.max_needs for pool in pools])
        self.last_periods = np.count_nonzero(limits + later_limits, axis=1) - 1
        self.presence = _concatenate_with_empty_stay([pool.presence for pool in pools])

        scaled_limits = (limits / view.power_unit).astype(np.float32)
        self.observed_limits = np.pad(scaled_limits, ((0, 0), (0, view.steps + BLOCK)))


def _concatenate_with_empty_stay(by_game: list[Floats]) -> Floats:
    """Concatenate each game's array, which has a row for each stay, and append a row of zeros."""
    return np.concatenate([*by_game, np.zeros_like(by_game[0][:1])])
