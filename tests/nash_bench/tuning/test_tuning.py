"""The search for a learner's settings, and its records."""

import json
import tomllib
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import optuna
import pytest
from numpy.testing import assert_allclose

import nash_bench
import nash_env
from nash_agents import LEARNERS
from nash_agents.registry import Recipe
from nash_bench.engine.jobs import Job
from nash_bench.tuning.drawing import Draw, Units
from nash_bench.tuning.spaces import PUBLISHED_LEARNERS, find_search_space
from nash_env.system.locking import lock_folder
from studies import games

QUICK = ["--game", "paper", "--agents", 2, "--rounds", 40, "--trials", 6, "--jobs", 1]


def drawn(name, units, seed):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    return find_search_space(LEARNERS[name])(Draw(study.ask(), units, prices_change=False))


@pytest.mark.parametrize("name", ["adaptive", "orthogonal", "responsive", "planner"])
def test_our_constants_are_not_searched_but_what_a_subclass_adds_is(name):
    @dataclass(eq=False, kw_only=True)
    class Mine(LEARNERS[name].rule):
        extra: float = 2.0

    assert find_search_space(LEARNERS[name]) is None
    draw = Draw(optuna.create_study().ask(), None, prices_change=False)
    assert list(find_search_space(Recipe(Mine, ""))(draw)) == ["extra"]


def test_the_searched_schedules_keep_to_their_rules_conditions():
    for options in [
        *(drawn("regularized", Units(), k) for k in range(30)),
        LEARNERS["regularized"].options,
    ]:
        gamma, sigma, epsilon, shrink = (
            options[k][1] for k in ("gamma", "sigma", "epsilon", "shrink")
        )
        assert gamma + epsilon <= 1 < min(gamma + sigma, 2 * gamma - 2 * sigma)
        assert epsilon < shrink < sigma
    for options in (drawn("cala-tuned", Units(), seed) for seed in range(30)):
        gamma, sigma = options["gamma"][1], options["sigma"][1]
        assert gamma + 2 * sigma <= 1 < min(gamma + 3 * sigma, 2 * gamma)


def test_a_search_follows_the_unit_of_cost():
    plain, small = (Units.estimate(games.rescaled_paper_game(scale, 0)) for scale in (1, 1e-4))
    assert_allclose(np.divide(astuple(small), astuple(plain)), [1, 1e-4, 1e-4])
    game = nash_env.paper_game(2)
    cheap = nash_env.ChargingGame(1e-4, 1e-4, 1e-4 * game.c, game.upper, game.energy)
    for name in PUBLISHED_LEARNERS:
        found = [
            nash_bench.compare(own, name, 10, 1, options={name: drawn(name, units, 2)})
            for own, units in ((cheap, Units(curvature=1e-4, cost=1e-4)), (game, Units()))
        ]
        assert_allclose(*(table["relative_error"] for table in found), rtol=1e-5)


def test_the_winner_has_its_score_in_compare_on_seeds_that_are_never_reported(cli):
    assert cli("tune", "two-point", "ia2c", *QUICK, "--cost-noise", 0.1, "--out", "tuned")[0] == 0
    arguments = nash_bench.load_sweep("tuned/sweep.toml")
    searches = json.loads(Path("tuned/searches.json").read_text())
    assert arguments["learners"] == ["adaptive", "two-point", "ia2c"]
    table = nash_bench.compare(**arguments | {"seeds": range(1000, 1010), "jobs": 1})
    scores = np.exp(
        np.log(table[table["round"] == 40].set_index("learner")["relative_error"])
        .groupby("learner")
        .mean()
    )
    trials = [json.loads(line) for line in Path("tuned/trials.jsonl").read_text().split("\n")[1:]]
    for name in ("two-point", "ia2c"):
        assert scores[name] == pytest.approx(searches[name]["score"], rel=0.01)
        default = [
            s[0] for t in trials if t["options"] == LEARNERS[name].options for s in t["scores"]
        ]
        assert scores[name] <= 1.01 * np.exp(np.log(default).mean())
    assert "another setting of rounds" in cli("tune", "sphere", "--agents", 2, "--out", "tuned")[2]


def test_an_interrupted_search_goes_on_to_the_same_end_with_any_number_of_workers(cli, monkeypatch):
    assert cli("tune", "residual", *QUICK[:-1], 2, "--out", "whole")[0] == 0
    played, scores = [], Job.run

    def counted(job, report):
        if len(played) == 5 and not Path("stopped").exists():
            Path("stopped").touch()
            raise KeyboardInterrupt
        played.append(job)
        return scores(job, report)

    monkeypatch.setattr(Job, "run", counted)
    assert [cli("tune", "residual", *QUICK, "--out", "parts")[0] for _ in range(2)] == [130, 0]
    assert len(played) == 6 + 1 + 4  # the candidates, the default, and the final
    assert Path("parts/sweep.toml").read_text() == Path("whole/sweep.toml").read_text()


def test_a_sweep_file_that_an_editor_saved_as_utf_16_is_resumed(cli):
    assert cli("tune", "residual", *QUICK, "--out", "t")[0] == 0
    file = Path("t/sweep.toml")
    options = nash_bench.load_sweep(file)["options"]
    file.write_text(file.read_text("utf-8"), "utf-16")
    assert cli("tune", "residual", *QUICK, "--out", "t")[0] == 0
    assert nash_bench.load_sweep(file)["options"] == options


OWN = """
import numpy as np

class Walker:
    def __init__(self, action_set, seed=0, pace=1e-3):
        self.set, self.pace, self.strategy = action_set, pace, action_set.centre
    def act(self, observation):
        return self.strategy
    def observe(self, reward):
        self.strategy = self.strategy - self.pace

class Guided(Walker):
    @staticmethod
    def search_space(trial):
        return {"pace": trial.suggest_float("pace", 0.06, 0.07)}
"""


def test_a_users_class_is_tuned_about_its_defaults_or_in_its_own_space(cli):
    Path("own.py").write_text(OWN)
    assert (
        cli(
            "tune", "own:Walker", "own:Guided", "--game", "linear-cournot", *QUICK[4:], "--out", "t"
        )[0]
        == 0
    )
    options = tomllib.loads(Path("t/sweep.toml").read_text())["options"]
    assert 1e-3 < options["own:Walker"]["pace"] <= 0.03
    assert options["own:Guided"]["pace"] == pytest.approx((8 - 16 / 3) / 40, abs=3e-3)


RECKLESS = """
class Car:
    def __init__(self, action_set, seed=0, reckless=False):
        self.strategy = action_set.project([2.0 if reckless else 1.9, 2.0])
        self.played = action_set.project([9.0, 0]) if reckless else self.strategy
    def act(self, observation): return self.played
    def observe(self, reward): pass
"""


def test_a_setting_that_compare_ranks_last_for_its_play_does_not_win(cli):
    cars = nash_env.ChargingGame(1.0, 1.0, [0, 0], 4.0, [4, 4])
    nash_env.save_game(nash_env.with_limits(cars, capacity=5), "limited.json")
    Path("cars.py").write_text(RECKLESS)
    assert cli("tune", "cars:Car", "--game", "limited.json", *QUICK[4:], "--out", "t")[0] == 0
    assert nash_bench.load_sweep("t/sweep.toml")["options"]["cars:Car"] == {"reckless": False}


@pytest.mark.parametrize(
    ("value", "stored"),
    [("np.int64(3)", 3), ("(1, np.float32(2))", [1, 2]), ("None", None), ("abs", None)],
)
def test_an_option_is_tuned_as_the_sweep_file_holds_it_or_refused(value, stored, cli, tmp_path):
    code = OWN.replace("pace=1e-3", "pace=1e-3, extra=0").replace(
        "0.07)", f"0.07), 'extra': {value}"
    )
    code = code.replace(
        "self.set, self.pace", "assert type(extra) in (int, list); self.set, self.pace", 1
    )
    Path(f"{(name := tmp_path.name)}.py").write_text(code)
    status, _, errors = cli(
        "tune", f"{name}:Guided", "--game", "linear-cournot", *QUICK[4:], "--out", "t"
    )
    if stored is None:
        assert (status, "extra = " in errors, Path("t/trials.jsonl").exists()) == (2, True, False)
    else:
        assert nash_bench.load_sweep("t/sweep.toml")["options"][f"{name}:Guided"]["extra"] == stored


def test_a_learner_that_ends_its_worker_is_named_and_leaves_no_winner(cli):
    dying = "class Dying(LEARNERS['residual'].rule):\n    def update(self, _): os._exit(1)"
    Path("dying.py").write_text(f"import os\nfrom nash_agents import LEARNERS\n{dying}")
    status, said, _ = cli(
        "tune", "dying:Dying", *QUICK[:6], "--trials", 2, "--jobs", 2, "--out", "t"
    )
    assert (status, "worker process died" in said) == (2, True)
    assert not Path("t/sweep.toml").exists()


def test_a_tuned_sweep_finds_its_game_file(cli):
    nash_env.save_game(nash_env.paper_game(2), "two.game.json")
    assert (
        cli("tune", "residual", "--game", "two.game.json", *QUICK[4:], "--out", "deep/tuned")[0]
        == 0
    )
    assert (
        nash_env.make_game(nash_bench.load_sweep("deep/tuned/sweep.toml")["game"][0]).name == "two"
    )


@pytest.mark.parametrize(
    ("learner", "cause"), [("adaptive", "nothing to tune"), ("cala-tuned", "finishes every seed")]
)
def test_a_search_that_can_have_no_winner_names_none(learner, cause, cli):
    status, *printed = cli(
        "tune", learner, "--game", "kelly", "--rounds", 200, *QUICK[6:], "--out", "t"
    )
    assert (status, cause in "".join(printed), Path("t/sweep.toml").exists()) == (2, True, False)


def test_a_pruned_candidate_is_lost_alone_and_a_space_that_exits_loses_its_learner(cli):
    spaces = """
class Pruning(Guided):
    @staticmethod
    def search_space(trial):
        if trial.number % 2: raise __import__("optuna").TrialPruned
        return Guided.search_space(trial)

class Exiting(Guided):
    search_space = staticmethod(lambda trial: exit())
"""
    Path("spaces.py").write_text(OWN + spaces.replace("exit()", "__import__('sys').exit()"))
    words = "spaces:Exiting", "spaces:Pruning", "--game", "linear-cournot", *QUICK[4:], "--out", "t"
    status, said, _ = cli("tune", *words)
    assert (status, "search_space raised SystemExit" in said) == (0, True)
    search = json.loads(Path("t/searches.json").read_text())["spaces:Pruning"]
    assert (search["optuna"], search["sampler_settings"]["seed"]) == (optuna.__version__, 0)


def test_a_tuning_folder_serves_one_command_one_size_and_one_game(cli):
    words = "tune", "residual", "--rounds", 4, "--trials", 1, "--jobs", 1, "--out", "t"
    nash_env.save_game(nash_env.paper_game(2), "g.json")
    with lock_folder(Path("t")):
        assert "Another process is writing" in cli(*words, "--game", "g.json")[2]
    assert cli(*words, "--game", "g.json")[0] == 0
    assert "setting of agents" in cli(*words, "--game", "g.json", "--agents", 2)[2]
    nash_env.save_game(nash_env.paper_game(3), "g.json")
    assert "The game has changed" in cli(*words, "--game", "g.json")[2]


def test_tune_from_python_gives_the_commands_winners_and_takes_objects(cli, tmp_path):
    flags = "--game", "linear-cournot", "--rounds", 8, "--trials", 2, "--jobs", 1, "--out", "t"
    assert cli("tune", "sphere", *flags)[0] == 0
    expected, game = nash_bench.load_sweep("t/sweep.toml")["options"], nash_env.make_game(flags[1])
    assert nash_bench.tune("sphere", game, 8, trials=2, jobs=1) == expected
    assert [path.name for path in tmp_path.iterdir()] == ["t"]

    class Still:
        def __init__(self, action_set, seed, aim=1.0):
            self.strategy = action_set.project([aim])

        def act(self, observation=None):
            return self.strategy

        def observe(self, reward): ...

    options = nash_bench.tune(Still, game, 1, trials=12, jobs=1, out="own")
    table = nash_bench.compare(game, Still, 1, 1, options=options, jobs=1)
    assert table["relative_error"].max() < 0.5  # its default has 0.81
    assert nash_bench.load_sweep("own/sweep.toml")["options"] == options
    with pytest.raises(nash_env.InputError, match="one game"):
        nash_bench.tune("sphere", ["paper", "fleet"])
