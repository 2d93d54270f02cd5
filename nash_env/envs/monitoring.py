"""Measuring from outside: how near someone's own algorithm is to equilibrium as it trains."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from nash_env.envs.stage import Stage, stage_of
from nash_env.equilibrium.gap import nash_gap
from nash_env.equilibrium.solving import Solution, solve
from nash_env.numerics.arrays import Floats, as_count


class Meter:
    """Measures joint actions in one stage's game. `records` holds what was measured."""

    def __init__(self, stage: Stage, every: int) -> None:
        self.stage, self.every = stage, as_count(every, "every")
        self.records: list[dict[str, float]] = []
        self._seen = stage.rounds_played

    @cached_property
    def _solution(self) -> Solution:
        return solve(self.stage.game)

    def record(self, round_number: int, joints: Floats) -> dict[str, float]:
        """Measure joint actions (copies, N, d) at their nearest feasible points; keep the means."""
        game, solution = self.stage.game, self._solution
        joints = game.project(joints)
        gaps = nash_gap(game, joints)
        distances = np.linalg.norm(joints - solution.actions, axis=(1, 2))
        record = {
            "round": round_number,
            "nash_gap": float(gaps.sum(1).mean()),
            "distance": float(distances.mean()) if solution.unique else np.nan,
            "relative_error": float(solution.relative_error(joints).mean()),
        }
        if self.stage.seat is not None:
            record["own_gap"] = float(gaps[:, self.stage.seat].mean())
        self.records.append(record)
        return record

    def poll(self) -> None:
        """Measure the last round, if it is new and due."""
        played = self.stage.rounds_played
        if played != self._seen and played % self.every == 0:
            self.record(played, self.stage.last)
        self._seen = played


class _Monitored:
    env: Any

    def __init__(self, env: Any, every: int) -> None:
        super().__init__(env)  # type: ignore[call-arg]
        self._meter = Meter(stage_of(env), every)
        self.records = self._meter.records

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._meter.poll()
        return result

    def render(self, *mode: str | None) -> Any:
        return self.env.render(*mode)


class _Parallel(_Monitored, BaseParallelWrapper): ...  # type: ignore[misc]


class _InTurns(_Monitored, BaseWrapper): ...  # type: ignore[misc]


class _Seat(_Monitored, gymnasium.Wrapper[Any, Any, Any, Any]): ...


class _Vector(_Monitored, gymnasium.vector.VectorWrapper): ...


def monitor(env: Any, every: int = 1) -> Any:
    """Wrap any of our environments so that it measures what was played, every `every` rounds.

    The wrapper's `records` is a list of dicts: round, nash_gap (summed over agents), distance and
    relative_error (NaN where they mean nothing), and for a seat its own_gap. Observations, rewards
    and infos pass through unchanged, so no agent sees any of it.
    """
    stage_of(env)  # anyone else's environment is refused here
    kinds = {ParallelEnv: _Parallel, AECEnv: _InTurns, gymnasium.Env: _Seat}
    return next((kinds[kind] for kind in kinds if isinstance(env, kind)), _Vector)(env, every)
