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
        """Lay out the observation for the games and extras in `setup`, and prepare their costs."""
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
        """The joint action that counts as the last before an episode: by default, the centres."""
        return np.broadcast_to(self.sets.centre, (len(self.rosters), *self._game.sets.shape))

    def set_opening_actions(self, strategies: Floats, seat: slice) -> None:
        """Record `strategies` as the last actions, before each episode, of all but the `seat`."""
        opening = np.array(np.broadcast_to(strategies, self._opening_state.shape))
        opening[:, seat] = self._opening_state[:, seat]
        self._opening_state = opening

    def reset(
        self, state: Floats | None, copies: Flags, random: Callable[[], Generators]
    ) -> Floats:
        """Return `state` with the opening joint action in the copies of the mask `copies`.

        If `state` is None, every copy gets the opening action. `random` is not used.
        """
        if state is None:
            return self._opening_state
        return np.where(copies[:, None, None], self._opening_state, state)

    def observe(self, state: Floats, announced: Floats, dtype: type) -> NDArray[Any]:
        """Return observations (copies, agents, size) of any `announced` price and any extras.

        The extras come from `state`, the last joint action. With nothing to show, all are ones.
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
        """Return `actions` as the next state, and their costs (copies, agents) with any `prices`.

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
