"""A result comes from the code and the game that the user has now."""

import copy
import dataclasses
import importlib
import inspect
import json
import pickle
import shutil
import subprocess
import sys
import typing
from functools import partial

import numpy as np
import pytest

import nash_env
from nash_agents import LEARNERS
from nash_bench import compare
from nash_bench.sweeps.sweep import make_sweep
from nash_bench.sweeps.users_code import code_digest
from nash_env import Box, CustomGame, InputError

LEARNER = """
{top}
class Mine:
    def __init__(self, action_set, seed=0):
        {inner}
        self.strategy = action_set.project([aim()])
    def act(self, observation=None): return self.strategy
    def observe(self, reward): pass
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in ("mine", "aims"):
        sys.modules.pop(name, None)


def errors(learner, jobs):
    table = compare("linear-cournot", [learner], rounds=1, seeds=2, jobs=jobs)
    return set(table["relative_error"].round(6))


@pytest.mark.parametrize("where", ["top", "inner"])
def test_an_edit_to_a_helper_of_a_named_learner_reaches_the_workers(folder, where):
    code = LEARNER.format(**{"top": "", "inner": "", where: "from aims import aim"})
    (folder / "mine.py").write_text(code)
    for aim, error in ((4, 0.25), (8, 0.5)):
        (folder / "aims.py").write_text(f"def aim(): return {aim}")
        assert errors("mine:Mine", jobs=2) == errors("mine:Mine", jobs=1) == {error}


def test_workers_run_a_class_as_it_is_in_memory(folder):
    (folder / "mine.py").write_text(LEARNER.format(top="def aim(): return 4", inner=""))
    mine = importlib.import_module("mine")
    mine.aim = lambda: 8
    assert errors(mine.Mine, jobs=2) == errors(mine.Mine, jobs=1) == {0.5}


PICKLING = "import pickle\ndef aim(): return 4"
COPIES = "self.copy = pickle.loads(pickle.dumps((self, aim))); assert self.copy[1]() == aim()"


def test_a_learner_can_pickle_itself_in_a_worker_as_it_is_in_memory(folder):
    (folder / "mine.py").write_text(LEARNER.format(top=PICKLING, inner=COPIES))
    mine = importlib.import_module("mine")
    (folder / "mine.py").write_text(LEARNER.format(top="def aim(): return 88", inner=""))
    assert errors(mine.Mine, jobs=2) == {0.25}


def test_a_scripts_learner_can_pickle_itself_in_a_worker(python, tmp_path):
    run = "table = nash_bench.compare('linear-cournot', [Mine], rounds=1, seeds=2, jobs=2)"
    (tmp_path / "run.py").write_text(
        LEARNER.format(top=PICKLING, inner=COPIES)
        + f"import nash_bench\n{run}\nprint(*set(table['status']))"
    )
    assert python("run.py").split() == ["ok"]


def test_a_learner_that_cannot_be_sent_by_value_is_imported_by_the_workers(folder):
    top = "import threading\nLOCK = threading.Lock()\ndef aim():\n    with LOCK: return 4"
    (folder / "mine.py").write_text(LEARNER.format(top=top, inner=""))
    assert errors("mine:Mine", jobs=2) == {0.25}


def settings(game="paper", learner="flat", options=None):
    return make_sweep(game, [learner], 1, 3, 0, None, options).settings


@pytest.mark.parametrize(
    "cell",
    [
        "def aim(): return {}",
        "AIM = np.array([{}])\ndef aim(): return AIM[0]",
        "def aim(x={}): return x",
        "aim = (lambda x: lambda: x)({})",
        "class Aim:\n    def __call__(self): return self.x\naim = Aim(); aim.x = {}",
        "import functools\n@functools.cache\ndef aim(): return {}",
    ],
)
def test_a_class_from_a_notebook_stands_for_all_that_it_refers_to(cell):
    def typed(value):
        names = {"__name__": "__main__", "np": np}
        exec(LEARNER.format(top=cell.format(value), inner=""), names)
        return settings("linear-cournot", names["Mine"])

    assert typed(4) == typed(4) != typed(8)


def test_a_changed_schedule_or_learner_module_is_a_different_sweep(folder):
    def with_gamma(gamma):
        return settings(learner="cala", options={"cala": {"gamma": gamma}})

    first, again, other = (with_gamma(partial(pow, exp=-a)) for a in (1, 1, 0.9))
    assert first == again != other
    assert with_gamma(lambda t: 0.1 + (t == 77)) != with_gamma(lambda t: 0.1 + (t == 78))
    found = []
    for rate in ("0.1", "0.2"):
        code = "import nash_agents, numpy\nclass Mine(nash_agents.CALAPolicy): ...\n"
        code += f"RATE = {rate}\nnumpy.random.seed(int(10 * RATE))\n"
        (folder / "mine.py").write_text(code)
        found.append(settings(learner="mine:Mine"))
    assert found[0] != found[1]


@pytest.mark.parametrize(
    "make",
    [
        lambda v: lambda seed: nash_env.paper_game(2, seed + v * (seed == 2)),
        lambda v: CustomGame(lambda x: x[:, 0] ** 2, [Box(0, 1)], defined_outside=bool(v)),
        lambda v: CustomGame(lambda x: (x[:, 0] - 1 - 1e-4 * v) ** 2, [Box(0, 1e9)]),
        lambda v: CustomGame(lambda x: x[:, 0] + v * (x[:, 0] < 0), [Box(0, 1)]),
    ],
    ids=["a later draw", "defined_outside", "a detail in a wide set", "outside the set"],
)
def test_any_change_to_a_users_game_is_a_different_sweep(make):
    assert settings(make(0)) == settings(make(0)) != settings(make(1))


def test_a_new_process_finishes_a_sweep_of_the_users_own_code(python, tmp_path):
    script = LEARNER.format(top="import nash_bench, nash_env\ndef aim(): return 4", inner="")
    script += "sets, names = [nash_env.Box(0, 9)], {'a', 'b', 'c'}\n"
    script += "game = nash_env.CustomGame(lambda x: (x[0] - len(names)) ** 2, sets)\n"
    script += "print(nash_bench.compare(game, [Mine], 1, 1, out='out').to_csv())"
    first = python("-c", script)
    next(tmp_path.glob("out/runs/*")).unlink()
    assert python("-c", script) == first


@pytest.mark.parametrize("change", ["code", "revision"])
def test_a_folder_begun_under_an_older_rule_reports_but_is_not_finished(
    change, root, tmp_path, cli, monkeypatch
):
    stored = shutil.copytree(root / "tests/samples/results-1", tmp_path / "stored")
    (missing := stored / "runs/case0-learner0-seed1.json").unlink()
    finish = partial(compare, "paper", ["cala", "flat"], 5, 2, agents=2, out=stored)
    finish()  # these two rules are as they were
    missing.unlink()
    if change == "code":
        record = json.loads((stored / "settings.json").read_text())
        (stored / "settings.json").write_text(json.dumps(record | {"code": record["code"][::-1]}))
    else:
        monkeypatch.setattr(LEARNERS["cala"].rule, "revision", 2)
    with pytest.raises(InputError, match=r"other code|learners differ"):
        finish()
    assert not missing.exists()
    assert "3 of 4 runs" in cli("report", stored)[1]


STUDY = """
import os, nash_bench, nash_env
SEEDS, AIM = 1, 4
os.environ["PRECISION"] = "32"
def aim(): return AIM
def costs(x): return (x[:, 0] - 3) ** 2
game = nash_env.CustomGame(costs, [nash_env.Box(0, 9)])
{learner}
def main():
    return nash_bench.compare(game, [Mine], 1, SEEDS, jobs=1, out="out", measures="relative_error")
if __name__ == "__main__":
    table = main()
"""
#: Edits to a script that change no run, and edits that may.
HARMLESS = [
    ("SEEDS, AIM = 1", "SEEDS, AIM = 2"),
    ("import os,", "# A study.\n\nimport os,"),
    ("def main():", "class Other(Mine): ...\ndef main():\n    print('Playing')"),
    ("def aim():", "os.listdir()\ndef aim():"),
    ("[Mine]", "[Mine, Other, 'flat']"),
    ("table = main()", "table = main()\n    os.makedirs('figures')\n    print(len(table))"),
]
HARMFUL = [(", 4", ", 5"), ('"32"', '"64"'), ("- 3", "- 2"), ("[aim()]", "[aim() + 1]")]


def test_a_script_may_be_edited_around_its_learner_but_not_in_what_that_depends_on(tmp_path):
    def run(text):
        (tmp_path / "study.py").write_text(text)
        command = [sys.executable, "study.py"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    text = STUDY.format(learner=LEARNER.format(top="", inner=""))
    assert run(text).stderr == ""
    first = (file := tmp_path / "out/runs/case0-learner0-seed0.json").stat().st_mtime_ns
    for old, new in HARMLESS:
        assert text.count(old) == 1
        text = text.replace(old, new)
    assert run(text).stdout.split() == ["Playing", "12"]
    assert file.stat().st_mtime_ns == first
    for old, new in HARMFUL:
        assert "holds a different sweep" in run(text.replace(old, new)).stderr, old


@dataclasses.dataclass
class Annotated:
    rate: float = 0.1

    def act(self, observation: list[float]) -> float:
        return self.rate * sum(observation[:2])


@pytest.mark.parametrize(
    "look",
    [
        typing.get_type_hints,
        inspect.signature,
        inspect.getmembers,
        lambda kind: (kind.__annotations__, kind.act.__annotations__),
        lambda kind: copy.copy(kind()),
        lambda kind: pickle.dumps(kind().__reduce_ex__(2)[2]),
        lambda kind: [kind().act([1.0]) for _ in range(999)],
    ],
)
def test_looking_at_a_class_or_running_it_does_not_change_its_digest(look):
    names = {"__name__": "__main__", "dataclasses": dataclasses}
    exec(inspect.getsource(Annotated).replace("@dataclasses.dataclass", ""), names)
    for kind in (Annotated, names["Annotated"]):
        before = code_digest(kind)
        look(kind)
        assert code_digest(kind) == before
