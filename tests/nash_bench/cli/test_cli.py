import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

import nash_env
from nash_agents import LEARNERS
from nash_bench.cli import COMMANDS, values


def test_compare_prints_a_ranked_table_and_chooses_a_new_folder_each_time(cli, tmp_path):
    for number in (1, 2):
        status, out, errors = cli("compare", "--learners", "cala,adaptive", "--rounds", 100)
        assert (status, errors.strip()) == (0, "")
        assert out.index("\nadaptive") < out.index("\ncala")
        assert f"results/compare-00{number}/report.html" in out
    record = json.loads((tmp_path / "results/compare-002/settings.json").read_text())
    assert record["command"] == "nash-env compare --learners cala,adaptive --rounds 100"
    assert record["versions"]["numpy"] == np.__version__
    assert record["sweep"]["learners"][0]["options"][0]["sigma"] == [0.1, 0.2, 0]


def test_flags_override_a_sweep_file_even_to_drop_a_learner_that_it_sets_up(cli, root):
    sweep = root / "tests/samples/sweep-1.toml"
    flags = ["--learners", "flat", "--game", "paper", "--agents", 2, "--cost-noise", 0]
    status, out, _ = cli("compare", "--sweep", sweep, *flags)
    assert (status, "at round 5" in out, "wide" in out) == (0, True, False)


@pytest.mark.parametrize(
    ("typed", "seeds"),
    [
        ("3", [0, 1, 2]),
        ("0,1,2", [0, 1, 2]),
        ("7,", [7]),
        ("9-9", [9]),
        ("4, 10-12", [4, 10, 11, 12]),
    ],
)
def test_seeds_are_a_count_or_the_seeds_themselves(cli, tmp_path, typed, seeds):
    flags = ["--learners", "flat", "--rounds", "2e1", "--agents", "1_1", "--out", "here"]
    assert cli("compare", "--seeds", typed, *flags)[0] == 0
    sweep = json.loads((tmp_path / "here/settings.json").read_text())["sweep"]
    assert (sweep["seeds"], sweep["rounds"], sweep["cases"][0]["agents"]) == (seeds, 20, 11)


def test_a_long_list_is_not_taken_for_a_files_name():
    assert values.parse_seeds(",".join(map(str, range(500)))) == list(range(500))


def test_solve_prints_the_certified_equilibrium(cli, root, reference):
    status, out, _ = cli("solve", root / "tests/reference/asymmetric.game.json", "--json")
    found = json.loads(out)
    np.testing.assert_allclose(
        found["actions"], reference("asymmetric")[1]["equilibrium"], atol=1e-9
    )
    assert (status, found["residual"] <= 1e-10, found["price_of_anarchy"] > 1) == (0, True, True)
    assert "Price of anarchy: 1.0" in cli("solve", "paper")[1]
    assert "one of several equilibria" in cli("solve", "continuum")[1]


def test_solve_says_what_it_cannot_show(cli):
    assert "... and 2 more" in cli("solve", "paper", "--agents", 42)[1]
    nash_env.save_game(nash_env.ChargingGame(1, 1, [-9, -9], 6, [2, 4]), "paid.json")
    assert "Price of anarchy: undefined" in cli("solve", "paid.json")[1]
    nash_env.save_game(nash_env.ChargingGame(1, -0.6, [1, 2], 6, [2] * 10), "herd.json")
    assert "not known to be convex" in cli("solve", "herd.json")[1]


def test_check_says_what_is_proven_refuted_or_only_sampled(cli):
    assert "The paper's assumptions hold." in cli("check", "paper")[1]
    out = cli("check", "pseudo-monotone", "--samples", 300)[1]
    assert "Counter-example to monotone" in out
    assert "does not prove" in out
    found = json.loads(cli("check", "continuum", "--json")[1])
    assert (found["monotone"], found["unique"], found["modulus"]) == (True, False, 0)


def test_list_names_every_learner_and_game(cli):
    firsts = {line.split()[0] for line in cli("list")[1].splitlines() if line}
    assert {*LEARNERS, *nash_env.GAMES} <= firsts


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_an_example_and_no_value_to_a_flag(cli, command):
    shown = " ".join(cli(command, "--help")[1].split())
    assert f"Example: nash-env {command}" in shown
    assert "<bool>" not in shown


def test_a_misspelt_command_is_answered_with_the_nearest(cli):
    status, _, errors = cli("compair")
    assert (status, "'compare'" in errors) == (2, True)


@pytest.mark.parametrize("script", ["make_results", "reproduce_paper", "tune"])
def test_a_script_refuses_an_unknown_name_as_the_command_does(root, tmp_path, script):
    command = [sys.executable, root / f"scripts/{script}.py", "nothing"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.startswith("Error: Unknown")) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare --learners calla", "Did you mean 'cala'"),
        ("compare --game nowhere.json", "Cannot read the game file nowhere.json"),
        ("compare --agents ten", "--agents takes whole numbers"),
        ("compare --agents 1,000", "a comma parts values"),
        ("compare --cost-noise 0,05", "a comma parts values"),
        ("compare --rounds 0", "rounds must be a whole number of at least 1"),
        ("compare --rounds 1,000", "--rounds takes one whole number"),
        ("compare --rounds 1.000", "--rounds takes one whole number"),
        ("compare --rounds 1e-1", "--rounds takes one whole number"),
        ("compare --rounds nan", "--rounds takes one whole number"),
        ("compare --rounds 1e999999", "--rounds takes one whole number"),
        ("compare --seeds 1,000", "a comma parts values"),
        ("compare --seeds 1,500", "one number or two"),
        ("compare --seeds 9-3", "--seeds takes how many"),
        ("compare --seeds -1", "--seeds takes how many"),
        ("compare --seeds 0-3,2", "holds 2 twice"),
        ("compare --seeds 0-1e12", "limit"),
        ("compare --seeds ,", "seeds is empty"),
        ("compare --sweep nowhere.toml", "Cannot read the sweep file"),
        ("compare --game kelly --learners cala --rounds 99 --seeds 1", "Every run failed"),
        ("solve mine.py", "mine:my_game"),
        ("solve papr", "Did you mean 'paper'"),
        ("solve cournot --tolerance 1e-30", "Could not certify"),
        ("report .", "not a result folder"),
    ],
)
def test_a_mistake_exits_with_status_2_and_one_message(cli, words, message):
    status, _, errors = cli(*words.split())
    assert status == 2
    assert message in errors


def on_a_terminal(folder, *words, **variables):
    reading, writing = pty.openpty()
    command, shown = [sys.executable, *map(str, words)], b""
    environment = os.environ | {"TERM": "xterm"} | variables
    process = subprocess.Popen(command, stdout=writing, stderr=writing, cwd=folder, env=environment)
    os.close(writing)
    try:
        while chunk := os.read(reading, 4096):
            shown += chunk
    except OSError:  # how Linux says that the other end has closed
        pass
    assert process.wait() == 0
    return shown.decode()


def test_the_script_shows_time_left_on_a_terminal_and_no_colour_if_asked(root, tmp_path):
    words = [root / "scripts/compare.py", "--learners", "cala", "--rounds", "9"]
    shown = on_a_terminal(tmp_path, *words, NO_COLOR="1")
    assert "left" in shown
    assert "95% interval" in shown
    assert "\x1b[3" not in shown


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_no_heavy_library(flag, python):
    code = "import atexit, sys; from nash_bench.cli import main\n"
    code += "heavy = {'pandas', 'matplotlib', 'torch', 'scipy.stats'}\n"
    code += f"atexit.register(lambda: print('Loaded:', heavy & set(sys.modules))); main(['{flag}'])"
    assert "Loaded: set()" in python("-c", code)


def test_solve_says_whether_uniqueness_is_proven_or_only_not_refuted(cli):
    assert "proven to be the only equilibrium" in cli("solve", "linear-cournot")[1]
    assert "does not prove" in cli("solve", "pseudo-monotone")[1]
