"""The PettingZoo environment in which agents act in turn."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from nash_env.catalogue import GameLike
from nash_env.envs.base import ForwardsSettings, step_order_error
from nash_env.envs.options import with_options
from nash_env.envs.parallel import GameEnv
from nash_env.envs.rendering import Frame
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats
from nash_env.observation import Observation, remember_source


@with_options
class GameAECEnv(ForwardsSettings, parallel_to_aec_wrapper):  # type: ignore[misc]
    """`parallel_env`, with the agents acting in turn. A round is billed when the last has acted.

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
        """Build a parallel environment of `game` with the keyword `options`, and play it in turns.

        If `game` is a parallel environment already, it is wrapped itself, and the only option
        allowed is `pay_each_turn`. That rewards each agent in its own turn, and not at the round's
        end.
        """
        self._pay_each_turn = options.pop("pay_each_turn", False)
        if not isinstance(self._pay_each_turn, bool):
            raise InputError(f"pay_each_turn must be true or false, not {self._pay_each_turn!r}.")
        if isinstance(game, GameEnv) and options:
            raise InputError(
                "An existing parallel environment cannot take more options. "
                f"Give {next(iter(options))} to the parallel environment itself."
            )
        super().__init__(game if isinstance(game, GameEnv) else GameEnv(game, **options))
        if self._pay_each_turn and self.env.world.view.has_state:
            raise InputError(
                "In a game with state a step's costs need every agent's action, so no agent can be "
                "paid in its turn. Leave pay_each_turn out."
            )
        self._indices = {name: index for index, name in enumerate(self.possible_agents)}
        self.agents: list[str] = []

    game = property(lambda self: self.env.game, doc="The game, for code that measures.")
    stage = property(
        lambda self: self.env.stage, doc="The options, under the name that recipes for 0.2 use."
    )
    max_cycles = property(
        lambda self: self.env.max_cycles, doc="The number of times each agent acts in an episode."
    )
    render_mode = property(lambda self: self.env.render_mode, doc="The default mode of `render`.")

    def observe(self, agent: str) -> Observation:
        """Return a copy of the current observation of the named `agent`, even before a reset."""
        was_reset = hasattr(self, "agent_selection")
        observations = self._observations if was_reset else self.env.observations()
        return remember_source(observations[agent].copy(), self.env.world.view)

    def step(self, action: ArrayLike | None) -> None:
        """Take the `action` of the agent `agent_selection`, and pass the turn to the next agent.

        The round is played once the last agent has acted. An agent whose episode is over must pass
        None. A bad action raises InputError, and changes nothing.
        """
        if not self.agents:
            raise step_order_error(started=hasattr(self, "agent_selection"))
        agent = self.agent_selection
        if self.terminations[agent] or self.truncations[agent]:
            if action is not None:
                raise InputError(f"The episode is over for {agent}. Step it with None, or reset.")
        elif action is None:
            raise InputError(f"The action of {agent} is missing. None is for agents that are done.")
        else:
            action = self.env.codec.read(action, self._indices[agent], agent)
            if self._pay_each_turn:
                self._step_and_pay(agent, action)
                return
        super().step(action)

    def _step_and_pay(self, agent: str, action: Floats) -> None:
        """Take the checked `action` of `agent`, and set its reward at once, for `pay_each_turn`.

        The reward is against the others' latest actions. All other entries of `rewards` become 0.
        """
        cumulative_rewards = dict(self._cumulative_rewards)
        last_agent = self.possible_agents[-1]
        reward = 0.0
        if agent != last_agent:
            earlier_agents = self.possible_agents[: self._indices[agent]]
            reward = self.env.quote([*(self._actions[name] for name in earlier_agents), action])

        # When the round is played, only the last agent still awaits its reward. The mask is undone
        # afterwards, because the parallel environment may also be in use elsewhere.
        self.env.rewarded_agents = np.array(self.possible_agents) == last_agent
        try:
            super().step(action)
        finally:
            self.env.rewarded_agents = True

        if agent == last_agent:
            reward = self.rewards[agent]
        self.rewards: dict[str, float] = dict.fromkeys(self.possible_agents, 0.0) | {agent: reward}
        self._cumulative_rewards: dict[str, float] = cumulative_rewards | {agent: reward}

    def render(self, mode: str | None = None) -> Frame:
        """Render the last joint action in `mode`, by default `render_mode`.

        Return text for "ansi", an image for "rgb_array", and otherwise None.
        """
        return self.env.render(mode)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        """Return "GameAECEnv(...)" around the `repr` of the wrapped parallel environment."""
        return f"GameAECEnv({self.env!r})"
