"""The PettingZoo environment in which agents act in turn."""

from typing import Any

from numpy.typing import ArrayLike
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from nash_env.envs.parallel import GameEnv
from nash_env.envs.rendering import Frame
from nash_env.envs.stage import out_of_turn
from nash_env.errors import InputError
from nash_env.games.catalogue import GameLike
from nash_env.observation import Observation


class GameAECEnv(parallel_to_aec_wrapper):  # type: ignore[misc]
    """`GameEnv` in turns, with the same arguments. A round is priced when its last agent has acted.

    A malformed action is refused in the turn in which it is given, and that agent may try again.
    """

    def __init__(self, game: GameLike = "paper", **options: Any) -> None:
        super().__init__(GameEnv(game, **options))
        self.game, self.stage = self.env.game, self.env.stage
        self._numbers = {name: number for number, name in enumerate(self.possible_agents)}
        self.agents: list[str] = []

    @property
    def max_cycles(self) -> int:
        return int(self.env.max_cycles)

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self.env.max_cycles = rounds

    def observe(self, agent: str) -> Observation:
        seen: Observation = (
            self._observations if hasattr(self, "agent_selection") else self.env._observe()
        )[agent]
        return seen.copy()

    def step(self, action: ArrayLike | None) -> None:
        if not self.agents:
            raise out_of_turn(hasattr(self, "agent_selection"))
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            if action is not None:
                raise InputError(f"The episode is over for {agent}. Step it with None, or reset.")
        elif action is None:
            raise InputError(f"The action of {agent} is missing. None is for agents that are done.")
        else:
            action = self.stage.read_action(action, self._numbers[agent])
        super().step(action)

    def render(self, mode: str | None = None) -> Frame:
        return self.stage.render(mode)  # type: ignore[no-any-return]
