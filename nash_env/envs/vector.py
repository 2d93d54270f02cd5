"""Many copies, stepped in a single call: of all agents, or of one seat."""

import numbers
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, ClassVar, NoReturn, ParamSpec, Self

import numpy as np
from gymnasium.spaces import Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from nash_env.catalogue import GameLike
from nash_env.core.dry_run import DryRun
from nash_env.envs.base import METADATA, SEAT_OPTIONS, WorldEnv
from nash_env.envs.options import with_options
from nash_env.errors import InputError, OrderError, unknown_name
from nash_env.numerics.arrays import Flags, Floats, abridged, as_count
from nash_env.observation import Ending, Observation

_MODES = {mode.value: mode for mode in AutoresetMode}
Arguments = ParamSpec("Arguments")


class _PartlyEnded(np.ndarray[Any, Any]):
    """An array of the last observations of some copies, and of None for those that go on."""

    def __dlpack__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(
            'Only some copies ended, so infos["final_obs"] cannot become a tensor. Give the vector '
            'autoreset_mode="NextStep", or reset all copies together.'
        )


class _Vector(WorldEnv, VectorEnv[Observation, ArrayLike, Any]):
    """The three ways to reset, written once."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}
    #: What the caller's arrays hold of (B, n, ...): all of it, or the one agent's row.
    _rows: ClassVar[Any] = np.s_[:]

    def _open_copies(
        self, game: GameLike, num_envs: int, options: dict[str, Any], also: Sequence[str] = ()
    ) -> None:
        mode, steps = (
            options.pop("autoreset_mode", "SameStep"),
            options.pop("max_episode_steps", None),
        )
        if not isinstance(mode, AutoresetMode) and (
            not isinstance(mode, str) or mode not in _MODES
        ):
            raise unknown_name("autoreset_mode", mode, _MODES)
        self._mode, self.num_envs = AutoresetMode(mode), as_count(num_envs, "num_envs")
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        self._open(game, options, self.num_envs, [*also, "autoreset_mode", "max_episode_steps"])
        if steps is not None:  # `gymnasium.make` would wrap one environment in a TimeLimit
            self.world.time_limit = as_count(steps, "max_episode_steps")
        self._ended: Flags | None = None  # the copies that await their reset

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When a copy begins its next episode."""
        return self._mode

    @cached_property
    def action_space(self) -> Space[Any]:  # type: ignore[override]
        return batch_space(self.single_action_space, self.num_envs)

    @cached_property
    def observation_space(self) -> Space[Any]:  # type: ignore[override]
        return batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        seeds: Sequence[int | None] = ()
        if isinstance(seed, Sequence | np.ndarray):
            if len(seeds := seed) != self.num_envs:
                raise InputError(f"Got {len(seeds)} seeds for {self.num_envs} copies.")
        elif seed is not None:
            super().reset(seed=(seed := as_count(seed, "seed", least=0)))
            seeds = range(seed, seed + self.num_envs)
        mask = np.asarray((options or {}).get("reset_mask", self.world.everyone))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} truth values, one for each copy.")
        if not mask.all() and self._in_step():
            raise InputError(
                "These copies stay in step, in a comparison or for their learning opponents. "
                "Reset every copy."
            )
        given = {k: own for k, own in enumerate(seeds) if own is not None and mask[k]}
        self._reset({k: as_count(own, "seed", least=0) for k, own in given.items()}, mask, options)
        if self._ended is not None:
            self._ended = waiting if (waiting := self._ended & ~mask).any() else None
        return self._observe()[self._rows], {}

    def _in_step(self) -> bool:
        whole = self._mode is AutoresetMode.NEXT_STEP or self.world.view.has_state
        return bool(self.world.supervisor or (whole and self.others and self.others.learning))

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        self._require_running()
        joint, idle = self._read(actions), self._ended
        infos: dict[str, Any] = {}
        rewards, ending = self._play(joint) if idle is None else self._step_some(joint, idle)
        if ending is None:
            terminated, truncated = np.zeros((2, self.num_envs), np.bool_)
        else:
            terminated, truncated, over = ending.terminated, ending.truncated, ending.over
            if self._mode is not AutoresetMode.SAME_STEP:
                self._ended = over if over.any() else None
            else:
                infos = self._final_infos(over)
                self._begin_episode(over)
        return self._observe()[self._rows], rewards[self._rows], terminated, truncated, infos

    def _final_infos(self, over: Flags) -> dict[str, Any]:
        """Return the infos of a step in which the copies that are `over` also begin anew."""
        final: NDArray[Any] = self._observe()[self._rows]
        if not over.all():  # as in Gymnasium's own vectors, the others then have None
            final = np.fromiter(final, object, self.num_envs).view(_PartlyEnded)
            final[~over] = None
        infos = {
            "final_obs": final,
            "_final_obs": over,
            "final_info": {},
            "_final_info": over.copy(),
        }
        # In a comparison, only a trainer that is known to read the state is handed it.
        supervisor = self.world.supervisor
        hidden = supervisor and "state" not in supervisor.saw
        if self.seat is None and not hidden and not isinstance(self.world, DryRun):
            infos |= {"final_state": self._shared_state(), "_final_state": over.copy()}
        return infos

    def _step_some(self, joint: NDArray[Any], idle: Flags) -> tuple[Floats, Ending | None]:
        """Copies that ended in the last step begin anew in this one, and play nothing."""
        if self._mode is AutoresetMode.DISABLED:
            raise OrderError(
                f"step() was called after the episode of copy {idle.argmax()} ended. Call "
                'reset(options={"reset_mask": terminated | truncated}) first.'
            )
        rewards, ending = np.zeros(joint.shape[:2]), None
        if not idle.all():
            rewards, ending = self._play(joint, ~idle, ~idle[:, None])
        self._begin_episode(idle)
        self._ended = None
        return np.where(idle[:, None], 0.0, rewards), ending

    def _read(self, actions: Any) -> NDArray[Any]:
        """They are checked as a whole, and one by one only to name a fault."""
        copies, sizes = self.num_envs, self.codec.dimensions
        if (joint := self.codec.read_whole(actions, copies, self.seat is not None)) is not None:
            return joint
        for copy, row in enumerate(actions if _length(actions) == copies else ()):
            own = row if self.seat is None else [row]
            if _length(own) != len(sizes):
                raise InputError(
                    f"Copy {copy} must have an action for each of {len(sizes)} agents."
                )
            for agent, action in enumerate(own):
                name = f"{self.game.agent_name(self.seat or agent)} in copy {copy}"
                self.codec.read(action, agent, name, padded=True)
        raise InputError(f"The actions must be one array of shape {self.action_space.shape}.")

    def copy_onto(self, dry_run: DryRun) -> Self:
        double = super().copy_onto(dry_run)
        double._ended = None
        return double

    def render(self, mode: str | None = None) -> Any:
        if (mode or self.render_mode) in (None, "human"):
            return self._frame(mode)
        return tuple(self._frame(mode, copy) for copy in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if "_screen" in vars(self):  # one that was refused is closed too
            self._close()


def _length(values: Any) -> int | None:
    return len(values) if isinstance(values, Sequence) or getattr(values, "shape", None) else None


@with_options
class GameVectorEnv(_Vector):
    """`num_envs` copies of `parallel_env`, as one Gymnasium vector.

    Observations are (B, N, k), actions (B, N, d), rewards (B, N), and both flags (B,). The agents
    are in the order of `possible_agents`. Those of unequal dimension are padded, and their padding
    is ignored. `reset(seed=s)` gives copy b the seed s + b, and it then plays exactly as a
    `parallel_env` with that seed. `reset(options={"day": [...]})` starts each copy on a day of its
    own.

    By default a copy resets in the step in which it ends, so every reward is a real cost, and
    `infos["final_obs"]` has the last observations, and `infos["final_state"]` the last `state()`.
    `autoreset_mode` may also be "NextStep" or "Disabled".

    An error for a bad action names its copy and agent. A vector that cannot fit in memory is
    refused, with the estimate.

    >>> envs = GameVectorEnv("paper", num_envs=64)
    >>> _ = envs.reset(seed=0)
    >>> envs.step(np.zeros((64, 10, 4)))[1].shape
    (64, 10)
    """

    def __init__(self, game: GameLike = "paper", num_envs: int = 1, **options: Any) -> None:
        self._open_copies(game, num_envs, options)
        self.possible_agents = list(self.game.agent_names)
        self.single_action_space = self.codec.space()
        self.single_observation_space = batch_space(self.world.view.space(), self.game.n_agents)

    def state(self) -> NDArray[np.floating]:
        """Return each copy's last joint action, or as `flat_state` and `full_state` ask."""
        return self._state()


def _refusing_a_game_first(init: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Explain the order of a seat's arguments, before Python finds `num_envs` given twice."""

    @wraps(init)
    def checked_init(*arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        if len(arguments) > 1 and not isinstance(arguments[1], numbers.Number):
            raise InputError(
                "SeatVectorEnv takes the number of copies first, as Gymnasium passes it. Write "
                f"SeatVectorEnv(num_envs=8, game={abridged(arguments[1])})."
            )
        init(*arguments, **options)

    return checked_init


@with_options
class SeatVectorEnv(_Vector):
    """`num_envs` copies of `SeatEnv`, with its options, behind `gymnasium.make_vec`.

    It is seeded and reset as `vector_env` is, and copy b plays exactly as a `SeatEnv` would.

    >>> envs = SeatVectorEnv(3, "paper", agent=1)
    >>> _ = envs.reset(seed=0)
    >>> envs.step(envs.action_space.sample())[1].shape
    (3,)
    """

    agent = property(lambda self: self.seat, doc="The number of the agent that you play.")
    _rows = np.s_[:, 0]

    @_refusing_a_game_first
    def __init__(self, num_envs: int = 1, game: GameLike = "paper", **options: Any) -> None:
        self._open_copies(game, num_envs, options, SEAT_OPTIONS)
        self.single_action_space = self.codec.space(0)
        self.single_observation_space = self.world.view.space()
