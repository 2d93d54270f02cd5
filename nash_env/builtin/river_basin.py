"""The river basin game of Krawczyk and Uryasev (2000)."""

import numpy as np

from nash_env.games.base import Game
from nash_env.games.custom import CustomGame
from nash_env.games.posted.posting import with_limits
from nash_env.sets import Box

# A firm's production cost for the quantity x is _LINEAR·x + _SQUARE·x².
_LINEAR = np.array([[0.10], [0.12], [0.15]])
_SQUARE = np.array([[0.01], [0.05], [0.01]])
#: The pollution at each station for each unit that a firm produces, shape (stations, firms).
_POLLUTION = np.array([[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]])


def river_basin() -> Game:
    """Return the built-in game "river-basin".

    Three firms sell at 3 - 0.01·Σx, and two stations each allow a pollution of 100.

    In the returned game, each firm chooses its quantity x from [0, 100], and the stations are two
    shared limits.
    """
    game = CustomGame(
        lambda x: (x * (_LINEAR + _SQUARE * x - 3 + 0.01 * x.sum(-2, keepdims=True)))[..., 0],
        [Box(0, 100)] * 3,
        lambda x: _LINEAR + 2 * _SQUARE * x - 3 + 0.01 * (x.sum() + x),
        name="river-basin",
        quadratic=True,
        vectorized=True,
    )
    return with_limits(game, A=_POLLUTION[..., None], b=[100, 100])
