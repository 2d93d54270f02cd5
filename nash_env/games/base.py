"""`Game`, the base class that defines the interface of every game."""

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
from nash_env.sets.stacking import AgentSets, pad
from nash_env.system.memory import refuse_if_out_of_memory

JointAction = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]
#: Takes this round's tolls and its usage minus the limits, and returns the next round's tolls.
#: All three arrays have one entry for each shared limit.
Operator = Callable[[Floats, Floats], Floats]


def require_game(game: object) -> None:
    """Raise InputError unless `game` is a Game whose class overrides none of the `final_methods`.

    A class lists in `final_methods` the names, such as `costs` and `gradient`, that its subclasses
    may not override. Environments and solvers do not call those methods, so an override would be
    silently ignored.
    """
    if not isinstance(game, Game):
        raise InputError(
            f"Expected a game, not {type(game).__name__}. An environment keeps its game in "
            "env.unwrapped.game, and make_game builds a game from a name or a file."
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
        agent_prefix: the start of every agent's name, such as "player" in "player_0".
        operator: the user's own rule for the tolls, or None.

    Every game has a `tariff` and `limits`, which may be empty, so that callers can treat all games
    alike.

    >>> import nash_env
    >>> nash_env.make_game("linear-cournot").costs([[4], [6]]).tolist()
    [-24.0, -36.0]
    """

    name: str
    sets: ActionSet
    action_sets: AgentSets
    quadratic = False
    exact_gradient = True
    defined_outside = True
    agent_prefix = "player"
    operator: Operator | None = None
    settable = ("name", "start", "period_hours")
    #: Methods that a subclass may not override, because inner loops do not call them.
    final_methods: ClassVar[tuple[str, ...]] = ("costs", "gradient")

    @property
    def n_agents(self) -> int:
        """The number of agents, N."""
        return self.sets.shape[0]

    @property
    def dimension(self) -> int:
        """The largest number of coordinates in any agent's action, d."""
        return self.sets.dimension

    @cached_property
    def dimensions(self) -> tuple[int, ...]:
        """The number of coordinates in each agent's action."""
        return tuple(action_set.dimension for action_set in self.action_sets)

    @cached_property
    def _padded_agents(self) -> list[tuple[int, int]]:
        """The index and the dimension of each agent whose row is padded with zeros."""
        return [(i, size) for i, size in enumerate(self.dimensions) if size < self.dimension]

    @property
    def ragged(self) -> bool:
        """Whether the agents differ in dimension."""
        return bool(self._padded_agents)

    def agent_name(self, index: int) -> str:
        """Return the name of agent `index` in environments and messages, such as "player_0"."""
        return f"{self.agent_prefix}_{index}"

    @property
    def agent_names(self) -> tuple[str, ...]:
        """Every agent's name, in order."""
        return tuple(map(self.agent_name, range(self.n_agents)))

    def _as_array(self, x: JointAction) -> Floats:
        """Convert a joint action `x` (an array, a list or a dict) to an array (..., agents, d).

        Raise InputError if `x` has the wrong shape, or is not finite. Unlike `joint`, this does not
        check that the padding is zero.
        """
        if isinstance(x, Mapping):
            names = self.agent_names
            if x.keys() != set(names):
                raise InputError(
                    f"A joint action that is a dict must have exactly the keys {names[0]} to "
                    f"{names[-1]}."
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
                f"A joint action must have one row for each agent: shape {self.sets.shape}, "
                f"not {actions.shape}."
            )
        if not np.isfinite(actions).all():
            *batch_index, agent, _ = np.argwhere(~np.isfinite(actions))[0]
            # This raises an error that names the agent.
            as_finite(actions[(*batch_index, agent)], f"The action of {self.agent_name(agent)}")
        return np.ascontiguousarray(actions)

    def joint(self, x: JointAction) -> Floats:
        """Check the joint action `x`, and return it as an array of shape (..., agents, d).

        `x` is an array, a list of the agents' actions, or a dict of them by agent name. Raise
        InputError for a wrong shape. If an action is not finite, or the padding that fills its row
        up to d is not zero, the error names the agent. The result may be `x` itself.
        """
        actions = self._as_array(x)
        for agent, size in self._padded_agents:
            if actions[..., agent, size:].any():
                raise InputError(
                    f"The action of {self.agent_name(agent)} has {size} coordinates. The rest of "
                    "its row is padding, and must be zero."
                )
        return actions

    @refuse_if_out_of_memory("Computing the costs of these actions")
    def costs(self, x: JointAction) -> Floats:
        """Return each agent's cost at the joint action `x`: (..., N, d) -> (..., N)."""
        return self.price(self.joint(x))

    @refuse_if_out_of_memory("Differentiating at these actions")
    def gradient(self, x: JointAction) -> Floats:
        """Return the game map at the joint action `x`: (..., N, d) -> (..., N, d).

        Row i is the gradient of agent i's cost in its own action.
        """
        return self.game_map(self.joint(x))

    def project(self, x: JointAction) -> Floats:
        """Return a copy of `x` with each agent's action moved to the nearest point of its set."""
        return self.sets.project(self._as_array(x))

    @abstractmethod
    def price(self, x: Floats) -> Floats:
        """Return each agent's cost at the joint actions `x`: (..., agents, d) -> (..., agents).

        This is `costs` for inner loops. It assumes that `x` has passed the checks of `joint`.
        """

    @abstractmethod
    def game_map(self, x: Floats) -> Floats:
        """Return each agent's cost gradient in its own action, shaped like the joint actions `x`.

        This is `gradient` for inner loops. It assumes that `x` has passed the checks of `joint`.
        """

    def own_cost(self, x: Floats, agent: int) -> OwnCost:
        """Return the cost of `agent` as a function of its own action, while the others play `x`.

        `x` is one joint action. The function maps k actions to k costs, which may be inf or NaN.
        """

        def cost(actions: Floats) -> Floats:
            """Return the chosen agent's cost, (k,), for each of its `actions` (k, coordinates).

            The other agents keep their actions in the enclosing `x`. A cost may be inf or NaN.
            """
            joints = np.repeat(x[None], len(actions), 0)
            joints[:, agent, : actions.shape[1]] = actions
            return self._unchecked_costs(joints)[:, agent]

        return cost

    def _unchecked_costs(self, joints: Floats) -> Floats:
        """Return the costs (k, agents) of k joint actions, with no error for an inf or a NaN."""
        return self.price(joints)

    def map_error(self, x: Floats) -> Floats:
        """Return the numerical error of each entry of the game map at the joint action `x`.

        The game map is each agent's cost gradient in its own action. The result is shaped like `x`.
        It is zero unless the costs are differentiated numerically.
        """
        return np.zeros_like(x)

    def priceable(self, x: Floats) -> Floats:
        """Return the joint action `x`, or a joint action nearer zero if the costs overflow at `x`.

        Costs can overflow far out in a wide action set. The actions are then moved toward the
        allowed actions that are nearest to zero, in up to 12 steps, until the costs are finite.
        """
        anchor = self.sets.project(np.zeros_like(x))
        for distance in 0.1 ** np.arange(12):
            try:
                self.price(x)
            except CostOverflowError:
                offset = x - anchor
                offset_size = np.abs(offset).max(-1)[:, None]
                x = anchor + offset * distance / np.maximum(distance, offset_size)
            else:
                break
        return x

    @property
    def plain(self) -> "Game":
        """The game itself, without any prices by day or shared limits."""
        return self

    @cached_property
    def tariff(self) -> Tariff:
        """The prices by day. By default there is one day, on which all prices are zero."""
        return Tariff.none(self.dimension)

    def at(self, prices: Floats) -> "Game":
        """Return the game that is played on a day of the `tariff` that has these `prices`.

        `prices` are what a unit of each coordinate costs on that day, (d,) or (1 or agents, d). A
        game without prices by day returns itself.
        """
        return self

    @cached_property
    def limits(self) -> Limits:
        """The limits that the agents share. By default there are none, and their length is 0."""
        return Linear(self.sets, np.zeros((0, *self.sets.shape)), np.zeros(0))

    @cached_property
    def feasible(self) -> Floats:
        """A joint action that lies in the action sets and meets the shared limits."""
        return self.sets.centre

    @cached_property
    def stiffness(self) -> Floats:
        """An estimate of the toll on each limit that lowers its usage by one unit, (limits,)."""
        return self.stiffness_under(self.tariff.prices)

    def stiffness_under(self, days: Floats) -> Floats:
        """Estimate the toll on each limit that lowers its usage by one unit, under daily prices.

        `days` holds the unit prices that agents also pay, shape (days, 1 or agents, d). A game
        without limits returns an empty array.
        """
        return np.zeros(0)

    def tolled(self, tolls: Floats) -> "Game":
        """Return the game in which agents pay fixed `tolls`, one for each limit, and have no limit.

        A game without limits returns itself.
        """
        return self

    def check_prices(self, days: Floats, name: str) -> None:
        """Raise InputError if this game cannot have the prices by day in `days`.

        `days` holds a user's unit prices with a row for each day, in a shape that is not yet
        checked. `name` is what the error calls the argument. By default, all prices are accepted.
        """

    def check_limits(self) -> None:
        """Raise InputError if this game cannot have shared limits. By default, it can."""

    def absorbing(self, prices: Floats) -> "Game | None":
        """Return a game of this class whose costs include the unit `prices`, (1 or agents, d).

        Return None if the class cannot express such costs, which is the default.
        """
        return None

    @property
    def equivalent(self) -> "Game":
        """A game without state that has this game's curvatures and scale: by default, this game."""
        return self

    @property
    def strategy_shape(self) -> tuple[int, ...]:
        """The shape of one agent's part of a joint action."""
        return (self.dimension,)

    def mean_prices(self, x: Floats) -> Floats | None:
        """Return the mean price of a unit in each period, (d,), under the joint action `x`.

        Return None if the game has no such prices, which is the default.
        """
        return None

    def load(self, x: Floats) -> Floats:
        """Return the sum of the joint action `x` over the agents: (agents, d) -> (d,)."""
        return np.asarray(x.sum(0))

    def confine(self, joints: Floats) -> Floats:
        """Return `joints` moved toward a feasible joint action, until all meet the shared limits.

        `joints` are k joint actions within the action sets, (k, agents, d). A game without limits
        returns them unchanged.
        """
        return joints

    def base_loads(self, days: Integers) -> Floats:
        """Return the site's base load, (len(days), periods), on the days with the indices `days`.

        The base load is what consumers other than the agents take. It is zero in most games.
        """
        base_load = getattr(self.plain, "base_load", None)
        table = np.zeros((1, self.dimension)) if base_load is None else np.atleast_2d(base_load)
        return np.asarray(table[days % len(table)])

    def with_base_load_of(self, day: int) -> "Game":
        """Return a copy of this game that has only the base load of `day`.

        The base load is what consumers other than the agents take. `day` counts from 0, with test
        days after the played days, and wraps around. A game without a base load returns itself.
        """
        return self

    def definition(self) -> tuple[object, ...]:
        """Return the values that identify this game. Result folders store a digest of them."""
        return tuple(self.action_sets), self.quadratic, self.defined_outside

    def verify(self) -> None:
        """Raise InputError if the game map is found not to be the gradient of the costs.

        By default nothing is checked, because only a gradient that a user wrote is in doubt.
        """

    @classmethod
    def price_together(cls, games: Sequence["Game"]) -> Callable[[Floats], Floats]:
        """Return a function that computes the costs in several `games` of one shape in one call.

        The function takes a joint action for each game: (games, agents, d) -> (games, agents).
        """
        if all(game is games[0] for game in games):
            return games[0].price
        return lambda x: np.stack([game.price(joint) for game, joint in zip(games, x, strict=True)])

    def __repr__(self) -> str:
        """Return the class, the name, the number of agents N and the dimension d, as text."""
        return f"{type(self).__name__}({self.name!r}, N={self.n_agents}, d={self.dimension})"
