"""Run a user's trainer in a comparison.

The trainer owns its loop. So the comparison hooks into the trainer's environment, where it counts
the rounds, takes the measures, and stops the loop when the budget of rounds is used up.
"""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from nash_agents.registry import Recipe
from nash_bench.sweeps.kept_trainer import pack_trainer
from nash_bench.sweeps.trainer import keyword_parameters, make_env, make_trainer
from nash_env import Game, NashEnvError
from nash_env.core.evaluator import Day, Evaluator
from nash_env.core.ledger import Ledger
from nash_env.core.scoring import Score
from nash_env.core.world import SUPERVISOR, Round, World
from nash_env.envs.asking import ScoringRequest
from nash_env.system.guard import guarded
from nash_env.system.storage import flush_open_files, scratch_folder

_UNCOUNTED_ROUNDS_MESSAGE = (
    "The trainer stepped a copy of its environment, or another environment, whose rounds are not "
    'counted. For many copies, give the trainer env_options = {"num_envs": ...}.'
)
#: Progress is reported at most once in this time.
_REPORT_SECONDS = 0.2


class BudgetError(NashEnvError):
    """A trainer did not keep to the budget of rounds, so its scores cannot be compared."""


class _StopTraining(BaseException):
    """Ends a training loop. It is not an `Exception`, so that a framework does not swallow it."""


@dataclass(frozen=True)
class _CopyGuard:
    """The supervisor of a copied or forked environment, on which a trainer must not play.

    Attributes:
        marker_file: a file that is created if the copy is played on. The copy may be in another
            process, from which an error would never reach the comparison.
        saw: required of every supervisor, and not read.
    """

    marker_file: Path
    saw: list[str] = field(default_factory=list)

    def before_step(self, world: World) -> NoReturn:
        """Refuse any step of `world`, a copy whose rounds would not be counted: raise BudgetError.

        `marker_file` is created first, so that the comparison learns of it even in another process.
        """
        self.marker_file.touch()
        raise BudgetError(_UNCOUNTED_ROUNDS_MESSAGE)

    def after_step(self, played: Round) -> None:
        """Do nothing, since `before_step` lets no step happen."""


class TrainerMatch:
    """One seed of a trainer. It is measured like a `Match`, and supervises the trainer's world.

    The noise, days and tolls are set by the comparison, and no reset changes them. The copies of a
    vector environment share the budget and the calendar: together they meet the days that one
    learner meets.

    Args:
        game: the game to play.
        recipe: the trainer's class and options.
        seed: the seed of the world, which the trainer is also given.
        cost_noise: the standard deviation of the noise on each cost.
        folder: where to make a folder for the trainer's own files, if its `learn` asks for one.

    Attributes:
        world, ledger: the world inside the trainer's environment, and the sums of what was paid.
        saw: the names of anything that the trainer saw beyond its bills and the price.
        seconds: after `play`, the time spent on training, without measuring.
    """

    #: A trainer is a single side, which plays all agents.
    side_agents = (slice(None),)

    def __init__(
        self, game: Game, recipe: Recipe, seed: int, cost_noise: float, folder: Path
    ) -> None:
        """Make the trainer of `recipe` and its environment of `game`, and supervise that world.

        `seed` seeds the world, and is later given to the trainer. `cost_noise` is the standard
        deviation of the noise on each cost. `folder` is the path for the trainer's own files, and
        is not created yet. A temporary folder is made, which `close` deletes.
        """
        self._trainer = make_trainer(recipe)
        self._recipe = recipe
        self._seed = seed
        self._trainers_folder = folder
        self._env = make_env(game, self._trainer, cost_noise=cost_noise)

        world = self._env.world
        self.world = world
        # Copy 0 gets the random numbers that a learner gets with this seed. Each further copy gets
        # a stream of its own.
        world.seed({0: seed})
        for copy in range(1, world.copies):
            world.seed({copy: seed}, copy)
        world.supervisor = self
        # Of B copies, copy k plays the rounds k, k + B, k + 2B, ... of the calendar.
        world.market.stride = world.copies
        world.market.set_clock(np.arange(world.copies))

        self.ledger = Ledger(world, pools_copies=True)
        self.saw = list(self._env.options.extras)
        self.seconds = 0.0
        self._scratch_folder = scratch_folder()
        self._process_id = os.getpid()
        self._copy_guard = _CopyGuard(Path(self._scratch_folder.name, "uncounted"))
        self._steps = 0
        self._is_measuring = False
        self._failure: Exception | None = None

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        """Pickle or copy this supervisor as a `_CopyGuard`, so a copied world cannot be played."""
        return _CopyGuard, (self._copy_guard.marker_file,)

    @property
    def round(self) -> int:
        """The number of rounds played, summed over all copies of the game.

        It is counted from the steps taken, so the steps of a night that a reset cut short count
        too.
        """
        return self._steps // self.world.view.steps * self.world.copies

    def play(
        self, stops: Sequence[int], on_stop: Callable[[int], None], report: Callable[[float], None]
    ) -> None:
        """Run the trainer's `learn` up to the last of the sorted round numbers `stops`.

        `on_stop(stop)` is called before the step that would pass each stop, and `report` receives
        the share of the rounds that is done. `seconds` is set to the training time, without
        measuring. Raises BudgetError if the trainer stops early, or plays rounds that are not
        counted.
        """
        budget = stops[-1]
        if self.world.copies > budget:
            raise BudgetError(
                f"One round of the trainer's {self.world.copies:,} copies exceeds the budget. Play "
                "more rounds, or lower num_envs in its env_options."
            )
        self._remaining_stops = list(stops)
        self._on_stop = on_stop
        self._report = report
        self._budget = budget
        self._last_report_time = time.perf_counter()

        self.seconds = -time.perf_counter()  # The end time is added below.
        token = SUPERVISOR.set(self)
        try:
            self._trainer.learn(self._env, self._seed, **self._optional_learn_arguments())
            # `learn` returned by itself. If it used up the budget, this measures it and stops.
            self.before_step(self.world)
            raise BudgetError(
                f"The trainer stopped after {self.round:,} of {budget:,} rounds. Its learn() must "
                "go on until the environment stops it."
            )
        except BaseException as error:
            # A framework may turn our `_StopTraining` into an exception of any other type.
            was_stopped_by_us = (
                not self._remaining_stops or self._failure or self._copy_guard.marker_file.exists()
            )
            if isinstance(error, KeyboardInterrupt) or not was_stopped_by_us:
                raise
        finally:
            SUPERVISOR.reset(token)
            self.seconds += time.perf_counter()

        if self._copy_guard.marker_file.exists():
            raise BudgetError(_UNCOUNTED_ROUNDS_MESSAGE)
        if self._failure:
            raise self._failure

    def _optional_learn_arguments(self) -> dict[str, Any]:
        """Return those of the keywords `rounds` and `folder` that the trainer's `learn` takes.

        `rounds` is the budget of rounds, and `folder` is the path for the trainer's own files. That
        folder is created here, and only if `learn` asks for it.
        """
        names = keyword_parameters(self._trainer.learn, n_positional=2)
        if "folder" in names:
            self._trainers_folder.mkdir(parents=True)
        available = {"rounds": self._budget, "folder": self._trainers_folder}
        return {name: value for name, value in available.items() if name in names}

    def _fail(self, error: Exception) -> NoReturn:
        """Store `error` for `play` to raise, and end the trainer's loop with `_StopTraining`."""
        self._failure = error
        raise _StopTraining

    def before_step(self, world: World) -> None:
        """Take any measures that are due, before the trainer steps a `world`.

        By this point the trainer has had the last round's rewards to learn from. Raises
        `_StopTraining` if the budget is used up, if measuring fails, or if the trainer plays on
        another world or from inside its `act`. In a forked process, it raises BudgetError.
        """
        if os.getpid() != self._process_id:  # The trainer has forked.
            self._copy_guard.before_step(world)
        if world is not self.world:
            self._fail(BudgetError(_UNCOUNTED_ROUNDS_MESSAGE))
        if self._is_measuring:
            self._fail(
                BudgetError(
                    "The trainer's act() stepped the environment. It must only return actions."
                )
            )

        # All copies step together, so a stop is measured before the step that would pass it.
        stops = self._remaining_stops
        while stops and self.round + world.copies > stops[0] and not self._failure:
            start_time = time.perf_counter()
            self._is_measuring = True
            try:
                with guarded():
                    self._on_stop(stops[0])
            except Exception as error:
                self._fail(error)
            finally:
                self._is_measuring = False
                self.seconds -= time.perf_counter() - start_time
            stops.pop(0)
        if self._failure or not stops:
            raise _StopTraining

    def after_step(self, played: Round) -> None:
        """Count the step that was just `played`, and add its costs to `ledger`.

        At most five times a second, the share of the budget that is used goes to `play`'s `report`.
        """
        self._steps += 1
        self.ledger.record(played)
        now = time.perf_counter()
        if now > self._last_report_time + _REPORT_SECONDS:
            self._last_report_time = now
            self._report(self.round / self._budget)

    def scores(
        self, evaluator: Evaluator, days: Sequence[Day], with_gaps: bool
    ) -> list[list[Score]]:
        """Score the trainer's `act` on each of `days`, and return `[[score], ...]`, a list a day.

        The score is that of the environment's first copy of the game. `evaluator` becomes the
        environment's evaluator. `with_gaps` says whether Nash gaps will be read, since they must be
        computed now.
        """
        self._env.evaluator = evaluator
        questioning = ScoringRequest(self._env, self._trainer.act, with_gaps, for_comparison=True)
        return questioning.scores(lambda _: days)

    def policy_file(self, name: str) -> bytes:
        """Call the trainer's `save`, and return the bytes of a policy file with what it wrote.

        `name` is not used.
        """
        return pack_trainer(self._trainer, self._recipe, self._env)

    @property
    def training_summary(self) -> dict[str, Any]:
        """A dict on how the trainer played, for `Run.training`. It can be read only after `close`.

        "copies" counts the copies of the game, and "rounds" the rounds played in all of them.
        "shares_network" says whether the agents share one network, or is None if the trainer does
        not say.
        """
        return {
            "copies": self.world.copies,
            "rounds": self.round,
            "shares_network": self._shares_network,
        }

    def close(self) -> None:
        """Delete the match's temporary folder, drop the trainer, and flush the files that it wrote.

        Whether the trainer's agents share a network is kept for `training_summary`.
        """
        self._scratch_folder.cleanup()
        self._shares_network = self._trainer.shares_network
        del self._trainer  # This closes any log that only the trainer refers to.
        if self._trainers_folder.exists():
            flush_open_files(self._trainers_folder)
