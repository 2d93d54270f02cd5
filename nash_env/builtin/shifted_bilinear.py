"""The bilinear game, shifted so that the sets' centre, where learners start, is no equilibrium."""

from nash_env.games.custom import CustomGame
from nash_env.numerics.arrays import Floats
from nash_env.sets import Box

# The two agents' actions at the equilibrium.
_FIRST_EQUILIBRIUM = 0.5
_SECOND_EQUILIBRIUM = -0.4


def _costs(x: Floats) -> list[float]:
    """Return the two agents' costs, which sum to zero, at the joint action `x` of shape (2, 1).

    The first agent's cost is (x₁ - 0.5)(x₂ + 0.4).
    """
    first_cost = (x[0, 0] - _FIRST_EQUILIBRIUM) * (x[1, 0] - _SECOND_EQUILIBRIUM)
    return [first_cost, -first_cost]


def shifted_bilinear() -> CustomGame:
    """Return the built-in game "shifted-bilinear".

    J₁ = (x - 0.5)(y + 0.4) = -J₂ on [-1, 1]², with its only equilibrium at (0.5, -0.4).

    The returned game has two agents, of which the first chooses x and the second y.
    """
    return CustomGame(
        costs=_costs,
        action_sets=[Box(-1, 1)] * 2,
        gradient=lambda x: [x[1] - _SECOND_EQUILIBRIUM, _FIRST_EQUILIBRIUM - x[0]],
        name="shifted-bilinear",
        quadratic=True,
    )
