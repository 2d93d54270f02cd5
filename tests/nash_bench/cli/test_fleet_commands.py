import dataclasses
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from nash_bench.cli import make_app
from nash_bench.report.fleet_picture import draw_fleet
from nash_env import InputError, load_game
from nash_env.fleets import Hints, build_fleet

RECORDS, PRICES, LOAD = (f"generated-{name}.csv" for name in ("records", "prices", "base-load"))
APP = make_app()


def run(line):
    result = CliRunner().invoke(APP, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("sample .")


def test_inspect_prints_json_with_the_promised_keys():
    records = json.loads(run(f"inspect {RECORDS} --json"))
    assert records.keys() >= {"kind", "energy_kwh", "first_start", "columns", "warnings"}
    assert (records["rows"], records["valid"]) == (50, 48)
    series = json.loads(run(f"inspect {LOAD} --json --column 'Load (kW)'"))
    assert series.keys() >= {"kind", "columns", "warnings"}
    assert (series["values"], series["step_minutes"]) == (672, 15)
    assert series["mean"] == pytest.approx(
        np.loadtxt(LOAD, delimiter=",", skiprows=1, usecols=1).mean()
    )


def test_fleet_writes_the_game_and_a_picture_and_prints_the_outcomes():
    output = run(
        f"fleet {RECORDS} --prices {PRICES} --base-load {LOAD} --period 15 --out a.game.json"
    )
    expected = build_fleet(RECORDS, PRICES, LOAD, period=15)
    np.testing.assert_array_equal(load_game("a.game.json").c, expected.game.c)
    assert imread("a.png").std() > 0
    for outcome in expected.outcomes().values():
        for figure in (outcome.peak_kw, outcome.total_peak_kw, outcome.bill):
            assert f"{figure:.2f}" in output
    assert "1 row: over the window's edge" in output
    assert "\x1b" not in output


@pytest.mark.parametrize("kind", [{}, {"days": 3}, {"nights": True}, {"nights": True, "days": 3}])
def test_fleet_shows_what_its_saving_rests_on(kind):
    flags = " ".join(f"--{flag} {value}".removesuffix("True") for flag, value in kind.items())
    output = run(f"fleet {RECORDS} --prices {PRICES} --slope 0.002 --power 11 {flags} --out a.json")
    built = build_fleet(RECORDS, PRICES, slope=0.002, power=11, **kind)
    found = built.season_outcomes(True) if "days" in kind else built.outcomes(True)
    for name, way in found.items():
        *_, row = (line for line in output.splitlines() if line.startswith(name))
        shown = [float(cell) for cell in row.split()[-4:]]
        assert shown[:3] == pytest.approx([way.spot_bill, way.bill, way.cost], abs=0.0051)
        assert shown[3] == pytest.approx(way.paying_more, abs=0.051)
    before, after = found["charge on arrival"], found["equilibrium"]
    for share in (after.bill / before.bill, before.spot_bill / before.bill):
        assert f"({1 - share:.0%} of the bill)" in output
    assert all(f"--{flag}:" in output for flag in ("slope 0.002", "wear 0.001", "power 11"))
    for words in ("weekdays and regular drivers", "0.0% of the stays' energy", "drawn nights"):
        assert (words in output) == ("nights" in kind)


def test_the_command_and_the_function_have_the_same_defaults():
    run(f"fleet {RECORDS} --out a.json --picture a.svg")
    game, expected = load_game("a.json"), build_fleet(RECORDS).game
    for name in ("Q", "C", "c", "upper", "energy", "start"):
        np.testing.assert_array_equal(getattr(game, name), getattr(expected, name))


@pytest.mark.parametrize("command", ["fleet", "inspect"])
def test_every_hint_is_a_flag(command):
    output = run(f"{command} --help")
    for field in dataclasses.fields(Hints):
        assert f"--{field.name.replace('_', '-')}" in output


def test_each_file_takes_its_own_options():
    header, *rows = Path(PRICES).read_text().splitlines()
    both = [f"{row},A" for row in rows] + [f"{row}1,B" for row in rows]
    Path("areas.csv").write_text("\n".join([f"{header},Area", *both]))
    with pytest.raises(InputError, match="--price-option where="):
        run(f"fleet {RECORDS} --prices areas.csv --out a.json")
    run(f"fleet {RECORDS} --prices areas.csv --price-option where=Area=A --out a.json")
    np.testing.assert_array_equal(load_game("a.json").c, build_fleet(RECORDS, PRICES).game.c)
    with pytest.raises(InputError, match="no row has 'Area=c'"):
        run("inspect areas.csv --where Area=C --where Area=A")


def test_the_share_of_rows_that_may_be_skipped_is_a_flag():
    with Path(RECORDS).open("a") as file:
        file.write("x,never,never,1\n" * 20)
    with pytest.raises(InputError, match="--max-skipped"):
        run(f"fleet {RECORDS} --out a.json")
    assert not Path("a.json").exists()
    run(f"fleet {RECORDS} --out a.json --max-skipped 0.5")
    assert load_game("a.json").n_agents == build_fleet(RECORDS, max_skipped=1).game.n_agents


def test_inspect_tells_of_each_skipped_row_once():
    rows = Path(RECORDS).read_text().splitlines()
    (open_stay,) = (number for number, row in enumerate(rows, 1) if ",," in row)
    told = [line.split() for line in run(f"inspect {RECORDS}").splitlines() if "no end" in line]
    assert told == [f"skipped 1 row: no end (row {open_stay})".split()]


def test_a_column_is_found_by_words_that_only_its_header_has():
    _, *rows = Path(PRICES).read_text().splitlines()
    header = "Time,NO20 (EUR/MWh),NO2 (EUR/MWh)"
    Path("areas.csv").write_text("\n".join([header, *(r.replace(",", ",999,") for r in rows)]))
    line = f"fleet {RECORDS} --prices areas.csv --out a.json --price-column"
    assert "so 'NO2 (EUR/MWh)' is read" in run(f"{line} no2")
    np.testing.assert_array_equal(load_game("a.json").c, build_fleet(RECORDS, PRICES).game.c)
    for words, cause in [("EUR", "may mean 'NO20"), ("NO", "Unknown column"), ("?", "Unknown")]:
        with pytest.raises(InputError, match=cause):
            run(f"{line} {words}")


def test_a_header_is_never_read_as_markup_or_as_an_escape():
    Path("odd.csv").write_text(Path(RECORDS).read_text().replace("Energy", "[/red]\x1b[31m Energy"))
    output = run("inspect odd.csv")
    assert "[/red]" in output
    assert "\x1b" not in output


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--out a.json --start 2030-01-01", "No stay"),
        ("--out a.json --nights --limit 40", "Drop --limit or --nights"),
        ("--out a.json --picture a.gif", "--picture"),
        ("--out a.png --picture a.png", "both"),
        ("--out nowhere/a.json", "folder"),
        (f"--out {RECORDS}", "overwrite"),
        ("--out a.json --price-unit EUR/MWh", "--prices"),
        ("--out a.json --base-load-scale 2", "--base-load"),
        (f"--out a.json --prices {PRICES} --price-option decimel=,", "Did you mean 'decimal'"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(options, cause):
    Path("a.json").write_text("the earlier game")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match=cause):
        run(f"fleet {RECORDS} {options}")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_picture_draws_each_load_on_top_of_the_base_load():
    built = build_fleet(RECORDS, PRICES, LOAD)
    outcomes = built.outcomes()
    base, *loads = (
        patch.get_data().values for patch in draw_fleet(built, outcomes).axes[0].patches
    )
    for drawn, outcome in zip(loads, outcomes.values(), strict=True):
        np.testing.assert_allclose(drawn - base, outcome.actions.sum(0), atol=1e-9)
