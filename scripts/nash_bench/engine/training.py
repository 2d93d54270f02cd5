"""Hosting a trainer: its world counts the rounds, measures, and stops it at the budget."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from nash_agents.registry import Recipe
from nash_bench.sweeps.kept_trainer import trainer_file
from nash_bench.sweeps.trainer import make_env, make_trainer, named_arguments
from nash_env import Game, NashEnvError
from nash_env.core.evaluator import Day, Evaluator
from nash_env.core.ledger import Ledger
from nash_env.core.scoring import Score
from nash_env.core.world import SUPERVISOR, Round, World
from nash_env.envs.asking import Questioning
from nash_env.system.guard import guarded
from nash_env.system.storage import scratch_folder

_UNCOUNTED = (
    "It stepped a copy of its environment, or another one, whose rounds are not counted. For many "
    'copies, give it env_options = {"num_envs": ...}.'
)


class UnfairError(NashEnvError):
    """A trainer did not keep to the budget."""


class _Stop(BaseException):
    """Ends a training loop. It is no `Exception`, so that a framework does not swallow it."""


@dataclass(frozen=True)
class _Tripwire:
    """Supervises a copy. Its error may never reach the process that keeps the score."""

    file: Path
    saw: list[str] = field(default_factory=list)

    def before(self, world: World) -> NoReturn:
        self.file.touch()
        raise UnfairError(_UNCOUNTED)

    def after(self, played: Round) -> None: ...


class Training:
    """One seed of a trainer, with what is measured of a `Match`.

    Its noise, days and tolls are the comparison's, and no reset changes them. Copies share the
    budget and the calendar: together they meet the days that one learner meets.
    """

    shares = (slice(None),)

    def __init__(
        self, game: Game, recipe: Recipe, seed: int, cost_noise: float, folder: Path
    ) -> None:
        """The `folder` is made for the trainer's own files, if it asks for one."""
        self._trainer, self._recipe, self._seed = make_trainer(recipe), recipe, seed
        self._trainers_folder = folder
        self._env = make_env(game, self._trainer, cost_noise=cost_noise)
        self.world = world = self._env.world
        for copy in range(world.copies):
            world.seed({copy: seed}, *[copy] * bool(copy))
        world.supervisor, world.market.stride = self, world.copies
        world.market.set_clock(np.arange(world.copies))
        self.ledger, self.saw = Ledger(world, together=True), list(self._env.options.extras)
        self._folder, self._process = scratch_folder(), os.getpid()
        self._tripwire = _Tripwire(Path(self._folder.name, "uncounted"))
        self.seconds, self._steps, self._asking = 0.0, 0, False
        self._failure: Exception | None = None

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return _Tripwire, (self._tripwire.file,)

    @property
    def round(self) -> int:
        """How many rounds were played, over all copies. A night that is cut short counts too."""
        return self._steps // self.world.view.steps * self.world.copies

    def play(
        self, marks: Sequence[int], measure: Callable[[int], None], report: Callable[[float], None]
    ) -> None:
        """Train until the last mark, calling `measure` at each."""
        if self.world.copies > marks[-1]:
            raise UnfairError(f"One round of its {self.world.copies:,} copies exceeds the budget.")
        self._due, self._measure, self._report = list(marks), measure, report
        self._budget, self._reported = marks[-1], time.perf_counter()
        self.seconds, token = -time.perf_counter(), SUPERVISOR.set(self)
        try:
            self._trainer.learn(self._env, self._seed, **self._asked_arguments())
            self.before(self.world)
            raise UnfairError(f"It stopped after {self.round:,} of {self._budget:,} rounds.")
        except BaseException as error:
            ours = not self._due or self._failure or self._tripwire.file.exists()
            if isinstance(error, KeyboardInterrupt) or not ours:
                raise
        finally:
            SUPERVISOR.reset(token)
            self.seconds += time.perf_counter()
        if self._tripwire.file.exists():
            raise UnfairError(_UNCOUNTED)
        if self._failure:
            raise self._failure

    def _asked_arguments(self) -> dict[str, Any]:
        """Return those of `rounds` and `folder` that the trainer's `learn` names."""
        names = named_arguments(self._trainer.learn, after=2)
        if "folder" in names:
            self._trainers_folder.mkdir(parents=True)
        offered = {"rounds": self._budget, "folder": self._trainers_folder}
        return {name: value for name, value in offered.items() if name in names}

    def _fail(self, error: Exception) -> NoReturn:
        self._failure = error
        raise _Stop

    def before(self, world: World) -> None:
        """By now the trainer has had the last round's rewards to learn from."""
        if os.getpid() != self._process:
            self._tripwire.before(world)
        if world is not self.world:
            self._fail(UnfairError(_UNCOUNTED))
        if self._asking:
            self._fail(UnfairError("Its act() stepped the environment."))
        # A mark is measured before the round that would pass it.
        while self._due and self.round + world.copies > self._due[0] and not self._failure:
            began, self._asking = time.perf_counter(), True
            try:
                with guarded():
                    self._measure(self._due[0])
            except Exception as error:
                self._fail(error)
            finally:
                self._asking, self.seconds = False, self.seconds - (time.perf_counter() - began)
            self._due.pop(0)
        if self._failure or not self._due:
            raise _Stop

    def after(self, played: Round) -> None:
        self._steps += 1
        self.ledger.record(played)
        if (now := time.perf_counter()) > self._reported + 0.2:
            self._reported = now
            self._report(self.round / self._budget)

    def scores(
        self, evaluator: Evaluator, days: Sequence[Day], with_gaps: bool
    ) -> list[list[Score]]:
        """Return the score of the first copy on each of the `days`."""
        self._env.evaluator = evaluator
        questioning = Questioning(self._env, self._trainer.act, with_gaps, for_comparison=True)
        return questioning.scores(lambda _: days)

    def policy_file(self, name: str) -> bytes:
        """Return the file that keeps what the trainer has learned so far. It needs no `name`."""
        return trainer_file(self._trainer, self._recipe, self._env)

    @property
    def account(self) -> dict[str, Any]:
        shared = self._shares_network
        return {"copies": self.world.copies, "rounds": self.round, "shares_network": shared}

    def close(self) -> None:
        self._folder.cleanup()
        self._shares_network = self._trainer.shares_network
        del self._trainer  # so that a log which it has left open is written out now
