"""The dynamics of a repeated game, in which a step is a round."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.core.dynamics import Dynamics, Setup
from nash_env.errors import CostOverflowError
from nash_env.numerics.arrays import Flags, Floats, abridged
from nash_env.numerics.generators import Generators
from nash_env.numerics.rows import add_products, write_columns
from nash_env.observation import View
from nash_env.system.memory import require_memory

#: The extra observations that may follow an announced price. Each function takes the last joint
#: actions (copies, agents, d), and returns an array that broadcasts to (copies, agents, its size).
EXTRAS: dict[str, Callable[[Floats], Floats]] = {
    "number": lambda last: np.eye(last.shape[1])[None],
    "last_action": lambda last: last,
    "last_load": lambda last: last.mean(1, keepdims=True),
}
#: The approximate memory for each entry of the agents' one-hot numbers.
_ONE_HOT_ENTRY_BYTES = 20


class RepeatedDynamics(Dynamics[Floats]):
    """The dynamics of a repeated game, whose state is just each copy's last joint action.

    The state is (copies, agents, d), for actions of d coordinates. No cost depends on it.
    """

    def __init__(self, setup: Setup) -> None:
        """Set up the rules of play for `setup.games`, which has a repeated game for each copy.

        This sets `view`, the layout of an observation, and `fields`, the slice of each of its parts
        by name: any announced price, and then the extra observations in `setup.extras`.
        """
        games = setup.games
        super().__init__(games, [game.action_sets for game in games])
        self._game = game = games[0]
        self._cost_function = type(game.plain).price_together([game.plain for game in games])
        n_agents, dimension = game.sets.shape
        if "number" in setup.extras:
            needed = _ONE_HOT_ENTRY_BYTES * len(games) * n_agents * n_agents
            require_memory(needed, "Showing each agent its number")

        price_size = dimension if game.tariff.announced or game.limits else 0
        self.fields = {"price": slice(0, price_size)} if price_size else {}
        end = price_size
        for name in setup.extras:
            size = n_agents if name == "number" else dimension
            self.fields[name] = slice(end, end + size)
            end += size
        self.view = View(price_size, extra=end - price_size)

    @cached_property
    def _opening_state(self) -> Floats:
        """The joint action (copies, agents, d) that counts as the last one when an episode begins.

        It is the centre of each action set, until `set_opening_actions` replaces it.
        """
        return np.broadcast_to(self.sets.centre, (len(self.rosters), *self._game.sets.shape))

    def set_opening_actions(self, strategies: Floats, seat: slice) -> None:
        """Set the actions that count as the last ones played when an episode begins.

        Agents outside the slice `seat` get theirs from `strategies`, which broadcasts to (copies,
        agents, d). Those in `seat` keep the ones that they have.
        """
        opening = np.array(np.broadcast_to(strategies, self._opening_state.shape))
        opening[:, seat] = self._opening_state[:, seat]
        self._opening_state = opening

    def reset(
        self, state: Floats | None, copies: Flags, random: Callable[[], Generators]
    ) -> Floats:
        """Return the state, the last joint action (copies, agents, d), after some copies restart.

        Those in the mask `copies`, or all if `state` is None, get the centres of the action sets,
        or what `set_opening_actions` stored. The others keep their `state`. `random` is not used.
        """
        if state is None:
            return self._opening_state
        return np.where(copies[:, None, None], self._opening_state, state)

    def observe(self, state: Floats, announced: Floats, dtype: type) -> NDArray[Any]:
        """Return what the agents observe, as a new array (copies, agents, size) of `dtype`.

        It holds the `announced` prices if the game shows any, and then any extras, such as the last
        load, from `state`, the last joint action. With nothing to show, all entries are 1.
        """
        observations: Any = np.empty((*state.shape[:2], self.view.size), dtype)
        if not self.fields:
            observations.fill(1)
        for name, place in self.fields.items():
            write_columns(
                announced if name == "price" else EXTRAS[name](state), observations, place.start
            )
        return observations  # type: ignore[no-any-return]

    def step(
        self, state: Floats, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[Floats, Floats]:
        """Return `actions` (copies, agents, d) as the next state, and their costs (copies, agents).

        Each cost includes its action at the unit `prices` (copies, 1 or agents, d), unless None.
        `state` and `playing` are not used. Raise CostOverflowError if a cost is not finite.
        """
        costs = self._cost_function(actions)
        if prices is not None:
            costs = add_products(costs, prices, actions)
        if not math.isfinite(costs.sum()):
            copy, agent, _ = np.unravel_index(np.argmax(np.abs(actions)), actions.shape)
            where = f" in copy {copy}" if len(actions) > 1 else ""
            raise CostOverflowError(
                f"The action of {self._game.agent_name(int(agent))}{where} is too large to be "
                f"priced: {abridged(actions[copy, agent])}. Keep it near its action space."
            )
        return actions, costs

    def joint_action(self, state: Floats) -> Floats:
        """Return `state` itself, which is the last joint action."""
        return state
