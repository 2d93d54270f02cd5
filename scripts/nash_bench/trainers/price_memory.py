"""A memory of tonight's live prices, for a network in a game that shows only the present one."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray


class PriceMemory:
    """Appends the live prices seen so far tonight to each observation, one for each period.

    Args:
        fields: an environment's `fields`, which say where each part of an observation is.
        enabled: whether to remember at all. Even if so, observations pass unchanged unless they
            show a live price and do not show the past ones.

    Attributes:
        size: how many numbers are appended to an observation, which may be 0.
    """

    def __init__(self, fields: Mapping[str, slice], enabled: bool) -> None:
        """Start an empty memory for observations with these `fields`, if `enabled` and needed."""
        self._fields = fields
        self._prices = np.zeros(0, np.float32)
        self.size = 0
        if enabled and "live_price" in fields and "past_prices" not in fields:
            self.size = fields["period"].stop - fields["period"].start

    def extend(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """Remember the live price in `observations`, and return them with tonight's appended.

        `observations` are (copies, agents, features), and must come in the order of the periods.
        The place of a period that is still to come holds 0.
        """
        if not self.size:
            return observations
        period = observations[..., self._fields["period"]]  # one-hot
        night_begins = period[..., 0].all()
        if night_begins or self._prices.shape != period.shape:
            self._prices = np.zeros_like(period)
        live_price = observations[..., self._fields["live_price"]]
        self._prices = np.where(period, live_price, self._prices)
        return np.concatenate([observations, self._prices], -1)
