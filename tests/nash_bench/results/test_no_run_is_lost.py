"""No command destroys runs, and a damaged file is refused by its name."""

import copy
import json
import shutil

import pytest

import nash_bench
import nash_env
from nash_bench import Trainer, compare, load
from nash_bench.cli import COMMANDS
from nash_env import InputError

SMALL = {"rounds": 2, "seeds": 1, "jobs": 1, "measures": "relative_error"}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    top = tmp_path_factory.mktemp("folders")
    compare("linear-cournot", "flat", out=top / "played", **SMALL)
    compare("linear-cournot", "random", out=top / "new", **SMALL)
    return top


#: For each command that writes into a folder, a call that is of another experiment.
WRITING = {
    "compare": "compare --game linear-cournot --learners cala --rounds 2 --seeds 1 --out",
    "report": "report new --out",
    "tune": "tune sphere --game linear-cournot --rounds 2 --trials 1 --jobs 1 --out",
    "sample": "sample",
    "suite": "suite bandit-v1 --learners flat --tasks cournot --out",
}


def test_every_command_that_writes_into_a_folder_has_a_case():
    assert COMMANDS.keys() - WRITING.keys() == {
        "solve",
        "check",
        "list",
        "inspect",
        "fleet",
        "replay",
    }


@pytest.mark.parametrize("target", ["played", "joined"])
@pytest.mark.parametrize("command", WRITING)
def test_no_command_takes_runs_from_a_folder(command, target, folders, cli, tmp_path):
    shutil.copytree(folders, tmp_path, dirs_exist_ok=True)
    nash_bench.results.joining.Results.read(tmp_path / "played").save(tmp_path / "joined")
    before = load(target)
    cli(*WRITING[command].split(), target)
    assert load(target).equals(before)


def test_a_join_can_be_added_to_and_made_again(folders, cli, tmp_path):
    shutil.copytree(folders, tmp_path, dirs_exist_ok=True)
    assert cli("report", "played", "--out", "both")[0] == 0
    assert "name both among the folders" in " ".join(
        cli("report", "new", "--out", "both")[2].split()
    )
    assert cli("report", "both", "new", "--out", "both")[0] == 0
    compare("linear-cournot", "flat", out="played", **SMALL | {"seeds": 2})
    assert cli("report", "new", "played", "--out", "both")[0] == 0
    assert len(load("both").groupby(["learner", "seed"])) == 3


def test_a_report_does_not_empty_the_only_table_that_is_left(folders, cli, tmp_path):
    shutil.copytree(folders / "played", tmp_path / "sent", ignore=shutil.ignore_patterns("runs"))
    assert "has no runs" in cli("report", "sent")[2]
    assert len((tmp_path / "sent/results.csv").read_text().splitlines()) == 4


class Idle(Trainer):
    def learn(self, env, seed):
        observations, _ = env.reset()
        while True:
            env.step(self.act(observations))

    def act(self, observations):
        return {agent: [0.0] * 4 for agent in observations}

    def save(self, folder):
        pass

    load = save


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Return a folder whose one run has every part that a run can have."""
    top = tmp_path_factory.mktemp("whole")
    game = nash_env.with_limits(nash_env.paper_game(2), capacity=50)
    compare(game, Idle, 1, 1, jobs=1, keep_actions=True, keep_policies=True, out=top / "played")
    nash_bench.results.joining.Results.read(top / "played").save(top / "joined")
    (run,) = nash_bench.results.joining.Results.read(top / "played").runs
    assert [name for name, value in vars(run).items() if value is None] == ["failure"]
    return top


def damaged(value, subtly):
    """Yield `value` with one part in turn renamed, dropped or of another type; or else altered."""
    if isinstance(value, dict):
        for key, inner in value.items():
            rest = {name: own for name, own in value.items() if name != key}
            yield from [] if subtly else [rest | {f"{key}x": inner}]
            yield from (value | {key: other} for other in damaged(inner, subtly))
    elif isinstance(value, list) and value:
        yield from [] if subtly else [value[:-1], 7]
        yield from ([*value[:-1], other] for other in damaged(value[-1], subtly))
    elif not subtly:
        yield {"x": []}
    elif value is not None and not isinstance(value, list):
        yield (not value) if isinstance(value, bool) else value + type(value)(1)


def assert_refused_by_name(file, documents):
    original, documents = file.read_text(), list(documents)
    for document in documents:
        file.write_text(json.dumps(document))
        try:
            with pytest.raises(InputError, match=file.name):
                load(file.parent.parent if file.parent.name == "runs" else file.parent)
        finally:
            file.write_text(original)
    assert len(documents) > 20


@pytest.mark.parametrize("subtly", [False, True])
@pytest.mark.parametrize("name", ["played/runs/case0-learner0-seed0.json", "joined/joined.json"])
def test_any_change_to_a_stored_run_is_refused(whole, name, subtly):
    document = json.loads((whole / name).read_text())
    changed = damaged({k: v for k, v in document.items() if k != "format"}, subtly)
    assert_refused_by_name(whole / name, ({"format": 3} | each for each in changed))


def test_any_change_to_the_sweep_is_blamed_on_its_file_and_not_on_the_runs(whole):
    record = json.loads((file := whole / "played/settings.json").read_text())
    sweeps = [*damaged(record["sweep"], False), *damaged(record["sweep"], True)]
    assert_refused_by_name(file, (record | {"sweep": sweep} for sweep in sweeps))


def test_a_run_with_no_checksum_is_refused_if_its_shape_is_damaged(whole):
    file = whole / "played/runs/case0-learner0-seed0.json"
    document = copy.deepcopy(json.loads(file.read_text()))
    del document["checksum"]
    assert_refused_by_name(
        file, (document | {"run": run} for run in damaged(document["run"], False))
    )


def test_a_fleet_is_never_written_over_a_file_of_runs(whole, cli, tmp_path):
    shutil.copytree(whole, tmp_path / "kept")
    cli("sample")
    files = list(tmp_path.glob("kept/**/*.json"))
    for file in files:
        assert "holds results" in cli("fleet", "generated-records.csv", "--out", file)[2]
    assert len(files) == 3


def test_a_join_keeps_runs_of_another_noise_even_if_their_figures_are_the_same(folders, tmp_path):
    compare("linear-cournot", "flat", cost_noise=0.5, out=tmp_path / "noisy", **SMALL)
    read = nash_bench.results.joining.Results.read
    read(folders / "played", tmp_path / "noisy").save(tmp_path / "both")
    with pytest.raises(InputError, match="that these folders lack"):
        read(folders / "played").save(tmp_path / "both")
