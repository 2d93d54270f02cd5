"""A batched learner's rows must not read one another: ours do not, and a user's is found out."""

from dataclasses import dataclass

import numpy as np
import pytest
from games_with_state import queues

import nash_bench
import nash_env
from nash_agents import LEARNERS, Learner
from nash_agents.independence import reads_other_rows
from nash_agents.learners.adaptive import Adaptive
from nash_agents.registry import find_learner
from nash_env.core.making import view_of

POOL = nash_env.ChargingGame(0.3, 1.0, [1, 0, 0.5], [[2, 3, 1], [0, 4, 4], [3, 3, 3]], [3, 5, 4])
SEASON = nash_env.with_prices(POOL, np.eye(3), announced=True)
GAMES = {"repeated": POOL, "announced": SEASON, "nights": nash_env.with_stays(SEASON, 3)}
LIVE = nash_env.with_stays(POOL, 3, scenarios=np.eye(3), discharge=1, early=[0.2])


@pytest.mark.parametrize(
    ("name", "game"),
    [
        (name, game)
        for name, recipe in LEARNERS.items()
        for game in GAMES
        if recipe.rule.batches and (game == "nights" or not recipe.rule.needs_nights)
    ]
    + [("mpc", "live")],
)
def test_no_built_in_learner_reads_another_row(name, game):
    steps = 30 if name.startswith(("isac", "itd3")) else 120
    assert not reads_other_rows(LEARNERS[name], (GAMES | {"live": LIVE})[game], steps)


def descending(baseline):
    @dataclass(kw_only=True)
    class Descending(Learner):
        observes = True

        def propose(self):
            self.way = self.direction()
            return self.sets.project(self.mean + 0.1 * self.way)

        def update(self, costs):
            step = 0.01 * (costs - baseline(self, costs))
            self.mean = self.sets.project(self.mean - step * self.way)

    return Descending


PEEKS = {
    "the mean of all": lambda self, costs: costs.mean(),
    "the mean over agents": lambda self, costs: costs.mean(1, keepdims=True),
    "the mean over seeds": lambda self, costs: costs.mean(0),
    "the first agent's": lambda self, costs: costs[:, :1],
    "a neighbour's": lambda self, costs: np.roll(costs, 1, 1),
    "the largest": lambda self, costs: costs.max(),
    "in the middle": lambda self, costs: costs[:, :1] * (np.arange(costs.shape[1]) == 1)[:, None],
    "behind a little chance": lambda self, costs: (
        costs.mean() + 1e-9 * np.random.default_rng().random()
    ),
    "only late": lambda self, costs: costs.mean() if self.round > 12 else 0,
    "the others' actions": lambda self, costs: self.mean[..., :1].mean(1, keepdims=True),
}


@pytest.mark.parametrize("game", [*GAMES.values(), queues()], ids=[*GAMES, "dynamic"])
@pytest.mark.parametrize("peek", PEEKS)
def test_any_way_of_reading_another_row_is_found(peek, game):
    steps = 20 * view_of(game).steps
    assert reads_other_rows(find_learner(descending(PEEKS[peek])), game, steps)


def test_reading_the_others_observations_is_found():
    learner = descending(lambda self, costs: self.observed().mean())
    assert reads_other_rows(find_learner(learner), SEASON, 5)


@pytest.mark.parametrize(
    "baseline",
    [lambda self, costs: costs / 2, lambda self, costs: np.random.default_rng().random()],
)
def test_an_honest_learner_is_not_accused_even_if_it_does_not_repeat_itself(baseline):
    assert not reads_other_rows(find_learner(descending(baseline)), POOL, 20)


HEARD = []


class Logging(Adaptive):
    steps = []  # noqa: RUF012

    def __post_init__(self):
        super().__post_init__()

    def update(self, costs):
        HEARD.append(costs)
        Logging.steps.append(self.round)
        super().update(costs - costs.mean())


def test_the_made_up_bills_reach_nothing_that_a_learner_records():
    with pytest.warns(UserWarning, match="depends on the bills"):
        nash_bench.compare(POOL, Logging, 50, 1, jobs=1)
    assert len(HEARD) == len(Logging.steps) == 50


def test_compare_warns_of_such_a_learner_and_marks_it_in_the_table_and_the_report(tmp_path):
    learners = [descending(PEEKS["the mean of all"]), "flat"]
    with pytest.warns(UserWarning, match="Descending, an agent's play depends on the bills"):
        table = nash_bench.compare(POOL, learners, 5, 2, jobs=1, out=tmp_path)
    assert table.groupby("learner", sort=False).saw.first().tolist() == ["bill other_rows", "bill"]
    assert "others' bills or observations" in (tmp_path / "table.md").read_text()
