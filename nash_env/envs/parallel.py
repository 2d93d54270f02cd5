"""The PettingZoo parallel environment."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from nash_env.envs.forks import Forks
from nash_env.envs.rendering import Frame
from nash_env.envs.stage import METADATA, Stage, out_of_turn
from nash_env.games.base import Game
from nash_env.games.catalogue import GameLike
from nash_env.numerics.arrays import Floats, as_count
from nash_env.observation import Observation, observations
from nash_env.sets.stacking import pad

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]


class GameEnv(Forks, ParallelEnv):  # type: ignore[misc]
    """All agents act at once, and each is told its own cost and nothing else.

    - Agents: `ev_0`, `ev_1`, ... in charging games, and `player_0`, ... in others.
    - Action: `Box(-1, 1, (d,), float32)`, scaled to the agent's bounds and projected onto its set.
      With `actions="physical"`, float64 in the game's units, priced exactly as submitted.
    - Observation: any announced price, and then what `observation` asks for, as float32. With
      neither, `ones(2)`. Infos are empty.
    - Reward: the agent's negated cost, plus Gaussian noise of deviation `cost_noise`.
    - End: truncation after `max_cycles` rounds; termination if that is 1.

    `reset(seed)` seeds the noise, goes back to the first day and to no toll, and never redraws the
    game. Options are those of `Stage`.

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
        self.possible_agents: list[str] = list(self._names)
        self.agents: list[str] = []
        self._rng: np.random.Generator | None = None
        #: Whose rewards a step's caller passes on. Only the form in turns holds some back.
        self.told: NDArray[np.bool_] | bool = True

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
        return {name: self.stage.view.space() for name in self._names}

    @cached_property
    def action_spaces(self) -> dict[str, Box]:
        return {name: self.stage.action_space(i) for i, name in enumerate(self._names)}

    @cached_property
    def state_space(self) -> Box:
        sets = self.game.sets
        shape, kind = (
            ((sets.low.size,), np.float32) if self.stage.flat_state else (sets.shape, np.float64)
        )
        if not self.stage.normalized:
            return Box(-np.inf, np.inf, shape, kind)
        low, high = sets.low.min(), sets.high.max()
        margin = 1e-9 * (high - low)
        return Box(kind(low - margin), kind(high + margin), shape, kind)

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
        if seed is not None:
            self.stage.restart(np.ones(1, bool))
        self.agents, self.stage.last = list(self._names), self.game.sets.centre[None]
        return self._observe(), {name: {} for name in self._names}

    def step(self, actions: Mapping[str, ArrayLike]) -> Step:
        if not self._running or self._rng is None:
            raise out_of_turn(self._rng is not None)
        stage, names = self.stage, self._names
        joint = stage.read_actions(actions, names)
        if not stage.rounds_played and stage.normalized:
            self._warn_of_units(joint)
        costs = stage.play(stage.in_units(joint)[None], [self._rng])
        rewards = stage.rewards(costs, self.told)[0].tolist()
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

    def quote(self, actions: Sequence[Floats]) -> float:
        """The first few agents play `actions` while the rest stand still: the last one's reward."""
        if not self._running or self._rng is None:
            raise out_of_turn(self._rng is not None)
        stage, numbers = self.stage, np.arange(len(self._names))
        moved = stage.in_units(
            pad([*actions, *stage.last[0, len(actions) :], stage.last[0, 0]])[:-1]
        )
        joint = np.where(numbers[:, None] < len(actions), moved, stage.last)
        told = numbers == len(actions) - 1
        return float(stage.rewards(stage.bills(joint, [self._rng]), told)[0, told].item())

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
        constant = self.stage.view.constant
        rows = (
            observations(len(self._names))
            if constant
            else self.stage.observe()[0].astype(np.float32)
        )
        return dict(zip(self._names, rows, strict=False))

    def state(self) -> NDArray[np.floating]:
        """The last joint action in the game's units, (N, d) or flat, for centralised critics."""
        last = self.stage.last[0]
        return last.astype(np.float32).ravel() if self.stage.flat_state else np.array(last)

    def render(self, mode: str | None = None) -> Frame:
        return self.stage.render(mode)

    def close(self) -> None:
        self.stage.close()
