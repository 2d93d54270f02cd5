"""The bilinear game, moved so that a learner which stays at the centre does not win it."""

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import Floats
from nash_env.sets import Box

_A, _B = 0.5, -0.4


def _costs(x: Floats) -> list[float]:
    first = (x[0, 0] - _A) * (x[1, 0] - _B)
    return [first, -first]


def shifted_bilinear() -> CustomGame:
    """J₁ = (x - 0.5)(y + 0.4) = -J₂ on [-1, 1]², with its only equilibrium at (0.5, -0.4)."""
    return CustomGame(
        costs=_costs,
        action_sets=[Box(-1, 1)] * 2,
        gradient=lambda x: [x[1] - _B, _A - x[0]],
        name="shifted-bilinear",
        quadratic=True,
    )
