"""The project works with the Pythons, systems and libraries that it promises, or says why not."""

import ast
import inspect
import ntpath
import os
import re
import sys
import tomllib
from concurrent.futures import BrokenExecutor
from importlib.metadata import metadata
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

import nash_bench
import nash_env
from nash_bench.engine.jobs import plan_jobs
from nash_bench.engine.local import _users_code_crashed
from nash_bench.sweeps.sweep import make_sweep
from nash_bench.tuning import records
from nash_env.envs.registration import STEMS


def test_every_python_that_we_allow_is_allowed_by_each_dependency_and_the_newest_is_tested(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    ours = list(SpecifierSet(project["requires-python"]).filter(f"3.{k}" for k in range(30)))
    for name in (Requirement(line).name for line in project["dependencies"]):
        theirs = SpecifierSet(metadata(name)["Requires-Python"] or "")
        assert ours[-1] in theirs, name
    assert f"NEWEST_PYTHON := {ours[-1]}\n" in (root / "Makefile").read_text()
    for page in ("README.md", "docs/install.md"):
        assert f"Python {ours[0]} to {ours[-1]}" in (root / page).read_text("utf-8")


def numbas_internals():
    """Return each name that the source takes from `numba.core`, or reads off Numba's cache."""
    found = set()
    for file in Path(nash_env.__file__).parent.rglob("*.py"):
        text = file.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("numba.core"):
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
        for name in re.findall(r"self\._impl\.(\w+)", text):
            found.add(f"numba.core.caching.CompileResultCacheImpl.{name}")
    return sorted(found)


RENAMING = """
import pkgutil, sys, numba, numba.typed
owner, _, name = sys.argv[1].rpartition(".")
owner = pkgutil.resolve_name(owner)
if isinstance(owner, type):
    setattr(owner, name, property(lambda self: self.renamed))
    import nash_env
else:  # Numba's own code goes on using it, as it would the new name
    kept = vars(owner).pop(name)
    import nash_env
    setattr(owner, name, kept)
import numpy as np
from nash_env.numerics.blocks import copy_blocks
from nash_env.numerics.compiling import kernel

@kernel
def copied(source):
    out = np.zeros(16)
    copy_blocks(out, 2, source, 1, 8)
    return out

print(copied(np.arange(16.0)).sum())
"""


@pytest.mark.parametrize("name", numbas_internals())
def test_a_rename_inside_numba_costs_no_result(name, python, tmp_path):
    (tmp_path / "renaming.py").write_text(RENAMING)
    assert python("renaming.py", name) == "36.0\n"


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_a_standard_library_behind_a_link_is_not_the_users_code(python, tmp_path):
    (tmp_path / "opt").symlink_to(sys.base_prefix)
    (tmp_path / "mine.py").touch()
    code = (
        f"import sys; sys.base_prefix = {str(tmp_path / 'opt')!r}\n"
        "import mine, nash_bench\n"
        "from nash_env.system.importing import users_file\n"
        "print(*[name for name, module in sys.modules.items() if users_file(module)])"
    )
    assert python("-c", code).split() == ["mine"]


class Still:
    def __init__(self, action_set, seed=0):
        self.strategy = action_set.centre

    def act(self, observation): ...
    def observe(self, reward): ...


@pytest.mark.parametrize(
    ("codes", "blamed_at"),
    [("{EXIT(3)}", [1, 2, 3]), ("{SIGSEGV(-11)}", [1, 2, 3]), ("{SIGKILL(-9)}", []), ("", [3])],
    ids=["os._exit", "a crash", "killed", "Windows"],
)
def test_a_dead_worker_is_blamed_on_the_users_code_unless_it_was_killed(codes, blamed_at):
    error = BrokenExecutor(f"A worker process was unexpectedly terminated. {codes}")
    ours, users = (
        plan_jobs(make_sweep("paper", x, 1, 1, 0, 2, None), (), 1)[0] for x in ("flat", Still)
    )
    assert [
        deaths for deaths in (1, 2, 3) if _users_code_crashed(users, error, deaths)
    ] == blamed_at
    assert not _users_code_crashed(ours, error, 3)


def test_a_tuned_game_file_is_found_from_another_drive_or_through_a_link(tmp_path, monkeypatch):
    nash_env.save_game(nash_env.paper_game(2), file := tmp_path / "two.game.json")
    (tmp_path / "deep/er").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "deep/er")
    nash_bench.tune("sphere", file, rounds=2, trials=1, jobs=1, out=tmp_path / "link")
    assert Path(nash_bench.load_sweep(tmp_path / "link/sweep.toml")["game"][0]).samefile(file)
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("D:/a", "C:/b"))
    assert records._path_from(tmp_path, file) == file.resolve()


@pytest.mark.parametrize("stem", STEMS.values())
def test_an_unknown_keyword_is_refused_in_the_words_that_libraries_expect(stem):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as refusal:
        gymnasium.make(f"nash_env/{stem}Seat-v0", frameskip=1)
    assert isinstance(refusal.value, nash_env.InputError)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("form", [nash_env.vector_env, nash_env.SeatVectorEnv])
def test_a_vector_has_the_attributes_that_gymnasiums_own_have_for_wrappers(form, mode):
    own = gymnasium.make_vec("CartPole-v1", 2, "sync")
    ours = form(num_envs=2, autoreset_mode=mode)
    documented = re.findall(r":attr:`(\w+)`", gymnasium.vector.VectorEnv.__doc__)
    for name in [*documented, "autoreset_mode"]:
        assert hasattr(ours, name) or not hasattr(own, name), name
    assert ours.autoreset_mode is ours.metadata["autoreset_mode"] is mode


ARGUMENTS = {
    "TransformObservation": [lambda x: x],
    "TransformAction": [lambda x: x],
    "TransformReward": [lambda x: x],
    "ReshapeObservation": [(-1,)],
    "RescaleObservation": [0.0, 1.0],
    "DtypeObservation": [np.float64],
    "RescaleAction": [0.0, 1.0],
    "ClipReward": [-1, 1],
}
#: For dicts, pictures, windows, other wrappers or other array libraries.
NOT_FOR_ARRAYS = re.compile("Filter|Gray|Resize|Reshape|Render|Video|Vectorize|Jax|ArrayConversion")
#: These assume one reward for each copy, which only a seat has.
FOR_SEATS_ONLY = ("NormalizeReward", "RecordEpisodeStatistics")


@pytest.mark.parametrize(
    "name", [n for n in gymnasium.wrappers.vector.__all__ if not NOT_FOR_ARRAYS.search(n)]
)
@pytest.mark.parametrize("form", [nash_env.vector_env, nash_env.SeatVectorEnv])
def test_gymnasiums_wrappers_work_in_the_mode_that_the_manual_gives(name, form, root):
    wrapper, manual = getattr(gymnasium.wrappers.vector, name), root / "docs/environments.md"
    if name in FOR_SEATS_ONLY and form is nash_env.vector_env:
        assert f"in place of `{name}`" in manual.read_text("utf-8")
        return
    changes_observations = issubclass(wrapper, gymnasium.vector.VectorObservationWrapper)
    options = {"autoreset_mode": "NextStep"} if changes_observations else {}
    arguments = ARGUMENTS.get(name, [])
    assert len(arguments) < len(inspect.signature(wrapper).parameters)
    envs = wrapper(form(num_envs=2, max_cycles=2, **options), *arguments)
    envs.reset(seed=0)
    for _ in range(5):
        actions = envs.action_space.sample()
        rewards = envs.step(torch.tensor(actions) if "Torch" in name else actions)[1]
        assert np.isfinite(np.asarray(rewards)).all()


def test_last_observations_that_cannot_be_a_tensor_name_the_cure():
    envs = gymnasium.wrappers.vector.NumpyToTorch(nash_env.vector_env(num_envs=2, max_cycles=2))
    envs.reset(seed=0)
    envs.step(actions := torch.zeros(envs.action_space.shape))
    envs.unwrapped.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(nash_env.InputError, match="NextStep"):
        envs.step(actions)
