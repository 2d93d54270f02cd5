"""Series whose rows do not simply give their starts: ends, numbered periods, a column an hour."""

import numpy as np
import pandas as pd
import pytest
from known_load import KW, TIMES

from nash_env import InputError
from nash_env.fleets import Hints, read_file, read_load, read_prices


def grid(minutes, first="2024-03-14", days=2, zone=None):
    """Return the starts of whole days, and a value for each."""
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    starts = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return starts, [20.5 + 7 * place % 31 for place in range(len(starts))]


def by_day(starts, values):
    days = pd.Series(values).groupby(starts.date)
    return [(day, list(part)) for day, part in days]


def assert_holds(series, starts, values):
    assert list(series.intervals["start"].dt.tz_localize(None)) == list(starts.tz_localize(None))
    assert list(series.intervals["value"]) == values
    assert set(series.intervals["minutes"]) == {(starts[1] - starts[0]).total_seconds() / 60}
    assert not series.skipped_rows
    assert not [warning for warning in series.warnings if "gap" in warning or "Several" in warning]


def to_24(end):
    return f"{end:%H:%M}".replace("00:00", "24:00")


# The header, and the time of a row as a function of its start, its end and its number in the day.
SPELLINGS = {
    "ends that no header names": ("Zeitstempel;kW", lambda a, b, n: f"{b:%d.%m.%Y %H:%M}"),
    "ends with offsets": ("Horodate;kW", lambda a, b, n: f"{b:%Y-%m-%dT%H:%M}+01:00"),
    "ends up to 24:00": ("Data;Godzina;kW", lambda a, b, n: f"{a:%F};{to_24(b)}"),
    "ends up to 00:00 of the same date": ("Datum;Zeit;kW", lambda a, b, n: f"{a:%F};{b:%H:%M}"),
    "ends beside a trading day": ("Trading day;Interval ending;kW", lambda a, b, n: f"{a:%F};{b}"),
    "ends a second short": ("t;kW", lambda a, b, n: b - pd.Timedelta(seconds=1)),
    "ends in Spanish": ("Fecha;Hora fin;kW", lambda a, b, n: f"{a:%d/%m/%Y};{to_24(b)}"),
    "periods": ("Fecha;Periodo;kW", lambda a, b, n: f"{a:%d/%m/%Y};{n}"),
    "periods called hours": ("Data;Ora;kW", lambda a, b, n: f"{a:%Y%m%d};{n}"),
    "periods and an empty column": ("Date;SP;;kW", lambda a, b, n: f"{a:%F};{n};"),
    "periods from zero": ("slot;day;kW", lambda a, b, n: f"{n - 1};{a:%F}"),
    "periods under unknown words": ("Nap;Sorszám;kW", lambda a, b, n: f"{a:%Y.%m.%d};{n}"),
    "periods with a letter": ("Date;Product;kW", lambda a, b, n: f"{a:%F};Q{n:02}"),
    "periods of a day with an offset": ("Date;SP;kW", lambda a, b, n: f"{a:%F}T00:00+01:00;{n}"),
    "periods beside a month": ("Month;Date;ISP;kW", lambda a, b, n: f"{a.month};{a:%F};{n}"),
    "times with no colon": ("Date;Time;kW", lambda a, b, n: f"{a:%F;%H%M}"),
    "times that lost their zeros": ("Datum;Zeit;kW", lambda a, b, n: f"{a:%F};{int(f'{a:%H%M}')}"),
    "ends to 2400": ("Date;Hour;kW", lambda a, b, n: f"{a:%F};{to_24(b).replace(':', '')}"),
    "two times with no colon": (
        "Date;From time;To time;kW",
        lambda a, b, n: f"{a:%F;%H%M};{b:%H%M}",
    ),
    "a time beside numbers like times": (
        "Date;Interval;Time;kW",
        lambda a, b, n: f"{a:%F};{900 + 900 * (n % 2)};{a:%H:%M}",
    ),
    "periods with leading zeros": ("Date;Period;kW", lambda a, b, n: f"{a:%F};{n:04}"),
    "hours and their minutes": ("Date;Hour;Minute;kW", lambda a, b, n: f"{a:%F;%H;%M}"),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", SPELLINGS)
def test_each_value_gets_the_start_of_its_interval(write, layout, newest_first):
    header, time = SPELLINGS[layout]
    starts, values = grid(30 if newest_first else 60)
    step = starts[1] - starts[0]
    rows = [
        f"{time(start, start + step, (start - start.normalize()) // step + 1)};{value}"
        for start, value in zip(starts, values, strict=True)
    ]
    assert_holds(read_file(write(header, *rows[:: -1 if newest_first else 1])), starts, values)


def test_a_time_of_day_that_cannot_be_read_is_asked_for(write):
    rows = [f"2024-03-{day},{slot},{day}{k}" for day in (14, 15) for k, slot in enumerate("abc")]
    assert "time of day" in " ".join(read_file(write("Date,Slot,kW", *rows)).warnings)


def test_hours_and_their_quarters_are_joined(write):
    starts, values = grid(15)
    rows = [
        f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{value}"
        for start, value in zip(starts, values, strict=True)
    ]
    path = write("Delivery Date,Delivery Hour,Delivery Interval,Price ($/MWh)", *rows)
    assert_holds(read_file(path), starts, values)


@pytest.mark.parametrize(
    ("header", "part", "marks", "first", "flag"),
    [
        ("time", slice(1, 49), None, "00:00", "--time-marks start"),
        ("time", slice(1, 49), "start", "01:00", None),
        ("start", slice(1, 49), None, "01:00", None),
        ("time", slice(0, 48), None, "00:00", None),
        ("time", slice(1, 40), None, "01:00", "--time-marks end"),
        ("time", slice(5, 49), None, "05:00", "--time-marks end"),
        ("time", slice(5, 40), "end", "04:00", None),
        ("period end", slice(5, 40), None, "04:00", "--time-marks start"),
        ("period end", slice(5, 40), "start", "05:00", None),
        ("Times mark the end of each interval\ntime", slice(5, 40), None, "04:00", "title"),
    ],
)
def test_the_edge_that_times_mark_is_told_and_a_doubt_names_the_flag(
    write, header, part, marks, first, flag
):
    rows = [f"{start},{value}" for start, value in zip(*grid(60, days=3), strict=True)]
    series = read_file(write(f"{header},kW", *rows[part]), Hints(time_marks=marks))
    assert series.summary()["first_start"] == f"2024-03-14T{first}:00"
    assert [flag in warning for warning in series.warnings] == [True] * bool(flag)


@pytest.mark.parametrize(
    ("zone", "first", "minutes", "named"),
    [
        ("Europe/London", "2024-03-30", 30, False),
        ("Europe/London", "2024-10-26", 30, False),
        ("Europe/Rome", "2024-10-26", 15, False),
        ("America/Chicago", "2024-03-09", 15, True),
        ("Pacific/Auckland", "2024-04-06", 30, True),
    ],
)
@pytest.mark.parametrize("layout", ["periods", "columns", "new clock", "old clock"])
def test_a_day_with_a_clock_change_keeps_every_value(write, layout, zone, first, minutes, named):
    starts, values = grid(minutes, first, 3, zone)
    step, days = starts[1] - starts[0], by_day(starts, values)
    if layout == "periods":
        rows = [f"{day},{n},{value}" for day, part in days for n, value in enumerate(part, 1)]
        lines = ["Date,Period,kW", *rows]
    elif layout == "columns":
        header = ",".join(["Date", *(f"P{n + 1}" for n in range(1500 // minutes))])
        lines = [header, *(",".join(map(str, [day, *part])) for day, part in days)]
    else:
        ends = starts.tz_localize(None) + step if layout == "old clock" else starts + step
        lines = ["time,kW", *(f"{t:%F %R},{v}" for t, v in zip(ends, values, strict=True))]
    assert_holds(read_file(write(*lines), Hints(timezone=zone if named else None)), starts, values)


@pytest.mark.parametrize("elapsed", [False, True])
@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
def test_numbered_hours_may_follow_the_clock_or_the_time_elapsed(write, first, elapsed):
    starts, values = grid(60, first, 3, "Europe/Vienna")
    hours = (starts - starts.normalize()) // pd.Timedelta(hours=1) if elapsed else starts.hour
    rows = [f"{t:%F},{h + 1},{v}" for t, h, v in zip(starts, hours, values, strict=True)]
    assert_holds(read_file(write("Datum,Stunde,kW", *rows)), starts, values)


def test_a_long_day_that_no_clock_explains_is_skipped_and_not_shifted(write):
    days = ((16, 24), (17, 25), (18, 24))
    rows = [f"2024-07-{day},{hour + 1},{hour % 5}" for day, hours in days for hour in range(hours)]
    series = read_prices(write("Date,Hour,EUR/MWh", *rows))
    assert set(series.intervals["start"].dt.day) == {16, 18}
    assert any("--timezone" in warning for warning in series.warnings)


def test_periods_that_fill_no_day_need_their_step(write):
    starts, values = grid(30)
    path = write("Date,Period,kW", *(f"2024-03-14,{n + 1},{values[n]}" for n in range(10)))
    with pytest.raises(InputError, match="--step MINUTES"):
        read_file(path)
    assert_holds(read_file(path, Hints().with_settings(["step=30"])), starts[:10], values[:10])


@pytest.mark.parametrize(("counts", "minutes"), [((24, 96), (60, 15)), ((48, 24), (30, 30))])
def test_periods_may_shorten_from_day_to_day_but_do_not_lengthen(write, counts, minutes):
    rows = [f"2024-03-1{4 + day},{n + 1},{n % 7}" for day in (0, 1) for n in range(counts[day])]
    series = read_file(write("Date,Period,kW", *rows))
    assert list(series.intervals["minutes"]) == list(np.repeat(minutes, counts))


# The step, and a column's header as a function of its start, its end and its number.
COLUMNS = {
    "hours from zero": (60, lambda a, b, n: n - 1),
    "hours ending": (60, lambda a, b, n: f"HE{n:02}"),
    "hours in Portuguese": (60, lambda a, b, n: f"Hora {n}"),
    "hour ranges": (60, lambda a, b, n: f"{a:%H}-{b:%H}"),
    "twelve hours": (60, lambda a, b, n: f"{a:%I %p}"),
    "ends, up to 0:00": (30, lambda a, b, n: f"{b.hour}:{b:%M}"),
    "ends without a colon": (30, lambda a, b, n: to_24(b).replace(":", "")),
    "hours and their quarters": (15, lambda a, b, n: f"H{a.hour + 1}Q{a.minute // 15 + 1}"),
    "numbered energies": (30, lambda a, b, n: f"kWh_{n}"),
    "ranges with a unit": (15, lambda a, b, n: f"{a:%H:%M} - {b:%H:%M} (kW)"),
    "starts with seconds": (15, lambda a, b, n: f"{a:%T}"),
}


@pytest.mark.parametrize("layout", COLUMNS)
def test_a_column_for_each_time_of_day_is_one_series(write, layout):
    minutes, name = COLUMNS[layout]
    starts, values = grid(minutes)
    day = range(1440 // minutes)
    header = ["Meter", "Date", *(name(starts[n], starts[n + 1], n + 1) for n in day), "Total load"]
    rows = [[4711, day, *part, sum(part)] for day, part in by_day(starts, values)]
    lines = [";".join(map(str, row)) for row in (["Load report", "Site 4"], header, *rows[::-1])]
    assert_holds(read_file(write(*lines)), starts, values)


@pytest.mark.parametrize("name", ["{:%H:%M}", "{.hour}"])
def test_a_day_may_run_on_past_midnight(write, name):
    starts, values = grid(60, "2024-03-14 06:00")
    rows = [["Day", *map(name.format, starts[:24])]]
    rows += [[starts[at].date(), *values[at : at + 24]] for at in (0, 24)]
    assert_holds(read_file(write(*(",".join(map(str, row)) for row in rows))), starts, values)


def test_whole_days_in_utc_are_starts_though_they_open_at_one_locally(write):
    starts, values = grid(60, "2024-03-14 01:00")
    rows = [f"{t - pd.Timedelta(hours=1)},{t},{v}" for t, v in zip(starts, values, strict=True)]
    assert_holds(read_file(write("HourUTC,Hour,kW", *rows)), starts, values)


def test_one_channel_of_a_table_of_days_is_kept_on_request(write):
    starts, values = grid(60)
    rows = [
        ",".join(map(str, [channel, day, "kWh", *(factor * value for value in part)]))
        for day, part in by_day(starts, values)
        for channel, factor in (("import", 1), ("export", 2))
    ]
    path = write(",".join(["Channel", "Date", "Unit", *map(str, range(1, 25))]), *rows)
    assert "--where" in " ".join(read_file(path).warnings)
    series = read_file(path, Hints(where="Channel=import"))
    assert_holds(series, starts, values)
    with pytest.raises(InputError, match="omit --column"):
        read_file(path, Hints(column="Channel"))
    assert (series.unit, set(series.intervals.index)) == ("kWh", {2, 4})


@pytest.mark.parametrize(("name", "minutes"), [("{}", 60), ("Meter {}", 1440)])
def test_numbered_meters_are_not_taken_for_hours(write, name, minutes):
    starts, values = grid(minutes, days=4)
    rows = [
        ",".join(map(str, [start, *(value + meter for meter in range(24))]))
        for start, value in zip(starts, values, strict=True)
    ]
    path = write(",".join(["time", *map(name.format, range(1, 25))]), *rows)
    with pytest.raises(InputError, match="--column"):
        read_file(path)
    assert_holds(read_file(path, Hints(column=name.format(1))), starts, values)


@pytest.mark.parametrize("spelling", ["{:%F} Kl. {:%H}-{:%H}", "{:%d.%m.%Y} {:%H} - {:%H} Uhr"])
def test_a_date_may_have_a_range_of_hours(write, spelling):
    spans = [spelling.format(t, t, t + pd.Timedelta(hours=1)) for t in TIMES]
    found = read_load(write("Tid,kW", *map("{},{}".format, spans, KW))).intervals
    assert (list(found["start"]), set(found["minutes"])) == (list(TIMES), {60})
    with pytest.raises(InputError, match="time"):  # hours and minutes, as in a file's name
        read_load(write("Tid,kW", *(f"{t:%F %H}-30,{t.hour}.5" for t in TIMES)))
