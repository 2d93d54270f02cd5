"""The suites and their tasks.

Published scores depend on these definitions, so a released suite never changes. A different task,
budget or game needs a suite with a new version in its name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nash_env.errors import unknown_name


@dataclass(frozen=True)
class Task:
    """One game of a suite, with its budget and what is measured on it.

    Attributes:
        name: the task's column in a leaderboard, and its folder.
        game, agents, rounds, cost_noise, measure_at: as in `compare`.
        measures: the measures that are taken. The first gives the task's score.
    """

    name: str
    game: str
    agents: int
    rounds: int
    cost_noise: float = 0.0
    measures: tuple[str, ...] = ("relative_error", "played_error", "played_cost", "regret")
    measure_at: tuple[int, ...] | None = None

    def compare_arguments(self) -> dict[str, Any]:
        """Return the keywords with which `compare` plays this task, but for learners and seeds."""
        return {
            "game": self.game,
            "agents": self.agents,
            "rounds": self.rounds,
            "cost_noise": self.cost_noise,
            "measures": self.measures,
            "measure_at": self.measure_at,
        }


@dataclass(frozen=True)
class Suite:
    """A benchmark: several `tasks`, each played with the seeds from 0 to `n_seeds` − 1.

    `summary` says in one line what the suite is.
    """

    name: str
    summary: str
    n_seeds: int
    tasks: tuple[Task, ...]

    @property
    def seeds(self) -> list[int]:
        """The seeds on which every learner plays every task."""
        return list(range(self.n_seeds))

    @property
    def task_names(self) -> list[str]:
        """The names of the tasks, in the order of a leaderboard's columns."""
        return [task.name for task in self.tasks]

    def command(self, task: Task, learner_names: Sequence[str]) -> str:
        """Return the shell command that plays the learners with these names on one `task`."""
        learners = ",".join(learner_names)
        return f"nash-env suite {self.name} --tasks {task.name} --learners {learners}"


def _nights_tasks(games: Sequence[str], nights: int, measure_at: tuple[int, ...]) -> list[Task]:
    """Return a task for each of the `games` of nights, with 20 cars and a budget of `nights`.

    Each is scored by its Nash gap, which is also measured on the nights in `measure_at`.
    """
    measures = ("nash_gap", "gap_share", "played_cost")
    return [Task(game, game, 20, nights, 0.0, measures, measure_at) for game in games]


#: In these games nothing happens after a car arrives, so a plan made on arrival is optimal.
_WARM_UP_GAMES = ("nights", "one-bill-nights", "priced-nights")
#: In these games prices move during the night. Scoring a network takes seconds, so it is done
#: seldom.
_LIVE_GAMES = ("live-nights", "foretold-nights", "battery-nights")

_BANDIT = Suite(
    "bandit-v1",
    "Eight repeated games, in which an agent learns one action from its own costs",
    n_seeds=10,
    tasks=(
        Task("paper", "paper", agents=10, rounds=4000),
        Task("paper-100", "paper", agents=100, rounds=4000),
        Task("paper-noise", "paper", agents=10, rounds=2000, cost_noise=0.1),
        Task("fleet", "fleet", agents=12, rounds=4000),
        Task("jump", "jump", agents=10, rounds=4000),
        Task("cournot", "cournot", agents=5, rounds=1000),
        Task("kelly", "kelly", agents=4, rounds=1000),
        Task("shifted-bilinear", "shifted-bilinear", agents=2, rounds=1000),
    ),
)
_NIGHTS = Suite(
    "nights-v1",
    "A year of each of the six games of nights",
    n_seeds=10,
    tasks=(
        *_nights_tasks(_WARM_UP_GAMES, 365, measure_at=(3, 7, 14, 30, 60, 100, 200)),
        *_nights_tasks(_LIVE_GAMES, 365, measure_at=(30,)),
    ),
)
_LONG_NIGHTS = Suite(
    "nights-long-v1",
    "10,000 nights of each of the three games with live prices",
    n_seeds=5,
    tasks=tuple(_nights_tasks(_LIVE_GAMES, 10_000, measure_at=(365, 3000))),
)
SUITES = {suite.name: suite for suite in (_BANDIT, _NIGHTS, _LONG_NIGHTS)}


def find_suite(name: str) -> Suite:
    """Return the suite called `name`, or raise InputError with the names that exist."""
    if not isinstance(name, str) or name not in SUITES:
        raise unknown_name("suite", name, SUITES)
    return SUITES[name]
