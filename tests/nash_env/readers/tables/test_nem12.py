"""NEM12 files are read as AEMO's specification says, or refused."""

import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
from known_load import HOURS, KW, OPENING, STAY, assert_load, written

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_load
from nash_env.readers.tables import nem12


def channel(kw=KW, suffix="E1", unit="kWh", minutes=30, nmi="4000000001", quality="A", updated=""):
    days = written(kw, unit, minutes).reshape(-1, 1440 // minutes)
    rows = [f"200,{nmi},E1B1,1,{suffix},N1,M1,{unit},{minutes},"]
    for number, day in enumerate(days):
        values = ",".join(np.format_float_positional(value, 12, trim="-") for value in day)
        rows.append(f"300,{20250113 + number},{values},{quality},,,{updated},")
    return rows


def nem12_file(*rows):
    return "100,NEM12,202501200400,A,B", *rows, "900"


@pytest.mark.parametrize("unit", nem12.UNITS)
@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_nem12_gives_the_load_in_every_unit_and_at_every_step(write, unit, minutes):
    path = write(*nem12_file(*channel(unit=unit.upper(), minutes=minutes)))
    assert_load(read_load(path), KW)


@pytest.mark.parametrize("zone", [None, "UTC", "Australia/Sydney", "Australia/Adelaide"])
def test_nem12_keeps_to_market_time_in_every_zone(write, zone):
    path = write(*nem12_file(*channel()))
    assert_load(read_load(path, Hints(timezone=zone)), KW)
    if zone is None:
        with pytest.raises(InputError, match=r"UTC\+10:00.*--timezone"):
            build_fleet(write(*STAY), base_load=path)
        return
    start = (OPENING + pd.Timedelta(hours=12)).tz_convert(zone)
    stay = write("start,end,kWh", f"{start:%F %R},{start + pd.Timedelta(hours=9):%F %R},20")
    for load in (path, read_load(path)):
        fleet = build_fleet(stay, base_load=load, timezone=zone, start=f"{start:%FT%R}")
        np.testing.assert_allclose(fleet.base_load_kw, KW[12:36])


def test_nem12_meets_stays_that_state_their_own_zone(write):
    stay = write("start,end,kWh", "2025-01-13T18:00+11:00,2025-01-14T06:00+11:00,20")
    fleet = build_fleet(stay, base_load=write(*nem12_file(*channel())), start="2025-01-13")
    np.testing.assert_allclose(fleet.base_load_kw, KW[11:35])


@pytest.mark.parametrize("letter", [*nem12.EXPORT_CHANNELS, "E", "D", "N"])
@pytest.mark.parametrize("steps", list(itertools.product([5, 30], [15, 30])))
@pytest.mark.parametrize("unit", ["kWh", "kW"])
def test_nem12_channels_add_up_to_the_net_load(write, letter, steps, unit):
    other = KW[::-1] / 3
    rows = channel(unit=unit, minutes=steps[0]) + channel(other, f"{letter}2", unit, steps[1])
    path, sign = write(*nem12_file(*rows)), -1 if letter in "ABC" else 1
    both = read_load(path, Hints(where=["channel=E1", f"channel={letter}2"]))
    assert_load(both, KW + sign * other)
    assert_load(read_load(path, Hints(where=f"channel={letter}2")), sign * other)
    with pytest.raises(InputError, match="several rows for"):
        build_fleet(write(*STAY), base_load=path, timezone="Australia/Brisbane")


@pytest.mark.parametrize("quality", [nem12.ACTUAL, *nem12.ESTIMATED, nem12.NULL])
@pytest.mark.parametrize("hours", [(0, 3), (10, 11), (20, 24)])
def test_nem12_intervals_of_no_quality_are_gaps_also_in_a_sum(write, quality, hours):
    first, last = 2 * hours[0] + 1, 2 * hours[1]
    header, day, next_day = channel()
    events = ["400,1,48,A,,", f"400,{first},{last},{quality}{'14' * (quality in 'EFS')},,"]
    rows = [header, day.replace(",A,", ",V,"), *events, next_day, *channel(suffix="E2")]
    path, expected = write(*nem12_file(*rows)), KW.copy()
    if quality == nem12.NULL:
        expected[slice(*hours)] = np.nan
    assert_load(alone := read_load(path, Hints(where="channel=E1")), expected)
    assert_load(read_load(path, Hints(where=["channel=E1", "channel=E2"])), 2 * expected)
    assert any("estimates" in text for text in alone.warnings) == (quality in nem12.ESTIMATED)


def test_nem12_takes_the_last_update_and_only_real_energy(write):
    rows = channel(updated="20250120000000") + channel(2 * KW, updated="20250116000000")
    reactive = [row.replace("kWh", "kVArh") for row in channel(suffix="Q1")]
    series = read_load(write(*nem12_file(*reactive, *rows)))
    assert_load(series, KW)
    assert series.skipped == {"replaced by a later update": 96, "not real energy or power": 96}


def test_nem12_is_no_running_total_and_is_found_in_a_workbook(write, tmp_path):
    rising = 100 + np.arange(HOURS) ** 1.5 / 1000
    assert_load(read_load(write(*nem12_file(*channel(rising, minutes=60)))), rising)
    book = openpyxl.Workbook()
    for row in nem12_file(*channel(suffix="B1")):
        book.active.append([float(c) if c[:1].isdecimal() else c for c in row.split(",")])
    book.save(tmp_path / "meter.xlsx")
    assert_load(read_load(tmp_path / "meter.xlsx"), -KW)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["100,NEM13,202501200400,A,B", "250,4000000001,11,1,11,11,M1,E"], "no intervals"),
        ([*channel(), "400,40,49,N,,"], "from 1 to 48"),
        ([*channel(), channel()[0], "400,1,48,N,,"], "no NEM12 record that can stand there"),
        ([row.replace("kWh", "V") for row in channel()], "no day of real energy"),
    ],
)
def test_nem12_that_breaks_its_rules_is_refused(write, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_load(write(*rows))


def test_a_channel_that_ends_early_or_is_all_null_leaves_a_gap_in_the_sum(write):
    both, sent = Hints(where=["channel=E1", "channel=B1"]), channel(KW / 2, "B1")
    expected = np.where(np.arange(HOURS) < 24, KW / 2, np.nan)
    assert_load(read_load(write(*nem12_file(*channel()[:2], *sent)), both), expected)
    with pytest.raises(InputError, match="no value in one of the channels"):
        read_load(write(*nem12_file(*channel(quality="N"), *sent)), both)
