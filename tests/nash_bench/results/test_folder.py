import json
import shutil
import time
from dataclasses import replace

import pandas as pd
import pytest

import nash_bench
from nash_bench.results.folder import Folder


def test_the_time_to_read_a_run_does_not_grow_with_the_seeds(tmp_path):
    nash_bench.compare("linear-cournot", ["flat"], rounds=1, seeds=1, jobs=1, out=tmp_path)
    folder = Folder.read(tmp_path)
    (run,) = folder.runs()
    stored = json.loads(next(tmp_path.glob("runs/*.json")).read_text())
    for seed in range(1, 500):
        stored["run"]["seed"] = seed
        (tmp_path / f"runs/case0-learner0-seed{seed}.json").write_text(json.dumps(stored))

    def seconds(seeds):
        folder.settings["seeds"], start = list(range(seeds))[::-1], time.process_time()
        assert folder.runs()[1] == replace(run, seed=1)
        return time.process_time() - start

    assert seconds(200_000) < 4 * seconds(500) + 0.1  # a search of the list takes over a second


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_result_folder_of_each_format_opens_whole(number, root, tmp_path, cli):
    stored = shutil.copytree(root / f"tests/samples/results-{number}", tmp_path / "stored")
    before = pd.read_csv(stored / "results.csv")
    assert json.loads((stored / "settings.json").read_text())["format"] == number
    status, out, _ = cli("report", stored)
    assert status == 0
    pd.testing.assert_frame_equal(pd.read_csv(stored / "results.csv")[before.columns], before)
    assert (stored / "cost.png").exists() == (stored / "peak.png").exists() == (number >= 3)
    for text in (
        out,
        *((stored / name).read_text("utf-8") for name in ("table.md", "report.html")),
    ):
        for words in (
            "What learning cost",
            "Paid off against flat",
            "(equilibrium)",
        ):
            assert (words in text) == (number >= 3)
        assert number > 3 or ("night 1 (1/1)" in text) == (number == 3)
