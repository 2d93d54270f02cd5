"""Measuring from outside: how near someone's own algorithm is to equilibrium as it trains."""

from typing import Any

import gymnasium
import numpy as np
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from nash_env.envs.shared_log import SharedLog
from nash_env.envs.stage import Stage, stage_of
from nash_env.equilibrium.gap import nash_gap
from nash_env.games.posted.season import limited_part
from nash_env.numerics.arrays import Floats, as_count
from nash_env.system.storage import PathLike


def measure(stage: Stage, joints: Floats, ahead: bool) -> dict[str, float]:
    """The means over copies for joint actions (copies, N, d), at their nearest feasible points.

    Each is held against the day of its copy's last round, or if `ahead`, of its coming one.
    """
    game, rows = stage.game, []
    clocks = np.maximum(stage.market.rounds - (not ahead), 0).tolist()
    for x, clock in zip(game.project(joints), clocks, strict=False):
        solution = stage.judge.solution(clock)
        gaps, distance = nash_gap(solution.tolled, x), np.linalg.norm(x - solution.actions)
        row = {
            "nash_gap": gaps.sum(),
            "distance": distance if solution.unique else np.nan,
            "relative_error": solution.relative_error(x),
        }
        if stage.seat is not None:
            row["own_gap"] = gaps[stage.seat]
        if limited := limited_part(game):
            row["overload"] = limited.overload(x)
        rows.append(row)
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def evaluate(env: Any, actions: Any) -> dict[str, float]:
    """A monitor's record for the `actions` that `env.step` would take now. Nothing is played.

    For the form in turns, give all agents' actions in a dict. A seat's opponents are held at their
    last actions.

    >>> import nash_env
    >>> env = nash_env.parallel_env("linear-cournot", actions="physical")
    >>> round(evaluate(env, {"player_0": 4, "player_1": 6})["nash_gap"], 6)
    1.0
    """
    stage, names = stage_of(env), stage_of(env).game.agent_names
    if stage.seat is None:
        joints = stage.in_units(stage.read_actions(actions, names))[None]
    else:
        copies, vector = len(stage.market.rounds), hasattr(env.unwrapped, "num_envs")
        own = stage.read_action(actions, stage.seat, (copies,) if vector else ())
        joints, place = np.zeros((copies, *stage.game.sets.shape)), np.s_[:, stage.seat]
        joints[place][:, : own.shape[-1]] = own
        others = np.arange(len(names))[:, None] != stage.seat
        joints = np.where(others, stage.last, stage.in_units(joints))
    return {"round": stage.rounds_played} | measure(stage, joints, ahead=True)


class Meter:
    """Measures what is played on one stage. `records` holds what was measured."""

    def __init__(self, stage: Stage, every: int, path: PathLike | None = None) -> None:
        self.stage, self.every = stage, as_count(every, "every")
        self.records: list[dict[str, float]] = []
        self._seen, self._log = stage.rounds_played, None if path is None else SharedLog(path)

    def poll(self) -> None:
        """Measure the last round, if it is new and due."""
        stage, played = self.stage, self.stage.rounds_played
        if played != self._seen and played % self.every == 0:
            self.records.append({"round": played} | measure(stage, stage.priced, ahead=False))
            if self._log:
                self._log.append(self.records[-1])
        self._seen = played


class _Monitored:
    env: Any

    def __init__(self, env: Any, every: int, path: PathLike | None) -> None:
        super().__init__(env)  # type: ignore[call-arg]
        self._meter = Meter(stage_of(env), every, path)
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


def monitor(env: Any, every: int = 1, path: PathLike | None = None) -> Any:
    """Wrap any of our environments so that it measures what was played, every `every` rounds.

    The wrapper's `records` is a list of dicts: round, nash_gap (summed over agents), distance and
    relative_error (NaN where they mean nothing), for a seat its own_gap, and under limits the
    overload. Observations, rewards and infos pass through unchanged, so no agent sees any of it.

    A copy of the wrapper, as vectors and subprocesses make, keeps its own `records`. Given a
    `path`, every copy also appends them to that CSV file, with its own name in the column `copy`.
    """
    stage_of(env)  # anyone else's environment is refused here
    kinds = {ParallelEnv: _Parallel, AECEnv: _InTurns, gymnasium.Env: _Seat}
    return next((kinds[kind] for kind in kinds if isinstance(env, kind)), _Vector)(env, every, path)
