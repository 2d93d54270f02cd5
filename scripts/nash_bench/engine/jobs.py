"""Split a sweep into jobs, and run one job: one learner on one case, for a batch of seeds."""

import math
import shutil
from collections.abc import Callable, Container, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from nash_agents import LEARNERS
from nash_agents.independence import reads_other_rows
from nash_bench.engine.isolation import isolated
from nash_bench.engine.match import Match
from nash_bench.engine.measuring import Measurer
from nash_bench.engine.training import BudgetError, TrainerMatch
from nash_bench.results.checking import file_checksum
from nash_bench.results.runs import MEASURES, OTHER_ROWS, Run, RunKey, RunOutput
from nash_bench.sweeps.sweep import Case, Entrant, Sweep
from nash_bench.sweeps.users_code import came_through_users_code, is_users_code
from nash_env import Game, NashEnvError, OutsideSetError, SolveError
from nash_env.core.making import make_scorer, view_of
from nash_env.system.copying import copy_class
from nash_env.system.guard import guarded
from nash_env.system.storage import read_tree, scratch_folder

#: About the most action coordinates in a batch of seeds: enough to make Python's overhead
#: negligible, and few enough to stay in the processor's cache.
_BATCH_COORDINATES = 2**14
#: About the most memory that a batch of seeds may take.
_BATCH_BYTES = 2**28
#: The estimated overhead of one step of a batch, whatever its size.
_STEP_SECONDS = 2e-5
#: The estimated time for one seed's costs in one step, in a game other than a charging game.
_CUSTOM_COST_SECONDS = 3e-5
#: A user's batched learner is tested for at most this many steps for reading other agents' rows.
_MAX_TESTED_STEPS = 300


@dataclass(frozen=True, eq=False)
class Job:
    """One learner on one case, for a batch of seeds. It is the unit of work that a worker runs.

    Attributes:
        indices: the index of the case and the index of the learner in the sweep's settings.
        rounds: the number of rounds that each seed plays.
        trainer_folder: where a trainer may write its own files. None gives it a temporary folder.
        returns_files: whether the files in that temporary folder are sent back with the run.
    """

    indices: tuple[int, int]
    case: Case
    entrant: Entrant
    seeds: tuple[int, ...]
    rounds: int
    trainer_folder: Path | None = None
    returns_files: bool = False

    @cached_property
    def seconds(self) -> float:
        """A rough estimate of the job's running time, for ordering jobs and the progress bar."""
        game = self.case.first_game
        seed_round_seconds, _ = self.entrant.footprint(game)
        steps = view_of(game).steps
        if not make_scorer(game).rules:  # Only charging games have rules.
            seed_round_seconds += steps * _CUSTOM_COST_SECONDS
        return self.rounds * (steps * _STEP_SECONDS + len(self.seeds) * seed_round_seconds)

    @cached_property
    def memory_bytes(self) -> float:
        """A rough estimate of the memory that the job needs for all of its seeds."""
        _, seed_bytes = self.entrant.footprint(self.case.first_game)
        return len(self.seeds) * seed_bytes

    @property
    def runs_users_code(self) -> bool:
        """Whether the game, a learner or an option is a user's code, which may import anything."""
        parts = [
            part
            for side in self.entrant.sides
            for part in (side.code or side.rule, *side.options.values())
        ]
        learner_has_users_code = any(callable(part) and is_users_code(part) for part in parts)
        return learner_has_users_code or "definition" in self.case.digests

    def run(self, report: Callable[[float], None] = lambda share: None) -> list[RunOutput]:
        """Play and measure the job, and return one run for each seed.

        `report` receives the share of the job that is done. A learner's error is not raised, but
        recorded as the failure of its run. An error of the game or the machine is raised.
        """
        with isolated():
            if self.entrant.is_trainer:
                return self._run_trainer(report)
            outputs = self._play_batch(report, None)

        if len(self.seeds) > 1 and outputs[0].run.failure:
            # One seed's error stops the whole batch. Play each half again to find which seeds fail.
            middle = len(self.seeds) // 2
            halves = self.seeds[:middle], self.seeds[middle:]
            return [output for seeds in halves for output in replace(self, seeds=seeds).run()]
        return outputs

    def _run_trainer(self, report: Callable[[float], None]) -> list[RunOutput]:
        """Run a trainer on the job's only seed, and return its run in a list of one.

        The trainer gets an empty folder for its own files: `trainer_folder`, whose content is
        deleted first, or else a temporary folder. `report` receives the share that is done.
        """
        if self.trainer_folder is not None:
            # An earlier attempt at this run may have left files.
            shutil.rmtree(self.trainer_folder, ignore_errors=True)
            return self._play_batch(report, self.trainer_folder)
        with scratch_folder() as scratch:
            folder = Path(scratch, "trainer")
            (output,) = self._play_batch(report, folder)
            files = read_tree(folder) if self.returns_files else {}
        return [replace(output, trainer_files=files)]

    def _play_batch(
        self, report: Callable[[float], None], trainer_folder: Path | None
    ) -> list[RunOutput]:
        """Play and measure all of the job's seeds together, and return one run for each seed.

        If the learner raises an error, all of the runs are marked as failed. `report` receives the
        share that is done. `trainer_folder` is where a trainer may write its own files, and is None
        if the job's learner is not a trainer.
        """
        scorers = [self.case.scorer(seed) for seed in self.seeds]
        games = [scorer.game for scorer in scorers]
        measurer = Measurer(scorers, self.case.describe(self.rounds), self.rounds)
        match: Match | TrainerMatch | None = None
        failure = None
        saved_policy = _NO_SAVED_POLICY

        def on_stop(stop: int) -> None:
            """Record the measures that are due at round `stop` in the enclosing `measurer`.

            At the last round, if policies are kept, the policy file is also put in `saved_policy`.
            """
            nonlocal saved_policy
            assert match is not None
            measurer.record_stop(match, stop)
            if stop == self.rounds and self.case.keeps_policies:
                saved_policy = _save_policy(match, self.entrant.name)

        try:
            with guarded():
                match = self._make_match(games, trainer_folder)
                with closing(match):
                    measurer.attach(match)
                    match.play(measurer.stops, on_stop, report)
        except NashEnvError as error:
            if isinstance(error, SolveError) and not came_through_users_code(error):
                raise  # The game is at fault, so no learner is blamed.
            if isinstance(error, BudgetError):  # None of this trainer's scores is fair.
                measurer.rows = [[]]
            failed_round = 0 if match is None else min(match.round + 1, self.rounds)
            failure = _describe_failure(error, failed_round)
        if match is None:
            return self.failed_runs(str(failure))

        if not failure and self._reads_other_rows(games[0]):
            match.saw.append(OTHER_ROWS)
        max_rows = len(measurer.checkpoints)
        if failure:  # A failed run has no last checkpoint and no policy, however late it failed.
            max_rows -= 1
            saved_policy = _NO_SAVED_POLICY

        outputs = []
        for seed, rows, fields in zip(
            self.seeds, measurer.rows, measurer.run_fields(match), strict=True
        ):
            run = self._make_run(seed, rows[:max_rows], failure, match.saw, fields)
            outputs.append(RunOutput(replace(run, policy=saved_policy.entry), saved_policy.file))
        return outputs

    def _make_match(
        self, games: Sequence[Game], trainer_folder: Path | None
    ) -> Match | TrainerMatch:
        """Return one new match in which the job's learner plays `games`, a game for each seed.

        If `trainer_folder` is given, the result is a `TrainerMatch` on the first game and seed,
        whose trainer may write its own files there.
        """
        sides = self.entrant.sides
        noise = self.case.cost_noise
        if trainer_folder is None:
            return Match(games, sides, self.seeds, noise)
        return TrainerMatch(games[0], sides[0], self.seeds[0], noise, trainer_folder)

    def _reads_other_rows(self, game: Game) -> bool:
        """Return whether a user's batched learner lets one agent's play depend on another's data.

        The learner is tested on `game` with made-up bills. A learner that raises an error on those
        bills is not flagged, and our own learners are not tested.
        """
        for side in self.entrant.sides:
            if is_users_code(side.rule):
                steps = min(self.rounds * view_of(game).steps, _MAX_TESTED_STEPS)
                with suppress(NashEnvError), guarded():
                    # Testing a copy of the class keeps the made-up bills out of anything that the
                    # user's class records.
                    if reads_other_rows(replace(side, rule=copy_class(side.rule)), game, steps):
                        return True
        return False

    def failed_runs(self, failure: str) -> list[RunOutput]:
        """Return a failed run with no measures for each seed, with `failure` as the reason."""
        fields = {"seconds": 0.0, "load": [], "equilibrium_load": []}
        return [RunOutput(self._make_run(seed, [], failure, [], fields)) for seed in self.seeds]

    def _make_run(
        self,
        seed: int,
        rows: Sequence[dict[str, float]],
        failure: str | None,
        extra_observations: Sequence[str],
        fields: dict[str, Any],
    ) -> Run:
        """Return the `Run` of one `seed`.

        Args:
            seed: the run's seed.
            rows: the measures, by name, at each checkpoint that was reached.
            failure: why the run stopped early, or None.
            extra_observations: the names of what the agents saw beyond their bill and the price.
            fields: the other fields of the `Run`, such as `seconds` and `load`.
        """
        measures = {name: [row.get(name) for row in rows] for name in MEASURES}
        observed = ["bill", "price"] if self._sees_price else ["bill"]
        saw = " ".join([*observed, *extra_observations])
        return Run(*self.indices, seed, measures, failure, saw=saw, **fields)

    @cached_property
    def _sees_price(self) -> bool:
        """Whether the agents' observations in this game include an announced price."""
        return bool(view_of(self.case.first_game).price)


class _SavedPolicy(NamedTuple):
    """The outcome of saving a run's policy.

    Attributes:
        file: the content of the policy file, or None if there is none.
        entry: the value for `Run.policy`: the file's checksum, why saving failed, or None.
    """

    file: bytes | None
    entry: dict[str, str] | None


_NO_SAVED_POLICY = _SavedPolicy(None, None)


def _save_policy(match: Match | TrainerMatch, name: str) -> _SavedPolicy:
    """Return the content of a policy file for the learner `name` in `match`, and its entry.

    Nothing is stored. The entry is {"checksum": ...}. If saving fails, the content is None and the
    entry is {"failure": reason}. The error is not raised, because the run's figures are still
    valid.
    """
    try:
        with guarded():
            file = match.policy_file(name)
    except NashEnvError as error:
        return _SavedPolicy(None, {"failure": str(error)})
    return _SavedPolicy(file, {"checksum": file_checksum(file)})


def _describe_failure(error: NashEnvError, round_number: int) -> str:
    """Return why a run failed, as "In round 12: " followed by the text of `error`.

    A `round_number` of 0 gives "Before round 1: ". After an action outside its set, the text also
    lists the learners that always play feasible actions.
    """
    cause = str(error)
    if isinstance(error, OutsideSetError):
        names = ", ".join(name for name, recipe in LEARNERS.items() if recipe.rule.feasible)
        cause += f" These learners always play feasible actions: {names}."
    return f"In round {round_number:,}: {cause}" if round_number else f"Before round 1: {cause}"


def plan_jobs(sweep: Sweep, done: Container[RunKey], workers: int) -> list[Job]:
    """Return the jobs for the runs of `sweep` whose keys are not in `done`, longest job first.

    A key is (case index, learner index, seed). Seeds are batched so that the work can be shared
    evenly among this many `workers`. Batching changes no result.
    """
    unsplit_jobs = []
    for case_index, case in enumerate(sweep.cases):
        for learner_index, entrant in enumerate(sweep.entrants):
            indices = case_index, learner_index
            if seeds := tuple(seed for seed in sweep.seeds if (*indices, seed) not in done):
                unsplit_jobs.append(Job(indices, case, entrant, seeds, sweep.rounds))

    seconds_per_worker = sum(job.seconds for job in unsplit_jobs) / workers
    jobs = []
    for job in unsplit_jobs:
        size = _batch_size(job, seconds_per_worker)
        jobs += [
            replace(job, seeds=job.seeds[k : k + size]) for k in range(0, len(job.seeds), size)
        ]
    return sorted(jobs, key=lambda job: -job.seconds)


def _batch_size(job: Job, seconds_per_worker: float) -> int:
    """Return how many of the seeds of `job` to play together in one batch.

    A batch should take no longer than `seconds_per_worker`, and should fit the cache and memory.
    The size is 1 if the learner cannot batch seeds, or if policies are kept.
    """
    # A batch has one state for all of its seeds, but a kept policy must be that of a single seed.
    if not all(side.rule.batches for side in job.entrant.sides) or job.case.keeps_policies:
        return 1
    n_batches = max(
        math.ceil(job.seconds / seconds_per_worker - 1e-9),  # The margin absorbs rounding.
        math.ceil(len(job.seeds) * sum(job.case.first_game.dimensions) / _BATCH_COORDINATES),
        math.ceil(job.memory_bytes / _BATCH_BYTES),
    )
    return math.ceil(len(job.seeds) / n_batches)
