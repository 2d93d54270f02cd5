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
from nash_bench.engine.jobs import plan_jobs
from nash_bench.results.runs import FEW_SEEDS, Run, checkpoints
from nash_bench.results.score import planned_ranking_measure
from nash_bench.results.versions import source_digest
from nash_bench.sweeps.sweep import Entrant, learners_able_to_play, make_sweep
from nash_bench.sweeps.trainer import find_recipe
from nash_bench.tuning import search
from nash_bench.tuning.drawing import Draw, Options, Units
from nash_bench.tuning.records import TuningFolder
from nash_bench.tuning.scoring import DEFAULT_TRIALS, Scores, score_runs
from nash_bench.tuning.spaces import PUBLISHED_LEARNERS, Space, find_search_space
from nash_env import InputError
from nash_env.catalogue import GameLike, make_game
from nash_env.core.making import make_scorer, view_of
from nash_env.core.market import Market
from nash_env.numerics.arrays import as_count
from nash_env.system.locking import lock_folder

#: If a joint action has at most this many coordinates, each seed's game is solved once in advance.
_MAX_PRESOLVED_COORDINATES = 10_000


def default_rivals(game: GameLike, agents: int | None = None) -> list[str]:
    """Return the names of the learners that are tuned by default, for `game` with `agents` agents.

    These are the published learners, and `ippo` and `ia2c` if they are installed. Any that cannot
    play the game is left out.
    """
    rl_learners = ["ippo", "ia2c"] if rl_is_installed() else []
    return learners_able_to_play([*PUBLISHED_LEARNERS, *rl_learners], game, agents)


@dataclass(frozen=True)
class Request:
    """What to tune. The attributes are the arguments of `nash_bench.tune`, which describes them."""

    learners: Sequence[LearnerLike]
    game: GameLike
    out: Path
    agents: int | None = None
    rounds: int = 1000
    cost_noise: float = 0.0
    trials: int = DEFAULT_TRIALS
    jobs: int | None = None


def _require_space(name: str, recipe: Recipe) -> Space:
    """Return the search space of the learner `recipe`. Raise InputError, with `name`, if none."""
    space = find_search_space(recipe)
    if space is None:
        raise InputError(
            f"{name} has nothing to tune. A class of your own needs options with numbers as their "
            "defaults, or a search_space(trial)."
        )
    return space


class Session:
    """The searches that one request asks for: one for each learner, all with the same budget.

    The constructor checks the whole request, so that a mistake shows before the first trial. `run`
    then does the searches.

    Args:
        request: the learners, the game, the budget and the folder to write.
        include_ours: whether the sweep file also lists our learner `adaptive`, untuned, and
            `responsive` if prices are announced. They are never listed for a `DynamicGame`.
    """

    def __init__(self, request: Request, include_ours: bool = True) -> None:
        """Check `request`, which names the learners, game, budget and folder, and prepare to tune.

        The game is built, and a small one is solved for every tuning seed. Nothing is played or
        written. With `include_ours`, the sweep file will also list `adaptive` untuned, and
        `responsive` if prices are announced, except for a `DynamicGame`. Raises InputError for a
        bad request, or for a learner with nothing to tune.
        """
        self._request = request
        seeds = [*search.SCREENING_SEEDS, *search.FINAL_SEEDS]
        as_count(request.trials, "The number of trials")
        self._recipes = {name_of(learner): find_recipe(learner) for learner in request.learners}
        self._spaces = {
            name: _require_space(name, recipe) for name, recipe in self._recipes.items()
        }

        # Only a `DynamicGame` restricts its measures. The first of them is the one that ranks.
        game_measures = make_scorer(make_game(request.game, request.agents, seeds[0])).measures
        self._sweep = make_sweep(
            request.game,
            request.learners,
            request.rounds,
            seeds,
            request.cost_noise,
            request.agents,
            None,
            measure_at=[],  # A search reads only the rounds that a score is taken from.
            measures=game_measures[:1] if game_measures else ("relative_error", "nash_gap"),
        )
        (case,) = self._sweep.cases
        (self._case_settings,) = self._sweep.settings["cases"]
        self._learner_settings = {
            learner["name"]: learner for learner in self._sweep.settings["learners"]
        }
        game = case.first_game
        if game.sets.low.size <= _MAX_PRESOLVED_COORDINATES:
            self._solve_in_advance(seeds)

        self._view = view_of(game)
        units = Units() if game_measures else Units.estimate(game.plain)
        periods = self._view.steps if self._view.has_state else 0
        self._make_draw = partial(
            Draw, units=units, prices_change=game.tariff.by_day, periods=periods
        )

        self._untuned_learners = []
        if include_ours and not game_measures:
            self._untuned_learners.append("adaptive")
            if game.tariff.announced:
                self._untuned_learners.append("responsive")
        self._by_cost = planned_ranking_measure(self._case_settings) == "social_cost"
        self._session_id = secrets.token_hex()
        # For the progress bar: how many candidates the present search has scored, and will score.
        self._n_scored = 0
        self._n_to_score = 0

    def _solve_in_advance(self, seeds: Sequence[int]) -> None:
        """Solve each of the `seeds`' games for every day that is scored, and cache the solutions.

        They are kept in the sweep's case, so that the workers need not solve again in every trial.
        """
        (case,) = self._sweep.cases
        measured_rounds = checkpoints(self._sweep.rounds, self._case_settings)
        with isolated():
            for seed in seeds:
                scorer = case.scorer(seed)
                case.solved_scorers[seed] = scorer
                market = Market([scorer.game])
                days = {int(market.days_at(np.array([max(t - 1, 0)]))[0]) for t in measured_rounds}
                for solution in filter(
                    None, (*scorer.held_out, *map(scorer.equilibrium_of_day, days))
                ):
                    _ = solution.length  # reading this also runs, and caches, the uniqueness check

    def run(self) -> Iterator[tuple[str, search.SearchResult | str]]:
        """Search each learner's settings in turn, and yield its name with the result.

        The result is a message instead if no setting finished every seed. The request's folder is
        locked meanwhile, and each trial and each winner is written there as soon as it is known.
        """
        request = self._request
        (case,) = self._sweep.cases
        sweep_settings = {
            "rounds": self._sweep.rounds,
            "seeds": FEW_SEEDS,
            "cost_noise": case.cost_noise,
        }
        if request.agents:
            sweep_settings["agents"] = request.agents

        with (
            lock_folder(request.out),
            progress_bar([1.0] * len(self._spaces), True, "Tuning") as report,
        ):
            self._folder = TuningFolder(
                request.out, request.game, sweep_settings, case.digests["fingerprint"]
            )
            for index, (name, space) in enumerate(self._spaces.items()):
                incumbents = self._list_incumbents(name)
                self._n_scored = 0
                # An incumbent is scored twice: on the screening's seeds, and in the final.
                self._n_to_score = request.trials + search.FINALISTS + 2 * len(incumbents)
                score = partial(self._score_candidates, name, partial(report, index))
                result = search.search(
                    space, self._make_draw, request.trials, incumbents, score, self._by_cost
                )
                if not isinstance(result, str):
                    description = self._describe_search(result)
                    self._folder.add_winner(
                        name, result.winner, description, self._untuned_learners
                    )
                yield name, result

    def _list_incumbents(self, name: str) -> list[Options]:
        """Return the known settings of the learner `name`, against which new candidates compete.

        They are its defaults, and then the winner that the tuning folder holds, if that differs.
        """
        defaults = dict(self._recipes[name].options_for(self._view))
        earlier_winner = self._folder.stored_winner(name)
        if earlier_winner is None or earlier_winner == defaults:
            return [defaults]
        return [defaults, earlier_winner]

    def _describe_search(self, result: search.SearchResult) -> dict[str, object]:
        """Return searches.json's entry for `result`: score, budget, seeds, sampler and ranges."""
        screening_seeds, final_seeds = (
            f"{seeds[0]}-{seeds[-1]}" for seeds in (search.SCREENING_SEEDS, search.FINAL_SEEDS)
        )
        return {
            "score": result.score,
            "trials": self._request.trials,
            "rounds": self._request.rounds,
            "seeds": f"{screening_seeds}, and for the finalists {final_seeds}",
            "sampler": f"TPE, seed {search.SAMPLER_SEED}",
            "sampler_settings": search.sampler_settings(self._request.trials),
            "at_once": search.BATCH_SIZE,
            "optuna": optuna.__version__,
            "space": result.ranges,
        }

    def _score_candidates(
        self,
        name: str,
        report_progress: Callable[[float], None],
        candidates: Sequence[Options],
        seeds: range,
    ) -> list[Scores]:
        """Return the scores on `seeds` of each of the `candidates`, settings of the learner `name`.

        Each item has a row for each seed, or is a failure message. Scores that the tuning folder
        holds are reused. The other candidates are played, and their scores are written there. All
        are counted in `_n_scored`, and `report_progress` is told what share of the search is done.
        """
        # All of this goes into a trial's key, so that stored scores are reused only for the very
        # same game, learner and code.
        context = {
            "learner": name,
            "seeds": list(seeds),
            "case": self._case_settings,
            "code": source_digest(),
            "rule": self._learner_settings[name],
        }
        trials = [context | {"options": options} for options in candidates]
        unplayed = [trial for trial in trials if self._folder.stored_scores(trial) is None]
        unplayed_options = [trial["options"] for trial in unplayed]
        for index, scores in self._play_candidates(name, unplayed_options, seeds):
            self._folder.add_trial(unplayed[index], scores)

        self._n_scored += len(trials)
        report_progress(self._n_scored / self._n_to_score)
        return [self._folder.stored_scores(trial) or "" for trial in trials]

    def _play_candidates(
        self, name: str, candidates: Sequence[Any], seeds: range
    ) -> Iterator[tuple[int, Scores]]:
        """Play the learner `name` on `seeds` with each of the `candidates` as its settings.

        The candidates run as the learners of an ordinary sweep, in worker processes if the request
        allows. As soon as all of a candidate's runs have ended, yield its index in `candidates` and
        its scores: a row for each seed, or a failure message.
        """
        recipe = self._recipes[name]
        settings = dict(self._sweep.settings, seeds=list(seeds))
        entrants = tuple(Entrant(name, (recipe.with_options(options),)) for options in candidates)
        sweep = replace(self._sweep, entrants=entrants, seeds=tuple(seeds))
        settings["learners"] = [self._learner_settings[name]] * len(entrants)
        jobs = plan_jobs(sweep, (), 1)
        max_workers = self._request.jobs or min(loky.cpu_count(), search.BATCH_SIZE)
        workers = count_workers(jobs, max_workers)

        runs_by_candidate: list[list[Run]] = [[] for _ in entrants]
        with closing(run_locally(jobs, lambda *_: None, workers, self._session_id)) as batches:
            for batch in batches:
                index = batch[0].run.learner
                runs_by_candidate[index] += [delivery.run for delivery in batch]
                if len(runs_by_candidate[index]) == len(seeds):
                    yield index, score_runs(settings, runs_by_candidate[index])
