"""Folders side by side: what is one game is ranked together, and nothing else is."""

import json
import shutil

import pandas as pd
import pytest

import nash_bench
import nash_env
from nash_bench import compare, load
from nash_bench.engine.dispatch import run_sweep
from nash_bench.report import sentences
from nash_bench.results.folder import claim_folder
from nash_bench.results.joining import Results
from nash_bench.results.ranking import rank
from nash_bench.sweeps.sweep import make_sweep
from nash_env import InputError


@pytest.fixture
def play(tmp_path):
    """As `compare`, without the time that pictures take."""

    def run(name, learners, game="paper", rounds=5, seeds=2, noise=0.0, options=None):
        sweep = make_sweep(game, learners, rounds, seeds, noise, 2, options)
        with claim_folder(tmp_path / name, sweep.settings, name) as folder:
            run_sweep(sweep, folder, 1, None, False)
        return folder.path

    return run


def rankings(*paths):
    results = Results.read(*paths)
    return rank(results.settings, results.runs)


def test_folders_of_other_learners_and_seeds_join_into_the_table_of_one_sweep(play):
    parts = [
        play("a", ["adaptive"], seeds=[3, 4, 5]),
        play("b", ["cala", "adaptive"], seeds=4),
        play("c", ["cala"], seeds=[5, 4]),
    ]
    assert load(*parts).equals(compare("paper", ["adaptive", "cala"], 5, 6, agents=2, jobs=1))
    assert rankings(*parts)[0].complete
    (uneven,) = rankings(*parts[:2])
    assert not uneven.winner
    assert any("same seeds" in note for note in sentences.notes(uneven))


def named_paper(seed):
    return nash_env.paper_game(2, seed + (seed == 1))


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"rounds": 6}, "paper (6 rounds)"),
        ({"noise": 0.1}, "paper"),
        ({"game": nash_env.paper_game(2)}, "paper'"),
        ({"game": named_paper}, "paper'"),
        ({"game": "linear-cournot"}, "linear-cournot"),
    ],
)
def test_other_games_noise_or_budgets_are_never_ranked_together(play, change, name):
    paths = play("a", ["flat"]), play("b", ["random"], **change)
    first, second = rankings(*paths)
    assert [[s.name for s in each.standings] for each in (first, second)] == [["flat"], ["random"]]
    assert (second.case["game"], second.rounds[-1]) == (name, change.get("rounds", 5))
    assert (first.complete, second.complete) == (True, True)
    assert "ranked apart" in Results.read(*paths).notes()[0]


def test_a_learner_with_other_options_keeps_apart_under_its_folders_name(play):
    paths = play("a", ["cala"]), play("b", ["cala"], options={"cala": {"start": "centre"}})
    assert set(load(*paths)["learner"]) == {f"cala ({path})" for path in paths}


def test_releases_are_joined_and_named_and_the_join_needs_no_source(play, root, cli, tmp_path):
    old = shutil.copytree(root / "tests/samples/results-1", tmp_path / "old")
    new = play("new", ["flat", "adaptive"])
    table, now = load(old, new), nash_env.__version__
    assert "give --out" in cli("report", old, new)[2]
    assert "holds other files" in cli("report", old, new, "--out", new)[2]
    status, out, _ = cli("report", old, new, "--out", "both")
    for text in (out, (tmp_path / "both/report.html").read_text("utf-8")):
        for words in ("flat (0.1.0)", f"flat ({now})", "different releases", "Release"):
            assert words in text
    assert (status, "ranked apart" in out) == (0, False)
    assert dict(zip(table["learner"], table["release"], strict=True))["cala"] == "0.1.0"
    shutil.rmtree(old)
    assert load("both").equals(table)
    assert load("both", new).equals(table)
    pd.testing.assert_frame_equal(pd.read_csv("both/results.csv"), table, check_dtype=False)
    with pytest.raises(InputError, match="holds other files"):
        play("both", ["flat"])
    for damage in ("{", json.dumps({"format": 3, "sources": []}), json.dumps({"format": 4})):
        (tmp_path / "both/joined.json").write_text(damage)
        with pytest.raises(InputError, match=r"joined\.json"):
            load("both")


def test_a_users_runs_join_the_published_ones(root, cli):
    assert cli("compare", "--learners", "flat", "--seeds", 20, "--jobs", 1, "--out", "mine")[0] == 0
    assert cli("report", root / "docs/published", "mine", "--out", "beside")[0] == 0
    ranking = nash_bench.summarise(nash_bench.load("beside"))
    assert set(ranking.game) == {"paper"}
    assert {"flat", "planner", "cala"} < set(ranking.learner)
    for score in ranking.set_index("learner").score[["planner", "cala"]]:
        assert f"| {score:.3g} |" in (root / "docs/appendix.md").read_text("utf-8")
