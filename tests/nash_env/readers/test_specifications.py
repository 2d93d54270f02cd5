"""A format that we name is read as its specification says, or the file is refused.

One known load is written in every way that the readers' own tables allow, and must come back.
"""

import datetime as dt
import itertools
import json
import re
import zoneinfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nash_env import InputError
from nash_env.fleets import Hints, build_fleet, read_file, read_load, read_prices, read_records
from nash_env.readers.cells import zones
from nash_env.readers.tables import entsoe, green_button, nem12

#: 13 January 2025 begins in Australia's market time, which is summer in Sydney.
OPENING = pd.Timestamp("2025-01-13T00:00+10:00")
HOURS = 48
#: The true load of each hour, in kW. It repeats values, as prices do.
KW = np.array([2.4 + 1.2 * (7 * (hour // 2) % 5) for hour in range(HOURS)])
KILO = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
STAY = ("start,end,kWh", "2025-01-13 18:00,2025-01-14 06:00,20")


def written(kw, unit, minutes):
    """Return the values that a meter writes for an hourly load, in this unit and at this step."""
    values = np.repeat(kw, 60 // minutes) / KILO[unit.lower().removesuffix("h")]
    return values * minutes / 60 if unit.lower().endswith("h") else values


def kw_by_minute(series, opening=OPENING):
    """Return what a series says of each minute of the two days, with NaN in a gap."""
    found, unit = np.full(60 * HOURS, np.nan), series.unit.lower()
    for start, minutes, value in series.intervals.itertuples(index=False):
        start = start if start.tz else start.tz_localize(series.written_in)
        first = round((start - opening).total_seconds() / 60)
        kw = value * KILO[unit.removesuffix("h")] * (60 / minutes if unit.endswith("h") else 1)
        assert np.isnan(found[first : first + round(minutes)]).all(), "two values for one time"
        found[first : first + round(minutes)] = kw
    return found


def assert_load(series, kw):
    np.testing.assert_allclose(kw_by_minute(series), np.repeat(kw, 60), rtol=1e-9, atol=1e-12)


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


def period(values, day=0, minutes=60, curve="A03", tag="price.amount", resolution=None):
    start = (OPENING + pd.Timedelta(days=day)).tz_convert("UTC")
    points = [
        f"<Point><position>{k + 1}</position><{tag}>{value:.12f}</{tag}></Point>"
        for k, value in enumerate(values)
        if curve != "A03" or k == 0 or value != values[k - 1]
    ]
    return (
        f"<curveType>{curve}</curveType><Period><timeInterval><start>{start:%FT%RZ}</start>"
        f"<end>{start + pd.Timedelta(days=1):%FT%RZ}</end></timeInterval>"
        f"<resolution>{resolution or f'PT{minutes}M'}</resolution>{''.join(points)}</Period>"
    )


PRICED = (
    '<in_Domain.mRID codingScheme="A01">10YXX-AREA-----1</in_Domain.mRID>'
    "<currency_Unit.name>EUR</currency_Unit.name>"
    "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
)


def market(*series):
    parts = [f"<TimeSeries><mRID>{k + 1}</mRID>{own}</TimeSeries>" for k, own in enumerate(series)]
    return (
        '<Publication_MarketDocument xmlns="urn:x"><createdDateTime>2025-02-01T00:00:00Z'
        f"</createdDateTime>{''.join(parts)}</Publication_MarketDocument>"
    )


@pytest.mark.parametrize("code", entsoe.UNITS)
@pytest.mark.parametrize("curve", [entsoe.FIXED_BLOCKS, entsoe.VARIABLE_BLOCKS])
@pytest.mark.parametrize("steps", [(60, 60), (15, 60), (60, 15), (30, 15)])
def test_entsoe_gives_each_period_its_own_resolution(write, code, curve, steps):
    unit = f"<quantity_Measure_Unit.name>{code}</quantity_Measure_Unit.name>"
    days = [
        unit + period(written(kw, entsoe.UNITS[code], step), day, step, curve, "quantity")
        for day, (kw, step) in enumerate(zip(KW.reshape(2, 24), steps, strict=True))
    ]
    assert_load(series := read_load(write(market(*days))), KW)
    assert not series.warnings


def test_entsoe_prices_hold_to_the_end_of_their_period_only_in_variable_blocks(write):
    flat = read_prices(write(market(PRICED + period([41.125] * 24))))
    assert (flat.unit, list(flat.intervals["value"])) == ("EUR/MWh", [41.125] * 24)
    one_point = period([41.125] * 24).replace("A03", "A01")
    assert len(read_file(write(market(PRICED + one_point))).intervals) == 1


def test_entsoe_series_for_the_same_times_are_told_apart_by_their_labels(write):
    name = "classificationSequence_AttributeInstanceComponent.position"
    first = f"{PRICED}<{name}>1</{name}>{period(KW[:24])}"
    second = f"{PRICED}<{name}>2</{name}>{period(np.repeat(KW[24:], 4) + 1, minutes=15)}"
    path = write(market(first, second))
    assert read_prices(path).layout["resolution"] == "PT60M, PT15M"
    with pytest.raises(InputError, match="several rows"):
        build_fleet(write(*STAY), path, timezone="Australia/Brisbane", start="2025-01-13T00:00")
    for where in ("resolution=PT60M", f"{name}=1"):
        found = read_prices(path, Hints(where=where)).intervals
        assert list(found["value"]) == pytest.approx(KW[:24])
        assert set(found["minutes"]) == {60}


@pytest.mark.parametrize(
    "labels",
    [
        "<inBiddingZone_Domain.mRID>10YXX</inBiddingZone_Domain.mRID>",
        "<MktPSRType><psrType>B16</psrType></MktPSRType>",
        *(f"<businessType>{code}</businessType>" for code in entsoe.GENERATING),
    ],
)
def test_entsoe_generation_is_no_load(write, labels):
    labels += "<quantity_Measure_Unit.name>KWT</quantity_Measure_Unit.name>"
    days = [labels + period(kw, day, tag="quantity") for day, kw in enumerate(KW.reshape(2, 24))]
    assert_load(read_load(write(market(*days))), -KW)


def test_entsoe_turned_into_json_is_read_alike(write):
    interval = {"start": "2025-01-12T14:00Z", "end": "2025-01-14T14:00Z"}
    points = [{"position": k + 1, "quantity": kw} for k, kw in enumerate(KW) if k % 2 == 0]
    series = {"curveType": "A03", "quantity_Measure_Unit.name": "KWT"}
    series["Period"] = {"timeInterval": interval, "resolution": "PT1H", "Point": points}
    assert_load(read_load(write(json.dumps({"GL_MarketDocument": {"TimeSeries": series}}))), KW)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (market(PRICED + period(KW[:24], curve="A02")), "curve type 'A02'"),
        (market(PRICED + period(KW[:1], resolution="P1D")), "resolution 'P1D'"),
        (market(PRICED + period(KW[:25], curve="A01")), "from 1 to 24"),
        (market(PRICED + period(KW[:24], resolution="PT50M")), "no whole number of steps"),
        (market().replace("</P", "<Reason><text>No data</text></Reason></P"), "'No data'"),
    ],
)
def test_entsoe_that_cannot_be_read_as_intervals_is_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_prices(write(text))


def meter(number, kw=KW, minutes=60, **codes):
    codes = {"uom": "72", "powerOfTenMultiplier": 0, "flowDirection": "1"} | codes
    unit = green_button.UNITS.get(codes["uom"], "Wh")
    values = written(kw, unit, minutes) / 10.0 ** codes["powerOfTenMultiplier"]
    readings = [
        f"<IntervalReading><cost>{k}</cost><timePeriod><duration>{60 * minutes}</duration>"
        f"<start>{int(OPENING.timestamp()) + 60 * minutes * k}</start></timePeriod>"
        f"<value>{round(value, 6):f}</value></IntervalReading>"
        for k, value in enumerate(values)
    ]
    kind = "".join(f"<e:{name}>{code}</e:{name}>" for name, code in codes.items())
    blocks = f"Point/1/MeterReading/{number}/IntervalBlock"
    return (
        f'<entry><link rel="up" href="{blocks}"/><content><IntervalBlock>{"".join(readings)}'
        f'</IntervalBlock></content></entry><entry><link rel="self" href="ReadingType/{number}"/>'
        f"<content><e:ReadingType>{kind}</e:ReadingType></content></entry>"
        f'<entry><link rel="related" href="{blocks}"/><link rel="related" '
        f'href="ReadingType/{number}"/><content><MeterReading/></content></entry>'
    )


def feed(*meters):
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="urn:e">{"".join(meters)}</feed>'


@pytest.mark.parametrize("uom", green_button.UNITS)
@pytest.mark.parametrize("flow", green_button.DIRECTIONS)
@pytest.mark.parametrize("power", [-3, 0, 3])
def test_green_button_states_its_unit_and_direction(write, uom, flow, power):
    own = meter(1, minutes=15, uom=uom, flowDirection=flow, powerOfTenMultiplier=power)
    assert_load(read_file(write(feed(own))), -KW if flow == "19" else KW)


def test_green_button_links_each_block_to_its_own_type(write):
    gas, peaks = meter(3, uom="169"), meter(4, uom="38", dataQualifier="8")
    sent = meter(2, KW[::-1] / 3, 15, flowDirection="19", powerOfTenMultiplier=-3)
    path = write(feed(gas, sent, peaks, meter(1)))
    assert_load(read_load(path, Hints(where="direction=import")), KW)
    both = Hints(where=["direction=import", "direction=export"])
    assert_load(read_load(path, both), KW - KW[::-1] / 3)
    with pytest.raises(InputError, match="linked to no ReadingType"):
        read_load(write(feed(gas, meter(1)).replace('rel="up"', 'rel="via"')))
    with pytest.raises(InputError, match="no readings of electric energy"):
        read_load(write(feed(gas)))


@pytest.mark.parametrize("behaviour", green_button.ACCUMULATING)
def test_green_button_totals_stop_for_a_flag(write, behaviour):
    path = write(feed(meter(1, np.r_[0, KW].cumsum(), accumulationBehaviour=behaviour)))
    with pytest.raises(InputError, match="running-total=yes"):
        read_load(path)
    found = read_load(path, Hints(running_total="yes")).intervals
    assert list(found["value"]) == pytest.approx(1000 * KW)


def test_a_unit_flag_that_contradicts_green_button_is_warned_of(write):
    path = write(feed(meter(1, powerOfTenMultiplier=-3)))
    assert_load(agreeing := read_load(path, Hints(unit="0.001 Wh")), KW)
    assert not agreeing.warnings
    assert "the file says 0.001 Wh" in read_load(path, Hints(unit="Wh")).warnings[0]


TIMES = pd.date_range("2025-01-13", periods=HOURS, freq="h")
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


def test_registers_of_unequal_steps_that_no_row_states_are_refused(write):
    quarters = pd.date_range("2025-01-13", periods=4 * HOURS, freq="15min")
    path = write("time,m,kWh", *(f"{t},a,1.5" for t in TIMES), *(f"{t},b,0.5" for t in quarters))
    with pytest.raises(InputError, match="steps of 15 and of 60 minutes"):
        read_load(path, Hints(where=["m=a", "m=b"]))


@pytest.mark.parametrize("header", ["time,value,Unit", "time,value,Read Type"])
def test_a_unit_in_another_column_is_that_of_the_rows_which_are_read(write, header):
    times = pd.date_range("2025-01-13", periods=3000, freq="15min")
    spell = "{}" if "Unit" in header else "Active Import ({})"
    rows = [f"{t},{k % 7}.5,{spell.format(u)}" for u in ("kWh", "kW") for k, t in enumerate(times)]
    path, column = write(header, *rows), header.split(",")[-1]
    assert read_load(path, Hints(where=f"{column}={spell.format('kW')}")).unit == "kW"
    with pytest.raises(InputError, match="mixes 'kW' and 'kWh'"):
        read_load(path)


@pytest.mark.parametrize("season", ["2025-01-13", "2025-07-14"])
@pytest.mark.parametrize("other", [str(zone) for zone in zones.likely_zones()])
def test_files_that_name_two_clocks_stop_for_the_zone_of_a_third(write, season, other):
    times = pd.date_range(season, periods=96, freq="h")
    stays = write("start,end,kWh", f"{times[42]},{times[54]},20")
    prices = write("MTU (CET/CEST),Price (EUR/MWh)", *(f"{t},{40 + t.hour}.5" for t in times))
    load = write("time,kW", *(f"{t.isoformat()},{t.hour}.5" for t in times.tz_localize(other)))
    if other != "Europe/Berlin" and zoneinfo.ZoneInfo(other).utcoffset(times[0]) != dt.timedelta():
        with pytest.raises(InputError, match=r"may be in either.*--timezone"):
            build_fleet(stays, prices, load)
    elif other == "Europe/Berlin":
        assert build_fleet(stays, prices, load).base_load_kw[0] == 12.5
    assert build_fleet(stays, prices, load, timezone=other).base_load_kw[0] == 12.5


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


@pytest.mark.parametrize("spelling", ["{:%F} Kl. {:%H}-{:%H}", "{:%d.%m.%Y} {:%H} - {:%H} Uhr"])
def test_a_date_may_have_a_range_of_hours(write, spelling):
    spans = [spelling.format(t, t, t + pd.Timedelta(hours=1)) for t in TIMES]
    found = read_load(write("Tid,kW", *map("{},{}".format, spans, KW))).intervals
    assert (list(found["start"]), set(found["minutes"])) == (list(TIMES), {60})
    with pytest.raises(InputError, match="time"):  # hours and minutes, as in a file's name
        read_load(write("Tid,kW", *(f"{t:%F %H}-30,{t.hour}.5" for t in TIMES)))


@pytest.mark.parametrize("name", ["A-", "1-1:2.29.0", "1-0:2.8.0"])
def test_a_meters_code_for_export_is_production(write, name):
    rows = (f"{time},{kw},{roof}" for time, kw, roof in zip(TIMES, KW, ROOF, strict=True))
    with pytest.raises(InputError, match="production=subtract"):
        read_load(write(f"Time,Use (kW),{name} (kW)", *rows), Hints(column="2+3"))


def test_a_channel_that_ends_early_or_is_all_null_leaves_a_gap_in_the_sum(write):
    both, sent = Hints(where=["channel=E1", "channel=B1"]), channel(KW / 2, "B1")
    expected = np.where(np.arange(HOURS) < 24, KW / 2, np.nan)
    assert_load(read_load(write(*nem12_file(*channel()[:2], *sent)), both), expected)
    with pytest.raises(InputError, match="no value in one of the channels"):
        read_load(write(*nem12_file(*channel(quality="N"), *sent)), both)


def test_green_button_readings_that_overlap_or_lack_their_own_type_are_refused(write):
    overlapping = meter(1).replace("<duration>3600", "<duration>86400", 1)
    with pytest.raises(InputError, match="reaches into the next"):
        read_load(write(feed(overlapping)))
    typeless = re.sub('<entry><link rel="self".*?</entry>', "", meter(2))
    with pytest.raises(InputError, match="linked to no ReadingType"):
        read_load(write(feed(meter(1), typeless)), Hints(where="channel=2"))


@pytest.mark.parametrize(
    ("label", "month", "hours"),
    [("GMT/BST", 7, 1), ("GMT", 7, 0), ("AEST", 1, 10), ("AEST/AEDT", 1, 11), ("AWST", 1, 8)],
)
def test_a_header_that_names_a_clock_gives_its_offset(write, label, month, hours):
    rows = (f"2025-{month:02}-13 {hour:02}:00,{hour % 5}" for hour in range(24))
    first = read_load(write(f"Time ({label}),Load (kW)", *rows)).intervals["start"].iloc[0]
    assert first == pd.Timestamp(2025, month, 13, tz="UTC") - pd.Timedelta(hours=hours)


@pytest.mark.parametrize(("second", "warns"), [("1,2", True), (",2", False)])
def test_a_blank_in_a_sum_of_columns_is_warned_of_unless_the_columns_take_turns(
    write, second, warns
):
    path = write("Time,Day (kW),Night (kW)", f"{TIMES[0]},3,", f"{TIMES[1]},{second}")
    warnings = read_load(path, Hints(column="2+3")).warnings
    assert any("counts as 0: row 2" in text for text in warnings) == warns
