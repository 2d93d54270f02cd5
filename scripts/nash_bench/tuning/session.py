"""Tuning several learners for one game, each with the same budget."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import loky
from threadpoolctl import threadpool_limits

from nash_agents.learners.baselines import rl_is_installed
from nash_bench.engine.dispatch import progress_bar
from nash_bench.engine.local import WorkerError, get_pool
from nash_bench.engine.packing import pack, unpack
from nash_bench.results.runs import FEW_SEEDS, checkpoints, scored_rounds
from nash_bench.results.versions import our_code
from nash_bench.sweeps.sweep import make_sweep
from nash_bench.sweeps.trainer import find_entrant
from nash_bench.tuning import search
from nash_bench.tuning.drawing import Options, Units
from nash_bench.tuning.records import Records
from nash_bench.tuning.scoring import Attempt, Scores
from nash_bench.tuning.spaces import PUBLISHED, Space, space_of
from nash_env import InputError, Season
from nash_env.numerics.arrays import as_count

TRIALS = 40


def default_rivals() -> list[str]:
    """The published learners, and the two quick RL baselines if they are installed."""
    return [*PUBLISHED, *(["ippo", "ia2c"] if rl_is_installed() else [])]


@dataclass(frozen=True)
class Request:
    """The arguments of `nash-env tune`."""

    learners: Sequence[str]
    game: str
    out: Path
    agents: int | None = None
    rounds: int = 1000
    cost_noise: float = 0.0
    trials: int = TRIALS
    jobs: int | None = None


def _space(name: str) -> Space:
    if (space := space_of(find_entrant(name))) is None:
        raise InputError(
            f"{name} has nothing to tune. A class of your own needs options with numbers as their "
            "defaults, or a search_space(trial)."
        )
    return space


class Session:
    """Everything is checked here, before the first trial. `ours` join the sweep, untuned."""

    def __init__(self, request: Request, ours: bool = True) -> None:
        self._request, seeds = request, [*search.HEAT_SEEDS, *search.FINAL_SEEDS]
        as_count(request.trials, "--trials")
        self._spaces = {name: _space(name) for name in request.learners}
        sweep = make_sweep(
            request.game,
            request.learners,
            request.rounds,
            seeds,
            request.cost_noise,
            request.agents,
            None,
        )
        (case,), (self._described,) = sweep.cases, sweep.settings["cases"]
        self._learners = {learner["name"]: learner for learner in sweep.settings["learners"]}
        setting = {"rounds": sweep.rounds, "seeds": FEW_SEEDS, "cost_noise": case.cost_noise}
        setting |= {"agents": request.agents} if request.agents else {}
        self._records = Records(request.out, request.game, setting)
        scored = scored_rounds(sweep.rounds, self._described)
        before = max(m for m in checkpoints(sweep.rounds, self._described) if m < scored[0])
        self._marks = [before, *scored]
        with threadpool_limits(1):
            self._judges = {seed: case.judge(seed) for seed in seeds}
            for judge in self._judges.values():  # once here, and not by every trial in a worker
                tolls = judge.solution().tolls
                for solution, _ in (t for m in scored for t in judge.trials(m - 1, tolls)):
                    solution.relative_error(solution.actions)
        self._moving, self._units = isinstance(case.first, Season), Units.of(case.first.plain)
        announces = isinstance(case.first, Season) and case.first.announced
        self._beside = ["adaptive", *(["responsive"] * announces)] if ours else []
        self._pool: Any = None
        self._done = self._due = 0

    def run(self) -> Iterator[tuple[str, search.Outcome | str]]:
        """Each learner's outcome, or why no setting finished. The folder is written as they end."""
        request, records = self._request, self._records
        with progress_bar([1.0] * len(self._spaces), True, "Tuning") as report:
            for number, (name, space) in enumerate(self._spaces.items()):
                default = {k: v for k, v in find_entrant(name).options.items() if k != "policy"}
                held = [default] + [w for w in [records.winner(name)] if w not in (None, default)]
                self._done, self._due = 0, request.trials + search.FINALISTS + 2 * len(held)
                score = partial(self._score, name, partial(report, number))
                found = search.search(space, self._units, self._moving, request.trials, held, score)
                if not isinstance(found, str):
                    records.add(name, found.winner, self._account(found), self._beside)
                yield name, found

    def _account(self, found: search.Outcome) -> dict[str, object]:
        first, final = (f"{s[0]}-{s[-1]}" for s in (search.HEAT_SEEDS, search.FINAL_SEEDS))
        return {
            "score": found.score,
            "trials": self._request.trials,
            "rounds": self._request.rounds,
            "seeds": f"{first}, and for the finalists {final}",
            "sampler": f"TPE, seed {search.SAMPLER_SEED}",
            "space": found.space,
        }

    def _score(
        self,
        name: str,
        report: Callable[[float], None],
        candidates: Sequence[Options],
        seeds: range,
    ) -> list[Scores]:
        # A trial is recalled only for this very game, learner and code.
        about = {"learner": name, "seeds": list(seeds), "case": self._described, "code": our_code()}
        about |= {"rule": self._learners[name], "marks": self._marks}
        trials = [about | {"options": options} for options in candidates]
        new = [trial for trial in trials if self._records.recall(trial) is None]
        judges, recipe = [self._judges[seed] for seed in seeds], find_entrant(name)
        attempts = [
            Attempt(
                recipe.with_options(t["options"]),
                seeds,
                judges,
                self._request.cost_noise,
                self._marks,
            )
            for t in new
        ]
        for trial, scores in zip(new, self._play(attempts), strict=True):
            self._records.note(trial, scores)
        self._done += len(trials)
        report(self._done / self._due)
        return [self._records.recall(trial) or "" for trial in trials]

    def _play(self, attempts: Sequence[Attempt]) -> Iterator[Scores]:
        jobs = min(self._request.jobs or loky.cpu_count(), search.AT_ONCE)
        if jobs == 1 or not attempts:
            yield from map(Attempt.scores, attempts)
            return
        self._pool = self._pool or get_pool(jobs, fresh=True)
        try:
            yield from self._pool.map(_scores, pack(attempts))
        except KeyboardInterrupt:
            self._pool.shutdown(kill_workers=True)
            raise
        except BrokenExecutor as error:
            raise WorkerError(
                "A worker process died, perhaps for lack of memory. The finished trials are kept, "
                "and the same command goes on from them. Try --jobs 1."
            ) from error


def _scores(parcel: bytes) -> Scores:
    scores: Scores = unpack(parcel).scores()
    return scores
