"""What `fleet` and a comparison say of a site's peak is held against its own nights."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_bench
import nash_env
from nash_env.fleets import build_fleet, write_sample


def stays_file(folder, day_cars, night_cars):
    rows = ["Start,End,Energy (kWh)"]
    for day in range(10, 28):
        rows += [f"2025-01-{day} 09:00,2025-01-{day} 17:00,18"] * day_cars
        rows += [f"2025-01-{day} 18:00,2025-01-{day + 1} 07:00,13"] * night_cars
    (folder / "stays.csv").write_text("\n".join(rows))
    return folder / "stays.csv"


@pytest.mark.parametrize("nights", [False, True])
@pytest.mark.parametrize(
    ("day_cars", "night_cars", "start", "is_distorted"),
    [(4, 6, "12:00", True), (0, 6, "12:00", False), (1, 6, "00:00", True), (4, 6, "08:00", False)],
)
def test_an_edge_that_distorts_the_peak_gets_a_warning(
    day_cars, night_cars, start, is_distorted, nights, tmp_path
):
    file = stays_file(tmp_path, day_cars, night_cars)
    fleet = build_fleet(file, nights=nights, start=f"2025-01-15T{start}")
    assert any("distorts the peaks" in warning for warning in fleet.warnings) == is_distorted


def test_the_files_own_peaks_are_those_of_its_replay(tmp_path):
    records, prices, _ = write_sample(tmp_path, nights=30)
    outcomes = build_fleet(records, prices, nights=True, period=15).outcomes(rules=True)
    with pytest.warns(UserWarning, match="Skipped"):
        table = nash_bench.replay(records, prices, learners=["arrival", "flat"], seeds=1)
    peaks = table.set_index("learner")["peak_kw"]
    assert_allclose(outcomes["charge on arrival"].file_peaks_kw, peaks["arrival"])
    assert_allclose(outcomes["spread evenly"].file_peaks_kw, peaks["flat"])


def test_regular_drivers_make_the_files_bad_nights_worse_than_the_models(tmp_path, cli):
    rows = ["Start,End,Energy (kWh)"]
    for day in range(1, 29):  # twenty cars come on Mondays, and one on other days
        rows += [f"2025-01-{day:02} 18:00,2025-01-{day:02} 19:00,7.2"] * (20 if day % 7 == 6 else 1)
    (tmp_path / "stays.csv").write_text("\n".join(rows))
    _, out, _ = cli("fleet", "stays.csv", "--nights", "--out", "g.json")
    for way in ("charge on arrival", "equilibrium"):
        line = next(line for line in out.splitlines() if line.startswith(way))
        _, modelled, in_the_file = map(float, line.removeprefix(way).split()[:3])
        assert modelled < 60
        assert in_the_file == 144
    assert "a mean over a period of 60 minutes" in out


@pytest.mark.parametrize(
    "options",
    [{}, {"nights": True}, {"days": 4, "rounds_per_day": 2, "test_days": 1}, {"limit": 90}],
)
def test_a_comparisons_peaks_hold_each_days_base_load_and_the_worst_night(options, tmp_path):
    fleet = build_fleet(*write_sample(tmp_path), period=30, **options)
    nash_env.save_game(fleet.game, file := tmp_path / "site.json")
    assert json.loads(file.read_text())["format"] == 4
    table = nash_bench.compare(
        file, "arrival", 9, 1, measure_at=range(10), keep_actions=True, out=tmp_path / "out"
    )
    played = np.array(table["played"][1:].tolist())
    bases = fleet.days[np.arange(9) // 2 % 3, 1] if "days" in options else fleet.base_load_kw
    peaks_kw = (2 * played.sum(1) + bases).max(1)
    assert_allclose(2 * table["played_peak"][1:], peaks_kw.cumsum() / np.arange(1, 10))
    assert_allclose(2 * table["worst_peak"][1:], np.maximum.accumulate(peaks_kw))
    run = json.loads((tmp_path / "out/runs/case0-learner0-seed0.json").read_text())["run"]
    for measure in ("played_peak", "worst_peak"):
        assert_allclose(run["yardsticks"]["arrival"][measure][1:], table[measure][1:], rtol=1e-6)
    text = (tmp_path / "out/table.md").read_text("utf-8")
    header, _, row = (line.split("|") for line in text.split("learning cost")[1].split("\n")[2:5])
    assert float(row[header.index(" Worst peak (kW) ")]) == pytest.approx(peaks_kw.max(), abs=0.01)
    assert "a mean over 30 minutes" in text


@pytest.mark.parametrize("options", [{}, {"nights": True}, {"limit": 90}])
def test_one_day_of_a_season_has_that_days_base_load(options, tmp_path):
    fleet = build_fleet(*write_sample(tmp_path), days=4, test_days=1, **options)
    games = [*map(fleet.game.day, range(3)), fleet.game.test_day(0)]
    assert_allclose([game.plain.base_load for game in games], fleet.days[:, 1])
    assert_allclose(fleet.window_game.plain.base_load, fleet.base_load_kw)


def test_a_base_load_changes_no_cost_and_must_fit_the_periods():
    cars = 1.0, 1.0, [0, 1], 6.0, [2, 4]
    with_base = nash_env.ChargingGame(*cars, base_load=[5, 0])
    assert_allclose(
        nash_env.solve(with_base).actions, nash_env.solve(nash_env.ChargingGame(*cars)).actions
    )
    for odd in (3.0, [1, 2, 3], [[[1, 2]]], [np.nan, 1], np.zeros((0, 2))):
        with pytest.raises(nash_env.InputError, match="base_load"):
            nash_env.ChargingGame(*cars, base_load=odd)
