"""The PettingZoo environment in which agents act in turn."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from nash_env.catalogue import GameLike
from nash_env.envs.base import Forwarding, out_of_turn
from nash_env.envs.options import with_options
from nash_env.envs.parallel import GameEnv
from nash_env.envs.rendering import Frame
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.observation import Observation, remember_source


@with_options
class GameAECEnv(Forwarding, parallel_to_aec_wrapper):  # type: ignore[misc]
    """`parallel_env` in turns. A round is billed when its last agent has acted.

    A malformed action is refused in the turn in which it is given, and that agent may try again.
    In place of a game it takes a parallel environment of ours, and plays that in turns.

    With `pay_each_turn=True`, each agent is paid in its own turn, against the others' latest
    actions. It still gets one cost a round. Tianshou needs this. Games with state refuse it.

    >>> env = GameAECEnv("paper", n_agents=2)
    >>> env.reset(seed=0)
    >>> env.step(env.action_space("ev_0").sample())
    >>> env.agent_selection
    'ev_1'
    """

    def __init__(self, game: GameLike | GameEnv = "paper", **options: Any) -> None:
        self._pay_each_turn = options.pop("pay_each_turn", False)
        if not isinstance(self._pay_each_turn, bool):
            raise InputError(f"pay_each_turn must be true or false, not {self._pay_each_turn!r}.")
        if isinstance(game, GameEnv) and options:
            raise InputError(f"Give {next(iter(options))} to the parallel environment itself.")
        super().__init__(game if isinstance(game, GameEnv) else GameEnv(game, **options))
        if self._pay_each_turn and self.env.world.view.has_state:
            raise InputError(
                "In a game with state a step's costs need every agent's action, so no agent can be "
                "paid in its turn."
            )
        self._numbers = {name: number for number, name in enumerate(self.possible_agents)}
        self.agents: list[str] = []

    game = property(lambda self: self.env.game, doc="The game, for code that measures.")
    stage = property(lambda self: self.env.stage)
    max_cycles = property(lambda self: self.env.max_cycles, doc="The rounds in an episode.")
    render_mode = property(lambda self: self.env.render_mode)

    def observe(self, agent: str) -> Observation:
        seen: Observation = (
            self._observations if hasattr(self, "agent_selection") else self.env.observations()
        )[agent]
        return remember_source(seen.copy(), self.env.world.view)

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
            action = self.env.codec.read(action, self._numbers[agent], agent)
            if self._pay_each_turn:
                self._step_and_pay(agent, action)
                return
        super().step(action)

    def _step_and_pay(self, agent: str, action: Floats) -> None:
        owed, earlier = dict(self._cumulative_rewards), self.possible_agents[: self._numbers[agent]]
        last = agent == self.possible_agents[-1]
        reward = 0.0 if last else self.env.quote([*(self._actions[a] for a in earlier), action])
        # The others have had their rewards. The parallel environment may be in use elsewhere.
        self.env.told = np.array(self.possible_agents) == self.possible_agents[-1]
        try:
            super().step(action)
        finally:
            self.env.told = True
        reward = self.rewards[agent] if last else reward
        self.rewards: dict[str, float] = dict.fromkeys(self.possible_agents, 0.0) | {agent: reward}
        self._cumulative_rewards: dict[str, float] = owed | {agent: reward}

    def render(self, mode: str | None = None) -> Frame:
        return self.env.render(mode)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        return f"GameAECEnv({self.env!r})"
