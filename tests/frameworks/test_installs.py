"""The project as users get it: in a new virtual environment, with no extras."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def run(*words, cwd=None, status=0, **variables):
    done = subprocess.run(
        [*map(str, words)], cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def interpreter(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for found in [
        shutil.which(f"python{version}"),
        *pyenv.glob(f"versions/{version}.*/bin/python"),
    ]:
        if found and subprocess.run([found, "-V"], capture_output=True).returncode == 0:
            return found
    pytest.skip(f"Python {version} is not installed")


@pytest.fixture(scope="module", params=["wheel on 3.11", "git on 3.13"])
def installed(request, root, tmp_path_factory):
    folder, (source, _, version) = tmp_path_factory.mktemp("install"), request.param.split()
    run(interpreter(version), "-m", "venv", folder / "venv")
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, root)
    wanted = next(folder.glob("*.whl"), f"git+{root.as_uri()}")
    run(folder / "venv/bin/pip", "install", "--no-compile", "-c", root / "constraints.txt", wanted)
    return folder / "venv"


def test_it_compares_from_a_folder_with_its_own_agents_and_scripts(installed, tmp_path):
    for name in ("agents", "scripts"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise RuntimeError('the user\\'s own')")
    command = installed / "bin/nash-env"
    out = run(
        command, "compare", "--game", "paper,fleet", "--rounds", "100", cwd=tmp_path, PYTHONPATH="."
    )
    assert 'pip install "nash-env[rl]"' in out
    assert "planner is closest to equilibrium" in out
    assert (tmp_path / "results/compare-001/report.html").exists()
    for flag, value, extra in (
        ("--learners", "ppo", "rl"),
        ("--scheduler", "127.0.0.1:1", "cluster"),
    ):
        refusal = run(command, "compare", flag, value, cwd=tmp_path, status=2)
        assert f'pip install "nash-env[{extra}]"' in refusal


def test_it_compares_on_nights(installed, tmp_path):
    options = "--game=nights", "--learners=planner,flat", "--rounds=30", "--jobs=1"
    out = run(installed / "bin/nash-env", "compare", *options, cwd=tmp_path)
    assert "planner is closest to equilibrium" in out
    assert (tmp_path / "results/compare-001/report.html").exists()


def test_it_puts_a_users_learner_on_a_leaderboard_and_prints_all_three(installed, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from nash_agents import LEARNERS\nclass Mine(LEARNERS['adaptive'].rule): pass"
    )
    command = installed / "bin/nash-env", "suite"
    out = run(*command, "bandit-v1", "--learners=mine:Mine", "--tasks=cournot", cwd=tmp_path)
    assert "→ mine:Mine" in out
    assert (tmp_path / "results/bandit-v1-001/leaderboard.tex").exists()
    for suite in ("nights-v1", "nights-long-v1"):
        assert "shared-ppo" in run(*command, suite, cwd=tmp_path)
    refusal = run(*command, "nights-v1", "--learners=shared-ppo", cwd=tmp_path, status=2)
    assert 'pip install "nash-env[rl]"' in refusal


def test_it_ships_three_typed_packages_and_no_other(installed):
    (site,) = installed.glob("lib/python*/site-packages")
    record = next(site.glob("nash_env-*.dist-info/RECORD")).read_text().splitlines()
    packages = {
        line.partition("/")[0] for line in record if not line.startswith(("..", "nash_env-"))
    }
    assert packages == {"nash_env", "nash_agents", "nash_bench"}
    assert all((site / package / "py.typed").exists() for package in packages)


def test_it_works_with_nowhere_to_write(installed, tmp_path):
    # Root ignores permissions, so a file stands wherever a cache folder would have to be made.
    (site,) = installed.glob("lib/python*/site-packages")
    for package in ("nash_env", "nash_agents"):
        shutil.copytree(
            site / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    code = (
        "import gymnasium, nash_env, os; assert nash_env.__file__.startswith(os.getcwd());"
        "env = gymnasium.make('nash_env/ChargingSeat-v0', opponents='cala'); env.reset(seed=0);"
        "print(env.step([0.0] * 4)[1])"
    )
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    assert float(run(installed / "bin/python", "-c", code, cwd=tmp_path, **nowhere)) < 0
