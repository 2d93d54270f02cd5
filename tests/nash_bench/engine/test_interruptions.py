"""Real processes are stopped in real ways, and the same command must then give the same figures."""

import importlib
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import cloudpickle
import psutil
import pytest

import nash_bench
from nash_bench.engine import packing
from nash_bench.results.folder import Folder, claim_folder
from nash_env import InputError

# A learner that waits at a gate in round 5, so that no test depends on timing.
GATED = """
import os, pathlib, time
import nash_agents

class Gated(nash_agents.AdaptivePolicy):
    def act(self, observation=None):
        gate = pathlib.Path(os.environ["GATE"])
        if gate.exists() and self.learner.round == 5:
            (gate / str(os.getpid())).touch()
            while gate.exists():
                time.sleep(0.02)
        return super().act()
"""
WORDS = [
    "compare",
    "--learners",
    "gated:Gated,cala",
    "--agents",
    "2",
    "--rounds",
    "30",
    "--seeds",
    "1",
]


def start(folder, *more, **options):
    (folder / "gated.py").write_text(GATED)
    return subprocess.Popen(
        [sys.executable, "-m", "nash_bench", *WORDS, *more],
        cwd=folder,
        env=os.environ | {"GATE": str(folder / "gate")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def finish(process, status=0):
    out, errors = process.communicate(timeout=200)
    assert process.returncode == status, out + errors
    assert "Traceback" not in errors
    return errors


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def waiting_at(gate):
    return int(wait_for(lambda: list(gate.iterdir()))[0].name)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    finish(start(folder, "--out", "out", "--jobs", "1"))
    return (folder / "out/results.csv").read_bytes()


@pytest.fixture
def halfway(tmp_path):
    """Start a sweep, and wait until its second run blocks. Return (process, worker's id)."""
    (tmp_path / "gate").mkdir()
    process = start(tmp_path, "--jobs", "2")
    worker = waiting_at(tmp_path / "gate")
    wait_for(lambda: list(tmp_path.glob("results/*/runs/case*")))
    yield process, worker
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_the_same_command_finishes_a_stopped_sweep(how, halfway, tmp_path, undisturbed):
    (process, worker), folder = halfway, tmp_path / "results/compare-001"
    if how == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
        assert "the same command finishes the rest" in finish(process, 130)
    else:
        process.kill()
        process.communicate()
    wait_for(lambda: has_ended(worker))
    (stored,) = folder.glob("runs/case*")
    written = stored.stat().st_mtime_ns
    shutil.rmtree(tmp_path / "gate")
    assert "already holds 1 of 2 runs" in finish(start(tmp_path))
    assert (folder / "results.csv").read_bytes() == undisturbed
    assert stored.stat().st_mtime_ns == written


def test_a_busy_folder_is_refused_and_a_dead_workers_run_is_made_again(
    halfway, tmp_path, undisturbed
):
    process, worker = halfway
    assert "Another process is writing" in finish(
        start(tmp_path, "--out", "results/compare-001"), 2
    )
    os.kill(worker, signal.SIGKILL)
    (tmp_path / "gate").rename(tmp_path / "opened")
    finish(process)
    assert (tmp_path / "results/compare-001/results.csv").read_bytes() == undisturbed


def test_a_full_disk_leaves_only_whole_files_and_the_same_command_finishes(tmp_path, undisturbed):
    def no_file_over_3_kb():  # writes then fail part of the way through, as on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    errors = finish(start(tmp_path, "--out", "out", preexec_fn=no_file_over_3_kb), 2)
    assert "File too large" in errors
    assert "the same command finishes the rest" in errors
    assert not list(tmp_path.glob("out/*.png")) + list(tmp_path.glob("out/.*.partial"))
    finish(start(tmp_path, "--out", "out"))
    assert (tmp_path / "out/results.csv").read_bytes() == undisturbed


def test_a_cluster_with_no_shared_folder_survives_a_killed_worker(
    tmp_path, undisturbed, monkeypatch
):
    from distributed import LocalCluster

    (gate := tmp_path / "gate").mkdir()
    (tmp_path / "client").mkdir()
    monkeypatch.setenv("GATE", str(gate))
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as local:
        process = start(tmp_path / "client", "--scheduler", local.scheduler_address, "--out", "out")
        worker = waiting_at(gate)
        assert worker in [nanny.pid for nanny in local.workers.values()]
        os.kill(worker, signal.SIGKILL)
        gate.rename(tmp_path / "opened")
        finish(process)
    assert (tmp_path / "client/out/results.csv").read_bytes() == undisturbed


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stored(root, tmp_path):
    return shutil.copytree(root / "tests/samples/results-1", tmp_path / "stored")


def test_a_folder_of_format_1_opens_whole(stored, cli):
    expected = (stored / "results.csv").read_text().splitlines()
    (stored / "results.csv").unlink()
    assert cli("report", stored)[0] == 0
    rows = (stored / "results.csv").read_text().splitlines()
    assert rows[0].startswith(expected[0] + ",")
    assert [row.replace("relative_error", "") for row in rows[1:]] == [
        f"{row},,,,bill,,,,,," for row in expected[1:]
    ]


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"rounds": 6}, "rounds"),
        ({"seeds": 3}, "seeds"),
        ({"cost_noise": 0.1}, "games"),
        ({"options": {"flat": {"start": 1}}}, "learners"),
        ({"agents": 3}, "games"),
    ],
)
def test_a_different_sweep_never_touches_a_folder(stored, change, part):
    before = contents(stored)
    with pytest.raises(InputError, match=f"different sweep: its {part} differ"):
        nash_bench.compare(
            **{"learners": ["cala", "flat"], "rounds": 5, "seeds": 2, "agents": 2} | change,
            out=stored,
        )
    assert contents(stored) == before


def test_someones_own_folder_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        nash_bench.compare(learners="flat", out=tmp_path)
    assert contents(tmp_path) == {tmp_path / "results.csv": b"mine"}


def test_foreign_damaged_and_newer_files_are_named(stored):
    run = stored / "runs/case0-learner0-seed0.json"
    for text in ("{", (stored / "runs/case0-learner1-seed0.json").read_text()):
        run.write_text(text)
        with pytest.raises(InputError, match=r"learner0-seed0.json.*Delete it"):
            Folder.read(stored).runs()
    record = json.loads((stored / "settings.json").read_text())
    (stored / "settings.json").write_text(json.dumps(record | {"format": 5}))
    with (
        pytest.raises(InputError, match="format 5, newer"),
        claim_folder(stored, record["sweep"], ""),
    ):
        pass


def test_a_cluster_is_sent_the_users_modules_and_not_libraries_under_their_home(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name, folder in [("my_game", "."), ("a_library", ".local/lib/site-packages")]:
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / f"{name}.py").touch()
        monkeypatch.syspath_prepend(tmp_path / folder)
        importlib.import_module(name)
    with packing.users_modules_by_value():
        sent = cloudpickle.list_registry_pickle_by_value()
    assert sent & {"my_game", "a_library", "numpy", "json", "nash_env"} == {"my_game"}
    del sys.modules["my_game"], sys.modules["a_library"]
