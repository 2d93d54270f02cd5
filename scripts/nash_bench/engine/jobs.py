"""A job is one learner on one case for a batch of seeds. It plays them, and measures."""

import math
import traceback
import warnings
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from nash_agents import LEARNERS, ScheduleWarning
from nash_bench.engine.measuring import Measurer, start
from nash_bench.engine.training import UnfairError
from nash_bench.results.runs import MEASURES, Run, checkpoints
from nash_bench.sweeps.sweep import Case, Entrant, Sweep
from nash_bench.sweeps.users_code import is_users
from nash_env import ChargingGame, NashEnvError, OutsideSetError, SolveError
from nash_env.games.posted.market import view_of

#: Coordinates in a batch: enough to bury Python's overhead, few enough to stay in the cache.
_BATCH, _BATCH_BYTES = 2**14, 2**28
_ROUND_SECONDS, _CUSTOM_COST_SECONDS = 2e-5, 3e-5


@dataclass(frozen=True, eq=False)
class Job:
    """`place` is the index of the case and of the learner in the sweep's settings."""

    place: tuple[int, int]
    case: Case
    entrant: Entrant
    seeds: tuple[int, ...]
    rounds: int

    @property
    def seconds(self) -> float:
        """A rough estimate, for ordering jobs and for the progress bar."""
        seed = self.entrant.footprint(game := self.case.first)[0]
        seed += 0 if isinstance(game.plain, ChargingGame) else _CUSTOM_COST_SECONDS
        return self.rounds * (_ROUND_SECONDS + len(self.seeds) * seed)

    @property
    def bytes(self) -> float:
        return len(self.seeds) * self.entrant.footprint(self.case.first)[1]

    @property
    def runs_users_code(self) -> bool:
        """Whether a game, a learner or an option of the user's own may import anything."""
        sides = self.entrant.sides
        parts = [part for side in sides for part in (side.rule, *side.options.values())]
        coded = any(callable(part) and is_users(part) for part in parts)
        return coded or "definition" in self.case.identity

    def run(self, report: Callable[[float], None] = lambda share: None) -> list[Run]:
        """Play and measure, telling `report` the share that is done. A failure is a result."""
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ScheduleWarning)  # given once, when it was planned
            runs = self._attempt(report)
        if len(runs) > 1 and runs[0].failure:  # find out whose fault it was
            halves = self.seeds[: len(runs) // 2], self.seeds[len(runs) // 2 :]
            return [run for seeds in halves for run in replace(self, seeds=seeds).run()]
        return runs

    def _attempt(self, report: Callable[[float], None]) -> list[Run]:
        match, failure = None, None
        judges = [self.case.judge(seed) for seed in self.seeds]
        measurer = Measurer(judges)
        marks = checkpoints(self.rounds, self.case.describe(self.rounds))
        try:
            match = start(judges, self.entrant.sides, self.seeds, self.case.cost_noise)
            match.play(marks, partial(measurer.measure, match), report)
        except (MemoryError, SolveError):
            raise  # a fault of the machine or of the game, which no learner is to be blamed for
        except Exception as error:
            if isinstance(error, UnfairError):  # nothing that it did is a fair score
                measurer.rows = [[]]
            failure = _explain(error, 0 if match is None else match.round + 1)
        finally:
            if match is not None:
                match.close()
        saw = [
            "bill",
            *["price"] * bool(view_of(self.case.first).price),
            *(match.saw if match else ()),
        ]
        return [
            Run(
                *self.place,
                seed,
                {name: [row.get(name) for row in rows] for name in MEASURES},
                failure,
                (match.seconds if match else 0.0) / len(self.seeds),
                **profile,
                saw=" ".join(saw),
            )
            for seed, rows, profile in zip(
                self.seeds, measurer.rows, measurer.profiles, strict=True
            )
        ]


def _explain(error: Exception, round_number: int) -> str:
    cause = str(error) if isinstance(error, NashEnvError) else f"{type(error).__name__}: {error}"
    if not isinstance(error, NashEnvError):
        where = traceback.extract_tb(error.__traceback__)[-1]
        cause += f" ({Path(where.filename).name}, line {where.lineno})"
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
            parts = max(parts, math.ceil(len(job.seeds) * job.case.first.sets.low.size / _BATCH))
            parts = max(parts, math.ceil(job.bytes / _BATCH_BYTES))
            size = math.ceil(len(job.seeds) / parts)
        jobs += [
            replace(job, seeds=job.seeds[k : k + size]) for k in range(0, len(job.seeds), size)
        ]
    return sorted(jobs, key=lambda job: -job.seconds)
