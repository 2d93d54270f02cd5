"""Measuring a stable-baselines3 model from outside while it trains."""

from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from nash_env.arrays import as_count
from nash_env.envs.monitoring import Meter
from nash_env.envs.stage import Stage, stage_of
from nash_env.errors import InputError


class NashCallback(BaseCallback):
    """Every `every` rounds, log how near the model's deterministic actions are to equilibrium.

    It serves one seat, or one model shared by all agents. The figures are those of
    `nash_env.monitor`; they go to `records`, and to the model's logger under `nash/`. Pass `env`
    where a wrapper hides the environment, as SuperSuit's do.
    """

    def __init__(self, every: int = 100, env: Any = None) -> None:
        super().__init__()
        self._every, self._given = as_count(every, "every"), None if env is None else stage_of(env)
        self.records: list[dict[str, float]] = []

    def _stage(self) -> Stage:
        if self._given is not None:
            return self._given
        try:
            return self.training_env.get_attr("stage", 0)[0]  # type: ignore[no-any-return]
        except (AttributeError, NotImplementedError) as error:
            raise InputError("Cannot see the game through this wrapper: pass env=...") from error

    def _init_callback(self) -> None:
        self._meter = Meter(self._stage(), self._every)

    def _on_step(self) -> bool:
        if self.n_calls % self._every == 0:
            stage = self._stage()
            actions, _ = self.model.predict(self.locals["new_obs"], deterministic=True)
            joint = stage.last[0].copy()
            rows = slice(None) if stage.seat is None else slice(stage.seat, stage.seat + 1)
            own = np.zeros_like(joint)
            own[rows, : actions.shape[1]] = actions[: len(own[rows])]
            joint[rows] = (stage.scaling.to_physical(own) if stage.normalized else own)[rows]
            self.records.append(self._meter.record(self.n_calls, joint[None]))
            for name, value in self.records[-1].items():
                self.logger.record(f"nash/{name}", value)
        return True
