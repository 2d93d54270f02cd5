"""A job is one learner on one case for a batch of seeds. It plays them, and measures."""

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
from nash_bench.engine.training import Training, UnfairError
from nash_bench.results.checking import file_checksum
from nash_bench.results.runs import MEASURES, OTHER_ROWS, Delivery, Run, RunKey
from nash_bench.sweeps.sweep import Case, Entrant, Sweep
from nash_bench.sweeps.users_code import came_through_users_code, is_users
from nash_env import Game, NashEnvError, OutsideSetError, SolveError
from nash_env.core.making import make_scorer, view_of
from nash_env.system.copying import own_class
from nash_env.system.guard import guarded
from nash_env.system.storage import read_tree, scratch_folder

#: Coordinates in a batch: enough to bury Python's overhead, few enough to stay in the cache.
_BATCH, _BATCH_BYTES = 2**14, 2**28
_ROUND_SECONDS, _CUSTOM_COST_SECONDS = 2e-5, 3e-5
#: For so many steps at most, a user's batched learner is tested for reading other rows.
_TESTED_STEPS = 300


@dataclass(frozen=True, eq=False)
class Job:
    """One learner on one case, for a batch of seeds.

    Attributes:
        place: the index of the case and of the learner in the sweep's settings.
        trainer_folder: where a trainer may write. With None, it gets a temporary folder.
        returns_files: whether what it writes into a temporary folder goes back with its run.
    """

    place: tuple[int, int]
    case: Case
    entrant: Entrant
    seeds: tuple[int, ...]
    rounds: int
    trainer_folder: Path | None = None
    returns_files: bool = False

    @cached_property
    def seconds(self) -> float:
        """A rough estimate, for ordering jobs and for the progress bar."""
        seed = self.entrant.footprint(game := self.case.first)[0]
        steps = view_of(game).steps
        seed += 0 if make_scorer(game).rules else steps * _CUSTOM_COST_SECONDS
        return self.rounds * (steps * _ROUND_SECONDS + len(self.seeds) * seed)

    @cached_property
    def bytes(self) -> float:
        return len(self.seeds) * self.entrant.footprint(self.case.first)[1]

    @property
    def runs_users_code(self) -> bool:
        """Whether a game, a learner or an option of the user's own may import anything."""
        sides = self.entrant.sides
        parts = [
            part for side in sides for part in (side.code or side.rule, *side.options.values())
        ]
        coded = any(callable(part) and is_users(part) for part in parts)
        return coded or "definition" in self.case.identity

    def run(self, report: Callable[[float], None] = lambda share: None) -> list[Delivery]:
        """Play and measure, telling `report` the share that is done. A failure is a result."""
        with isolated():
            if self.entrant.is_trainer:
                return self._train(report)
            deliveries = self._attempt(report, None)
        if len(self.seeds) > 1 and deliveries[0].run.failure:  # find out whose fault it was
            middle = len(self.seeds) // 2
            halves = self.seeds[:middle], self.seeds[middle:]
            return [each for seeds in halves for each in replace(self, seeds=seeds).run()]
        return deliveries

    def _train(self, report: Callable[[float], None]) -> list[Delivery]:
        """Run a trainer, which takes one seed at a time, with an empty folder of its own."""
        if self.trainer_folder is not None:
            shutil.rmtree(self.trainer_folder, ignore_errors=True)  # what an earlier try left
            return self._attempt(report, self.trainer_folder)
        with scratch_folder() as scratch:
            folder = Path(scratch, "trainer")
            (delivery,) = self._attempt(report, folder)
            files = read_tree(folder) if self.returns_files else {}
        return [replace(delivery, trainer_files=files)]

    def _attempt(
        self, report: Callable[[float], None], trainer_folder: Path | None
    ) -> list[Delivery]:
        solved = [self.case.scorer(seed) for seed in self.seeds]
        games = [scorer.game for scorer in solved]
        sides, noise = self.entrant.sides, self.case.cost_noise
        match: Match | Training | None = None
        measurer, failure = Measurer(solved, self.case.describe(self.rounds), self.rounds), None
        kept = _Kept(None, None)

        def visit(stop: int) -> None:
            nonlocal kept
            assert match is not None
            measurer.visit(match, stop)
            if stop == self.rounds and self.case.keeps_policies:
                kept = _keep(match, self.entrant.name)

        try:
            with guarded():
                if trainer_folder is None:
                    match = Match(games, sides, self.seeds, noise)
                else:
                    match = Training(games[0], sides[0], self.seeds[0], noise, trainer_folder)
                with closing(match):
                    measurer.follow(match)
                    match.play(measurer.stops, visit, report)
        except NashEnvError as error:
            if isinstance(error, SolveError) and not came_through_users_code(error):
                raise  # a fault of the game, which no learner is to be blamed for
            if isinstance(error, UnfairError):  # nothing that it did is a fair score
                measurer.rows = [[]]
            failure = _explain(error, 0 if match is None else min(match.round + 1, self.rounds))
        if match is None:
            return self.failed(str(failure))
        if not failure and self._reads_other_rows(games[0]):
            match.saw.append(OTHER_ROWS)
        reached = len(measurer.marks)
        if failure:
            reached, kept = reached - 1, _Kept(None, None)
        deliveries = []
        for seed, rows, facts in zip(self.seeds, measurer.rows, measurer.facts(match), strict=True):
            run = self._run(seed, rows[:reached], failure, match.saw, facts)
            deliveries.append(Delivery(replace(run, policy=kept.entry), kept.file))
        return deliveries

    def _reads_other_rows(self, game: Game) -> bool:
        """Tell whether a batched learner of the user's lets one agent read another's bills."""
        for side in self.entrant.sides:
            if is_users(side.rule):
                steps = min(self.rounds * view_of(game).steps, _TESTED_STEPS)
                with suppress(NashEnvError), guarded():  # it need not stand made-up bills
                    # A copy of the class keeps them out of anything that it records.
                    if reads_other_rows(replace(side, rule=own_class(side.rule)), game, steps):
                        return True
        return False

    def failed(self, failure: str) -> list[Delivery]:
        """Its runs, if none could be measured."""
        facts = {"seconds": 0.0, "load": [], "equilibrium_load": []}
        return [Delivery(self._run(seed, [], failure, [], facts)) for seed in self.seeds]

    def _run(
        self,
        seed: int,
        rows: Sequence[dict[str, float]],
        failure: str | None,
        saw: Sequence[str],
        facts: dict[str, Any],
    ) -> Run:
        measures = {name: [row.get(name) for row in rows] for name in MEASURES}
        seen = " ".join(["bill", *["price"] * self._sees_price, *saw])
        return Run(*self.place, seed, measures, failure, saw=seen, **facts)

    @cached_property
    def _sees_price(self) -> bool:
        return bool(view_of(self.case.first).price)


class _Kept(NamedTuple):
    """The `file` of a run's policy, and the `entry` by which the run vouches for it."""

    file: bytes | None
    entry: dict[str, str] | None


def _keep(match: Match | Training, name: str) -> _Kept:
    """Return the policy of `match`. If it cannot be saved, the run's figures are still sound."""
    try:
        with guarded():
            file = match.policy_file(name)
    except NashEnvError as error:
        return _Kept(None, {"failure": str(error)})
    return _Kept(file, {"checksum": file_checksum(file)})


def _explain(error: NashEnvError, round_number: int) -> str:
    cause = str(error)
    if isinstance(error, OutsideSetError):
        names = ", ".join(name for name, recipe in LEARNERS.items() if recipe.rule.feasible)
        cause += f" These learners do: {names}."
    return f"In round {round_number:,}: {cause}" if round_number else f"Before round 1: {cause}"


def plan(sweep: Sweep, done: Container[RunKey], workers: int) -> list[Job]:
    """Jobs for the runs that are not `done`, longest first. Batching changes no result."""
    whole = [
        Job((c, e), case, entrant, seeds, sweep.rounds)
        for c, case in enumerate(sweep.cases)
        for e, entrant in enumerate(sweep.entrants)
        if (seeds := tuple(seed for seed in sweep.seeds if (c, e, seed) not in done))
    ]
    fair_share, jobs = sum(job.seconds for job in whole) / workers, []
    for job in whole:
        size = 1
        # A batch has one state for all its seeds, and a kept policy is that of one.
        if all(side.rule.batches for side in job.entrant.sides) and not job.case.keeps_policies:
            parts = math.ceil(job.seconds / fair_share - 1e-9)
            parts = max(parts, math.ceil(len(job.seeds) * sum(job.case.first.dimensions) / _BATCH))
            parts = max(parts, math.ceil(job.bytes / _BATCH_BYTES))
            size = math.ceil(len(job.seeds) / parts)
        jobs += [
            replace(job, seeds=job.seeds[k : k + size]) for k in range(0, len(job.seeds), size)
        ]
    return sorted(jobs, key=lambda job: -job.seconds)
