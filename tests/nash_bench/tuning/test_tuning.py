"""The search for the rivals' settings, and its records."""

import json
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_bench
import nash_env
from nash_agents import LEARNERS
from nash_bench.studies import results
from nash_bench.tuning import search, spaces


def winner(folder, name):
    trials = list(map(json.loads, (folder / f"{name}.jsonl").read_text().splitlines()))
    stages = search.CHEAP_STAGES if LEARNERS[name].rule.batches else search.RL_STAGES
    for kept, seeds in stages:
        assert sum(len(trial["errors"]) >= seeds for trial in trials) == kept
    return min(trials[: stages[-1][0]], key=lambda trial: np.log(trial["errors"]).mean())["options"]


@pytest.mark.parametrize("name", spaces.SPACES)
def test_each_tuned_setting_won_a_recorded_search_of_the_stated_budget(name, root):
    assert LEARNERS[name].options == winner(root / "docs/tuning", name)
    if LEARNERS[name].rule.batches:
        folder = root / "docs/tuning/fleet"
        assert nash_bench.load_sweep(folder / "sweep.toml")["options"][name] == winner(folder, name)


def test_a_search_follows_the_unit_of_cost():
    plain, small = (search.units_of(results.rescaled(scale, 0)) for scale in (1, 1e-4))
    assert_allclose(np.divide(astuple(small), astuple(plain)), [1, 1e-4, 1e-4])
    for name in ("cala-tuned", "regularized", "sphere", "barrier", "residual"):
        options = spaces.SPACES[name](spaces.Draw(2, spaces.Units(curvature=1e-4, cost=1e-4)))
        unscaled = spaces.SPACES[name](spaces.Draw(2, spaces.Units()))
        found = [
            nash_bench.compare(results.rescaled(scale, 0), name, 20, 1, options={name: own})
            for scale, own in ((1e-4, options), (1, unscaled))
        ]
        assert_allclose(*(table["relative_error"] for table in found), rtol=1e-5)


def test_tuning_for_a_game_writes_a_sweep_that_compare_takes(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "CHEAP_STAGES", ((3, 1), (2, 2)))
    for name in ("residual", "sphere"):
        search.main([name], "linear-cournot", tmp_path / "tuned", jobs=1)
    flags = ["--rounds", 5, "--out", "played"]
    assert cli("compare", "--sweep", "tuned/sweep.toml", *flags)[0] == 0
    sweep = json.loads((tmp_path / "played/settings.json").read_text())["sweep"]
    assert [case["game"] for case in sweep["cases"]] == ["linear-cournot"]
    played = sweep["learners"]
    assert [learner["name"] for learner in played] == ["residual", "sphere"]
    for learner in played:
        assert learner["options"][0].items() >= winner(tmp_path / "tuned", learner["name"]).items()
    with pytest.raises(nash_env.InputError, match="another game"):
        search.main(["sphere"], "paper", tmp_path / "tuned", jobs=1)


def test_a_tuned_sweep_finds_its_game_file(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "CHEAP_STAGES", ((2, 1),))
    nash_env.save_game(nash_env.paper_game(2), "two.game.json")
    search.main(["residual"], "two.game.json", Path("deep/tuned"), jobs=1)
    assert "On two, N = 2" in cli("compare", "--sweep", "deep/tuned/sweep.toml", "--rounds", 5)[1]


@pytest.mark.parametrize(
    ("game", "cause"), [("bilinear", "zero or not unique"), ("kelly", "finishes every seed")]
)
def test_a_search_that_can_have_no_winner_names_none(game, cause):
    with pytest.raises(nash_env.InputError, match=cause):
        search.search("cala-tuned", 1, [(2, 4)], game)


def test_a_search_narrows_its_candidates_on_seeds_that_are_never_reported():
    best, *rest = search.search("residual", jobs=1, stages=[(3, 1), (2, 2)])
    assert [len(trial["errors"]) for trial in (best, *rest)] == [2, 2, 1]
    assert best["errors"] == search.errors("residual", best["options"], [1000, 1001])
    assert np.prod(best["errors"]) <= np.prod(rest[0]["errors"])
