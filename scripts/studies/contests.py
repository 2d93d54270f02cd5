"""The published contests. Each compares learners on one game, with rivals tuned for that game.

Every task of a suite is a contest, whose runs are that task's stored baselines.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nash_bench import load_sweep
from nash_bench.suites.definitions import SUITES, Suite, Task
from nash_bench.tuning.records import SWEEP_FILE
from nash_bench.tuning.scoring import DEFAULT_TRIALS
from nash_bench.tuning.session import Request, Session
from nash_bench.tuning.spaces import PUBLISHED_LEARNERS

#: The number of seeds in a contest that belongs to no suite.
SEEDS = 10
#: Those of our learners that play in every contest, and then all of ours.
OURS = ("adaptive", "orthogonal", "planner")
ALL_OURS = (*OURS, "responsive", "mpc")
#: The RL baselines that give each agent a network of its own, and the fixed charging rules.
RL = ("ippo", "ia2c")
RULES = ("arrival", "cheapest", "soft-cheapest", "flat")
#: Every learner that can choose its start begins at the seed's uniform random point. All but
#: `planner` do so by default.
SAME_START = {"planner": {"start": "uniform"}}
#: The candidates in a search on nights. They are few, since a night takes 24 steps.
_NIGHTS_TRIALS = 12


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
        untuned: further learners that play with their defaults, such as the paper's learner as
            printed, and fixed rules.
        suite_and_task: the suite and its task that this contest is, or None.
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
    suite_and_task: tuple[Suite, Task] | None = None

    def tune(self, tuning_folder: Path, jobs: int | None) -> None:
        """Search each rival's settings, and print its best score, or why no setting finished.

        The results are written to the subfolder of `tuning_folder` that has this contest's name.
        `jobs` is the number of worker processes, or None for the default.
        """
        if not self.rivals:
            return
        out = tuning_folder / self.name
        request = Request(
            self.rivals,
            self.game,
            out,
            self.agents,
            self.rounds,
            self.cost_noise,
            self.trials,
            jobs,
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
            lenders_file = tuning_folder / self.borrows_settings_from / SWEEP_FILE
            options |= load_sweep(lenders_file)["options"]
        if self.rivals:
            options |= load_sweep(tuning_folder / self.name / SWEEP_FILE)["options"]
        return options

    def compare_arguments(self, tuning_folder: Path) -> dict[str, Any]:
        """Return the keyword arguments with which `compare` plays this contest.

        The rivals' settings are read from under `tuning_folder`. A rival for which no setting could
        finish plays with its defaults, so that its failure is on record.
        """
        options = self.load_rival_options(tuning_folder)
        arguments = {
            "game": self.game,
            "learners": list(dict.fromkeys([*self.ours, *options, *self.rivals, *self.untuned])),
            "rounds": self.rounds,
            "seeds": SEEDS,
            "cost_noise": self.cost_noise,
            "agents": self.agents,
            "options": options | SAME_START,
        }
        if self.suite_and_task:
            suite, task = self.suite_and_task
            arguments |= task.compare_arguments() | {"seeds": suite.n_seeds}
        return arguments


def _contest_of_task(suite_name: str, task_name: str, **fields: Any) -> Contest:
    """Return the contest that is the task `task_name` of the suite `suite_name`.

    It has the task's name, game and budget, and any other `fields` of a `Contest` that are given.
    """
    suite = SUITES[suite_name]
    task = suite.tasks[suite.task_names.index(task_name)]
    contest = Contest(task.name, task.game, task.rounds, task.cost_noise)
    return replace(contest, suite_and_task=(suite, task), **fields)


def _bandit_contest(task_name: str, **fields: Any) -> Contest:
    """Return the contest of the task `task_name` of bandit-v1, with any other `fields` changed."""
    return _contest_of_task("bandit-v1", task_name, **fields)


def _nights_contest(task_name: str, **fields: Any) -> Contest:
    """Return the contest of the task `task_name` of nights-v1, with any other `fields` changed."""
    usual_fields = {
        "ours": ALL_OURS,
        "rivals": (*PUBLISHED_LEARNERS, *RL, "shared-ppo"),
        "trials": _NIGHTS_TRIALS,
        "untuned": ("cala", *RULES),
    }
    return _contest_of_task("nights-v1", task_name, **(usual_fields | fields))


def _long_nights_contest(task_name: str, **fields: Any) -> Contest:
    """Return the contest of the task `task_name` of nights-long-v1, with any `fields` changed."""
    usual_fields = {
        "name": f"{task_name}-long",
        "ours": ("planner", "mpc"),
        "rivals": ("ippo",),
        "trials": _NIGHTS_TRIALS,
        "untuned": ("shared-ppo", "soft-cheapest", "flat"),
    }
    return _contest_of_task("nights-long-v1", task_name, **(usual_fields | fields))


#: The fields of a contest with 100 agents, which tunes nothing itself.
_WITH_100_AGENTS: dict[str, Any] = {"agents": 100, "rivals": ()}
_LIVE_GAMES = SUITES["nights-long-v1"].task_names

#: The contests, by the section of docs/appendix.md that shows them.
CONTESTS: dict[str, list[Contest]] = {
    "paper-10": [_bandit_contest("paper"), _bandit_contest("paper-noise")],
    "paper-100": [
        _bandit_contest("paper-100", borrows_settings_from="paper", **_WITH_100_AGENTS),
        Contest(
            "paper-100-noise", "paper", 2000, 0.1, borrows_settings_from="paper-noise",
            **_WITH_100_AGENTS,
        ),
    ],
    "fleet": [_bandit_contest("fleet"), Contest("fleet-noise", "fleet", 2000, 0.01)],
    "games": [
        _bandit_contest("cournot"),
        Contest("linear-cournot", "linear-cournot", 1000),
        Contest("capacity-cournot", "capacity-cournot", 1000),
        _bandit_contest("kelly"),
        _bandit_contest("shifted-bilinear"),
        Contest("pseudo-monotone", "pseudo-monotone", 1000),
        Contest("continuum", "continuum", 1000),
    ],
    "moving": [
        _bandit_contest("jump"),
        Contest("drift", "drift", 4000),
        # The published learners cannot see an announced price, so one of them stands for all.
        Contest(
            "announced", "announced", 10_000, ours=(*OURS, "responsive"), rivals=("two-point", *RL)
        ),
    ],
    "limits": [
        Contest("river-basin", "river-basin", 10_000),  # tolls settle in thousands of rounds
        Contest("limited-fleet", "limited-fleet", 3000),
    ],
    "nights": [
        _nights_contest("nights"),
        # A published learner uses only the night's total, so the way of billing is nothing to it.
        _nights_contest(
            "one-bill-nights", rivals=(*RL, "shared-ppo"), borrows_settings_from="nights"
        ),
        _nights_contest("priced-nights"),
    ],
    "live-nights": [_nights_contest(game) for game in _LIVE_GAMES],
    "long-nights": [
        _long_nights_contest("live-nights"),
        # For a year of these two games, the searches gave `ippo` the same settings.
        _long_nights_contest(
            "foretold-nights", rivals=(), borrows_settings_from="live-nights-long"
        ),
        _long_nights_contest("battery-nights"),
    ],
}  # fmt: skip
#: Every contest, by its name.
ALL_CONTESTS = {contest.name: contest for section in CONTESTS.values() for contest in section}
