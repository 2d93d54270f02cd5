"""The smallest game that is monotone but not strictly so, where gradient play circles."""

from nash_env.games.custom import CustomGame
from nash_env.sets import Box


def bilinear() -> CustomGame:
    """Return the built-in game "bilinear".

    The zero-sum game J₁ = xy = -J₂ on [-1, 1]², with its only equilibrium at zero.

    The returned game has two agents, of which the first chooses x and the second y.
    """
    return CustomGame(
        costs=lambda x: [x[0, 0] * x[1, 0], -x[0, 0] * x[1, 0]],
        action_sets=[Box(-1, 1)] * 2,
        gradient=lambda x: [x[1], -x[0]],
        name="bilinear",
        quadratic=True,
    )
