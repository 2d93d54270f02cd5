"""Tuning several learners for one game, each with the same budget."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import loky
import numpy as np
import optuna

from nash_agents.learners.baselines import rl_is_installed
from nash_agents.registry import LearnerLike, Recipe, name_of
from nash_bench.engine.dispatch import count_workers, progress_bar, run_locally
from nash_bench.engine.isolation import isolated
from nash_bench.engine.jobs import plan
from nash_bench.results.runs import FEW_SEEDS, Run, checkpoints
from nash_bench.results.score import planned_score
from nash_bench.results.versions import our_code
from nash_bench.sweeps.sweep import Entrant, able_to_play, make_sweep
from nash_bench.sweeps.trainer import find_entrant
from nash_bench.tuning import search
from nash_bench.tuning.drawing import Draw, Options, Units
from nash_bench.tuning.records import Records
from nash_bench.tuning.scoring import TRIALS, Scores, scores_of
from nash_bench.tuning.spaces import PUBLISHED, Space, space_of
from nash_env import InputError
from nash_env.catalogue import GameLike, make_game
from nash_env.core.making import make_scorer, view_of
from nash_env.core.market import Market
from nash_env.numerics.arrays import as_count
from nash_env.system.locking import held

#: The games of all seeds are solved once, and kept, if each has no more coordinates than this.
_KEPT = 10_000


def default_rivals(game: GameLike, agents: int | None = None) -> list[str]:
    """Return the published learners and the two quick RL baselines, if they can play `game`."""
    rl = ["ippo", "ia2c"] if rl_is_installed() else []
    return able_to_play([*PUBLISHED, *rl], game, agents)


@dataclass(frozen=True)
class Request:
    """The arguments of `nash-env tune`."""

    learners: Sequence[LearnerLike]
    game: GameLike
    out: Path
    agents: int | None = None
    rounds: int = 1000
    cost_noise: float = 0.0
    trials: int = TRIALS
    jobs: int | None = None


def _space(name: str, recipe: Recipe) -> Space:
    if (space := space_of(recipe)) is None:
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
        self._recipes = {name_of(each): find_entrant(each) for each in request.learners}
        self._spaces = {name: _space(name, recipe) for name, recipe in self._recipes.items()}
        offered = make_scorer(make_game(request.game, request.agents, seeds[0])).measures
        sweep = make_sweep(
            request.game,
            request.learners,
            request.rounds,
            seeds,
            request.cost_noise,
            request.agents,
            None,
            measures=offered[:1] if offered else ("relative_error", "nash_gap"),
        )
        (case,), (self._described,), self._sweep = sweep.cases, sweep.settings["cases"], sweep
        self._learners = {learner["name"]: learner for learner in sweep.settings["learners"]}
        if case.first.sets.low.size <= _KEPT:
            self._solve_ahead(seeds)
        self._view = view_of(case.first)
        units = Units() if offered else Units.of(case.first.plain)
        periods = self._view.steps if self._view.has_state else 0
        self._draw = partial(Draw, units=units, moving=case.first.tariff.by_day, periods=periods)
        self._beside = ["adaptive", "responsive"] if case.first.tariff.announced else ["adaptive"]
        if offered or not ours:
            self._beside = []
        self._by_cost = planned_score(self._described) == "social_cost"
        self._session, self._done, self._due = secrets.token_hex(), 0, 0

    def _solve_ahead(self, seeds: Sequence[int]) -> None:
        """Here, and not by every trial in a worker."""
        (case,), marks = self._sweep.cases, checkpoints(self._sweep.rounds, self._described)
        with isolated():
            for seed in seeds:
                case.solved[seed] = scorer = case.scorer(seed)
                market = Market([scorer.game])
                days = {int(market.days_at(np.array([max(mark - 1, 0)]))[0]) for mark in marks}
                for solution in filter(None, (*scorer.held_out, *map(scorer.of_day, days))):
                    _ = solution.length  # which asks whether it is unique

    def run(self) -> Iterator[tuple[str, search.Outcome | str]]:
        """Each learner's outcome, or why no setting finished. The folder is written as they end."""
        request, (case,) = self._request, self._sweep.cases
        setting = {"rounds": self._sweep.rounds, "seeds": FEW_SEEDS, "cost_noise": case.cost_noise}
        setting |= {"agents": request.agents} if request.agents else {}
        with held(request.out), progress_bar([1.0] * len(self._spaces), True, "Tuning") as report:
            self._records = Records(
                request.out, request.game, setting, case.identity["fingerprint"]
            )
            for number, (name, space) in enumerate(self._spaces.items()):
                default, earlier = (
                    dict(self._recipes[name].options_for(self._view)),
                    self._records.winner(name),
                )
                known = [default] if earlier in (None, default) else [default, earlier or {}]
                self._done, self._due = 0, request.trials + search.FINALISTS + 2 * len(known)
                score = partial(self._score, name, partial(report, number))
                found = search.search(
                    space, self._draw, request.trials, known, score, self._by_cost
                )
                if not isinstance(found, str):
                    self._records.add(name, found.winner, self._account(found), self._beside)
                yield name, found

    def _account(self, found: search.Outcome) -> dict[str, object]:
        first, final = (f"{s[0]}-{s[-1]}" for s in (search.HEAT_SEEDS, search.FINAL_SEEDS))
        return {
            "score": found.score,
            "trials": self._request.trials,
            "rounds": self._request.rounds,
            "seeds": f"{first}, and for the finalists {final}",
            "sampler": f"TPE, seed {search.SAMPLER_SEED}",
            "sampler_settings": search.sampler_settings(self._request.trials),
            "at_once": search.AT_ONCE,
            "optuna": optuna.__version__,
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
        trials = [about | {"rule": self._learners[name], "options": each} for each in candidates]
        new = [trial for trial in trials if self._records.recall(trial) is None]
        for number, scores in self._play(name, [trial["options"] for trial in new], seeds):
            self._records.note(new[number], scores)
        self._done += len(trials)
        report(self._done / self._due)
        return [self._records.recall(trial) or "" for trial in trials]

    def _play(
        self, name: str, candidates: Sequence[Any], seeds: range
    ) -> Iterator[tuple[int, Scores]]:
        """As the learners of an ordinary sweep: each one's number and scores, as it ends."""
        recipe, settings = self._recipes[name], dict(self._sweep.settings, seeds=list(seeds))
        entrants = tuple(Entrant(name, (recipe.with_options(each),)) for each in candidates)
        sweep = replace(self._sweep, entrants=entrants, seeds=tuple(seeds))
        settings["learners"], jobs = [self._learners[name]] * len(entrants), plan(sweep, (), 1)
        workers = count_workers(jobs, self._request.jobs or min(loky.cpu_count(), search.AT_ONCE))
        runs: list[list[Run]] = [[] for _ in entrants]
        with closing(run_locally(jobs, lambda *_: None, workers, self._session)) as batches:
            for batch in batches:
                candidate = batch[0].run.learner
                runs[candidate] += [delivery.run for delivery in batch]
                if len(runs[candidate]) == len(seeds):
                    yield candidate, scores_of(settings, runs[candidate])
