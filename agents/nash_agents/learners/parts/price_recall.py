"""Remembering live prices between calls of `MPC.respond_many`, where observations hide them."""

import numpy as np

from nash_agents.learners.parts.night_model import NightRecord
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, Integers


class PriceRecall:
    """The last batch of observations that `mpc` responded to, and each one's live prices so far."""

    def __init__(self) -> None:
        """Start with no observations remembered."""
        self.forget()

    def forget(self) -> None:
        """Forget the observations, periods and live prices that `remember` last stored."""
        self.remember(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))

    def remember(self, observations: Floats, periods: Integers, prices: Floats) -> None:
        """Store a batch of `observations`, their `periods` and live `prices`, in place of the last.

        The shapes are (batch, seeds, agents, features), (batch,) and
        (batch, seeds, agents, periods).
        """
        self._observations = observations.copy()
        self._periods = periods
        self._prices = prices

    def earlier_prices(
        self, observations: Floats, periods: Integers, tonight: NightRecord
    ) -> Floats:
        """Return the live prices that came before each of a batch of `observations`.

        `observations` are (batch, seeds, agents, features), and `periods`, (batch,), holds the
        period of each. The result is (batch, seeds, agents, periods), and is valid only before each
        entry's period. An entry's prices come from the first case that applies:

        1. It is one period after the same entry of the remembered batch: that entry's prices.
        2. It is in the period that the learner is playing: the prices in `tonight`.
        3. It repeats the same entry of the remembered batch: that entry's prices.

        Raise InputError for any other entry, unless it is in period 0 and needs no earlier prices.
        """
        continues = repeats = np.zeros(len(periods), np.bool_)
        if len(periods) == len(self._periods):
            continues = periods == self._periods + 1
            repeats = (observations == self._observations).all((1, 2, 3))
        is_tonight = periods == tonight.periods
        is_unknown = ~(continues | is_tonight | repeats) & (periods > 0)
        if is_unknown.any():
            period = periods[is_unknown][0]
            raise InputError(
                f"mpc was asked about period {period} of a night whose earlier prices it has not "
                "seen, and this game's observations hide them. Ask it about every period in order, "
                "with all copies in one call, or give the game price_history=True."
            )

        prices = np.repeat(tonight.live[None], len(periods), 0)
        is_remembered = continues | (repeats & ~is_tonight)
        if is_remembered.any():
            prices[is_remembered] = self._prices[is_remembered]
        return prices
