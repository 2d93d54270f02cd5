import json
import time
from dataclasses import replace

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
