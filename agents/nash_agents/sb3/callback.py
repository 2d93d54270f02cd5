"""A callback that measures a stable-baselines3 model's distance from equilibrium as it trains."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.monitoring import Record, evaluate, require_held_out_days
from nash_env.envs.wrapped import TRACED_STEPS, HiddenEnvError, trace, unwrapped_envs
from nash_env.errors import InputError
from nash_env.numerics.arrays import as_count
from nash_env.observation import CONSTANT

#: An environment in another process is slow to query, so its actions are checked in each of this
#: many first steps, and later only when a measurement is due.
_FIRST_STEPS = 20


class NashCallback(BaseCallback):
    """Every `every` rounds, log how near the model's deterministic actions are to equilibrium.

    It serves seats, or one model shared by all agents. The figures are those of
    `nash_env.evaluate`, with the mean over all environments; they go to `records`, and to the
    model's logger under `nash/`. Pass `env` where the environment is hidden in other processes, as
    SuperSuit's can be. With `held_out`, the model is scored on the season's test days.

    Actions are followed through the wrappers in this process. A wrapper that changes them at
    random, according to earlier steps, or in another process, raises `InputError`.

    >>> import nash_env
    >>> from stable_baselines3 import A2C
    >>> callback = NashCallback(every=5)
    >>> _ = A2C("MlpPolicy", nash_env.SeatEnv()).learn(10, callback)
    >>> "nash_gap" in callback.records[-1]
    True
    """

    def __init__(self, every: int = 100, env: Any = None, held_out: bool = False) -> None:
        """Set up a callback that measures the model every `every` rounds, into the list `records`.

        `env` is the unwrapped environment, needed only if it cannot be reached through the training
        environment. With `held_out`, the model is scored on the season's test days.
        """
        super().__init__()
        self._held_out = held_out
        self._every = as_count(every, "every")
        self._user_env = env
        self._steps = 0
        self._counted_model: object = None
        if env is not None:
            base_of(env)  # This raises unless `env` is one of our environments.
        self.records: list[Record] = []

    def _on_training_start(self) -> None:
        """Find the game behind the training environment, and reset this callback's state for it.

        Raises InputError now if the model could not be measured later.
        """
        env = self.training_env
        if self._counted_model is not self.model:  # Rounds count on only for the same model.
            self._steps = 0
            self._counted_model = self.model
        # The user's `env`, or None once the training environments have proved to be reachable.
        self._fallback_env = self._user_env
        self._calls_before = self.n_calls
        self._recurrent_state: Any = None
        self._cached_scorers: list[Any] = []

        try:
            self._view = unwrapped_envs(env)[0].world.view
            self._is_remote = False
        except HiddenEnvError:
            if self._held_out:
                raise InputError(
                    "Held-out days cannot be scored in other processes. Use a DummyVecEnv."
                ) from None
            self._view = CONSTANT
            self._is_remote = True
            self._fetch_remote_envs()
        else:
            self._require_deterministic_wrappers()
            if self._held_out:
                require_held_out_days(env)
        self._predict(self.model._last_obs, np.ones(env.num_envs, np.bool_))

    def _require_deterministic_wrappers(self) -> None:
        """Raise InputError if the wrappers change an action at random, or by earlier actions.

        Two sample actions are sent through a copy of the wrappers, so nothing is played.
        """
        space = copy.deepcopy(self.model.action_space)
        space.seed(0)
        rows = range(self.training_env.num_envs)
        first, second = (np.array([space.sample() for _ in rows]) for _ in range(2))

        received_by_game, _ = trace(self.training_env, [first, first, second])
        for received in received_by_game:
            if len(received) % TRACED_STEPS:
                raise _untraceable_action_error()
            # In each cycle of three steps, `first` must arrive twice and then `second`.
            steps = received.reshape(TRACED_STEPS, -1)
            pairs = (steps[::3], steps[0]), (steps[1::3], steps[0]), (steps[2::3], steps[2])
            if not all(np.allclose(*pair) for pair in pairs):
                raise _untraceable_action_error()

    def _predict(self, observations: Any, episode_starts: Any) -> Any:
        """Return the model's deterministic actions for `observations`, and store its new memory.

        Only a recurrent model has a memory. It is cleared where the mask `episode_starts` is true.
        """
        actions, self._recurrent_state = self.model.predict(
            observations, self._recurrent_state, episode_starts, True
        )
        return actions

    def _on_step(self) -> bool:
        """Count one training step, and measure the model if that is due. Always returns True.

        A measurement is appended to `records`, and sent to the model's logger.
        """
        if missing := [name for name in ("new_obs", "dones", "actions") if name not in self.locals]:
            raise InputError(
                f"{type(self.model).__name__} does not show its callbacks {missing[0]!r}, so "
                "NashCallback cannot follow it. Wrap the environment in nash_env.monitor, or call "
                "nash_env.evaluate between calls of learn."
            )
        self._steps = max(self._steps + 1, self.num_timesteps // self.training_env.num_envs)
        is_due = self._steps % (self._every * self._view.steps) == 0
        is_early = self.n_calls - self._calls_before <= _FIRST_STEPS

        remote_envs = self._fetch_remote_envs() if self._is_remote and (is_due or is_early) else []
        if remote_envs and self._fallback_env is None:
            self._require_actions_unchanged(remote_envs)

        # A recurrent model must see every step, or its state would be wrong when it is measured.
        if is_due or self._recurrent_state is not None:
            actions = self._predict(self.locals["new_obs"], self.locals["dones"])
        if is_due:
            if self._is_remote:
                figures = self._measure_remote(remote_envs, actions)
            else:
                figures = self._measure_local(actions)
            self.records.append(figures | {"round": self._steps // self._view.steps})
            for name, value in self.records[-1].items():
                self.logger.record(f"nash/{name}", value)
        return True

    def _measure_local(self, actions: Any) -> Record:
        """Return the figures of `evaluate` for the training environment, which is in this process.

        The model's current `actions` are scored. In a game with state, or on held-out days, the
        model is instead asked for an action at each observation.
        """
        recurrent_state = None
        step = 0

        def policy(observations: Any) -> Any:
            """Return the model's deterministic actions for one step of the episodes being scored.

            Each call adds 1 to `step` and updates `recurrent_state`, a recurrent model's memory.
            """
            nonlocal recurrent_state, step
            episode_starts = np.full(len(actions), step % self._view.steps == 0)
            step += 1
            predicted, recurrent_state = self.model.predict(
                observations, recurrent_state, episode_starts, True
            )
            return predicted

        if self._view.has_state or self._held_out:
            return evaluate(self.training_env, policy, held_out=self._held_out)
        return evaluate(self.training_env, actions)

    def _fetch_remote_envs(self) -> list[Any]:
        """Return up-to-date copies of the training environments that run in other processes.

        If they cannot be fetched, the list holds only `_fallback_env`, the `env` that the user
        passed. If they can, that attribute is set to None. The copies reuse the scorers of the
        first fetch, which are cached. Raises InputError if they cannot be measured.
        """
        try:
            envs: list[WorldEnv] = list(map(base_of, self.training_env.get_attr("unwrapped")))
            self._fallback_env = None
        except (AttributeError, NotImplementedError, InputError):
            if self._fallback_env is None:
                raise InputError(
                    "Cannot see the game through this wrapper: pass env=... to NashCallback, with "
                    "the environment before it was wrapped."
                ) from None
            if base_of(self._fallback_env).game.tariff.by_day:
                raise InputError(
                    "Cannot tell the day through this wrapper, and this game's prices change by "
                    "day. Use nash_env.monitor."
                ) from None
            envs = [self._fallback_env]

        if base_of(envs[0]).world.view.has_state:
            raise InputError(
                "A game with state cannot be measured in other processes. Use nash_env.vector_env."
            )
        space: Any = envs[0].action_space  # type: ignore[attr-defined]
        if callable(space):  # PettingZoo has a space for each agent
            space = space(envs[0].game.agent_name(0))
        if space != self.model.action_space:
            raise _untraceable_action_error()

        # With new scorers, each fetched copy would solve its game again.
        if not self._cached_scorers:
            self._cached_scorers = [base_of(env).evaluator.scorers for env in envs]
        for env, scorers in zip(envs, self._cached_scorers, strict=True):
            base_of(env).evaluator.scorers = scorers
        return envs

    def _require_actions_unchanged(self, seats: list[Any]) -> None:
        """Raise InputError unless each of `seats` got the action that the model last sent to it.

        `seats` are copies of the one-agent training environments, in the order of the model's rows.
        """
        sent_actions = self.locals.get("clipped_actions", self.locals["actions"])
        for seat, action in zip(seats, sent_actions, strict=True):
            expected = seat.codec.decode(seat.codec.read(action, 0, "the model")[None, None], None)
            tolerance = 1e-5 * seat.game.sets.reach.max()
            if not np.allclose(expected, seat.submitted, rtol=1e-6, atol=tolerance):
                raise _untraceable_action_error()

    def _measure_remote(self, remote_envs: list[Any], actions: Any) -> Record:
        """Return the figures of `evaluate` for the model's `actions`, averaged over environments.

        Row i of `actions` is scored on `remote_envs[i]`, the copy of an environment in another
        process. If no copies could be fetched, all rows are scored on the `env` that the user
        passed. If that has several agents, consecutive rows form a joint action.
        """
        env = self._fallback_env
        if env is None:
            return _mean_record(list(map(evaluate, remote_envs, actions)))
        agent_names = getattr(env, "possible_agents", None)
        if agent_names is None:
            return _mean_record([evaluate(env, action) for action in actions])
        joint_actions = np.split(actions, len(actions) // len(agent_names))
        return _mean_record(
            [evaluate(env, dict(zip(agent_names, joint, strict=True))) for joint in joint_actions]
        )


def _mean_record(records: Sequence[Record]) -> Record:
    """Return, for each figure of the first record, its mean over the `records` that have it."""
    return {
        name: float(np.mean([record[name] for record in records if name in record]))
        for name in records[0]
    }


def _untraceable_action_error() -> InputError:
    """Return the error for a wrapper that hides which action reaches the game."""
    return InputError(
        "NashCallback cannot tell which action reaches the game: a wrapper changes it at random, "
        "by what came before, or in another process. Use a DummyVecEnv, or measure what is played "
        "with nash_env.monitor."
    )
