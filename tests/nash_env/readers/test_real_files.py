"""Publishers' own files, against figures that were worked out without this reader."""

import json
import re

import numpy as np
import pytest

from nash_env import InputError, load_game
from nash_env.fleets import Hints, build_fleet, read_file


def known(shared, name):
    """Return the cells of a file's row in the notes that come with the files."""
    notes = (shared / "data" / "README.md").read_text("utf-8")
    return re.search(rf"^\| {re.escape(name)} \| (.*)", notes, re.MULTILINE)[1].split(" | ")


@pytest.mark.parametrize(
    "name",
    ["trondheim.csv", "norway-sites.csv", "boulder.csv", "perth.csv", "dundee.csv", "epfl.xlsx"],
)
def test_real_records_give_their_known_figures(shared, name):
    rows, valid, energy, first_start, _ = known(shared, name)
    found = read_file(shared / "data" / name).summary()
    assert (found["rows"], found["valid"]) == (int(rows), int(valid))
    assert found["first_start"][:16] == first_start[:16].replace(" ", "T")
    assert found["energy_kwh"] == pytest.approx(float(energy), abs=1e-3)
    assert sum(found["skipped"].values()) == int(rows) - int(valid)
    swapped = any("Day and month" in warning for warning in found["warnings"])
    assert swapped == (name in ("dundee.csv", "perth.csv"))


@pytest.mark.parametrize("name", ["energinet-prices.csv", "smard-load.csv"])
def test_real_series_give_their_known_figures(shared, name):
    column, values, step, mean, _ = known(shared, name)
    found = read_file(shared / "data" / name, Hints(column=column.split("`")[1])).summary()
    assert (found["values"], found["step_minutes"]) == (int(values), int(step.split()[0]))
    assert found["mean"] == pytest.approx(float(mean), abs=1e-4)
    assert not any("gap" in warning or "Several" in warning for warning in found["warnings"])


@pytest.mark.parametrize("batch", ["layouts", "more-layouts"])
def test_each_layout_of_a_real_export_gives_its_expected_reading(shared, batch):
    folder = shared / "data" / batch
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        if expected.get("stop_is_right"):
            with pytest.raises(InputError, match="--column"):
                read_file(folder / name)
            continue
        flags = expected.get("flags", [])
        flags += ["--date-order", "swapped"] * ("swapped" in name)
        settings = [
            f"{flag[2:]}={value}" for flag, value in zip(flags[::2], flags[1::2], strict=True)
        ]
        found = read_file(folder / name, Hints().with_settings(settings)).summary()
        for key in expected.keys() - {"flags", "note", "comment", "fleet_flags"}:
            assert found[key] == pytest.approx(expected[key], abs=1e-6), (name, key)


def test_a_choice_among_real_loads_is_left_to_the_user(shared):
    with pytest.raises(InputError, match="--column"):
        read_file(shared / "data" / "smard-load.csv")


def night(shared, **options):
    data = shared / "data"
    return build_fleet(
        data / "trondheim.csv", data / "energinet-prices.csv", start="2019-12-20T12:00", **options
    )


def test_the_reference_night_is_rebuilt(shared):
    fleet = night(shared)
    reference = load_game(shared / "reference" / "trondheim-night.game.json")
    for name in ("Q", "C", "c", "energy"):
        np.testing.assert_allclose(getattr(fleet.game, name), getattr(reference, name), atol=1e-8)
    np.testing.assert_allclose(fleet.game.upper, reference.upper, atol=1e-3)
    assert fleet.game.start == reference.start
    outcomes = fleet.outcomes()
    notes = (shared / "reference" / "README.md").read_text("utf-8")
    peaks = re.search(r"peak is ([\d.]+) kW.*?and ([\d.]+) kW", notes, re.DOTALL).groups()
    for name, peak in zip(("charge on arrival", "equilibrium"), peaks, strict=True):
        assert outcomes[name].peak_kw == pytest.approx(float(peak), abs=0.005)


def test_quarter_hours_add_up_to_the_hours_of_the_reference_night(shared):
    hourly, fine = night(shared), night(shared, period=15)
    np.testing.assert_allclose(
        fine.game.upper.reshape(-1, 24, 4).sum(2), hourly.game.upper, atol=1e-3
    )
    outcomes = fine.outcomes()
    assert outcomes["social optimum"].cost <= outcomes["equilibrium"].cost
