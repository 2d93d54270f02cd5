"""A released suite never changes. If one of these tests fails, add a suite with a new version."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest
from playthroughs import play, playthrough

import nash_bench
from nash_bench.suites.baselines import STORED_FOLDER, read_baselines
from nash_bench.suites.definitions import SUITES
from nash_bench.sweeps.sweep import make_sweep
from nash_env.nights import builtin

FROZEN = json.loads((Path(__file__).parents[2] / "samples/suites.json").read_text())
TASKS = {
    f"{suite.name}/{task.name}": (suite, task) for suite in SUITES.values() for task in suite.tasks
}
every_task = pytest.mark.parametrize(("suite", "task"), TASKS.values(), ids=TASKS)


@pytest.mark.parametrize("name", FROZEN)
def test_a_suite_keeps_its_tasks_budgets_and_seeds(name):
    definition = json.loads(json.dumps(asdict(SUITES[name])))
    assert definition["n_seeds"] == FROZEN[name]["n_seeds"]
    assert definition["tasks"] == FROZEN[name]["tasks"]


@every_task
def test_a_playthrough_gives_its_stored_figures(suite, task):
    stored = FROZEN[suite.name]["playthroughs"][task.name]
    assert playthrough(suite, task) == pytest.approx(stored, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(
    ("game", "constant", "value"),
    [
        ("nights", "_WEAR", 0.000201),
        ("live-nights", "_DRAW_PERIODS", (6, 7, 10, 11, 15, 17)),
        ("foretold-nights", "_FORETOLD_CHANCE", 0.8),
    ],
)
def test_a_small_change_to_a_game_shows_in_its_playthrough(game, constant, value, monkeypatch):
    _, task = TASKS[f"nights-v1/{game}"]
    before = play(task, 0, 20)
    monkeypatch.setattr(builtin, constant, value)
    assert play(task, 0, 20) != pytest.approx(before, rel=1e-7)


@every_task
def test_the_baselines_played_the_task_as_it_is_played_today(suite, task):
    stored = read_baselines(suite, task)
    arguments = task.compare_arguments()
    today = make_sweep(learners="flat", seeds=suite.seeds, options=None, **arguments).settings
    for key in ("cases", "rounds", "seeds"):
        assert stored.settings[key] == json.loads(json.dumps(today[key]))
    assert len(stored.runs) == len(stored.settings["learners"]) * suite.n_seeds


@pytest.mark.parametrize("name", FROZEN)
def test_the_baselines_keep_their_published_scores(name):
    scores = nash_bench.leaderboard(name).set_index("learner")["score"].to_dict()
    assert scores == pytest.approx(FROZEN[name]["scores"], rel=1e-9)


def test_every_suite_is_frozen_and_all_stored_runs_take_under_3_mb():
    assert FROZEN.keys() == SUITES.keys()
    assert sum(file.stat().st_size for file in STORED_FOLDER.rglob("*.xz")) < 3e6
