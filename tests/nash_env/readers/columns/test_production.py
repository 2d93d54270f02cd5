"""What a site produces is never added to its load in silence."""

import numpy as np
import pytest
from known_load import KW, STAY, TIMES

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_load

ROOF = KW[::-1] / 3
WORDS = ["PV production", "Export", "Solar", "Einspeisung", "Injectie", "Generation", "Produksjon"]
WORDS += ["Wind", "Rücklieferung", "Såld el", "Excedentes"]


def site_load(write, load, **hints):
    fleet = build_fleet(write(*STAY), base_load=read_load(load, Hints(**hints)), start="2025-01-13")
    return fleet.base_load_kw


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize("layout", ["alone", "columns", "rows", "rows by turns"])
def test_production_is_never_added_to_a_load_unasked(write, word, layout):
    hints, used = {}, KW
    if layout == "alone":
        used, rows = 0, [f"time,{word} (kW)", *map("{},{}".format, TIMES, ROOF)]
    elif layout == "columns":
        rows = [f"time,Meter (kW),{word} (kW)", *map("{},{},{}".format, TIMES, KW, ROOF)]
        hints = {"column": "2+3"}
    else:
        rows = ["time,kind,kW", *(f"{t},Import,{kw}" for t, kw in zip(TIMES, KW, strict=True))]
        rows += [f"{t},{word},{kw}" for t, kw in zip(TIMES, ROOF, strict=True)]
        hints = {"where": ["kind=Import", f"kind={word}"]}
    made = ROOF
    if layout == "rows by turns":
        rows, hints = [rows[0], *rows[1:49:2], *rows[50::2]], {}
        used, made = KW * (TIMES.hour % 2 == 0), ROOF * (TIMES.hour % 2)
    path = write(*rows)
    with pytest.raises(InputError, match=f"'{word}.*production=subtract"):
        site_load(write, path, **hints)
    for choice, sign in (("subtract", -1), ("add", 1)):
        found = site_load(write, path, production=choice, **hints)
        np.testing.assert_allclose(found, (used + sign * made)[12:36], atol=1e-9)


@pytest.mark.parametrize(
    ("header", "sign"), [("Load without PV (kW)", 1), ("Import/Export (kW)", 1), ("PV (kW)", -1)]
)
def test_a_net_load_or_production_with_its_sign_needs_no_flag(write, header, sign):
    path = write(f"time,{header}", *map("{},{}".format, TIMES, sign * KW))
    np.testing.assert_allclose(site_load(write, path), sign * KW[12:36])


@pytest.mark.parametrize("name", ["A-", "1-1:2.29.0", "1-0:2.8.0"])
def test_a_meters_code_for_export_is_production(write, name):
    rows = (f"{time},{kw},{roof}" for time, kw, roof in zip(TIMES, KW, ROOF, strict=True))
    with pytest.raises(InputError, match="production=subtract"):
        read_load(write(f"Time,Use (kW),{name} (kW)", *rows), Hints(column="2+3"))
