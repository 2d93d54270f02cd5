"""The PettingZoo parallel environment."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from nash_env.envs.forks import Forks
from nash_env.envs.rendering import Frame
from nash_env.envs.stage import METADATA, Stage, out_of_turn
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.catalogue import GameLike
from nash_env.numerics.arrays import Floats, as_count
from nash_env.observation import Observation, observation_space, observations
from nash_env.sets.stacking import pad

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]


class GameEnv(Forks, ParallelEnv):  # type: ignore[misc]
    """All agents act at once, and each is told its own cost and nothing else.

    - Agents: `ev_0`, `ev_1`, ... in charging games, and `player_0`, ... in others.
    - Action: `Box(-1, 1, (d,), float32)`, scaled to the agent's bounds and projected onto its set.
      With `actions="physical"`, float64 in the game's units, priced exactly as submitted.
    - Observation: always `ones(2, float32)`. Infos are empty.
    - Reward: the agent's negated cost, plus Gaussian noise of deviation `cost_noise`.
    - End: truncation after `max_cycles` rounds; termination if that is 1.

    `reset(seed)` seeds the noise and never redraws the game. Options are those of `Stage`:
    n_agents, game_seed, actions, max_cycles, cost_noise and render_mode.

    >>> env = GameEnv("paper", n_agents=3)
    >>> _ = env.reset(seed=0)
    >>> _, rewards, *_ = env.step({agent: np.zeros(4) for agent in env.agents})
    >>> list(rewards)
    ['ev_0', 'ev_1', 'ev_2']
    """

    metadata = METADATA | {"name": "nash_env_v0", "is_parallelizable": True}

    def __init__(self, game: GameLike = "paper", **options: Any) -> None:
        self.stage = Stage.of(game, options)
        self.render_mode = self.stage.render_mode
        self._names = self.game.agent_names
        self._ragged = self.game.ragged
        self.possible_agents: list[str] = list(self._names)
        self.agents: list[str] = []
        self._rng: np.random.Generator | None = None

    @property
    def game(self) -> Game:
        """The game, for code that measures. A learner must not look at it."""
        return self.stage.game

    @property
    def max_cycles(self) -> int:
        return self.stage.max_cycles

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self.stage.max_cycles = as_count(rounds, "max_cycles")

    @cached_property
    def observation_spaces(self) -> dict[str, Space[Any]]:
        return {name: observation_space() for name in self._names}

    @cached_property
    def action_spaces(self) -> dict[str, Box]:
        return {name: self.stage.action_space(i) for i, name in enumerate(self._names)}

    @cached_property
    def state_space(self) -> Box:
        sets = self.game.sets
        if not self.stage.normalized:
            return Box(-np.inf, np.inf, sets.shape, np.float64)
        low, high = sets.low.min(), sets.high.max()
        margin = 1e-9 * (high - low)
        return Box(low - margin, high + margin, sets.shape, np.float64)

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        seed = None if seed is None else as_count(seed, "seed", least=0)
        if self._begin_episode() or seed is not None or self._rng is None:
            self._rng = np.random.default_rng(seed)
        self.agents, self.stage.last = list(self._names), self.game.sets.centre[None]
        return self._observe(), {name: {} for name in self._names}

    def step(self, actions: Mapping[str, ArrayLike]) -> Step:
        if not self._running or self._rng is None:
            raise out_of_turn(self._rng is not None)
        stage, names, joint = self.stage, self._names, self._stack(actions)
        if not stage.rounds_played and stage.normalized:
            self._warn_of_units(joint)
        joint = stage.scaling.to_physical(joint) if stage.normalized else joint.astype(np.float64)
        rewards = (-stage.play(joint[None], [self._rng])[0]).tolist()
        self._round += 1
        terminated, truncated = stage.ending(self._round)
        if terminated or truncated:
            self.agents, self._running = [], False
        return (
            self._observe(),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, truncated),
            {name: {} for name in names},
        )

    def _warn_of_units(self, joint: Floats) -> None:
        if joint.dtype == np.float64 and np.abs(joint).max() > 1:
            sets = self.game.sets
            if (np.abs(joint - sets.project(joint)) <= 0.2 * sets.diameter + 1e-9).all():
                warnings.warn(
                    "These actions look as if they are in the game's units, but the environment "
                    'takes them in [-1, 1]. Give it actions="physical", or use make_policies.',
                    stacklevel=3,
                )

    def _observe(self) -> Observations:
        return dict(zip(self._names, observations(len(self._names)), strict=False))

    def _stack(self, actions: Mapping[str, ArrayLike]) -> Floats:
        """The joint action. It is checked as a whole, and agent by agent only to name a fault."""
        try:
            joint = np.array([actions[name] for name in self._names])
            whole = len(actions) == len(joint) and joint.shape == self.game.sets.shape
            if whole and not self._ragged and joint.dtype.kind == "f" and np.isfinite(joint).all():
                return joint
        except (LookupError, ValueError, TypeError, RuntimeError):
            pass
        if not isinstance(actions, Mapping):
            raise InputError(
                f"step takes a dict of actions by agent, not {type(actions).__name__}."
            )
        if missing := [name for name in self._names if name not in actions]:
            raise InputError(
                f"The action of {missing[0]} is missing. Every agent acts in each step."
            )
        if extra := actions.keys() - set(self._names):
            raise InputError(
                f"There is no agent {extra.pop()!r}. Give actions for env.agents only."
            )
        return pad([self.stage.read_action(actions[name], i) for i, name in enumerate(self._names)])

    def state(self) -> Floats:
        """The last joint action in the game's units, (N, d), for centralised critics."""
        return np.array(self.stage.last[0])

    def render(self, mode: str | None = None) -> Frame:
        return self.stage.render(mode)

    def close(self) -> None:
        self.stage.close()
