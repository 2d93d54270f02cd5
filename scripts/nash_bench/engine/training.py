"""Hosting a trainer: its environment counts the rounds, measures, and stops it at the budget."""

import os
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents.registry import Recipe
from nash_agents.streams import NOISE, generator
from nash_bench.sweeps.trainer import Hosted, Trainer
from nash_env import Game, NashEnvError
from nash_env.envs.parallel import GameEnv, Infos, Observations, Step
from nash_env.envs.stage import REFEREE, Stage
from nash_env.numerics.arrays import Floats

_UNCOUNTED = "It stepped a copy of its environment, or another one, whose rounds are not counted."


class UnfairError(NashEnvError):
    """A trainer did not keep to the budget."""


class _Stop(BaseException):
    """Ends a training loop. It is no `Exception`, so that a framework does not swallow it."""


class CountedEnv(GameEnv):
    """Its noise, days and tolls are the comparison's, and no reset changes them."""

    def __init__(self, game: Game, host: "Training", seed: int, **options: Any) -> None:
        super().__init__(game, **options)
        self._host: Training | None = host
        self._noise, self._process, self._tell = generator(seed, NOISE), os.getpid(), host.tell

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_host": None}

    def _own_host(self) -> "Training":
        if self._host is None or os.getpid() != self._process:
            self._tell.touch()  # the error may never reach the process that keeps the score
            raise UnfairError(_UNCOUNTED)
        return self._host

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        found = super().reset(None, options)
        self._rng = self._noise
        return found

    def step(self, actions: Mapping[str, ArrayLike]) -> Step:
        self._own_host().before_round()
        found = super().step(actions)
        self._own_host().after_round()
        return found

    def quote(self, actions: Sequence[Floats]) -> float:
        self._own_host().before_round()
        return super().quote(actions)

    def state(self) -> NDArray[np.floating]:
        if self._host is not None and "state" not in self._host.saw:
            self._host.saw.append("state")
        return super().state()


class Training:
    """One seed of a trainer, with what is measured of a `Match`."""

    shares = (slice(None),)

    def __init__(self, game: Game, recipe: Recipe, seed: int, cost_noise: float) -> None:
        arguments = Hosted.arguments(recipe.options)
        self._trainer: Trainer = arguments["policy"](**arguments["settings"])
        self._seed, self._folder = seed, tempfile.TemporaryDirectory()
        self.tell = Path(self._folder.name, "uncounted")
        self._env = CountedEnv(game, self, seed, cost_noise=cost_noise, **self._trainer.env_options)
        self._stage = self._env.stage
        self.market, self.saw = self._stage.market, list(self._stage.extras)
        self.round, self.seconds, self.overloads, self._outside = 0, 0.0, np.zeros(1), 0
        self._failure: Exception | None = None
        self._asking = False

    def play(
        self, marks: Sequence[int], measure: Callable[[], None], report: Callable[[float], None]
    ) -> None:
        """Train until the last mark, calling `measure` at each."""
        self._due, self._measure, self._report = list(marks), measure, report
        self._budget, self._reported = marks[-1], time.perf_counter()
        self.seconds, token = -time.perf_counter(), REFEREE.set(self._watch)
        try:
            self._trainer.learn(self._env, self._seed)
            self.before_round()
            if not self.tell.exists():
                raise UnfairError(f"It stopped after {self.round:,} of {self._budget:,} rounds.")
        except _Stop:
            pass
        except Exception:
            if self._due and not self._failure and not self.tell.exists():
                raise
        finally:
            REFEREE.reset(token)
            self.seconds += time.perf_counter()
        if self.tell.exists():
            raise UnfairError(_UNCOUNTED)
        if self._failure:
            raise self._failure

    def _watch(self, stage: Stage) -> None:
        if stage is not self._stage:
            self._fail(UnfairError(_UNCOUNTED))

    def _fail(self, error: Exception) -> NoReturn:
        self._failure = error
        raise _Stop

    def before_round(self) -> None:
        """By now the trainer has had the last round's rewards to learn from."""
        if self._asking:
            self._fail(UnfairError("Its act() stepped the environment."))
        if self._due and self._due[0] == self.round and not self._failure:
            began, self._asking = time.perf_counter(), True
            try:
                self._measure()
            except Exception as error:
                self._fail(error)
            finally:
                self._asking, self.seconds = False, self.seconds - (time.perf_counter() - began)
            self._due.pop(0)
        if self._failure or not self._due:
            raise _Stop

    def after_round(self) -> None:
        self.round, self.overloads = self.round + 1, self.overloads + self.market.overload
        self._outside += int((~self._stage.game.sets.contains(self.played)).sum())
        if (now := time.perf_counter()) > self._reported + 0.2:
            self._reported = now
            self._report(self.round / self._budget)

    @property
    def played(self) -> Floats:
        return self._stage.priced

    @property
    def infeasible_share(self) -> Floats:
        return np.array([self._outside / (self.played.shape[1] * max(self.round, 1))])

    def respond(self, prices: Floats | None) -> Floats:
        stage, names = self._stage, self._env.possible_agents
        seen = stage.observe()[0].astype(np.float32)
        if prices is not None:
            seen[:, : stage.view.price] = prices[0]
        actions = self._trainer.act(dict(zip(names, seen, strict=True)))
        return stage.game.sets.project(stage.in_units(stage.read_actions(actions, names)))[None]

    def close(self) -> None:
        self._folder.cleanup()
