"""Gymnasium vector environments, which step many copies of a game, or of a seat, in one call."""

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

_AUTORESET_MODES = {mode.value: mode for mode in AutoresetMode}
Arguments = ParamSpec("Arguments")


class _PartlyEnded(np.ndarray[Any, Any]):
    """An object array with the final observation of each copy that ended, and None for the rest."""

    def __dlpack__(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise InputError with advice when a wrapper tries to convert this array to a tensor."""
        raise InputError(
            'Only some copies ended, so infos["final_obs"] cannot become a tensor. Give the vector '
            'autoreset_mode="NextStep", or reset all copies together.'
        )


class _VectorBase(WorldEnv, VectorEnv[Observation, ArrayLike, Any]):
    """The base of both vector environments, with Gymnasium's three autoreset modes."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}
    #: Indexing an array (copies, agents, ...) with this gives the caller's array. It keeps
    #: everything, except in a seat, where it drops the axis of the one agent.
    _caller_index: ClassVar[Any] = np.s_[:]

    def _build_vector(
        self,
        game: GameLike,
        num_envs: int,
        options: dict[str, Any],
        extra_keywords: Sequence[str] = (),
    ) -> None:
        """Set this environment up with `num_envs` copies of `game` and the user's `options`.

        autoreset_mode and max_episode_steps are popped from `options` and handled here.
        `extra_keywords` are further options that only the subclass accepts.
        """
        mode = options.pop("autoreset_mode", "SameStep")
        max_episode_steps = options.pop("max_episode_steps", None)
        is_mode_name = isinstance(mode, str) and mode in _AUTORESET_MODES
        if not (isinstance(mode, AutoresetMode) or is_mode_name):
            raise unknown_name("autoreset_mode", mode, _AUTORESET_MODES)
        self._mode = AutoresetMode(mode)
        self.num_envs = as_count(num_envs, "num_envs")
        self.metadata = self.metadata | {"autoreset_mode": self._mode}

        vector_keywords = [*extra_keywords, "autoreset_mode", "max_episode_steps"]
        self._build(game, options, self.num_envs, vector_keywords)
        # For this option, `gymnasium.make` would wrap a single environment in a TimeLimit.
        if max_episode_steps is not None:
            self.world.time_limit = as_count(max_episode_steps, "max_episode_steps")
        # A mask of the copies that have ended and await their reset, or None if there are none.
        self._ended: Flags | None = None

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """The rule for when a copy begins its next episode: same step, next step, or on reset."""
        return self._mode

    @cached_property
    def action_space(self) -> Space[Any]:  # type: ignore[override]
        """The space of all copies' actions, with the copies on the first axis."""
        return batch_space(self.single_action_space, self.num_envs)

    @cached_property
    def observation_space(self) -> Space[Any]:  # type: ignore[override]
        """The space of all copies' observations, with the copies on the first axis."""
        return batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes, and return all copies' observations and an empty info dict.

        Args:
            seed: a number s, which gives copy b the seed s + b; or a seed or None for each copy.
            options: "reset_mask" chooses the copies to reset, by default all. "day" is the day on
                which they start, as one number or one for each copy.
        """
        seeds: Sequence[int | None] = ()
        if isinstance(seed, Sequence | np.ndarray):
            seeds = seed
            if len(seeds) != self.num_envs:
                raise InputError(
                    f"Got {len(seeds)} seeds for {self.num_envs} copies. Give one number, or one "
                    "seed for each copy."
                )
        elif seed is not None:
            first_seed = as_count(seed, "seed", minimum=0)
            super().reset(seed=first_seed)
            seeds = range(first_seed, first_seed + self.num_envs)

        mask = np.asarray((options or {}).get("reset_mask", self.world.all_copies))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} truth values, one for each copy.")
        if not mask.all() and self._must_reset_together():
            raise InputError(
                "These copies stay in step, in a comparison or for their learning opponents, so "
                "reset_mask cannot choose only some. Reset every copy."
            )

        seeds_by_copy = {
            copy: as_count(copy_seed, "seed", minimum=0)
            for copy, copy_seed in enumerate(seeds)
            if copy_seed is not None and mask[copy]
        }
        self._reset(seeds_by_copy, mask, options)
        if self._ended is not None:
            still_ended = self._ended & ~mask
            self._ended = still_ended if still_ended.any() else None
        return self._observe()[self._caller_index], {}

    def _must_reset_together(self) -> bool:
        """Return whether resetting only some copies is forbidden, because all must stay in step.

        That is so in a comparison. It is also so with learning opponents, if the game has state or
        the autoreset mode is NextStep.
        """
        if self.world.supervisor:
            return True
        needs_same_step = self._mode is AutoresetMode.NEXT_STEP or self.world.view.has_state
        return bool(needs_same_step and self.opponent_team and self.opponent_team.learning)

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Play one step in every copy, and reset ended copies as `autoreset_mode` says.

        Return the observations, rewards, terminated, truncated and infos. Those arrays and
        `actions` have the copies on their first axis. The infos are empty, unless a copy ends and
        is reset in this same step: then they hold its last observation under "final_obs".
        """
        self._require_running()
        joint = self._read_actions(actions)
        if self._ended is None:
            rewards, ending = self._play(joint)
        else:
            rewards, ending = self._step_and_restart(joint, self._ended)

        infos: dict[str, Any] = {}
        if ending is None:
            terminated, truncated = np.zeros((2, self.num_envs), np.bool_)
        else:
            terminated = ending.terminated
            truncated = ending.truncated
            ended = ending.ended
            if self._mode is AutoresetMode.SAME_STEP:
                infos = self._final_infos(ended)
                self._begin_episode(ended)
            else:
                self._ended = ended if ended.any() else None
        index = self._caller_index
        return self._observe()[index], rewards[index], terminated, truncated, infos

    def _final_infos(self, ended: Flags) -> dict[str, Any]:
        """Return the infos that keep the final observations of the copies in the mask `ended`.

        They have Gymnasium's "final_obs" and "final_info", each with its mask under "_" + key.
        "final_state" is added too, except in a seat, in a dry run, and in a comparison whose
        trainer has not read `state()`. This must be called before those copies are reset.
        """
        final_observations: NDArray[Any] = self._observe()[self._caller_index]
        if not ended.all():  # as in Gymnasium's own vectors, the other copies then have None
            by_copy = np.fromiter(final_observations, object, self.num_envs)
            final_observations = by_copy.view(_PartlyEnded)
            final_observations[~ended] = None
        infos = {
            "final_obs": final_observations,
            "_final_obs": ended,
            "final_info": {},
            "_final_info": ended.copy(),
        }
        # In a comparison, the state goes only to a trainer that is already known to read it.
        supervisor = self.world.supervisor
        hides_state = supervisor and "state" not in supervisor.saw
        if self.seat is None and not hides_state and not isinstance(self.world, DryRun):
            infos |= {"final_state": self._uncopied_state(), "_final_state": ended.copy()}
        return infos

    def _step_and_restart(self, joint: NDArray[Any], ended: Flags) -> tuple[Floats, Ending | None]:
        """Restart the copies in the mask `ended`, and play the actions `joint` in the others.

        Return the rewards (copies, agents), which are 0 in the restarted copies, and the episodes
        that this step ends, or None. Raise OrderError if autoreset is disabled.
        """
        if self._mode is AutoresetMode.DISABLED:
            raise OrderError(
                f"step() was called after the episode of copy {ended.argmax()} ended. Call "
                'reset(options={"reset_mask": terminated | truncated}) first.'
            )
        rewards = np.zeros(joint.shape[:2])
        ending = None
        if not ended.all():
            rewards, ending = self._play(joint, playing=~ended, rewarded=~ended[:, None])
        self._begin_episode(ended)
        self._ended = None
        return np.where(ended[:, None], 0.0, rewards), ending

    def _read_actions(self, actions: Any) -> NDArray[Any]:
        """Check the caller's `actions`, and return them as an array (copies, agents, size).

        They are checked all at once. Only if that fails are they checked one by one, so that the
        InputError can name the copy and the agent at fault.
        """
        joint = self.codec.read_batch(actions, self.num_envs, self.seat is not None)
        if joint is not None:
            return joint

        n_agents = len(self.codec.dimensions)
        rows = actions if _length(actions) == self.num_envs else ()
        for copy, row in enumerate(rows):
            by_agent = row if self.seat is None else [row]
            if _length(by_agent) != n_agents:
                raise InputError(f"Copy {copy} must have an action for each of {n_agents} agents.")
            for index, action in enumerate(by_agent):
                agent = index if self.seat is None else self.seat
                name = f"{self.game.agent_name(agent)} in copy {copy}"
                self.codec.read(action, index, name, padded=True)
        raise InputError(f"The actions must be one array of shape {self.action_space.shape}.")

    def copy_onto(self, dry_run: DryRun) -> Self:
        """Return a copy of this vector whose world is `dry_run`, and in which no reset is due."""
        duplicate = super().copy_onto(dry_run)
        duplicate._ended = None
        return duplicate

    def render(self, mode: str | None = None) -> Any:
        """Return a tuple of each copy's text or image, in `mode` or by default `render_mode`.

        The mode "human" shows only the first copy. With that mode, or with none, return None.
        """
        if (mode or self.render_mode) in (None, "human"):
            return self._render_frame(mode)
        return tuple(self._render_frame(mode, copy) for copy in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close any render window and any opponents. Gymnasium's `close` calls this."""
        # A vector whose constructor raised is closed too, and may have no screen yet.
        if hasattr(self, "_screen"):
            self._close()


def _length(values: Any) -> int | None:
    """Return `len(values)` for a sequence or an array with an axis, and None for anything else."""
    return len(values) if isinstance(values, Sequence) or getattr(values, "shape", None) else None


@with_options
class GameVectorEnv(_VectorBase):
    """`num_envs` copies of `parallel_env`, as one Gymnasium vector.

    With B copies and N agents, observations are (B, N, k), actions (B, N, d), rewards (B, N), and
    both flags (B,). The agents are in the order of `possible_agents`. Those of unequal dimension
    are padded, and their padding is ignored. `reset(seed=s)` gives copy b the seed s + b, and it
    then plays exactly as a `parallel_env` with that seed. `reset(options={"day": [...]})` starts
    each copy on a day of its own.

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
        """Build `num_envs` copies of `game`, with the keyword `options` that `Options` lists."""
        self._build_vector(game, num_envs, options)
        self.possible_agents = list(self.game.agent_names)
        self.single_action_space = self.codec.space()
        self.single_observation_space = batch_space(self.world.view.space(), self.game.n_agents)

    def state(self) -> NDArray[np.floating]:
        """Return each copy's last joint action in the game's units, (copies, agents, d).

        With the option `full_state`, each copy has one row of all that its next step depends on.
        With `flat_state`, either form is float32 rows. A comparison notes that the state was read.
        """
        return self._state()


def _check_argument_order(init: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Return the constructor `init` with a check that its first argument is the number of copies.

    A user who passes the game first would otherwise get Python's own error, that `num_envs` was
    given twice.
    """

    @wraps(init)
    def checked_init(*arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        """Raise InputError if the first argument after `self` is no number; else call `init`."""
        if len(arguments) > 1 and not isinstance(arguments[1], numbers.Number):
            raise InputError(
                "SeatVectorEnv takes the number of copies first, as Gymnasium passes it. Write "
                f"SeatVectorEnv(num_envs=8, game={abridged(arguments[1])})."
            )
        init(*arguments, **options)

    return checked_init


@with_options
class SeatVectorEnv(_VectorBase):
    """`num_envs` copies of `SeatEnv`, with its options, behind `gymnasium.make_vec`.

    It is seeded and reset as `vector_env` is, and copy b plays exactly as a `SeatEnv` would.

    >>> envs = SeatVectorEnv(3, "paper", agent=1)
    >>> _ = envs.reset(seed=0)
    >>> envs.step(envs.action_space.sample())[1].shape
    (3,)
    """

    agent = property(lambda self: self.seat, doc="The number of the agent that you play.")
    _caller_index = np.s_[:, 0]

    @_check_argument_order
    def __init__(self, num_envs: int = 1, game: GameLike = "paper", **options: Any) -> None:
        """Build `num_envs` seats in copies of `game`, with the `options` that `SeatEnv` takes."""
        self._build_vector(game, num_envs, options, SEAT_OPTIONS)
        self.single_action_space = self.codec.space(0)
        self.single_observation_space = self.world.view.space()
