"""A damaged file, or a request beyond the memory allowed, gets InputError and nothing else."""

import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest

from nash_agents import Policy
from nash_bench import load_sweep
from nash_bench.sweeps.sweep import make_sweep
from nash_env import ChargingSet, InputError, load_game, solve
from nash_env.system.memory import control_group_limits

DEEP = "[" * 3000 + "]" * 3000
#: JSON for values that no field should hold.
ODD = ["NaN", "1e999", "1" + "0" * 400, "9" * 5000, "-1", "null", "true", '"x"', "[]", "{}", DEEP]
ODD += ["[" * 200 + "1" + "]" * 200, "[[1, 2], [3]]", "1e300", "[NaN, NaN, NaN]"]


def damaged(document):
    """Return the document as JSON, with each of its fields in turn set to each odd value."""
    for key, value in document.items():
        inner = damaged(value) if isinstance(value, dict) else []
        for text in [*ODD, *inner]:
            yield json.dumps(document | {key: "@"}).replace('"@"', text)


@pytest.mark.filterwarnings("error")
def test_a_game_file_with_any_field_damaged_is_refused_or_still_a_game(tmp_path):
    whole = {"format": 1, "kind": "charging", "Q": 1, "C": 1, "c": [0, 1, 2], "upper": 6}
    whole |= {"energy": [2], "start": "2025-01-01T00:00", "period_hours": 1}
    loaded = []
    for text in damaged(whole):
        (tmp_path / "g.json").write_text(text)
        with suppress(InputError):
            assert np.isfinite(solve(load_game(tmp_path / "g.json")).actions).all()
            loaded += [key for key, value in json.loads(text).items() if value != whole[key]]
    assert loaded == ["Q", "start", "period_hours"]  # Q = -1 is still convex, and two may be null


@pytest.mark.filterwarnings("error")
def test_damaged_days_or_limits_are_refused_or_still_a_game(root, tmp_path):
    whole, loaded = json.loads((root / "tests/samples/season-2.game.json").read_text()), []
    for name in ("days", "limits"):
        for text in [*ODD, *damaged(whole[name])]:
            (tmp_path / "g.json").write_text(json.dumps(whole | {name: "@"}).replace('"@"', text))
            with suppress(InputError):
                assert np.isfinite(solve(load_game(tmp_path / "g.json").day(0)).actions).all()
                loaded += [k for k, value in json.loads(text).items() if value != whole[name][k]]
    assert loaded == ["test_prices"]  # which may be null


@pytest.fixture(params=["adaptive", "residual"])
def entries(request, tmp_path):
    policy = Policy(ChargingSet([2, 2, 2], 3), learner=request.param)
    for _ in range(20):
        policy.observe(-policy.act()[0])
    policy.act()
    policy.save(tmp_path / "p.npz")
    return dict(np.load(tmp_path / "p.npz"))


@pytest.mark.filterwarnings("ignore")
def test_a_policy_with_any_field_damaged_is_refused_or_still_plays(entries, tmp_path):
    header, loaded = json.loads(entries["header"].item()), set()
    for text in damaged(header):
        np.savez(tmp_path / "p.npz", **entries | {"header": text})
        try:
            policy = Policy.load(tmp_path / "p.npz")
        except InputError:
            continue
        policy.observe(-policy.act()[0])
        assert np.isfinite(policy.strategy).all(), text[:600]
        loaded |= {key for key, value in json.loads(text).items() if value != header[key]}
    assert {"options", "pending"} <= loaded  # an option may be 1e300, and no action be pending
    assert loaded.isdisjoint({"format", "revision"})


def test_a_policy_with_any_array_damaged_is_refused(entries, tmp_path):
    for name in entries.keys() - {"header"}:
        for odd in (entries[name] * np.nan, entries[name] + np.inf, np.zeros((7, 7)), "text"):
            np.savez(tmp_path / "p.npz", **entries | {name: odd})
            with pytest.raises(InputError, match=name.removeprefix("state.")):
                Policy.load(tmp_path / "p.npz")


def test_an_array_that_claims_a_vast_shape_is_not_believed(entries, tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(claim := io.BytesIO(), header)
    with zipfile.ZipFile(tmp_path / "p.npz", "a") as archive:
        archive.writestr("state.more.npy", claim.getvalue())
    with pytest.raises(InputError, match="not a whole policy file"):
        Policy.load(tmp_path / "p.npz")


@pytest.mark.parametrize(
    "text",
    [
        f"games = {DEEP}",
        "[options.cala" + ".a" * 900 + "]",
        "cost_noise = 1" + "0" * 400,
        "rounds = 1" + "0" * 400,
        "seeds = " + "9" * 5000,
        "agents = 1" + "0" * 400,
        "cost_noise = nan",
        f'games = "{"x" * 5000}"',
        "[options.cala]\nsigma = 1" + "0" * 400,
    ],
    ids=lambda text: text[:16],
)
def test_a_damaged_sweep_file_is_refused(text, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    usual = {"game": "paper", "learners": "cala", "rounds": 1, "seeds": 1, "cost_noise": 0}
    with pytest.raises(InputError):
        make_sweep(**usual | {"agents": None, "options": None} | load_sweep(tmp_path / "s.toml"))


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": 4, "slurm/job_7/step_0/memory.max": "max"},
        ),
        (
            "5:cpu:/\n4:memory,hugetlb:/a/b",
            {"memory/a/memory.limit_in_bytes": 4, "memory/a/b/memory.limit_in_bytes": 9},
        ),
        ("4:memory:/docker/elsewhere", {"memory/memory.limit_in_bytes": 4}),
        (None, {"memory.max": 4}),
    ],
)
def test_the_memory_limit_is_the_least_of_the_groups_around_the_process(groups, files, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(control_group_limits(tmp_path)) == 4


def test_a_request_beyond_ulimit_is_refused_at_once(python):
    code = (
        "import resource, nash_env\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)\n"
        "try: nash_env.paper_game(15_000_000)\n"
        "except nash_env.InputError as error: print(error)"
    )
    assert "needs about 2.9 GB of memory, and this process may use 1." in python("-c", code)
