"""Playing a suite, from Python and from the command line."""

import lzma
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nash_bench
import nash_env
from nash_agents.registry import name_of
from nash_bench import RunFailedWarning, Trainer, leaderboard, run_suite
from nash_bench.suites import baselines
from nash_env import InputError

SMALL = ["cournot", "shifted-bilinear"]
CORNER = """
from dataclasses import dataclass
from nash_agents import Learner

@dataclass(kw_only=True)
class Corner(Learner):
    share: float = 0.3
    knows = "a good guess"

    def propose(self):
        self.mean = self.sets.project(self.sets.low + self.share * (self.sets.high - self.sets.low))
        return self.mean

    def update(self, costs):
        pass
"""


class Still(Trainer):
    shares_network = True
    knows = "nothing"

    def __init__(self, action=0.0, fails=False):
        self.action, self.fails = action, fails
        self.env_options = {"num_envs": 50, "observation": ["number"]}

    def learn(self, env, seed):
        self.shape = env.action_space.shape
        env.reset(seed=seed)
        while True:
            env.step(self.act(None))
            assert not self.fails

    def act(self, observations):
        return np.full(self.shape, self.action)


def line_of(name, table, suite="bandit-v1"):
    return leaderboard(suite, table).set_index("learner").loc[name]


@pytest.fixture
def corner(cli, tmp_path):
    (tmp_path / "corner.py").write_text(CORNER)
    return "suite", "bandit-v1", "--learners", "corner:Corner", "--jobs", 1


@pytest.mark.parametrize(
    ("suite", "task", "learners"),
    [
        ("bandit-v1", "paper-noise", ["planner", "two-point", "cala"]),
        ("bandit-v1", "jump", ["extremum"]),
        ("bandit-v1", "shifted-bilinear", ["adaptive", "sphere"]),
        ("nights-v1", "priced-nights", ["soft-cheapest", "extremum"]),
        ("nights-v1", "battery-nights", ["regularized"]),
    ],
)
def test_a_baseline_that_is_played_again_gives_its_stored_scores(suite, task, learners):
    table = run_suite(suite, learners, tasks=task, jobs=1)
    stored = run_suite(suite, tasks=task).set_index(["learner", "seed", "round"])
    played = table.set_index(["learner", "seed", "round"])
    for measure in ("relative_error", "nash_gap", "played_cost"):
        np.testing.assert_allclose(played[measure], stored.loc[played.index, measure], rtol=1e-6)
    pd.testing.assert_frame_equal(leaderboard(suite, table), leaderboard(suite))


def test_a_trainer_at_the_centre_scores_as_flat_and_the_board_says_what_it_had():
    table = run_suite("bandit-v1", Still, tasks=SMALL, jobs=1)
    line = line_of(table["learner"][0], table)
    assert line[[*SMALL, "paper", "score"]].tolist() == pytest.approx([1, 1, 10, 10 ** (6 / 8)])
    assert line["knows"] == "nothing; its agents share one network; also saw its own number"
    assert line["settings"] == "the same"


def test_options_go_to_all_tasks_or_to_one_and_the_board_says_which():
    keywords = {"tasks": SMALL, "jobs": 1, "options": {"mine": {"learner": Still, "action": 0.3}}}
    same = line_of("mine", run_suite("bandit-v1", "mine", **keywords))
    own = {"cournot": {"mine": {"action": 0.0}}}
    by_task = line_of("mine", run_suite("bandit-v1", "mine", task_options=own, **keywords))
    assert (same["settings"], by_task["settings"]) == ("the same", "by task")
    assert by_task["cournot"] == pytest.approx(1) != same["cournot"]
    assert by_task["shifted-bilinear"] == same["shifted-bilinear"] != pytest.approx(1)


def test_a_users_option_overrides_a_baselines_stored_one():
    options = {"sphere": {"step": 1e-9}}
    table = run_suite("bandit-v1", "sphere", tasks="shifted-bilinear", options=options, jobs=1)
    assert line_of("sphere (yours)", table)["shifted-bilinear"] > 0.8
    assert line_of("sphere", table)["shifted-bilinear"] < 0.3


def test_a_task_that_a_learner_cannot_play_or_fails_counts_as_ten():
    keywords = {"tasks": ["paper-noise", "cournot"], "jobs": 1}
    options = {"mine": {"learner": Still, "fails": True}}
    with pytest.warns(UserWarning, match="cannot play|failed") as caught:
        table = run_suite("bandit-v1", ["arrival", "mine"], options=options, **keywords)
    assert [warning.category for warning in caught] == [UserWarning, *[RunFailedWarning] * 2]
    assert "arrival cannot play 'cournot'" in str(caught[0].message)
    assert {Path(warning.filename).name for warning in caught} == {"test_playing.py"}
    assert line_of("arrival", table)["cournot"] == 10 > line_of("arrival", table)["paper-noise"]
    assert line_of("mine", table)["score"] == 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"learners": "mpc"}, "mpc cannot play 'paper'"),
        ({"learners": "shared-pp"}, "Did you mean 'shared-ppo'"),
        ({"learners": ["flat", "flat"]}, "twice"),
        ({"learners": [Still()]}, "a name or a class"),
        ({"tasks": "kely"}, "Did you mean 'kelly'"),
        ({"tasks": []}, "tasks is empty"),
        ({"options": {"flta": {}}}, "Unknown learner in the options"),
        ({"options": {"flat": {"strat": 1}}}, "strat"),
        ({"options": {"flat": 3}}, "a table for each learner"),
        ({"task_options": {"flat": {"start": "uniform"}}}, "Unknown task of bandit-v1"),
        ({"task_options": {"kelly": {"start": "uniform"}}}, "a table for each learner"),
        ({"task_options": ["kelly"]}, "options for each task"),
        ({"learners": None, "options": {"flat": {}}}, "learners is empty"),
        ({"learners": []}, "learners is empty"),
        ({"learners": Still, "task_options": {"kelly": {name_of(Still): {"acton": 1}}}}, "acton"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_suite("bandit-v1", **{"learners": "flat"} | keywords, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_with_no_learner_the_command_prints_the_stored_board_and_writes_nothing(cli, tmp_path):
    status, out, _ = cli("suite", "nights-v1")
    printed = [line.split()[0] for line in out.splitlines()[4:]]
    learners = leaderboard("nights-v1")["learner"].tolist()
    assert (status, printed[: len(learners)]) == (0, learners)
    assert not list(tmp_path.iterdir())
    assert all(name in cli("suite")[1] for name in ("bandit-v1", "nights-v1", "nights-long-v1"))


def test_the_command_resumes_and_starts_a_new_folder_for_other_code(cli, corner, tmp_path):
    status, first, _ = cli(*corner, "--tasks", "shifted-bilinear")
    assert status == 0
    assert "→ corner:Corner" in first
    assert "corner:Corner: a good guess." in first
    folder = tmp_path / "results/bandit-v1-001"
    assert "extremum" in (folder / "shifted-bilinear/report.html").read_text("utf-8")
    assert set(nash_bench.load(folder / "shifted-bilinear")["learner"]) == {"corner:Corner"}

    lost, *kept = sorted(folder.glob("*/runs/*.json"))
    lost.unlink()
    written = [file.stat().st_mtime_ns for file in kept]
    _, again, errors = cli(*corner, "--tasks", "shifted-bilinear")
    assert (again, "already holds 9 runs" in errors) == (first, True)
    assert [file.stat().st_mtime_ns for file in kept] == written

    assert "bandit-v1-002" in cli(*corner, "--tasks", "shifted-bilinear")[1]  # 001 is finished

    (tmp_path / "corner.py").write_text(CORNER.replace("0.3", "0.6"))
    status, _, errors = cli(*corner, "--tasks", "cournot", "--out", folder)
    assert (status, "holds a different sweep" in errors) == (2, True)
    assert "already holds" not in errors
    assert not (folder / "cournot").exists()
    lost.unlink()
    assert "bandit-v1-003" in cli(*corner, "--tasks", "shifted-bilinear")[1]


def test_tasks_that_are_played_one_at_a_time_into_one_folder_add_up(tmp_path):
    for task in SMALL:
        table = run_suite("bandit-v1", "random", tmp_path, tasks=task, jobs=1)
        (tmp_path / "notes.txt").write_text("A file of the user's own does not stop it.")
    assert table["task"].unique().tolist() == SMALL
    board = pd.read_csv(tmp_path / "leaderboard.csv", index_col="learner")
    assert (board.loc["random", SMALL] < 10).all()


def test_the_command_takes_options_from_a_file_or_from_a_folder_of_tasks(cli, corner, tmp_path):
    (tmp_path / "tuned/cournot").mkdir(parents=True)
    file = tmp_path / "tuned/cournot/sweep.toml"
    file.write_text('learners = ["adaptive"]\n[options."corner:Corner"]\nshare = 0.5\n')
    lines = {}
    for source in (file, tmp_path / "tuned"):
        out = tmp_path / source.stem.upper()
        assert cli(*corner, "--tasks", ",".join(SMALL), "--options", source, "--out", out)[0] == 0
        board = pd.read_csv(out / "leaderboard.csv", index_col="learner")
        lines[source.stem] = board.loc["corner:Corner", [*SMALL, "settings"]].tolist()
    assert lines["sweep"] == [1, 1, "the same"]
    assert (lines["tuned"][0], lines["tuned"][2]) == (1, "by task")

    words = *corner[:3], "corner:Corner,flat", "--tasks", "shifted-bilinear"
    assert "has no options for flat on shifted" in cli(*words, "--options", file.parent)[2]
    assert "Name their learners again" in cli("suite", "bandit-v1", "--out", out)[2]

    file.parent.rename(tmp_path / "tuned/curnot")
    assert "Did you mean 'cournot'" in cli(*corner, "--options", "tuned")[2]
    assert "has no options for flat" in cli(*corner[:3], "flat", "--options", "tuned")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--learners", "flat"], "Name a suite"),
        (["nights-v1", "--tasks", "nights"], "need --learners"),
        (["nights-v2"], "Did you mean 'nights-v1'"),
        (["nights-v1", "--out", "."], "holds other files"),
        (["nights-v1", "--out", "kelly/notes.txt"], "is a file"),
        (["bandit-v1", "--out", ".", "--learners", "flat"], "holds other files"),
    ],
)
def test_the_command_refuses_what_it_cannot_do_and_loses_nothing(words, message, cli, tmp_path):
    (tmp_path / "kelly").mkdir()
    (tmp_path / "kelly/notes.txt").write_text("mine")
    status, _, errors = cli("suite", *words)
    assert (status, message in errors) == (2, True), errors
    assert [file.name for file in tmp_path.rglob("*")] == ["kelly", "notes.txt"]


def test_a_cluster_gives_the_stored_scores_and_sends_back_the_policies(tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        keywords = {"scheduler": cluster.scheduler_address, "keep_policies": True}
        table = run_suite("bandit-v1", "sphere", tmp_path, tasks="shifted-bilinear", **keywords)
    assert "sphere (yours)" not in leaderboard("bandit-v1", table)["learner"].tolist()
    policy = nash_bench.load_policy(tmp_path / "shifted-bilinear", "sphere", seed=9)
    scored = nash_env.evaluate(nash_env.parallel_env("shifted-bilinear"), policy)
    assert scored["relative_error"] == pytest.approx(table["relative_error"].iloc[-1])


def test_a_game_that_is_not_the_baselines_is_warned_of(monkeypatch):
    other_draw = nash_env.paper_game(10, seed=77)
    monkeypatch.setitem(nash_env.GAMES, "paper", lambda n_agents, seed: other_draw)
    with pytest.warns(UserWarning, match="not bit for bit the one"):
        run_suite("bandit-v1", "flat", tasks="paper-noise", jobs=1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:-99],
        lambda content: lzma.compress(lzma.decompress(content).replace(b"0.5", b"0.4")),
    ],
)
def test_damaged_baselines_are_refused(damage, monkeypatch, tmp_path):
    shutil.copytree(baselines.STORED_FOLDER / "bandit-v1", tmp_path / "bandit-v1")
    file = tmp_path / "bandit-v1/kelly.json.xz"
    file.write_bytes(damage(file.read_bytes()))
    monkeypatch.setattr(baselines, "STORED_FOLDER", tmp_path)
    with pytest.raises(InputError, match=r"kelly\.json\.xz .* Install nash-env again"):
        run_suite("bandit-v1", tasks="kelly")
