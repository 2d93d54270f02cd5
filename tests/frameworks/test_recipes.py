"""Run by `make test-frameworks`, in the environment that has Tianshou, BenchMARL and skrl."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import nash_env
from nash_bench import compare


@pytest.mark.parametrize(
    ("example", "saw"),
    [
        ("tianshou_ppo.py", {"TianshouPPO": "bill"}),
        ("skrl_ippo.py", {"SkrlIPPO": "bill"}),
        ("benchmarl_ppo.py", {"IPPO": "bill number", "MAPPO": "bill number state"}),
    ],
    ids=["tianshou", "skrl", "benchmarl"],
)
def test_a_recipe_ends_below_a_tenth_of_flat_chargings_gap(root, python, tmp_path, example, saw):
    flat = compare(nash_env.paper_game(4, seed=0), "flat", 1, 1, jobs=1)["nash_gap"].iloc[-1]
    out = python(root / "examples" / example)
    rows = re.findall(r"^__main__:(\w+),([\w ]+),\d+,(\S+)$", out, re.M)
    assert {learner: seen for learner, seen, _ in rows} == saw, out
    assert all(float(gap) < flat / 10 for *_, gap in rows), out
    assert not list(tmp_path.iterdir())


def test_benchmarls_cars_share_one_network(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "examples")
    from benchmarl_ppo import IPPO

    alike = []

    class Watched(IPPO):
        def act(self, observations):
            same = super().act(observations[:, [0, 0, 0, 0]])
            own = super().act(observations)
            alike.append([np.allclose(each[:, 0], each[:, 3]) for each in (same, own)])
            return own

    compare(nash_env.paper_game(4, seed=0), Watched, 100, 1, jobs=1)
    assert alike[-1] == [True, False]


def test_one_command_reports_mappo_as_centralised_beside_our_learners(root, tmp_path):
    shorter = f"ARGS=--rounds 200 --seeds 1 --jobs 2 --out '{tmp_path}'"
    subprocess.run(["make", "compare-mappo", shorter], cwd=root, check=True)
    last = pd.read_csv(tmp_path / "results.csv").query("round == 200")
    assert (last["status"] == "ok").all()
    assert last["nash_gap"].notna().all()
    (mappo,) = set(last["learner"]) - {"adaptive", "cala"}
    assert len(last) == 3
    assert "MAPPO" in mappo
    (marked,) = re.findall(r"^\|.*centralised.*", (tmp_path / "table.md").read_text(), re.M)
    assert "MAPPO" in marked
    assert "centralised" in (tmp_path / "report.html").read_text()
