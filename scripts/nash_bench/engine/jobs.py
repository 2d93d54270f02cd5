"""A job is one learner on one case for a batch of seeds. It plays them, and measures."""

import math
from collections.abc import Callable, Container, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from nash_agents import LEARNERS
from nash_agents.independence import reads_other_rows
from nash_bench.engine.isolation import isolated
from nash_bench.engine.match import Match
from nash_bench.engine.measuring import Measurer
from nash_bench.engine.training import Training, UnfairError
from nash_bench.results.runs import MEASURES, OTHER_ROWS, Run
from nash_bench.sweeps.sweep import Case, Entrant, Sweep
from nash_bench.sweeps.trainer import TrainerAdapter
from nash_bench.sweeps.users_code import came_through_users_code, is_users
from nash_env import Game, NashEnvError, OutsideSetError, SolveError
from nash_env.core.making import make_scorer, view_of
from nash_env.system.copying import own_class
from nash_env.system.guard import guarded

#: Coordinates in a batch: enough to bury Python's overhead, few enough to stay in the cache.
_BATCH, _BATCH_BYTES = 2**14, 2**28
_ROUND_SECONDS, _CUSTOM_COST_SECONDS = 2e-5, 3e-5
#: For so many steps at most, a user's batched learner is tested for reading other rows.
_TESTED_STEPS = 300


@dataclass(frozen=True, eq=False)
class Job:
    """`place` is the index of the case and of the learner in the sweep's settings."""

    place: tuple[int, int]
    case: Case
    entrant: Entrant
    seeds: tuple[int, ...]
    rounds: int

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

    def run(self, report: Callable[[float], None] = lambda share: None) -> list[Run]:
        """Play and measure, telling `report` the share that is done. A failure is a result."""
        with isolated():
            runs = self._attempt(report)
        if len(runs) > 1 and runs[0].failure:  # find out whose fault it was
            halves = self.seeds[: len(runs) // 2], self.seeds[len(runs) // 2 :]
            return [run for seeds in halves for run in replace(self, seeds=seeds).run()]
        return runs

    def _attempt(self, report: Callable[[float], None]) -> list[Run]:
        solved = [self.case.scorer(seed) for seed in self.seeds]
        games, (side, *_), noise = (
            [each.game for each in solved],
            self.entrant.sides,
            self.case.cost_noise,
        )
        match: Match | Training | None = None
        measurer, failure = Measurer(solved, self.case.describe(self.rounds), self.rounds), None
        try:
            with guarded():
                if side.rule is TrainerAdapter:  # it takes one seed at a time
                    match = Training(games[0], side, self.seeds[0], noise)
                else:
                    match = Match(games, self.entrant.sides, self.seeds, noise)
                with closing(match):
                    measurer.follow(match)
                    match.play(measurer.stops, partial(measurer.visit, match), report)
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
        return [
            self._run(seed, rows[: len(measurer.marks) - bool(failure)], failure, match.saw, facts)
            for seed, rows, facts in zip(
                self.seeds, measurer.rows, measurer.facts(match), strict=True
            )
        ]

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

    def failed(self, failure: str) -> list[Run]:
        """Its runs, if none could be measured."""
        facts = {"seconds": 0.0, "load": [], "equilibrium_load": []}
        return [self._run(seed, [], failure, [], facts) for seed in self.seeds]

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


def _explain(error: NashEnvError, round_number: int) -> str:
    cause = str(error)
    if isinstance(error, OutsideSetError):
        names = ", ".join(name for name, recipe in LEARNERS.items() if recipe.rule.feasible)
        cause += f" These learners do: {names}."
    return f"In round {round_number:,}: {cause}" if round_number else f"Before round 1: {cause}"


def plan(sweep: Sweep, done: Container[tuple[int, int, int]], workers: int) -> list[Job]:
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
        if all(side.rule.batches for side in job.entrant.sides):
            parts = math.ceil(job.seconds / fair_share - 1e-9)
            parts = max(parts, math.ceil(len(job.seeds) * sum(job.case.first.dimensions) / _BATCH))
            parts = max(parts, math.ceil(job.bytes / _BATCH_BYTES))
            size = math.ceil(len(job.seeds) / parts)
        jobs += [
            replace(job, seeds=job.seeds[k : k + size]) for k in range(0, len(job.seeds), size)
        ]
    return sorted(jobs, key=lambda job: -job.seconds)
