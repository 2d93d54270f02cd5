"""The published contests. Each compares learners on one game, with rivals tuned for that game."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nash_bench import load_sweep
from nash_bench.tuning.records import SWEEP_FILE
from nash_bench.tuning.scoring import DEFAULT_TRIALS
from nash_bench.tuning.session import Request, Session
from nash_bench.tuning.spaces import PUBLISHED_LEARNERS
from studies import shared_ppo

SEEDS = 10
#: Our learners, the RL baselines and the fixed charging rules that play in the contests.
OURS = ("adaptive", "orthogonal", "planner")
RL = ("ippo", "ia2c")
RULES = ("arrival", "cheapest", "flat")
#: Every learner that can choose its start begins at the seed's uniform random point. All but
#: `planner` do so by default.
SAME_START = {"planner": {"start": "uniform"}}


@dataclass(frozen=True)
class Contest:
    """A comparison of our learners with tuned rivals, on one game and for one number of rounds.

    Attributes:
        name: the name of the contest's folders, both of tuned settings and of results.
        game, rounds, cost_noise, agents: as in `compare`.
        ours: our learners, which play with their defaults.
        rivals: the learners whose settings are searched for this contest.
        trials: the number of candidates in each search.
        borrows_settings_from: the name of another contest whose tuned rivals play here too, with
            the settings that won there, unless they are among this contest's `rivals`.
        untuned: further learners that play with their defaults: the paper's learner as printed,
            and fixed rules.
    """

    name: str
    game: str
    rounds: int
    cost_noise: float = 0.0
    agents: int | None = None
    ours: tuple[str, ...] = OURS
    rivals: tuple[str, ...] = (*PUBLISHED_LEARNERS, *RL)
    trials: int = DEFAULT_TRIALS
    borrows_settings_from: str | None = None
    untuned: tuple[str, ...] = ("cala", "flat")

    def tune(self, tuning_folder: Path, jobs: int | None) -> None:
        """Search each rival's settings, and print its best score, or why no setting finished.

        The results are written to the subfolder of `tuning_folder` that has this contest's name.
        `jobs` is the number of worker processes, or None for the default.
        """
        if not self.rivals:
            return
        out = tuning_folder / self.name
        request = Request(
            self.rivals, self.game, out, None, self.rounds, self.cost_noise, self.trials, jobs
        )
        for name, result in Session(request, include_ours=False).run():
            score_or_failure = result if isinstance(result, str) else result.score
            print(f"{self.name}, {name}: {score_or_failure}", flush=True)

    def load_rival_options(self, tuning_folder: Path) -> dict[str, Any]:
        """Return each rival's winning settings by name, as read from under `tuning_folder`.

        If this contest borrows the settings of another, that one's rivals are included, unless they
        were tuned here too. A rival for which no setting could finish is absent.
        """
        options: dict[str, Any] = {}
        if self.borrows_settings_from:
            options |= load_sweep(tuning_folder / self.borrows_settings_from / SWEEP_FILE)[
                "options"
            ]
        if self.rivals:
            options |= load_sweep(tuning_folder / self.name / SWEEP_FILE)["options"]
        return options

    def compare_arguments(self, tuning_folder: Path) -> dict[str, Any]:
        """Return the keyword arguments with which `compare` plays this contest.

        The rivals' settings are read from under `tuning_folder`.
        """
        options = self.load_rival_options(tuning_folder)
        return {
            "game": self.game,
            "learners": [*self.ours, *options, *self.untuned],
            "rounds": self.rounds,
            "seeds": SEEDS,
            "cost_noise": self.cost_noise,
            "agents": self.agents,
            "options": options | SAME_START,
        }


@dataclass(frozen=True)
class NightsContest(Contest):
    """A contest over a year of nights, in which the shared PPO and all fixed rules play too.

    A night takes 24 steps, so the searches have fewer candidates than in other contests.
    """

    rounds: int = 365
    trials: int = 12
    untuned: tuple[str, ...] = ("cala", *RULES)

    def tune(self, tuning_folder: Path, jobs: int | None) -> None:
        """Search the rivals' settings, and the number of game copies for the example's shared PPO.

        The results are written to the subfolder of `tuning_folder` that has this contest's name,
        and the rivals' best scores are printed. `jobs` is the number of worker processes, or None
        for the default.
        """
        super().tune(tuning_folder, jobs)
        shared_ppo.tune(self.game, self.rounds, tuning_folder / self.name, jobs)

    def load_rival_options(self, tuning_folder: Path) -> dict[str, Any]:
        """Return the winning settings by learner's name, as read from under `tuning_folder`.

        They cover each rival, and "shared-ppo", the example PPO with one network for all cars.
        """
        options = super().load_rival_options(tuning_folder)
        return options | {shared_ppo.NAME: shared_ppo.load_best_options(tuning_folder / self.name)}

    def compare_arguments(self, tuning_folder: Path) -> dict[str, Any]:
        """Return the keywords for `compare`, which measure the gap share and cost on a few nights.

        The rivals' settings are read from under `tuning_folder`.
        """
        return super().compare_arguments(tuning_folder) | {
            "measure_at": (3, 7, 14, 30, 60, 100, 200),  # few, as scoring a network is slow
            "measures": ("gap_share", "played_cost"),
        }


def _with_100_agents(contest: Contest, name: str) -> Contest:
    """Return a copy of `contest` called `name`, with 100 agents.

    The copy tunes nothing itself. Its rivals play with the settings that won in `contest`.
    """
    return replace(contest, name=name, agents=100, rivals=(), borrows_settings_from=contest.name)


def _with_one_bill(contest: Contest, name: str, game: str) -> Contest:
    """Return a copy of `contest` called `name`, on the `game` that has only one bill a night.

    Only the RL baselines are tuned again. A published learner sees only the night's total with
    either billing, so it reuses its settings from `contest`.
    """
    return replace(contest, name=name, game=game, rivals=RL, borrows_settings_from=contest.name)


_PAPER = Contest("paper", "paper", 4000)
_NOISY = Contest("paper-noise", "paper", 2000, 0.1)
_SMALL_GAMES = (
    "cournot", "linear-cournot", "capacity-cournot", "kelly", "shifted-bilinear", "pseudo-monotone",
    "continuum",
)  # fmt: skip
#: Where prices are announced, `responsive` plays too.
_OURS_WITH_RESPONSIVE = (*OURS, "responsive")
_NIGHTS = NightsContest("nights-by-period", "nights")
_PRICED = NightsContest(
    "priced-nights-by-period", "priced-nights", ours=_OURS_WITH_RESPONSIVE, rivals=("extremum", *RL)
)

#: The contests, by the section of docs/results.md that shows them. The published learners cannot
#: see an announced price, so in games with such prices one of those learners stands for all.
CONTESTS: dict[str, list[Contest]] = {
    "paper-10": [_PAPER, _NOISY],
    "paper-100": [
        _with_100_agents(_PAPER, "paper-100"),
        _with_100_agents(_NOISY, "paper-100-noise"),
    ],
    "fleet": [Contest("fleet", "fleet", 4000), Contest("fleet-noise", "fleet", 2000, 0.01)],
    "games": [Contest(game, game, 1000) for game in _SMALL_GAMES],
    "moving": [
        Contest("jump", "jump", 4000),
        Contest("drift", "drift", 4000),
        Contest(
            "announced", "announced", 10_000, ours=_OURS_WITH_RESPONSIVE, rivals=("two-point", *RL)
        ),
    ],
    "limits": [
        Contest("river-basin", "river-basin", 10_000),  # tolls settle in thousands of rounds
        Contest("limited-fleet", "limited-fleet", 3000),
    ],
    "nights": [
        _NIGHTS,
        _with_one_bill(_NIGHTS, "nights-one-bill", "studies.games:nights_one_bill"),
        _PRICED,
        _with_one_bill(_PRICED, "priced-nights-one-bill", "studies.games:priced_nights_one_bill"),
    ],
}
