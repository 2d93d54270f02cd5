import datetime as dt
import json
from zoneinfo import ZoneInfo

import pytest

from nash_env import InputError
from nash_env.fleets import Hints, read_file, read_load, read_prices

HOUR = dt.timedelta(hours=1)
DAY = [dt.datetime(2024, 3, 14) + hour * HOUR for hour in range(24)]
VALUES = [40.25 + hour % 7 - 45 * (hour == 3) for hour in range(24)]


def comma(value):
    return str(value).replace(".", ",")


# The header, one row as a function of its start, end and value, and the unit.
LAYOUTS = {
    "ranges": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        lambda a, b, v: f'"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{v}","EUR"',
        "EUR/MWh",
    ),
    "ranges that look like offsets": (
        "MTU,Price [EUR/MWh]",
        lambda a, b, v: f"{a:%d.%m.%Y %H:%M}-{b:%H:%M},{v}",
        "EUR/MWh",
    ),
    "a true offset west of Greenwich": (
        "time,Load (k W)",
        lambda a, b, v: f"{a:%Y-%m-%d %H:%M}-03:00,{v}",
        "kW",
    ),
    "ranges with zones": (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
        lambda a, b, v: f"{a:%d/%m/%Y %H:%M:%S} (CET) - {b:%d/%m/%Y %H:%M:%S} (CET),NL,None,{v},",
        "EUR/MWh",
    ),
    "a forecast beside the load": (
        "Time (UTC),Day-ahead Total Load Forecast [MW] - BZN|NO1,Actual Total Load [MW] - BZN|NO1",
        lambda a, b, v: f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M},99,{v}",
        "MW",
    ),
    "hour ranges under a title": (
        "Elspot Prices in NOK/MWh\nData was last updated 15-03-2024\n;Hours;Oslo",
        lambda a, b, v: f"{a:%d-%m-%Y};{a:%H}\xa0-\xa0{b:%H};{comma(v)}",
        "NOK/MWh",
    ),
    "delivery start and end": (
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)",
        lambda a, b, v: f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{v}",
        "EUR/MWh",
    ),
    "one date, from and to": (
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh",
        lambda a, b, v: f"{a:%d.%m.%Y};{a:%H:%M};UTC;{b:%H:%M};UTC;{comma(v)}",
        "cent/kWh",
    ),
    "a date and a range of times": (
        "Dato;Tidsrom;Pris (øre/kWh)",
        lambda a, b, v: f"{a:%Y-%m-%d};{a:%H:%M}-{b:%H:%M};{comma(v)}",
        "cent/kWh",
    ),
    "hours counted from one": (
        "Date,Hour,LMP ($/MWh)",
        lambda a, b, v: f"{a:%m/%d/%Y},{a.hour + 1},{v}",
        "$/MWh",
    ),
    "hours counted from zero": (
        "Datum,Uur,Verbruik (kWh)",
        lambda a, b, v: f"{a:%d-%m-%Y},{a.hour},{v}",
        "kWh",
    ),
    "ends only, up to 24:00": (
        "Date,Interval end,Demand (W)",
        lambda a, b, v: f"{a:%Y-%m-%d},{a.hour + 1}:00,{v}",
        "W",
    ),
    "a column of units": (
        "Horodate;Valeur;Unité",
        lambda a, b, v: f"{a:%Y-%m-%dT%H:%M:%S}+01:00;{v};kW",
        "kW",
    ),
    "no header": ("", lambda a, b, v: f"{a},{v}", None),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_series_is_read_with_no_hint(write, layout, newest_first):
    header, row, unit = LAYOUTS[layout]
    rows = [row(time, time + HOUR, value) for time, value in zip(DAY, VALUES, strict=True)]
    series = read_file(write(header, *rows[:: -1 if newest_first else 1]))
    assert list(series.intervals["start"].dt.tz_localize(None)) == DAY
    assert list(series.intervals["value"]) == VALUES
    assert (series.unit, set(series.intervals["minutes"])) == (unit, {60})


def test_json_with_milliseconds_is_a_series_in_utc(write):
    data = [
        {
            "start_timestamp": 1710374400000 + 3600000 * hour,
            "end_timestamp": 1710378000000 + 3600000 * hour,
            "marketprice": value,
            "unit": "Eur/MWh",
        }
        for hour, value in enumerate(VALUES)
    ]
    found = read_file(write(json.dumps({"object": "list", "data": data}))).summary()
    assert (found["first_start"], found["unit"]) == ("2024-03-14T00:00:00+00:00", "EUR/MWh")
    assert found["mean"] == pytest.approx(sum(VALUES) / 24)


@pytest.mark.parametrize("timezone", [False, True])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Oslo", "2024-03-30"),
        ("Europe/Oslo", "2024-10-26"),
        ("Europe/London", "2024-10-26"),
        ("America/Denver", "2024-03-09"),
        ("America/Denver", "2024-11-02"),
    ],
)
def test_a_clock_change_is_neither_a_gap_nor_a_repeat(write, zone, day, newest_first, timezone):
    start = dt.datetime.fromisoformat(f"{day}T12:00Z")
    times = [(start + step * HOUR / 2).astimezone(ZoneInfo(zone)) for step in range(60)]
    rows = [f"{time:%Y-%m-%d %H:%M},{step % 11}" for step, time in enumerate(times)]
    path = write("time,kW", *rows[:: -1 if newest_first else 1])
    series = read_load(path, Hints(timezone=zone if timezone else None))
    assert list(series.intervals["value"]) == [step % 11 for step in range(60)]
    assert (series.step_minutes, series.warnings) == (30, [])


def hourly(header="time,price (EUR/MWh)", scale=1):
    return [header, *(f"{time},{value * scale:g}" for time, value in zip(DAY, VALUES, strict=True))]


def test_gaps_repeats_and_wild_values_are_named_by_row(write):
    lines = hourly()
    lines[5] = f"{DAY[4]},n/e"
    lines[9] = f"{DAY[8]},99999"
    series = read_prices(write(*lines, lines[1], f"{DAY[1]},7"))
    said = " ".join(series.warnings)
    for part in ("gap follows row 5", "one time, first at 2024-03-14 01:00: rows 3, 27", "row 10"):
        assert part in said
    assert series.skipped == {"no value": 1, "repeats an earlier row": 1}


def test_json_with_a_list_a_column_is_a_series(write):
    seconds = [1710374400 + 3600 * hour for hour in range(24)]
    path = write(json.dumps({"unix_seconds": seconds, "price": VALUES, "unit": "EUR / MWh"}))
    series = read_file(path)
    assert (list(series.intervals["value"]), series.unit) == (VALUES, "EUR/MWh")


def test_one_area_is_kept_on_request(write):
    rows = [f"{time},{area},{price}" for time in DAY for area, price in (("DK1", 30), ("DK2", 50))]
    path = write("time,area,price (EUR/MWh)", *rows)
    assert "--where" in " ".join(read_file(path).warnings)
    found = read_file(path, Hints(where="area=dk2")).summary()
    assert (found["values"], found["mean"], found["warnings"]) == (24, 50, [])


def test_a_change_from_hours_to_quarters_is_no_gap(write):
    quarters = [f"{DAY[-1] + HOUR + step * HOUR / 4},{50 + step % 3}" for step in range(96)]
    series = read_prices(write(*hourly(), *quarters))
    assert list(series.intervals["minutes"]) == [60] * 24 + [15] * 96
    assert [warning[:26] for warning in series.warnings] == ["The step changes at row 26"]


@pytest.mark.parametrize(
    ("header", "scale", "unit"),
    [
        ("SpotPriceEUR", 1, "EUR/MWh"),
        ("price_eur", 0.001, "EUR/kWh"),
        ("Pris NOK", 0.1, "NOK/kWh"),
        ("price", 1, None),
        ("Load (kWh)", 0.01, None),
    ],
)
def test_a_price_unit_is_inferred_only_where_one_alone_fits(write, header, scale, unit):
    series = read_prices(write(*hourly(f"time,{header}", scale)))
    assert series.unit == unit
    assert "--price-unit" in series.warnings[-1]


def test_a_message_names_the_flag_of_its_own_file(write):
    path = write("time,kW", "03/04/2024 00:00,1", "03/04/2024 01:00,2")
    with pytest.raises(InputError, match="--load-option date-order=dmy"):
        read_load(path)
    assert read_load(path, Hints().with_settings(["date-order=dmy"])).step_minutes == 60


def test_a_repeated_header_does_not_hide_that_no_time_can_be_read(write):
    rows = ["month,day,year,hour,minute,kW"]
    rows += [f"Mar,14,2024,{hour:02},00,{hour % 7}.25" for hour in range(24)]
    with pytest.raises(InputError, match="no row can be used"):
        read_load(write(*rows, *rows), Hints(start_column="1+2"))
