"""The PettingZoo parallel environment, in which all agents act at once."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from nash_env.catalogue import GameLike
from nash_env.envs.base import METADATA, WorldEnv
from nash_env.envs.options import with_options
from nash_env.envs.rendering import Frame
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, as_count
from nash_env.observation import Observation

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]
#: Actions look as if they are in the game's units if each coordinate lies within this share of
#: the set's diameter from the action's projection onto the set.
_NEAR_SET_SHARE = 0.2


@with_options
class GameEnv(WorldEnv, ParallelEnv):  # type: ignore[misc]
    """All agents act at once, and each is told its own cost and nothing else.

    - Agents: `ev_0`, `ev_1`, ... in charging games, and `player_0`, ... in others.
    - Action: `Box(-1, 1, (d,), float32)`, scaled to the agent's bounds and projected onto its set.
    - Observation: any announced price, and then what `observation` asks for, as float32. With
      neither, `ones(2)`. Infos are empty.
    - Reward: the agent's negated cost, plus Gaussian noise of deviation `cost_noise`.
    - End: truncation after `max_cycles` rounds; termination if that is 1.

    On nights a step is one period, and an action one number; `with_stays` says more. A
    `DynamicGame` brings its own observations, costs and length.

    `reset(seed)` seeds the noise, goes back to the first day and to no toll, and never redraws the
    game. `reset(options={"day": k})` goes to the start of day k.

    A NaN, missing, extra or misshapen action raises `InputError` with the agent's name, and a step
    outside an episode raises `OrderError`. Neither changes anything.

    A pickled or deep copy made in mid-episode goes on exactly as its original does. One made at any
    other time draws its own noise from its next unseeded reset, so that the copies in a vector
    wrapper do not repeat one another.

    >>> env = GameEnv("paper", n_agents=3)
    >>> _ = env.reset(seed=0)
    >>> _, rewards, *_ = env.step({agent: np.zeros(4) for agent in env.agents})
    >>> list(rewards)
    ['ev_0', 'ev_1', 'ev_2']
    """

    metadata = METADATA | {"name": "nash_env_v0", "is_parallelizable": True}
    _np_random: np.random.Generator | None = None

    def __init__(self, game: GameLike = "paper", **options: Any) -> None:
        """Build the environment for `game`, with the keyword `options` that `Options` lists."""
        self._build(game, options)
        self._names = self.game.agent_names
        self.possible_agents: list[str] = list(self._names)
        self.agents: list[str] = []
        #: A mask of the agents that will really receive the next step's rewards, or True for all.
        #: Only those rewards count toward `reward_memory`. Only `pay_each_turn` holds some back.
        self.rewarded_agents: Flags | bool = True

    @property
    def np_random(self) -> np.random.Generator:
        """A random generator for wrappers to draw from, as in Gymnasium, made on first use."""
        self._np_random = self._np_random or np.random.default_rng()
        return self._np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        """Replace the environment's random generator with `value`."""
        self._np_random = value

    @cached_property
    def observation_spaces(self) -> dict[str, Space[Any]]:
        """Each agent's observation space, by name."""
        return {name: self.world.view.space() for name in self._names}

    @cached_property
    def action_spaces(self) -> dict[str, Space[Any]]:
        """Each agent's action space, by name."""
        return {name: self.codec.space(i) for i, name in enumerate(self._names)}

    @cached_property
    def state_space(self) -> Box:
        """The space of `state()`. It is unbounded for physical actions, and with `full_state`."""
        state = self._uncopied_state()
        shape = state.shape[1:]
        dtype = state.dtype.type
        if self.codec.mode == "physical" or self.options.full_state:
            return Box(-np.inf, np.inf, shape, dtype)
        low, high = self.world.dynamics.action_range(self.game)
        margin = 1e-9 * (high - low)  # for rounding in the projection
        return Box(dtype(low - margin), dtype(high + margin), shape, dtype)

    def observation_space(self, agent: str) -> Space[Any]:
        """Return the observation space of the named `agent`, the same object at every call."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """Return the action space of the named `agent`, the same object at every call."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Begin an episode, and return the observations and empty infos, each as a dict by agent.

        A `seed` also restarts the noise, the days, the tolls, any reward statistics and
        `np_random`. `options={"day": k}` goes to the start of day k. `agents` lists every agent
        again.
        """
        seeds = {} if seed is None else {0: as_count(seed, "seed", minimum=0)}
        self._reset(seeds, self.world.all_copies, options)
        if seeds:
            self._np_random = np.random.default_rng(seed)
            self.submitted = None
        self.agents = list(self._names)
        return self.observations(), {name: {} for name in self._names}

    def step(self, actions: Mapping[str, ArrayLike]) -> Step:
        """Play one step with every agent's action, given as a dict by agent.

        Return the observations, rewards, terminations, truncations and infos, each a dict by agent.
        When the episode ends, `agents` becomes empty.
        """
        self._require_running()
        names = self._names
        joint = self._read_actions(actions)
        if not self.world.last_round and self.codec.mode == "normalized":
            self._warn_if_physical(joint[0])
        rewards, ending = self._play(joint, rewarded=self.rewarded_agents)
        if ending:
            self.agents = []
            self._running = False
        return (
            self.observations(),
            dict(zip(names, rewards[0].tolist(), strict=True)),
            dict.fromkeys(names, bool(ending and ending.terminated[0])),
            dict.fromkeys(names, bool(ending and ending.truncated[0])),
            {name: {} for name in names},
        )

    def _read_actions(self, actions: Mapping[str, ArrayLike]) -> NDArray[Any]:
        """Check a dict of `actions` by agent, and return them as one array (1, agents, size).

        The fast path checks them all at once. If that fails, they are checked agent by agent, so
        that an InputError can name the agent at fault.
        """
        names = self._names
        try:
            rows = [actions[name] for name in names]
            if len(actions) == len(rows) and not self.game.ragged:
                joint = self.codec.read_batch([rows], 1)
                if joint is not None and (joint.dtype.kind == "f" or self.codec.levels):
                    return joint
        except (LookupError, TypeError):
            pass
        self.require_all_agents(actions)
        return self.codec.read_each([actions[name] for name in names], names.__getitem__)[None]

    def require_all_agents(self, actions: Mapping[str, ArrayLike]) -> None:
        """Raise InputError unless `actions` is a dict whose keys are exactly the agents' names."""
        names = self._names
        if not isinstance(actions, Mapping):
            raise InputError(
                f"step takes a dict of actions by agent, not {type(actions).__name__}."
            )
        if missing := [name for name in names if name not in actions]:
            raise InputError(
                f"The action of {missing[0]} is missing. Every agent acts in each step."
            )
        if extra := actions.keys() - set(names):
            raise InputError(
                f"There is no agent {extra.pop()!r}. Give actions for env.agents only."
            )

    def quote(self, actions: Sequence[Floats]) -> float:
        """Return the reward that the last agent in `actions` would get, without playing the round.

        `actions` holds the checked actions of agents 0 to k, and the reward is agent k's. The later
        agents are taken to repeat their latest actions. Any noise is drawn, and the reward enters
        the running statistics of the option `reward_memory`.
        """
        self._require_running()
        world = self.world
        indices = np.arange(len(self._names))
        padded = np.zeros((1, *self.game.sets.shape))
        for row, action in zip(padded[0], actions, strict=False):
            row[: action.size] = action

        latest = world.last_actions if self.submitted is None else self.submitted
        has_acted = indices[:, None] < len(actions)
        joint = np.where(has_acted, self.codec.decode(padded, None), latest)
        is_rewarded = indices == len(actions) - 1
        return float(self._rewards(world.quote(joint), is_rewarded)[0, is_rewarded].item())

    def _warn_if_physical(self, joint: Floats) -> None:
        """Warn if the actions `joint` (agents, size), meant to be normalized, look physical.

        They do if they are float64, go beyond [-1, 1], and lie near their sets in the game's units.
        """
        if self.world.dynamics.clips_actions or joint.dtype != np.float64 or abs(joint).max() <= 1:
            return
        sets = self.codec.sets
        if (np.abs(joint - sets.project(joint)) <= _NEAR_SET_SHARE * sets.diameter + 1e-9).all():
            warnings.warn(
                "These actions look as if they are in the game's units, but the environment "
                'takes them in [-1, 1]. Give it actions="physical", or use make_policies.',
                stacklevel=3,
            )

    def observations(self) -> Observations:
        """Return each agent's current observation, by name."""
        return dict(zip(self._names, self._observe()[0], strict=False))

    def state(self) -> NDArray[np.floating]:
        """Return the last joint action in the game's units, (agents, d), as a new array.

        With the option `full_state`, return one vector of all that the next step depends on. With
        `flat_state`, either is a float32 vector. A comparison notes that the state was read.
        """
        state: NDArray[np.floating] = self._state()[0]
        return state

    def render(self, mode: str | None = None) -> Frame:
        """Render the last joint action in `mode`, by default `render_mode`.

        Return text for "ansi", an image for "rgb_array", and otherwise None.
        """
        return self._render_frame(mode)

    def close(self) -> None:
        """Close the render window, if one is open."""
        self._close()
