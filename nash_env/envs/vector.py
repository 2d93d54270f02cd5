"""Many copies of one seat, stepped in a single call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from nash_env.envs.forks import Forks
from nash_env.envs.opponents import take_seat
from nash_env.envs.stage import METADATA, out_of_turn
from nash_env.errors import InputError
from nash_env.games.catalogue import GameLike
from nash_env.numerics.arrays import Floats, as_count
from nash_env.observation import Observation

Flags = NDArray[np.bool_]


class SeatVectorEnv(Forks, VectorEnv[Observation, ArrayLike, Any]):
    """`num_envs` copies of `SeatEnv`, with the same options, behind `gymnasium.make_vec`.

    A copy resets in the step in which it ends, so every reward is a real cost. `reset(seed=s)`
    gives copy k the seed s + k, and it then plays exactly as a `SeatEnv` with that seed.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}

    def __init__(self, num_envs: int = 1, game: GameLike = "paper", **options: Any) -> None:
        steps = options.pop("max_episode_steps", None)  # `make` would wrap a seat in a TimeLimit
        self._limit = np.inf if steps is None else as_count(steps, "max_episode_steps")
        self.num_envs, self._seating = as_count(num_envs, "num_envs"), take_seat(game, options)
        self.stage, self.agent = self._seating.stage, self._seating.agent
        self.stage.set_copies(num_envs)
        self.game, self.render_mode = self.stage.game, self.stage.render_mode
        self.single_action_space = self.stage.action_space(self.agent)
        self.single_observation_space = self.stage.view.space()
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._generators: list[np.random.Generator] = []
        self._rounds = np.zeros(num_envs, np.int64)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        if isinstance(seed, Sequence):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"Got {len(seeds)} seeds for {self.num_envs} copies.")
        else:
            super().reset(seed=seed)
            seeds = [None if seed is None else seed + k for k in range(self.num_envs)]
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} truth values, one for each copy.")
        seeded = mask & [own is not None for own in seeds]
        fresh = self._forked or not self._generators
        if self._seating.learning and seeded.any() and not (fresh or seeded.all()):
            raise InputError("Learning opponents start afresh together. Seed every copy, or none.")
        self._begin_episode()
        self._generators = [
            seeding.np_random(own)[0] if fresh or seeded[k] else self._generators[k]
            for k, own in enumerate(seeds)
        ]
        if fresh or seeded.any():
            self._seating.restart(self._generators)
        self.stage.restart(seeded)
        self._seating.begin(mask)
        self._rounds[mask] = 0
        return self._seating.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        if not self._running:
            raise out_of_turn(started=False)
        own = self.stage.read_action(actions, self.agent, (self.num_envs,))
        rewards = self._seating.play(own, self._generators)
        self._rounds += 1
        terminated, truncated = self.stage.ending(self._rounds)
        truncated |= self._rounds >= self._limit
        infos: dict[str, Any] = {}
        if (over := terminated | truncated).any():
            last = self._seating.observe()
            for copy in np.flatnonzero(over).tolist():
                infos = self._add_info(infos, {"final_obs": last[copy], "final_info": {}}, copy)
            self._rounds[over] = 0
            self._seating.begin(over)
        self._round = int(self._rounds.max())
        return self._seating.observe(), rewards, terminated, truncated, infos

    def render(self, mode: str | None = None) -> Any:
        if (mode or self.render_mode) in (None, "human"):
            return self.stage.render(mode)
        return tuple(self.stage.render(mode, copy) for copy in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._seating.close()
        self.stage.close()
