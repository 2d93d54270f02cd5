"""Measuring a stable-baselines3 model from outside while it trains."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from nash_env.envs.monitoring import measure
from nash_env.envs.stage import Stage, stage_of
from nash_env.errors import InputError
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import Floats, as_count

#: Where a wrapper or a vector keeps what it wraps, in stable-baselines3, SuperSuit and Gymnasium.
_INNER = ("venv", "envs", "vec_envs", "par_env", "aec_env", "env")
#: An environment in another process is slow to ask, so only its first steps are all checked.
_FIRST_STEPS = 20


class NashCallback(BaseCallback):
    """Every `every` rounds, log how near the model's deterministic actions are to equilibrium.

    It serves one seat, or one model shared by all agents. The figures are those of
    `nash_env.monitor`; they go to `records`, and to the model's logger under `nash/`. Pass `env`
    where the environment is hidden in other processes, as SuperSuit's can be.

    Actions pass through Gymnasium's action wrappers, as they do in training. If what reaches the
    game is seen to differ from that, it raises `InputError`.
    """

    def __init__(self, every: int = 100, env: Any = None) -> None:
        super().__init__()
        self._every, self._given = as_count(every, "every"), env
        if env is not None:
            stage_of(env)
        self.records: list[dict[str, float]] = []

    def _init_callback(self) -> None:
        layers = list(_layers(self.training_env))
        self._live = vars(layers[-1]).get("stage")
        if self._live is None and self._given is not None:
            layers = list(_layers(self._given))
        self._wrappers = [each for each in layers if isinstance(each, gymnasium.ActionWrapper)]
        self._stage = self._played_stage() or self._given_stage()

    def _played_stage(self) -> Stage | None:
        """The stage that the model's first environment plays on, or a copy of it as it is now."""
        try:
            return self._live or self.training_env.get_attr("stage", 0)[0]  # type: ignore[no-any-return]
        except (AttributeError, NotImplementedError):
            return None

    def _given_stage(self) -> Stage:
        if self._given is None:
            raise InputError("Cannot see the game through this wrapper: pass env=...")
        stage = stage_of(self._given)
        space = (
            self._wrappers[0].action_space
            if self._wrappers
            else stage.action_space(stage.seat or 0)
        )
        if space != self.model.action_space:
            raise _changed_on_the_way()
        return stage

    def _on_step(self) -> bool:
        due = self.n_calls % self._every == 0
        played = self._played_stage() if due or self._live or self.n_calls <= _FIRST_STEPS else None
        if played is not None:
            sent = self.locals.get("clipped_actions", self.locals["actions"])
            miss = np.abs(self._joint(played, sent) - played.priced[0])
            if (miss > 1e-5 * played.game.sets.reach + 1e-6 * np.abs(played.priced[0])).any():
                raise _changed_on_the_way()
        if due:
            actions, _ = self.model.predict(self.locals["new_obs"], deterministic=True)
            stage = played or self._stage
            if played is None and isinstance(stage.game, Season):
                raise InputError("Cannot tell the day through this wrapper. Use nash_env.monitor.")
            stage.judge = self._stage.judge  # a copy would solve the game again
            found = measure(stage, self._joint(stage, actions)[None], ahead=True)
            self.records.append({"round": self.n_calls} | found)
            for name, value in self.records[-1].items():
                self.logger.record(f"nash/{name}", value)
        return True

    def _joint(self, stage: Stage, actions: Any) -> Floats:
        """The last joint action, with the model's `actions` in it as they would reach the game."""
        joint: Floats = stage.priced[0].copy()
        rows = slice(None) if stage.seat is None else slice(stage.seat, stage.seat + 1)
        own = np.zeros_like(joint)
        for row, action in zip(own[rows], actions, strict=False):
            for wrapper in self._wrappers:
                action = wrapper.action(action)
            if np.size(action) > row.size:
                raise _changed_on_the_way()
            row[: np.size(action)] = np.ravel(action)
        joint[rows] = (stage.scaling.to_physical(own) if stage.normalized else own)[rows]
        return joint


def _layers(env: Any) -> Iterator[Any]:
    """The first environment's wrappers, outermost first, as far as this process has them."""
    while env is not None:
        yield env
        inner = next((vars(env)[name] for name in _INNER if name in vars(env)), None)
        env = inner[0] if isinstance(inner, list) else inner


def _changed_on_the_way() -> InputError:
    return InputError(
        "NashCallback cannot tell which action reaches the game: a wrapper changes it at random, "
        "in its step(), or in another process. Use a gymnasium.ActionWrapper in a DummyVecEnv, or "
        "measure what is played with nash_env.monitor."
    )
