"""Take the measures of a match at each checkpoint, and collect the other fields of its runs."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from nash_bench.engine.match import Match
from nash_bench.engine.training import TrainerMatch
from nash_bench.engine.yardsticks import Yardsticks
from nash_bench.results.runs import (
    COSTS_OF_PLAY,
    MEASURES,
    SIDE_MEASURES,
    checkpoints,
    encode_array,
)
from nash_env.core.evaluator import Day, Evaluator
from nash_env.core.scoring import Score, Scorer, mean_figure
from nash_env.core.world import World
from nash_env.games.limits import Capacity

#: The measures of the learned strategies, as opposed to the actions that were played.
_STRATEGY_MEASURES = ("relative_error", "nash_gap", "social_cost", "overload", "gap_share")


class Measurer:
    """Records the measures of one match, for each of its seeds.

    Args:
        scorers: the scorer of each seed's game.
        case: the description of the case in the sweep's settings, which says what to measure.
        rounds: the number of rounds in a run.

    Attributes:
        checkpoints: the round numbers at which measures are taken.
        stops: the round numbers at which the match must call `record_stop`. They include
            `checkpoints`.
        rows: for each seed, a dict of the measures at each checkpoint so far.
    """

    def __init__(self, scorers: Sequence[Scorer], case: Mapping[str, Any], rounds: int) -> None:
        """Work out at which rounds to measure a run of `rounds` rounds, and start with no records.

        `scorers` holds the scorer of each seed's game. `case` is the case's description in the
        sweep's settings, which says what to measure, when, and whether to keep actions.
        """
        self._scorers = scorers
        self._measures = set(case.get("measures", MEASURES))
        self._keeps_actions = "keep_actions" in case
        self.checkpoints = checkpoints(rounds, case)
        self._checkpoint_set = set(self.checkpoints)

        # played_overload is a mean over a window of rounds. A new window starts at each of the
        # default checkpoints, whether or not that round is measured.
        default_case = {key: value for key, value in case.items() if key != "measure_at"}
        has_limits = bool(scorers[0].game.limits)
        self._window_starts = set(checkpoints(rounds, default_case) if has_limits else ())
        self._window_start_round = 0
        self._overload_before_window = np.zeros(len(scorers))
        self.stops = sorted(self._checkpoint_set | self._window_starts)

        # Each of these lists has one item for each seed.
        self.rows: list[list[dict[str, float]]] = [[] for _ in scorers]
        self._equilibrium_fields: list[dict[str, Any]] = [
            {"load": [], "equilibrium_load": []} for _ in scorers
        ]
        self._tolls: list[list[list[float]]] = [[] for _ in scorers]
        self._actions: list[dict[str, list[str | None]]] = [
            {"strategy": [], "played": []} for _ in scorers
        ]

        self._yardsticks: Yardsticks | None = None
        #: The time that the yardsticks took while the match's clock was running.
        self._yardstick_seconds = 0.0

    def attach(self, match: Match | TrainerMatch) -> None:
        """Start tracking the cost of `match`'s rounds under fixed rules and at equilibrium.

        Call this before round 1. The tracker becomes the reader of the match's ledger. Nothing is
        done unless the game has such rules, and a cost or peak of play is among the measures.
        """
        if self._scorers[0].rules and self._measures & set(COSTS_OF_PLAY):
            self._yardsticks = Yardsticks(
                match.ledger, Evaluator(match.world, self._scorers).scorers
            )

    def run_fields(self, match: Match | TrainerMatch) -> list[dict[str, Any]]:
        """Return, for each seed of a finished `match`, keyword arguments for its `Run`.

        They are load, equilibrium_load, training, seconds, yardsticks and actions, and where they
        apply, limits and proven_unique. The measures are not included: they are in the attribute
        `rows`.
        """
        seconds_per_seed = max(match.seconds - self._yardstick_seconds, 0.0) / len(self.rows)
        return [
            equilibrium_fields
            | {
                "training": match.training_summary,
                "seconds": seconds_per_seed,
                "yardsticks": self._yardsticks.run_field(k) if self._yardsticks else None,
                "actions": self._actions[k] if self._keeps_actions else None,
            }
            for k, equilibrium_fields in enumerate(self._equilibrium_fields)
        ]

    def record_stop(self, match: Match | TrainerMatch, stop: int) -> None:
        """Record what is due when `match` has reached round `stop`, one of the attribute `stops`.

        At a checkpoint, a dict of measures is appended to each seed's list in `rows`. Under shared
        limits, the window of rounds over which played_overload is averaged may start anew.
        """
        if stop in self._checkpoint_set:
            self._measure(match, stop)
        if stop in self._window_starts:
            self._window_start_round = match.round
            self._overload_before_window = match.ledger.overload.copy()

    def _measure(self, match: Match | TrainerMatch, round_number: int) -> None:
        """Measure `match` at `round_number`, and append a dict of measures to each seed's `rows`.

        Strategies are scored on the game's test days if it has any, or else on that round's day.
        The costs of the fixed rules and the equilibrium, the tolls, the loads and any kept actions
        are recorded too.
        """
        world = match.world
        if self._yardsticks:
            self._yardstick_seconds += self._yardsticks.seconds
            self._yardsticks.add_checkpoint()
            self._yardsticks.seconds = 0.0

        evaluator = Evaluator(world, self._scorers)
        clock = np.full(world.copies, max(round_number - 1, 0))
        test_days = list(evaluator.held_out())
        days = test_days or [evaluator.day(clock)]
        with_gaps = any("gap" in name for name in self._measures)
        scores_by_day = match.scores(evaluator, days, with_gaps=with_gaps)
        played_errors = self._played_errors(world, evaluator)

        for k, scores in enumerate(zip(*scores_by_day, strict=True)):
            row = self._strategy_measures(match, scores) | self._play_measures(match, k)
            row["played_error"] = played_errors[k]
            self.rows[k].append(
                {
                    name: float(value)
                    for name, value in row.items()
                    if name in self._measures and math.isfinite(value)
                }
            )
            self._tolls[k].append(world.market.tolls[k].tolist())
            if days[0].solutions[k] is not None:
                self._update_equilibrium_fields(k, days, scores[-1])

        if self._keeps_actions:
            if test_days:  # The kept strategy is that of this round's day, and not of a test day.
                todays_scores = match.scores(evaluator, [evaluator.day(clock)], False)[0]
            else:
                todays_scores = scores_by_day[0]
            self._record_actions(world, todays_scores)

    def _played_errors(self, world: World, evaluator: Evaluator) -> list[float]:
        """Return each seed's relative error of the joint action that was played last in `world`.

        An error is the relative distance from the equilibrium, as `evaluator` scores it. It is NaN
        before round 1, in a game with state, and if played_error is not among the measures.
        """
        n_seeds = len(self.rows)
        if world.last_round and not world.view.has_state and "played_error" in self._measures:
            scores = islice(evaluator.score_round(world.last_round), n_seeds)
            return [score.relative_error for score in scores]
        return [np.nan] * n_seeds

    def _update_equilibrium_fields(
        self, seed_index: int, days: Sequence[Day], score: Score
    ) -> None:
        """Replace the stored loads and use of limits of the seed at `seed_index`, from its `score`.

        `days` are the days that were just scored. The seed's stored "proven_unique" stays true only
        if the equilibria of all of them are proven unique.
        """
        was_proven = self._equilibrium_fields[seed_index].get("proven_unique", True)
        is_proven = was_proven and all(
            getattr(day.solutions[seed_index], "proven_unique", None) for day in days
        )
        is_charging = bool(self._scorers[seed_index].rules)
        fields = _loads_and_limits(score, self._tolls[seed_index], is_charging)
        self._equilibrium_fields[seed_index] = fields | {"proven_unique": is_proven}

    def _record_actions(self, world: World, scores: Sequence[Any]) -> None:
        """Append each seed's strategy and its last joint action in `world` to the kept actions.

        `scores` has one score for each seed, which holds its strategy. Arrays are stored as Base64
        text, and the joint action is None before round 1.
        """
        for k, actions in enumerate(self._actions):
            actions["strategy"].append(encode_array(scores[k].x))
            played = encode_array(world.last_round.actions[k]) if world.last_round else None
            actions["played"].append(played)

    def _strategy_measures(
        self, match: Match | TrainerMatch, scores: Sequence[Score]
    ) -> dict[str, Any]:
        """Return the measures of one seed's strategy by name, as means over its daily `scores`.

        Only the measures that were asked for are read, because a `Score` computes them on demand.
        If `match` is a head-to-head, each side's mean Nash gap is included.
        """
        names = (name for name in _STRATEGY_MEASURES if name in self._measures)
        row = {name: mean_figure(name, scores) for name in names}
        if len(match.side_agents) > 1:
            for name, agents in zip(SIDE_MEASURES, match.side_agents, strict=False):
                if name in self._measures:
                    row[name] = np.mean([score.gaps[agents].mean() for score in scores])
        return row

    def _play_measures(self, match: Match | TrainerMatch, seed_index: int) -> dict[str, Any]:
        """Return the measures, by name, of the actions that one seed has played in `match` so far.

        They are played_cost, played_peak, worst_peak, infeasible_share and, if asked for, regret,
        over all rounds. Under shared limits, played_overload is the mean since the last default
        checkpoint. Before round 1, the cost and the peaks are left out. The match's ledger is
        settled.
        """
        ledger = match.ledger
        game = match.world.game
        row = ledger.means(seed_index)
        if "regret" in self._measures:
            row["regret"] = ledger.regret(seed_index)
        n_actions = game.n_agents * max(match.round, 1)
        row["infeasible_share"] = ledger.infeasible_counts[seed_index] / n_actions
        if game.limits and match.round > self._window_start_round:
            overload = ledger.overload[seed_index] - self._overload_before_window[seed_index]
            row["played_overload"] = overload / (match.round - self._window_start_round)
        return row


def _loads_and_limits(score: Any, tolls: list[list[float]], is_charging: bool) -> dict[str, Any]:
    """Return the `Run` fields that compare the strategy in a `score` with its day's equilibrium.

    "load" and "equilibrium_load" list the total load in each period, and are empty unless the game
    `is_charging`. "limits" is present only under shared limits. It holds their bounds, both usages,
    the equilibrium's tolls, and `tolls`, which has each limit's toll at each checkpoint so far.
    """
    solution = score.solution
    strategy = score.x
    fields: dict[str, Any] = {"load": [], "equilibrium_load": []}
    if is_charging:
        fields["load"] = solution.game.load(strategy).tolist()
        fields["equilibrium_load"] = solution.game.load(solution.actions).tolist()
    if limits := solution.game.limits:
        fields["limits"] = {
            "capacity": isinstance(limits, Capacity),
            "bounds": limits.bounds.tolist(),
            "usage": limits.usage(strategy).tolist(),
            "equilibrium_usage": limits.usage(solution.actions).tolist(),
            "tolls": tolls,
            "equilibrium_tolls": solution.tolls.tolist(),
        }
    return fields
