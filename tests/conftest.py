import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nash_env

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
REAL = "trondheim-night", "trondheim-stays", "crowded-stays"
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"


@pytest.fixture(scope="session", autouse=True)
def default_ctrl_c_handler():
    """Make Ctrl-C raise KeyboardInterrupt in the tests, and in the processes that they start.

    A shell starts a background job with SIGINT ignored, and child processes inherit that.
    """
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the publishers' files are not redistributed, and ../shared/data is absent")
    return SHARED


@pytest.fixture(scope="session")
def reference():
    """Load a reference game with its right answers. Real cars are not part of the project."""

    def load(name):
        folder = ROOT / ("../shared/reference" if name in REAL else "tests/reference")
        if not folder.is_dir():
            pytest.skip(f"{name} is made from real data, which is not in {folder}")
        answers = json.loads((folder / f"{name}.expected.json").read_text())
        game = nash_env.load_game(folder / f"{name}.game.json")
        return game, {key: np.array(value) for key, value in answers.items()}

    return load


SETS = {
    "box": lambda: nash_env.Box([-1, 0, 2], [1, 3, 2]),
    "interval": lambda: nash_env.Box(0, 2),
    "charging": lambda: nash_env.ChargingSet([2, 0, 3, 0.5], 2.5),
    "long charging": lambda: nash_env.ChargingSet([0, 0, 1, 7, 7, 7, 7, 3, 0], 11),
    "point": lambda: nash_env.ChargingSet([1, 2], 3),
    "simplex": lambda: nash_env.Simplex(3),
    "ball": lambda: nash_env.Ball([1, -1], 1.5),
    "polytope": lambda: nash_env.Polytope([[-1, 0], [0, -1], [1, 2], [3, 1]], [0, 0, 4, 6]),
    "flat polytope": lambda: nash_env.Polytope(-np.eye(3), np.zeros(3), [[1, 2, 3]], [4]),
}


@pytest.fixture(params=SETS)
def action_set(request):
    return SETS[request.param]()


@pytest.fixture(scope="session")
def mixed_game():
    """Return a strongly monotone game with one agent on each kind of set, in several dimensions."""
    sets = [make() for make in SETS.values()]
    aims = [np.random.default_rng(k).normal(size=s.dimension) for k, s in enumerate(sets)]

    def costs(x):
        load = sum(action[0] for action in x)
        return [((a - aim) ** 2).sum() + 0.1 * a[0] * load for a, aim in zip(x, aims, strict=True)]

    def gradient(x):
        load = sum(action[0] for action in x)
        pairs = zip(x, aims, strict=True)
        return [2 * (a - aim) + 0.1 * (load + a[0]) * np.eye(a.size)[0] for a, aim in pairs]

    return nash_env.CustomGame(costs, sets, gradient, name="mixed", quadratic=True)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `nash-env` in this process, in an empty folder: (exit status, stdout, stderr)."""
    from nash_bench.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["nash-env", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def python(tmp_path):
    """Run a new interpreter in an empty folder, and returns what it printed."""

    def run(*words, **options):
        command = [sys.executable, *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
