"""The five-firm Cournot market of Murphy, Sherali and Soyster (1982)."""

import numpy as np

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import Floats
from nash_env.sets import Box

# A firm's marginal cost at the quantity q is _UNIT_COST + (q/5)^(1/_BETA).
_UNIT_COST = np.array([10.0, 8, 6, 4, 2])
_BETA = np.array([1.2, 1.1, 1, 0.9, 0.8])
#: The price elasticity of demand.
_ELASTICITY = 1.1


def _price(q: Floats) -> float:
    """Return the market price when the five firms sell the quantities `q`."""
    return float((5000 / q.sum()) ** (1 / _ELASTICITY))


def _costs(x: Floats) -> Floats:
    """Return each firm's production cost minus its revenue, (5,), at quantities `x`, (5, 1)."""
    q = x[:, 0]
    average_cost = _UNIT_COST + _BETA / (1 + _BETA) * (q / 5) ** (1 / _BETA)
    return np.asarray(q * (average_cost - _price(q)))


def _gradient(x: Floats) -> Floats:
    """Return each firm's marginal cost minus marginal revenue, (5,), at quantities `x`, (5, 1)."""
    q = x[:, 0]
    marginal_revenue = _price(q) * (1 - q / (_ELASTICITY * q.sum()))
    return np.asarray(_UNIT_COST + (q / 5) ** (1 / _BETA) - marginal_revenue)


def cournot() -> CustomGame:
    """Return the built-in game "cournot".

    Five firms with rising marginal costs sell at the price (5000/Σq)^(1/1.1).

    In the returned game, each firm chooses its quantity q from [1, 150].
    """
    return CustomGame(_costs, [Box(1, 150)] * 5, _gradient, name="cournot", defined_outside=False)
