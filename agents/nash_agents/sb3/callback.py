"""Measuring a stable-baselines3 model from outside while it trains."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from nash_env.envs.base import WorldEnv, base_of
from nash_env.envs.monitoring import Record, evaluate, require_held_out_days
from nash_env.envs.wrapped import TRACED_STEPS, HiddenError, bases, trace
from nash_env.errors import InputError
from nash_env.numerics.arrays import as_count
from nash_env.observation import CONSTANT

#: An environment in another process is slow to ask, so only its first steps are all checked.
_FIRST_STEPS = 20


class NashCallback(BaseCallback):
    """Every `every` rounds, log how near the model's deterministic actions are to equilibrium.

    It serves seats, or one model shared by all agents. The figures are those of
    `nash_env.evaluate`, with the mean over all environments; they go to `records`, and to the
    model's logger under `nash/`. Pass `env` where the environment is hidden in other processes, as
    SuperSuit's can be. With `held_out`, the model is scored on the season's test days.

    Actions are followed through the wrappers in this process. One that changes them at random, by
    what came before, or in another process, raises `InputError`.

    >>> import nash_env
    >>> from stable_baselines3 import A2C
    >>> callback = NashCallback(every=5)
    >>> _ = A2C("MlpPolicy", nash_env.SeatEnv()).learn(10, callback)
    >>> "nash_gap" in callback.records[-1]
    True
    """

    def __init__(self, every: int = 100, env: Any = None, held_out: bool = False) -> None:
        super().__init__()
        self._held_out = held_out
        self._every, self._offered = as_count(every, "every"), env
        self._steps = 0
        self._counted_model: object = None
        if env is not None:
            base_of(env)
        self.records: list[Record] = []

    def _on_training_start(self) -> None:
        env = self.training_env
        if self._counted_model is not self.model:  # the rounds run on only for the same model
            self._steps, self._counted_model = 0, self.model
        self._given, self._calls_before = self._offered, self.n_calls
        self._memory: Any = None
        self._solved: list[Any] = []
        try:
            self._view, self._hidden = bases(env)[0].world.view, False
        except HiddenError:
            if self._held_out:
                raise InputError(
                    "Held-out days cannot be scored in other processes. Use a DummyVecEnv."
                ) from None
            self._view, self._hidden = CONSTANT, True
            self._stand_ins()
        else:
            self._require_steady()
            if self._held_out:
                require_held_out_days(env)
        self._predict(self.model._last_obs, np.ones(env.num_envs, np.bool_))

    def _require_steady(self) -> None:
        """An action must reach the game alike, whichever went before it."""
        (space := copy.deepcopy(self.model.action_space)).seed(0)
        rows = range(self.training_env.num_envs)
        first, second = (np.array([space.sample() for _ in rows]) for _ in range(2))
        for received in trace(self.training_env, [first, first, second])[0]:
            if len(received) % TRACED_STEPS:
                raise _changed_on_the_way()
            steps = received.reshape(TRACED_STEPS, -1)
            pairs = (steps[::3], steps[0]), (steps[1::3], steps[0]), (steps[2::3], steps[2])
            if not all(np.allclose(*pair) for pair in pairs):
                raise _changed_on_the_way()

    def _predict(self, observations: Any, starts: Any) -> Any:
        """A recurrent model gets back the state that it gave."""
        actions, self._memory = self.model.predict(observations, self._memory, starts, True)
        return actions

    def _on_step(self) -> bool:
        if missing := [name for name in ("new_obs", "dones", "actions") if name not in self.locals]:
            raise InputError(
                f"{type(self.model).__name__} does not show its callbacks {missing[0]!r}, so "
                "NashCallback cannot follow it. Wrap the environment in nash_env.monitor, or call "
                "nash_env.evaluate between calls of learn."
            )
        self._steps = max(self._steps + 1, self.num_timesteps // self.training_env.num_envs)
        due = self._steps % (self._every * self._view.steps) == 0
        is_early = self.n_calls - self._calls_before <= _FIRST_STEPS
        stand_ins = self._stand_ins() if self._hidden and (due or is_early) else []
        if stand_ins and self._given is None:
            self._require_unchanged(stand_ins)
        if due or self._memory is not None:
            actions = self._predict(self.locals["new_obs"], self.locals["dones"])
        if due:
            found = self._from_afar(stand_ins, actions) if self._hidden else self._measure(actions)
            self.records.append(found | {"round": self._steps // self._view.steps})
            for name, value in self.records[-1].items():
                self.logger.record(f"nash/{name}", value)
        return True

    def _measure(self, actions: Any) -> Record:
        memory, steps = None, 0

        def policy(observations: Any) -> Any:
            nonlocal memory, steps
            starts, steps = np.full(len(actions), steps % self._view.steps == 0), steps + 1
            chosen, memory = self.model.predict(observations, memory, starts, True)
            return chosen

        if self._view.has_state or self._held_out:
            return evaluate(self.training_env, policy, held_out=self._held_out)
        return evaluate(self.training_env, actions)

    def _stand_ins(self) -> list[Any]:
        """Copies of the environments in other processes, as they are now; or the one given."""
        try:
            found: list[WorldEnv] = list(map(base_of, self.training_env.get_attr("unwrapped")))
            self._given = None
        except (AttributeError, NotImplementedError, InputError):
            if self._given is None:
                raise InputError("Cannot see the game through this wrapper: pass env=...") from None
            if base_of(self._given).game.tariff.by_day:
                raise InputError(
                    "Cannot tell the day through this wrapper. Use nash_env.monitor."
                ) from None
            found = [self._given]
        if base_of(found[0]).world.view.has_state:
            raise InputError(
                "A game with state cannot be measured in other processes. Use nash_env.vector_env."
            )
        space: Any = found[0].action_space  # type: ignore[attr-defined]
        if (
            space(found[0].game.agent_name(0)) if callable(space) else space
        ) != self.model.action_space:
            raise _changed_on_the_way()
        self._solved = self._solved or [base_of(each).evaluator.scorers for each in found]
        for each, solved in zip(found, self._solved, strict=True):  # or each would solve again
            base_of(each).evaluator.scorers = solved
        return found

    def _require_unchanged(self, seats: list[Any]) -> None:
        sent = self.locals.get("clipped_actions", self.locals["actions"])
        for seat, action in zip(seats, sent, strict=True):
            meant = seat.codec.decode(seat.codec.read(action, 0, "the model")[None, None], None)
            if not np.allclose(meant, seat.submitted, 1e-6, 1e-5 * seat.game.sets.reach.max()):
                raise _changed_on_the_way()

    def _from_afar(self, stand_ins: list[Any], actions: Any) -> Record:
        if self._given is None:
            return _mean(list(map(evaluate, stand_ins, actions)))
        if (names := getattr(self._given, "possible_agents", None)) is None:
            return _mean([evaluate(self._given, action) for action in actions])
        joints = np.split(actions, len(actions) // len(names))
        return _mean([evaluate(self._given, dict(zip(names, x, strict=True))) for x in joints])


def _mean(rows: Sequence[Record]) -> Record:
    return {name: float(np.mean([row[name] for row in rows if name in row])) for name in rows[0]}


def _changed_on_the_way() -> InputError:
    return InputError(
        "NashCallback cannot tell which action reaches the game: a wrapper changes it at random, "
        "by what came before, or in another process. Use a DummyVecEnv, or measure what is played "
        "with nash_env.monitor."
    )
