"""A trainer may ask for its budget and for a folder, and may say what it must know."""

import atexit
import re

import numpy as np
import pytest
import torch

import nash_bench
from nash_bench import RunFailedWarning, Trainer, compare


class Idle(Trainer):
    def learn(self, env, seed):
        while True:
            env.step(self.act(env.reset()[0]))

    def act(self, observations):
        return {agent: np.zeros(1) for agent in observations}


class Logs(Idle):
    def learn(self, env, seed, folder, *, rounds):
        assert not [*folder.iterdir()]
        (folder / "logs").mkdir()
        log = (folder / "logs" / "log.txt").open("w")
        atexit.register(log.close)  # So the log stays open after the run, as a framework's may.
        log.write(f"seed {seed}, {rounds} rounds")
        if seed == 1:
            raise KeyError("lost")
        super().learn(env, seed)


def assert_each_run_has_its_log(out):
    for seed in range(3):  # the failed run too
        log = out / f"trainers/case0-learner1-seed{seed}/logs/log.txt"
        assert log.read_text() == f"seed {seed}, 7 rounds"
    assert len([*(out / "trainers").iterdir()]) == 3


@pytest.mark.filterwarnings("ignore::nash_bench.RunFailedWarning")
@pytest.mark.parametrize("jobs", [1, 2])
def test_each_run_has_an_empty_folder_of_its_own_also_when_it_is_played_again(jobs, tmp_path):
    for _ in range(2):
        table = compare("linear-cournot", [Idle, Logs], 7, 3, out=tmp_path, jobs=jobs)
        assert table.query("seed != 1")["status"].eq("ok").all()
        assert_each_run_has_its_log(tmp_path)
        (tmp_path / "runs/case0-learner1-seed2.json").unlink()


def test_a_trainers_files_come_back_from_a_cluster(tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        with pytest.warns(RunFailedWarning):
            compare("linear-cournot", [Idle, Logs], 7, 3, out=tmp_path / "a", scheduler=address)
        keep = {"out": tmp_path / "b", "keep_policies": True, "scheduler": address}
        compare("linear-cournot", "flat", 7, 1, **keep)
    assert_each_run_has_its_log(tmp_path / "a")
    assert nash_bench.load_policy(tmp_path / "b").strategy["player_0"] == 8


def test_with_no_result_folder_a_trainer_gets_a_temporary_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert compare("linear-cournot", Logs, 7, 1)["status"].eq("ok").all()
    assert not [*tmp_path.iterdir()]


class Open(Idle):
    def learn(self, env, seed, *more, **others):
        assert (more, others) == ((), {})
        super().learn(env, seed)


class OddlyNamed(Idle):
    def learn(self, folder, rounds):
        super().learn(folder, rounds)


class Knowing(Idle):
    def __init__(self):
        self.knows = "the market's size"


class KnowsAMethod(Idle):
    def knows(self):
        return True


def test_earlier_trainers_run_unchanged_and_the_report_says_what_each_must_know(tmp_path):
    with pytest.warns(UserWarning, match="`knows` as text"):
        table = compare(
            "linear-cournot", [Open, OddlyNamed, Knowing, KnowsAMethod], 3, 1, out=tmp_path
        )
    assert table["status"].eq("ok").all()
    rows = (tmp_path / "table.md").read_text("utf-8").splitlines()
    assert any("Knowing" in row and "the market's size" in row for row in rows)
    assert any("KnowsAMethod" in row and "not stated" in row for row in rows)


class CountsThreads(Idle):
    def learn(self, env, seed):
        counts = re.findall(
            r"get_(?:num|max)_threads\(\) : (\d+)", torch.__config__.parallel_info()
        )
        assert set(counts) == {"1"}
        super().learn(env, seed)


def test_a_trainer_gets_one_thread_whatever_was_set_before():
    before = torch.get_num_threads()
    torch.set_num_threads(2)  # which sets MKL's own number too, and that changes the rounding
    try:
        assert compare("linear-cournot", CountsThreads, 1, 1, jobs=1)["status"].eq("ok").all()
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
