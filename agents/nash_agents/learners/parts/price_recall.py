"""Recalling a night's live prices for a caller who asks a policy, where observations hide them."""

import numpy as np

from nash_agents.learners.parts.night_model import NightRecord
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers


class PriceRecall:
    """The last M observations that a policy was asked about, and each one's live prices so far."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.keep(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))

    def keep(self, observations: Floats, periods: Integers, prices: Floats) -> None:
        """Note `observations` (M, S, N, k), their `periods` (M,) and `prices` (M, S, N, d)."""
        self._observations, self._periods, self._prices = observations.copy(), periods, prices

    def earlier_prices(
        self, observations: Floats, periods: Integers, tonight: NightRecord
    ) -> Floats:
        """Return the live prices (M, S, N, d) that came before `observations` of these `periods`.

        A row goes on from the same row of the last question, or belongs to the night that the
        learner is playing, or repeats the last question. Any other is refused.
        """
        goes_on = repeats = np.zeros(len(periods), np.bool_)
        if len(periods) == len(self._periods):
            goes_on = periods == self._periods + 1
            repeats = (observations == self._observations).all((1, 2, 3))
        is_tonight = periods == tonight.periods
        if (is_lost := ~(goes_on | is_tonight | repeats) & (periods > 0)).any():
            raise InputError(
                f"mpc was asked about period {periods[is_lost][0]} of a night whose earlier prices "
                "it has not seen, and this game's observations hide them. Ask it about every "
                "period in order, with all copies in one call, or give the game price_history=True."
            )
        prices = np.repeat(tonight.live[None], len(periods), 0)
        if (is_recalled := goes_on | (repeats & ~is_tonight)).any():
            prices[is_recalled] = self._prices[is_recalled]
        return prices
