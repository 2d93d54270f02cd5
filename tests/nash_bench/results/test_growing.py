"""A folder takes more learners and seeds, plays only those, and still refuses what is stale."""

import signal
import subprocess
import sys
from dataclasses import replace

import pytest

import nash_env
from nash_bench import compare
from nash_bench.engine.dispatch import run_sweep
from nash_bench.results.folder import Folder, claim_folder
from nash_bench.sweeps.sweep import make_sweep
from nash_env import InputError


def drawn(shift=0):
    return lambda seed: nash_env.paper_game(2, seed + shift * (seed == 4))


def play(path, game, learners, seeds, rounds=6, options=None):
    """As `compare`, without the time that pictures take."""
    sweep = make_sweep(game, learners, rounds, seeds, 0.1, None, options)
    with claim_folder(path, sweep.settings, "", sweep.cases_for) as folder:
        run_sweep(sweep, folder, 1, None, False)
    folder = Folder.read(path)
    return folder.settings, {run.key: replace(run, seconds=0) for run in folder.runs()}


def files(path):
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in path.glob("runs/*")}


@pytest.mark.parametrize("game", [drawn(), ["paper", "linear-cournot"]])
def test_a_grown_folder_equals_one_played_at_once_and_no_run_is_played_twice(game, tmp_path):
    play(grown := tmp_path / "grown", game, ["cala", "flat"], [3, 4])
    first = files(grown)
    play(grown, game, ["random", "flat", "cala"], [3, 4, 9])
    everything = game, ["flat", "sphere", "cala", "random"], [0, 9, 4, 3]
    assert play(grown, *everything) == play(tmp_path / "once", *everything)
    assert first.items() < files(grown).items()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"game": drawn(1)}, "games differ"),
        ({"rounds": 7}, "rounds differ"),
        ({"options": {"cala": {"sigma": 0.2}}}, "learners differ"),
        ({"learners": ["flat"]}, r"learners differ.*keep \['cala'\]"),
        ({"seeds": [3, 5]}, r"seeds differ.*seeds \[3, 4\]"),
    ],
)
@pytest.mark.filterwarnings("ignore::nash_agents.ScheduleWarning")
def test_growing_is_refused_if_any_run_would_be_stale_or_left_out(change, words, tmp_path):
    play(tmp_path, drawn(), ["cala"], [3, 4])
    before = (tmp_path / "settings.json").read_bytes(), files(tmp_path)
    more = {"game": drawn(), "learners": ["cala", "flat"], "seeds": [2, 3, 4]}
    with pytest.raises(InputError, match=words):
        play(tmp_path, **more | change)
    assert ((tmp_path / "settings.json").read_bytes(), files(tmp_path)) == before


KILLED = """
import os, nash_bench
class Fatal:
    def __init__(self, action_set, seed): self.strategy = action_set.centre
    def act(self, observation=None): os.kill(os.getpid(), 9)
    def observe(self, reward): pass
nash_bench.compare("linear-cournot", [Fatal, "cala"], 6, 3, 0.1, jobs=1, out=".")
"""


def test_a_kill_in_mid_growth_loses_nothing_and_the_culprit_can_be_left_out(tmp_path):
    play(tmp_path, "linear-cournot", ["cala"], 2)
    before = files(tmp_path)
    assert (
        subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    assert Folder.read(tmp_path).n_expected_runs == 6
    arguments = "linear-cournot", ["flat", "cala"], 6, 3, 0.1
    assert compare(*arguments, jobs=1, out=tmp_path).equals(compare(*arguments, jobs=1))
    assert before.items() < files(tmp_path).items()
