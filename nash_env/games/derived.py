"""Games that wrap another game and add something to it, such as a price for each unit of action."""

from typing import Protocol

from nash_env.games.base import Game, JointAction
from nash_env.numerics.arrays import Floats, dot


class Derived(Game):
    """A base class for wrappers, with the agents, the action sets and the costs of another game.

    Args:
        game: the wrapped game, which is kept as the attribute `game`.
        quadratic: whether the wrapper's game map is affine. None takes the wrapped game's value.
    """

    def __init__(self, game: Game, *, quadratic: bool | None = None) -> None:
        """Wrap `game`, and take over its name, its action sets and its flags.

        `quadratic` says whether the wrapper's cost gradients are affine in the joint action. None
        takes the value of `game`.
        """
        self.game = game
        self.name = game.name
        self.sets = game.sets
        self.action_sets = game.action_sets
        self.quadratic = game.quadratic if quadratic is None else quadratic
        self.exact_gradient = game.exact_gradient
        self.defined_outside = game.defined_outside
        self.agent_prefix = game.agent_prefix

    @property
    def plain(self) -> Game:
        """The wrapped game without any prices by day or shared limits."""
        return self.game.plain

    @property
    def n_agents(self) -> int:
        """The number of agents in the wrapped game."""
        return self.game.n_agents

    def joint(self, x: JointAction) -> Floats:
        """Return the joint action `x` as an array, checked by the wrapped game.

        The shape is (..., agents, d), or (agents, *strategy_shape) on nights. Raise InputError if
        `x` is not a joint action of that game.
        """
        return self.game.joint(x)

    def project(self, x: JointAction) -> Floats:
        """Return the joint action `x` projected onto the action sets of the wrapped game."""
        return self.game.project(x)

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The number of coordinates in each agent's action."""
        return self.game.dimensions

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        """The shape of one agent's part of a joint action in the wrapped game."""
        return self.game.strategy_shape

    def agent_name(self, index: int) -> str:
        """Return the wrapped game's name for the agent with this `index`."""
        return self.game.agent_name(index)

    def price(self, x: Floats) -> Floats:
        """Return each agent's cost in the wrapped game at the joint actions `x`.

        The shapes are (..., agents, d) -> (..., agents).
        """
        return self.game.price(x)

    def game_map(self, x: Floats) -> Floats:
        """Return each agent's cost gradient in the wrapped game at the joint actions `x`.

        Each gradient is in the agent's own action, and the result is shaped like `x`.
        """
        return self.game.game_map(x)

    def _unchecked_costs(self, joints: Floats) -> Floats:
        """Return the wrapped game's costs (k, agents) of k joint actions, even if not finite."""
        return self.game._unchecked_costs(joints)

    def map_error(self, x: Floats) -> Floats:
        """Return the numerical error of the wrapped game's game map at the joint action `x`.

        The result has an error for each entry of each agent's cost gradient, and is shaped like
        `x`.
        """
        return self.game.map_error(x)

    def verify(self) -> None:
        """Raise InputError if the wrapped game's gradient is found not to match its costs."""
        self.game.verify()

    def definition(self) -> tuple[object, ...]:
        """Return the values that identify this game, which are only the wrapped game."""
        return (self.game,)


class Surcharge(Protocol):
    """An extra cost that each agent pays on top of a game's costs."""

    def cost(self, x: Floats) -> Floats:
        """Return each agent's extra cost, (..., agents), at joint actions `x` (..., agents, d)."""

    def slope(self, x: Floats) -> Floats:
        """Return the gradient of each agent's extra cost in its own action, at joint actions `x`.

        The result broadcasts to the shape of `x`.
        """


class UnitPrices:
    """A surcharge with fixed `prices` for each unit of each coordinate, shape (1 or agents, d)."""

    def __init__(self, prices: Floats) -> None:
        """Store `prices`, what an agent pays for a unit of each coordinate, (1 or agents, d)."""
        self.prices = prices

    def cost(self, x: Floats) -> Floats:
        """Return what each agent pays for its action in `x`: (..., agents, d) -> (..., agents)."""
        return dot(self.prices, x)[..., 0]

    def slope(self, x: Floats) -> Floats:
        """Return the surcharge's gradient: the stored prices, (1 or agents, d), whatever `x` is."""
        return self.prices


class Surcharged(Derived):
    """A game without days or limits, whose costs are those of `game` plus a `surcharge`."""

    def __init__(self, game: Game, surcharge: Surcharge) -> None:
        """Wrap `game` so that each agent also pays `surcharge`, a function of the joint action.

        The result counts as quadratic only if `game` is, and the surcharge is a `UnitPrices`.
        """
        is_linear = isinstance(surcharge, UnitPrices)
        super().__init__(game, quadratic=game.quadratic & is_linear)
        self.surcharge = surcharge

    @property
    def plain(self) -> Game:
        """This game itself, because the surcharge is part of its costs."""
        return self

    def price(self, x: Floats) -> Floats:
        """Return each agent's cost at the joint actions `x`, including the surcharge.

        The shapes are (..., agents, d) -> (..., agents).
        """
        return self.game.price(x) + self.surcharge.cost(x)

    def game_map(self, x: Floats) -> Floats:
        """Return each agent's cost gradient at the joint actions `x`, including the surcharge.

        Each gradient is in the agent's own action, and the result is shaped like `x`.
        """
        return self.game.game_map(x) + self.surcharge.slope(x)

    def _unchecked_costs(self, joints: Floats) -> Floats:
        """Return the surcharged costs (k, agents) of k joint actions, even if not finite."""
        return self.game._unchecked_costs(joints) + self.surcharge.cost(joints)

    def definition(self) -> tuple[object, ...]:
        """Return the values that identify this game: the wrapped game and the surcharge."""
        return self.game, self.surcharge


def plus_prices(game: Game, prices: Floats) -> Game:
    """Return a game like `game` in which agents also pay unit `prices`, shape (1 or agents, d).

    The result has the class of `game` where that class can absorb prices, as a charging game can,
    and is a `Surcharged` otherwise. If all prices are zero, it is `game` itself.
    """
    if not prices.any():
        return game
    return game.absorbing(prices) or Surcharged(game, UnitPrices(prices))
