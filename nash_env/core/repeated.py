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
from nash_env.numerics.rows import add_products, spread
from nash_env.observation import View
from nash_env.system.memory import require_memory

#: What an observation may add to an announced price, from the last joint actions (B, N, d).
EXTRAS: dict[str, Callable[[Floats], Floats]] = {
    "number": lambda last: np.eye(last.shape[1])[None],
    "last_action": lambda last: last,
    "last_load": lambda last: last.mean(1, keepdims=True),
}


class RepeatedDynamics(Dynamics[Floats]):
    """The state is each copy's last joint action, (B, N, d). No cost depends on it."""

    def __init__(self, setup: Setup) -> None:
        games = setup.games
        super().__init__(games, [game.action_sets for game in games])
        self._game = game = games[0]
        self._costs = type(game.plain).price_together([game.plain for game in games])
        n, d = game.sets.shape
        if "number" in setup.extras:
            require_memory(20 * len(games) * n * n, "Showing each agent its number")
        price = d if game.tariff.announced or game.limits else 0
        self.fields = {"price": slice(0, price)} if price else {}
        end = price
        for name in setup.extras:
            size = n if name == "number" else d
            self.fields[name] = slice(end, end + size)
            end += size
        self.view = View(price, extra=end - price)

    @cached_property
    def _opening(self) -> Floats:
        """The state before an episode's first round."""
        return np.broadcast_to(self.sets.centre, (len(self.rosters), *self._game.sets.shape))

    def open_with(self, strategies: Floats, seat: slice) -> None:
        opening = np.array(np.broadcast_to(strategies, self._opening.shape))
        opening[:, seat] = self._opening[:, seat]
        self._opening = opening

    def reset(
        self, state: Floats | None, copies: Flags, random: Callable[[], Generators]
    ) -> Floats:
        if state is None:
            return self._opening
        return np.where(copies[:, None, None], self._opening, state)

    def observe(self, state: Floats, announced: Floats, dtype: type) -> NDArray[Any]:
        observations: Any = np.empty((*state.shape[:2], self.view.size), dtype)
        if not self.fields:
            observations.fill(1)
        for name, place in self.fields.items():
            spread(announced if name == "price" else EXTRAS[name](state), observations, place.start)
        return observations  # type: ignore[no-any-return]

    def step(
        self, state: Floats, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[Floats, Floats]:
        costs = self._costs(actions)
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
        return state
