"""Meters', markets' and chargers' exports: none of a file is lost or misread in silence."""

import datetime as dt
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_file, read_load, read_prices, read_records

HOUR = dt.timedelta(hours=1)
TIMES = [dt.datetime(2024, 3, 14) + hour * HOUR for hour in range(48)]
VALUES = [1.25 + hour * 7 % 11 for hour in range(48)]
PAIRS = list(zip(TIMES, VALUES, strict=True))
STAY = ("start,end,kWh", "2024-03-14 18:00,2024-03-15 06:00,20")


def lines(spell=lambda time, value: f"{time},{value}", pairs=PAIRS):
    return [spell(time, value) for time, value in pairs]


def assert_holds(series, times=TIMES, values=VALUES, rows=None):
    """`rows` of data in the file must each be used or counted."""
    assert list(series.intervals["start"].dt.tz_localize(None)) == times
    assert list(series.intervals["value"]) == pytest.approx(values)
    assert rows in (None, len(times) + sum(series.skipped.values()))


def warns(found, words):
    return any(words in warning for warning in found.warnings)


def test_of_tables_for_the_same_times_one_is_read_and_the_others_are_named(write):
    tables = [
        ["Kind: energy, real, in total", "time,kWh", *lines(lambda t, v, k=k: f"{t},{v + k}")]
        for k in range(3)
    ]
    path = write(*tables[0], *tables[1], *tables[2])
    assert_holds(first := read_load(path), rows=144)
    assert warns(first, "rows 52, 102")
    assert_holds(read_load(path, Hints(header_row=52)), values=np.add(VALUES, 1), rows=144)


def test_pages_under_one_header_are_all_read(write):
    pages = [["Energy report, by period", "time,kWh", *lines()[k : k + 16]] for k in (0, 16, 32)]
    assert_holds(read_load(write(*pages[0], *pages[1], *pages[2])), rows=48)


def test_an_unlike_table_far_down_is_not_read_under_the_first_header(write):
    times = [TIMES[0] + hour * HOUR for hour in range(3000)]
    values = [1.5 + hour % 5 for hour in range(3000)]
    first = lines(pairs=zip(times, values, strict=True))
    path = write("time,kW", *first, "", "time,Export (kW)", *lines())
    assert_holds(series := read_load(path), times, values, rows=3048)
    assert warns(series, "row 3003")
    assert_holds(read_load(path, Hints(header_row=3003)), rows=3048)


def test_a_second_row_of_names_opens_no_table_and_a_plus_may_be_in_a_name(write):
    path = write("Date,Time (UTC+1),kW", "Datum,Zeit,Last", *lines(lambda t, v: f"{t:%F,%R},{v}"))
    assert_holds(read_load(path, Hints(header_row=1, start_column="Date+Time (UTC+1)")))


def test_quarters_from_00_15_to_a_full_hour_are_ends(write):
    starts = [TIMES[0] + quarter * HOUR / 4 for quarter in range(48)]
    rows = lines(lambda t, v: f"{t + HOUR / 4},{v}", zip(starts, VALUES, strict=True))
    assert_holds(read_load(write("time,kW", *rows)), starts)


def test_filters_on_several_columns_all_hold_and_registers_are_added(write):
    rows = [
        f"{time},{meter},{register},{share * value}"
        for time, value in PAIRS
        for meter in "AB"
        for register, share in (("high", 0.5), ("low", 0.5), ("export", 3))
    ]
    path = write("time,meter,register,kWh", *rows)
    where = ["meter=A", "register=high", "register=low"]
    assert Hints().with_settings(f"where={each}" for each in where) == Hints(where=where)
    assert_holds(read_load(path, Hints(where=where)), rows=288)
    with pytest.raises(InputError, match="no row has 'register=lwo'"):
        read_load(path, Hints(where=["register=high", "register=lwo"]))


def test_the_prices_of_two_areas_are_never_added(write):
    rows = [f"{time},{area},{value}" for time, value in PAIRS for area in "AB"]
    series = read_prices(write("time,area,EUR/MWh", *rows), Hints(where=["area=A", "area=B"]))
    assert warns(series, "Several rows")


def test_columns_are_added_if_they_share_a_unit(write):
    rows = lines(lambda t, v: f"{t},{v},,1" if t.hour < 7 else f"{t},0,{v},1")
    path = write("time,night (kWh),day (kWh),other (Wh)", *rows)
    assert_holds(read_load(path, Hints(column="night+day")))
    with pytest.raises(InputError, match="differ in unit"):
        read_load(path, Hints(column="2+4"))
    records = write("start,end,peak kWh,off-peak kWh", f"{STAY[1]},2.5")
    assert list(read_records(records, Hints(column="3+4")).stays["energy_kwh"]) == [22.5]


def test_parquet_keeps_its_zone_and_its_checksums_are_read(tmp_path):
    times = pd.date_range("2024-03-09", periods=48, freq="h", tz="America/Halifax")
    frame, path = pd.DataFrame({"time": times, "kW": VALUES}), tmp_path / "load.parquet"
    frame.to_parquet(path, compression=None, write_page_checksum=True)
    assert str(read_load(path).intervals["start"].dt.tz) == "America/Halifax"
    old, new = (np.float64(value).tobytes() for value in (VALUES[1], 99))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match="checksum"):
        read_load(path)


@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_is_read_as_its_rises(write, order):
    totals = list(zip([*TIMES, TIMES[-1] + HOUR], np.cumsum([700, *VALUES]), strict=True))
    path = write("time,Import (kWh)", *lines(pairs=totals[::order]))
    assert_holds(read_load(path), rows=49)
    assert read_load(path, Hints(running_total="no")).intervals["value"].min() == 700
    short = write("time,Import (kWh)", *lines(pairs=totals[:4]))
    assert_holds(read_load(short, Hints(running_total="yes")), TIMES[:3], VALUES[:3])


def test_a_total_that_drops_out_or_starts_again_makes_no_spike(write):
    totals = np.cumsum(VALUES) + 90_000
    totals[10], totals[30:] = 0, totals[30:] - totals[30] + 5
    path = write("time,kWh", *lines(pairs=zip(TIMES, totals, strict=True)))
    series = read_load(path)
    assert series.intervals["value"].sum() == sum(VALUES[1:]) - VALUES[30]
    assert len(series.intervals) + sum(series.skipped.values()) == 48


@pytest.mark.parametrize(
    ("header", "unit", "multiple"),
    [
        ("需要(万kW)", "kW", 1e4),
        ("電力量(千kWh)", "kWh", 1e3),
        ("Load (10 MW)", "MW", 10),
        ("Energy ('000 kWh)", "kWh", 1e3),
        ("Energy [0.1 kWh]", "kWh", 0.1),
        ("Load (kW x 1000)", "kW", 1e3),
        ("Verbrauch in Mio. kWh", "kWh", 1e6),
        ("Energy (kWh in thousands)", "kWh", 1e3),
        ("Price (EUR/100 kWh)", "EUR/kWh", 0.01),
        ("Price (1000 VND/kWh)", "VND/kWh", 1e3),
        ("Energy (1/10 kWh)", "kWh", 0.1),
        ("Meter 10 (kWh)", "kWh", 1),
        ("Steel mill kWh", "kWh", 1),
        ("Solar (10 kW)", None, 1),
        ("Price ($/MWh)", "$/MWh", 1),
        ("Price (A$/MWh)", "AUD/MWh", 1),
        ("Price (US$/MWh)", "USD/MWh", 1),
        ("Price (NZD $/MWh)", "NZD/MWh", 1),
    ],
)
def test_a_unit_keeps_its_multiplier_and_its_own_money(write, header, unit, multiple):
    series = read_file(write(f"time,{header}", *lines()))
    assert_holds(series, values=np.multiply(VALUES, multiple))
    assert series.unit == unit


def workbook(path, rows, formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, spelling in formats.items():
        book.active[cell].number_format = spelling
    book.save(path)
    return path


def test_24_00_marks_ends_in_a_workbook_and_in_part_of_a_day(tmp_path):
    rows = [(f"{t:%F}", (t.hour + 1) / 24, v) for t, v in PAIRS[9:30]]
    formats = {f"B{row}": "hh:mm" for row in range(2, 23)}
    path = workbook(tmp_path / "a.xlsx", [("date", "time", "kW"), *rows], formats)
    assert_holds(read_load(path), TIMES[9:30], VALUES[9:30])


@pytest.mark.parametrize(("number", "spelling"), [(1.7e9, "[h]:mm"), (-1e20, "yyyy-mm-dd")])
def test_a_huge_date_in_a_workbook_is_an_error_that_names_its_row(tmp_path, number, spelling):
    rows = [("time", "kW", "note"), PAIRS[0], (*PAIRS[1], number)]
    with pytest.raises(InputError, match="row 3 is formatted as a date"):
        read_load(workbook(tmp_path / "a.xlsx", rows, {"C3": spelling}))


def test_a_unix_midnight_beside_numbered_hours_is_a_local_date(write):
    rows = lines(lambda t, v: f"{(t - dt.datetime(1970, 1, 1)).days * 86400},{t.hour},{v}")
    assert_holds(read_load(write("date,hour,kW", *rows), Hints(timezone="Asia/Tokyo")))


def test_ids_are_no_values(write):
    rows = lines(lambda t, v: f"{t},735999100000000017,{t.day},3,{v}")
    assert_holds(read_file(write("time,Anläggning,Batch no,Typ,Antal", *rows)))
    with pytest.raises(InputError, match="'NO' or 'SE'"):
        read_file(write("time,NO,SE", *lines(lambda t, v: f"{t},{t.hour},{v}")))


def test_dates_swapped_up_to_the_12th_are_named_and_can_be_put_right(write):
    def spell(time):
        return f"{time:%Y-%d-%m %H:%M}" if time.day <= 12 else f"{time:%Y-%m-%d %H:%M}"

    starts = [dt.datetime(2024, 3, day, 20) for day in range(8, 17)]
    path = write(STAY[0], *(f"{spell(t)},{spell(t + 9 * HOUR)},9" for t in starts))
    assert warns(read_records(path), "--date-order swapped")
    stays = read_records(path, Hints(date_order="swapped")).stays
    assert list(stays["start"]) == starts
    assert set(stays["end"] - stays["start"]) == {9 * HOUR}
    times = [time - 48 * HOUR for time in TIMES]
    path = write("time,kW", *(f"{spell(t)},{v}" for t, v in zip(times, VALUES, strict=True)))
    assert warns(read_load(path), "date-order=swapped")
    assert_holds(read_load(path, Hints(date_order="swapped")), times)


@pytest.mark.parametrize(
    ("header", "spelling", "hints"),
    [
        ("Year,Month,Day,Hour,kW", "%Y,%m,%d,%H", {}),
        ("Tag,Monat,Jahr,Zeit,kW", "%d,%m,%y,%H:%M", {}),
        ("month,day,year,hour,minute,kW", "%b,%d,%Y,%H,%M", {}),
        ("", "%d,%m,%Y,%H:%M", {}),
        ("den,rok,mesic,cas,kW", "%d,%Y,%m,%H:%M", {"start_column": "rok+mesic+den+cas"}),
    ],
)
def test_a_date_may_be_split_over_columns(write, header, spelling, hints):
    path = write(header, *lines(lambda t, v: f"{t:{spelling}},{v}"))
    assert_holds(read_file(path, Hints(**hints)))


def test_blank_hours_stop_a_fleet_only_inside_its_window(write):
    future = [f"{time + 48 * HOUR},-" for time in TIMES]
    files = write(*STAY), write("time,EUR/MWh", *lines(), *future)
    assert build_fleet(*files).game.n_agents == 1
    with pytest.raises(InputError, match="gap in the window"):
        build_fleet(*files, start="2024-03-14", hours=48)


@pytest.mark.parametrize("name", ["Charged power/kwh", "Energy used / kWh", "Verbrauch/kWh"])
def test_a_stroke_may_set_off_the_unit(write, name):
    path = write(f"start,end,{name},Rupees/kWh", f"{STAY[1]},7")
    assert list(read_records(path).stays["energy_kwh"]) == [20]


def test_of_one_quantity_at_two_steps_the_finer_is_read(write):
    sums = np.reshape(VALUES, (-1, 4)).sum(axis=1)
    rows = [f"{t},{sums[k // 4] if k % 4 == 3 else ''},{v}" for k, (t, v) in enumerate(PAIRS)]
    assert_holds(read_load(write("time,kWh,kWh", *rows)))
    with pytest.raises(InputError, match=r"column 2.*column 3"):
        read_load(write("time,kWh,kWh", *lines(lambda t, v: f"{t},{t.hour % 5},{v}")))


def test_the_rows_of_a_stay_are_gathered_by_its_id(write):
    rows = ("7,2024-03-14 18:00,,", "8,2024-03-14 19:00,,", "8,,2024-03-14 21:00,5.5")
    records = read_records(write("Session,start,end,kWh", *rows, "7,,2024-03-15 06:00,20"))
    assert list(records.stays["energy_kwh"]) == [20, 5.5]
    assert list(records.stays["end"].dt.hour) == [6, 21]
    assert (records.rows, sum(records.skipped.values())) == (4, 2)


def test_an_object_is_one_stay_unless_it_lists_stays(write):
    stay = {"start": "2024-03-14T18:00", "end": "2024-03-15T06:00", "kwh": 20}
    detail = {"tariffs": [{"updated": "2024-01-01T00:00", "price": 0.3}]}
    assert len(read_records(write(json.dumps({"data": stay | detail}))).stays) == 1
    report = stay | {"kwh": 40, "sessions": [stay, stay]}
    assert list(read_records(write(json.dumps(report))).stays["energy_kwh"]) == [20, 20]


def test_nem12_is_read_a_channel_at_a_time(write):
    def channel(name, unit, values):
        halves = np.repeat(values, 2).reshape(2, 48).astype(str)
        days = [f"300,2024031{4 + k},{','.join(day)},A,,,," for k, day in enumerate(halves)]
        return [f"200,4000000001,E1B1,1,{name},N1,M1,{unit},30,", *days, "500,O,S1,,"]

    rows = ["100,NEM12,202403200400,A,B", *channel("B1", "WH", [5] * 48)]
    rows += [*channel("E1", "KWH", VALUES), "900"]
    series = read_load(write(*rows), Hints(where="channel=E1"))
    assert list(series.intervals["value"][::2]) == VALUES
    assert list(series.intervals["start"][::2]) == TIMES
    assert (series.unit, series.step_minutes) == ("kWh", 30)
    with pytest.raises(InputError, match="row 3 does not hold the 48 values"):
        read_load(write(*rows[:2], rows[2].replace(",5,", ",", 1)))


def test_xml_takes_the_steps_of_json(write):
    rows = lines(lambda t, v: f'<m:price at="{t:%FT%R}" unit="EUR/MWh">{v}</m:price>')
    assert_holds(series := read_prices(write('<m:all xmlns:m="urn:m">', *rows, "</m:all>")))
    assert series.unit == "EUR/MWh"
    points = lines(lambda t, v: f"<Point><position>{t.hour + 1}</position><p>{v}</p></Point>")
    days = [
        f"<Period><start>{TIMES[k]:%FT%RZ}</start>{''.join(points[k : k + 24])}</Period>"
        for k in (0, 24)
    ]
    assert_holds(
        read_prices(write("<D><all><start>2024-03-01T00:00Z</start></all>", *days, "</D>"))
    )
    with pytest.raises(InputError, match="entities are not read"):
        read_file(write('<!DOCTYPE a [<!ENTITY b "1">]><a>&b;</a>'))


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on memory is Linux's")
def test_a_file_that_does_not_fit_in_memory_is_an_error(write):
    code = """
import resource, sys, psutil
from nash_env.fleets import read_prices
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 30_000_000,) * 2)
read_prices(sys.argv[1])
"""
    path = write(json.dumps([{"time": "2024-03-14T00:00", "price": 1.5}] * 200_000))
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert f"InputError: {path.name}: the file does not fit" in run.stderr
