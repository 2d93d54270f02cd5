"""The stays of one or more pools as one table, laid out for the compiled loops of play."""

from collections.abc import Sequence

import numpy as np

from nash_env.nights.game import Nights
from nash_env.nights.observation import NightView
from nash_env.numerics.arrays import Floats
from nash_env.numerics.blocks import BLOCK


class StayTable:
    """Each game's K stays are columns, one game after another. The last column is an empty stay.

    Attributes:
        upper, later: a stay's limit in each period, and the sum of those after it, (d, columns).
        energy: what it needs on arrival.
        most_needed: what it needs with its battery at the lowest, or None if none discharges.
        last_periods: its last period with a limit above 0, or -1.
        presence: its chance of being there in each period, (columns, d).
        shown_limits: its limits as it observes them, with zeros after them.
    """

    def __init__(self, games: Sequence[Nights], view: NightView) -> None:
        needs = [game.needs for game in games]
        limits = _with_empty_stay([each.limits for each in needs])
        later = np.pad(limits[:, :0:-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1)))
        self.empty_stay = len(limits) - 1
        self.upper, self.later = np.ascontiguousarray(limits.T), np.ascontiguousarray(later.T)
        self.energy = _with_empty_stay([each.energy for each in needs])
        self.most_needed: Floats | None = None
        if "reserve" in view.live_parts:
            self.most_needed = _with_empty_stay([each.most_needed for each in needs])
        self.last_periods = np.count_nonzero(limits + later, axis=1) - 1
        self.presence = _with_empty_stay([each.presence for each in needs])
        shown = (limits / view.power_unit).astype(np.float32)
        self.shown_limits = np.pad(shown, ((0, 0), (0, view.steps + BLOCK)))


def _with_empty_stay(by_game: list[Floats]) -> Floats:
    return np.concatenate([*by_game, np.zeros_like(by_game[0][:1])])
