"""Games that are another game, and something more."""

from typing import Protocol

from nash_env.games.base import Game, JointAction
from nash_env.numerics.arrays import Floats, dot

_INHERITED = (
    "name", "sets", "action_sets", "quadratic", "exact_gradient", "defined_outside", "agent_prefix",
)  # fmt: skip


class Derived(Game):
    """Has the agents, the sets and the costs of `game`."""

    def __init__(self, game: Game) -> None:
        self.game = game
        vars(self).update({name: getattr(game, name) for name in _INHERITED})

    @property
    def plain(self) -> Game:
        return self.game.plain

    @property
    def n_agents(self) -> int:
        return self.game.n_agents

    def joint(self, x: JointAction) -> Floats:
        return self.game.joint(x)

    def project(self, x: JointAction) -> Floats:
        return self.game.project(x)

    @property
    def dimensions(self) -> tuple[int, ...]:
        return self.game.dimensions

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        return self.game.strategy_shape

    def agent_name(self, index: int) -> str:
        return self.game.agent_name(index)

    def price(self, x: Floats) -> Floats:
        return self.game.price(x)

    def game_map(self, x: Floats) -> Floats:
        return self.game.game_map(x)

    def _unchecked_costs(self, joints: Floats) -> Floats:
        return self.game._unchecked_costs(joints)

    def map_error(self, x: Floats) -> Floats:
        return self.game.map_error(x)

    def verify(self) -> None:
        self.game.verify()

    def definition(self) -> tuple[object, ...]:
        return (self.game,)


class Surcharge(Protocol):
    """What each agent pays on top, (..., N), and its slope in that agent's own action."""

    def cost(self, x: Floats) -> Floats: ...
    def slope(self, x: Floats) -> Floats: ...


class UnitPrices:
    """A price for each unit of each coordinate, (1 or N, d)."""

    def __init__(self, prices: Floats) -> None:
        self.prices = prices

    def cost(self, x: Floats) -> Floats:
        return dot(self.prices, x)[..., 0]

    def slope(self, x: Floats) -> Floats:
        return self.prices


class Surcharged(Derived):
    """An ordinary game, whose costs are those of `game` and a surcharge."""

    def __init__(self, game: Game, surcharge: Surcharge) -> None:
        super().__init__(game)
        self.surcharge = surcharge
        vars(self)["quadratic"] &= isinstance(surcharge, UnitPrices)

    @property
    def plain(self) -> Game:
        return self

    def price(self, x: Floats) -> Floats:
        return self.game.price(x) + self.surcharge.cost(x)

    def game_map(self, x: Floats) -> Floats:
        return self.game.game_map(x) + self.surcharge.slope(x)

    def _unchecked_costs(self, joints: Floats) -> Floats:
        return self.game._unchecked_costs(joints) + self.surcharge.cost(joints)

    def definition(self) -> tuple[object, ...]:
        return self.game, self.surcharge


def plus_prices(game: Game, prices: Floats) -> Game:
    """An ordinary game with unit `prices` (1 or N, d) on top. A charging game stays one."""
    if not prices.any():
        return game
    return game.absorbing(prices) or Surcharged(game, UnitPrices(prices))
