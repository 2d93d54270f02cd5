"""What every game offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import CostOverflowError, InputError
from nash_env.games.differences import OwnCost
from nash_env.games.limits import Limits, Linear
from nash_env.games.tariff import Tariff
from nash_env.numerics.arrays import Floats, Integers, as_finite, as_floats
from nash_env.numerics.attributes import SetOnce
from nash_env.sets import ActionSet
from nash_env.sets.stacking import Roster, pad
from nash_env.system.memory import within_memory

JointAction = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]
#: From the tolls (M,) and the meter's usage less the limits (M,), the next round's tolls.
Operator = Callable[[Floats, Floats], Floats]


def require_game(game: object) -> None:
    """Refuse what is no game, and a subclass whose own costs would be ignored."""
    if not isinstance(game, Game):
        raise InputError(
            f"Expected a game, not {type(game).__name__}. An environment has its own in "
            "env.unwrapped.game, and make_game builds one from a name or a file."
        )
    for owner in type(game).__mro__:
        for name in vars(owner).get("final_methods", ()):
            if getattr(type(game), name) is not getattr(owner, name):
                raise InputError(
                    f"{type(game).__name__} overrides {owner.__name__}.{name}, which environments "
                    "and solvers do not call. For other costs, use "
                    "nash_env.CustomGame(game.costs, game.action_sets)."
                )


class Game(SetOnce, ABC):
    """N agents, each choosing from its own convex set to lower its own cost.

    A joint action is an (N, d) array, and methods take further leading axes. Where agents differ in
    dimension, d is the largest and the rest is zero; a list of N vectors, or a dict of them by
    agent, is accepted too.

    Attributes:
        name: what tables call the game.
        sets: all action sets as one stack, with points of shape (N, d).
        action_sets: each agent's own set.
        quadratic: whether the game map is affine, which lets `check` answer exactly.
        exact_gradient: False if the game map comes from numerical differentiation.
        defined_outside: False if the costs mean nothing outside the sets.
        operator: the user's own rule for the tolls, or None.

    Every game has a `tariff` and `limits`, if only empty ones, so that none needs telling apart.

    >>> import nash_env
    >>> nash_env.make_game("linear-cournot").costs([[4], [6]]).tolist()
    [-24.0, -36.0]
    """

    name: str
    sets: ActionSet
    action_sets: Roster
    quadratic = False
    exact_gradient = True
    defined_outside = True
    agent_prefix = "player"
    operator: Operator | None = None
    settable = ("name", "start", "period_hours")
    #: Methods that inner loops pass by, so that no subclass may give them another meaning.
    final_methods: ClassVar[tuple[str, ...]] = ("costs", "gradient")

    @property
    def n_agents(self) -> int:
        """The number of agents, N."""
        return self.sets.shape[0]

    @property
    def dimension(self) -> int:
        """d, the largest number of coordinates in any agent's action."""
        return self.sets.dimension

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        """The number of coordinates in each agent's action."""
        return tuple(action_set.dimension for action_set in self.action_sets)

    @cached_property
    def _padded(self) -> list[tuple[int, int]]:
        return [(i, size) for i, size in enumerate(self.dimensions) if size < self.dimension]

    @property
    def ragged(self) -> bool:
        """Whether the agents differ in dimension."""
        return bool(self._padded)

    def agent_name(self, index: int) -> str:
        """What environments and messages call an agent."""
        return f"{self.agent_prefix}_{index}"

    @property
    def agent_names(self) -> tuple[str, ...]:
        """Every agent's name, in order."""
        return tuple(map(self.agent_name, range(self.n_agents)))

    def _shaped(self, x: JointAction) -> Floats:
        if isinstance(x, Mapping):
            names = self.agent_names
            if x.keys() != set(names):
                raise InputError(
                    f"A joint action by agent needs exactly {names[0]} to {names[-1]}."
                )
            x = [x[name] for name in names]
        if isinstance(x, list | tuple) and self.ragged:
            rows = [np.atleast_1d(as_floats(row, "An action")) for row in x]
            if [row.shape for row in rows] == [(size,) for size in self.dimensions]:
                x = pad(rows)
        actions = as_floats(x, "A joint action")  # type: ignore[arg-type]
        if self.dimension == 1 and actions.shape == (self.n_agents,):
            actions = actions[:, None]
        if actions.shape[-2:] != self.sets.shape:
            raise InputError(
                f"A joint action has one row an agent, shape {self.sets.shape}, "
                f"not {actions.shape}."
            )
        if not np.isfinite(actions).all():
            *lead, agent, _ = np.argwhere(~np.isfinite(actions))[0]
            as_finite(actions[(*lead, agent)], f"The action of {self.agent_name(agent)}")
        return np.ascontiguousarray(actions)

    def joint(self, x: JointAction) -> Floats:
        """`x` as a finite array of shape (..., N, d), or an error that names the agent at fault."""
        actions = self._shaped(x)
        for agent, size in self._padded:
            if actions[..., agent, size:].any():
                raise InputError(
                    f"The action of {self.agent_name(agent)} has {size} coordinates. The rest of "
                    "its row is padding, and must be zero."
                )
        return actions

    @within_memory("Pricing these actions")
    def costs(self, x: JointAction) -> Floats:
        """Each agent's cost: (..., N, d) -> (..., N)."""
        return self.price(self.joint(x))

    @within_memory("Differentiating at these actions")
    def gradient(self, x: JointAction) -> Floats:
        """The game map, each agent's gradient in its own action: (..., N, d) -> (..., N, d)."""
        return self.game_map(self.joint(x))

    def project(self, x: JointAction) -> Floats:
        """Each agent's action moved to the nearest point of its own set."""
        return self.sets.project(self._shaped(x))

    @abstractmethod
    def price(self, x: Floats) -> Floats:
        """`costs` for inner loops, which trusts that `x` has passed `joint`."""

    @abstractmethod
    def game_map(self, x: Floats) -> Floats:
        """`gradient` for inner loops, which trusts that `x` has passed `joint`."""

    def own_cost(self, x: Floats, agent: int) -> OwnCost:
        """One agent's cost while the others play `x` (N, d). It may be infinite, or NaN."""

        def cost(actions: Floats) -> Floats:
            joints = np.repeat(x[None], len(actions), 0)
            joints[:, agent, : actions.shape[1]] = actions
            return self._unchecked_costs(joints)[:, agent]

        return cost

    def _unchecked_costs(self, joints: Floats) -> Floats:
        return self.price(joints)

    def map_error(self, x: Floats) -> Floats:
        """How far numerical differentiation may have moved each entry of the game map: (N, d)."""
        return np.zeros_like(x)

    def priceable(self, x: Floats) -> Floats:
        """`x` (N, d), or if costs overflow there, as in a wide set, a joint action nearer zero."""
        anchor = self.sets.project(np.zeros_like(x))
        for distance in 0.1 ** np.arange(12):
            try:
                self.price(x)
            except CostOverflowError:
                way = x - anchor
                x = anchor + way * distance / np.maximum(distance, np.abs(way).max(-1)[:, None])
            else:
                break
        return x

    @property
    def plain(self) -> "Game":
        """The game itself, without any prices by day or shared limits."""
        return self

    @cached_property
    def tariff(self) -> Tariff:
        return Tariff.none(self.dimension)

    def at(self, prices: Floats) -> "Game":
        """The game of a day of its `tariff` that has these prices."""
        return self

    @cached_property
    def limits(self) -> Limits:
        return Linear(self.sets, np.zeros((0, *self.sets.shape)), np.zeros(0))

    @cached_property
    def feasible(self) -> Floats:
        """A joint action that keeps the limits."""
        return self.sets.centre

    @cached_property
    def stiffness(self) -> Floats:
        """Roughly, the toll on each limit that lowers its usage by one unit: (M,)."""
        return self.stiffness_under(self.tariff.prices)

    def stiffness_under(self, days: Floats) -> Floats:
        """Return the `stiffness` where agents also pay the prices of `days`, (D, 1 or N, d)."""
        return np.zeros(0)

    def tolled(self, tolls: Floats) -> "Game":
        """The game with no limits in which these tolls are paid."""
        return self

    def check_prices(self, days: Floats, name: str) -> None:
        """Raise if this game cannot have these prices by day. `name` is their argument's."""

    def check_limits(self) -> None:
        """Raise if this game cannot have shared limits."""

    def absorbing(self, prices: Floats) -> "Game | None":
        """Return a game of this class with unit `prices` (1 or N, d) on top, if there is one."""
        return None

    @property
    def equivalent(self) -> "Game":
        """A game of one step with this game's curvatures and scale."""
        return self

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        """The shape of one agent's part of a joint action."""
        return (self.dimension,)

    def mean_prices(self, x: Floats) -> Floats | None:
        """Return what a unit costs in each period, (d,), under `x` (N, d), if the game says."""
        return None

    def load(self, x: Floats) -> Floats:
        """The sum over agents, (d,)."""
        return np.asarray(x.sum(0))

    def confine(self, joints: Floats) -> Floats:
        """Joint actions (k, N, d) of the sets, drawn together until all keep any shared limits."""
        return joints

    def base_loads(self, days: Integers) -> Floats:
        """Return what the site's other consumers take on each of `days`, (T, d). Most have none."""
        base_load = getattr(self.plain, "base_load", None)
        table = np.zeros((1, self.dimension)) if base_load is None else np.atleast_2d(base_load)
        return np.asarray(table[days % len(table)])

    def with_base_load_of(self, day: int) -> "Game":
        """Return this game with the base load of that `day` alone, if it has one for each."""
        return self

    def definition(self) -> tuple[object, ...]:
        """All that makes this game what it is, for telling it from another."""
        return tuple(self.action_sets), self.quadratic, self.defined_outside

    def verify(self) -> None:
        """Raise if the game map is seen not to be the gradient of the costs."""

    @classmethod
    def price_together(cls, games: Sequence["Game"]) -> Callable[[Floats], Floats]:
        """`price` for S games of one shape, each at its own joint action: (S, N, d) -> (S, N)."""
        if all(game is games[0] for game in games):
            return games[0].price
        return lambda x: np.stack([game.price(at) for game, at in zip(games, x, strict=True)])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, N={self.n_agents}, d={self.dimension})"
