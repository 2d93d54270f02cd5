"""The column that holds a stay's energy."""

import numpy as np
import pandas as pd
import pytest

from nash_env.fleets import read_records

STARTS = pd.date_range("2025-01-13 18:00", periods=9, freq="D")
ENERGIES = 5.25 + np.arange(9) * 7 % 11


def records(write, header, spell):
    ends = STARTS + pd.Timedelta(hours=9)
    rows = [f"{a};{b};{spell(k)}" for k, (a, b) in enumerate(zip(STARTS, ends, strict=True))]
    return read_records(write(f"Start;End;{header}", *rows))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        *(("Energy", f"{mark}{{}} kWh") for mark in ("~ ", "~", "≈ ", "ca. ", "approx. ")),
        *((f"kwhTotal;{rate}", "{};150") for rate in ("WhKm", "Wh/mi", "Consumption kWh/100km")),
        *((f"{name} / kWh;Total / EUR", "{};3") for name in ("Delivered amount", "Energy total")),
        ("Energy (kWh);Energy tax / kWh", "{};3"),
    ],
)
def test_an_energy_is_told_from_rates_and_read_when_approximate(write, header, spelling):
    found = records(write, header, lambda k: spelling.format(ENERGIES[k]))
    assert list(found.stays["energy_kwh"]) == list(ENERGIES)


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize(
    "meter_names", ["Meter start;Meter stop", "Anfangszählerstand;Endzählerstand"]
)
def test_an_energy_that_its_meter_contradicts_is_warned_of(write, meter_names, scale):
    readings = scale * (800 + np.r_[0, ENERGIES].cumsum())

    def warnings(wrong_rows):
        def spell(k):
            return f"{readings[k]};{readings[k + 1]};{ENERGIES[k] + 4 * (k in wrong_rows)}"

        return records(write, f"{meter_names};Energy (kWh)", spell).warnings

    assert not warnings([])
    assert "rise of the meter: rows 4, 7." in warnings([2, 5])[0]
