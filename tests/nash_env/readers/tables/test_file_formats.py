"""One series in archives, in Parquet, and in JSON of many shapes."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from nash_env import InputError
from nash_env.fleets import Hints, read_file, read_prices
from nash_env.readers.tables import decoding

TIMES = [dt.datetime(2024, 3, 14) + dt.timedelta(hours=hour) for hour in range(48)]
VALUES = [round(1.125 + 0.1 * (hour % 7), 3) for hour in range(48)]
PAIRS = [(time.isoformat(), value) for time, value in zip(TIMES, VALUES, strict=True)]
TEXT = "".join(["time,price (EUR/MWh)\n", *(f"{time},{value}\n" for time, value in PAIRS)]).encode()
ITEMS = [{"time": time, "price": value} for time, value in PAIRS]
DAYS = {"2024-03-14": slice(24), "2024-03-15": slice(24, 48)}


def assert_is_the_series(series):
    assert list(series.intervals["start"].dt.tz_localize(None)) == TIMES
    assert list(series.intervals["value"]) == VALUES


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def as_workbook():
    book = openpyxl.Workbook()
    for row in [("time", "price"), *PAIRS]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def as_parquet(table):
    parquet.write_table(pa.table(table), content := io.BytesIO())
    return content.getvalue()


PACKED = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "a zip with notes": lambda: zipped(
        {
            "README.txt": "Exported on\n2024-04-01\n",
            "terms.pdf": bytes(range(256)),
            "data/": "",
            "data/prices": TEXT,
            "__MACOSX/data/._prices.csv": bytes(9),
        }
    ),
    "a workbook in a zip": lambda: zipped({"prices.xlsx": as_workbook(), "note.txt": "Hello"}),
    "JSON in gzip in a zip": lambda: zipped({"a.gz": gzip.compress(json.dumps(ITEMS).encode())}),
    "Parquet of 32-bit floats": lambda: as_parquet(
        {"time": TIMES, "price": pa.array(VALUES, "float32")}
    ),
    "Parquet of decimals, dates and hours": lambda: as_parquet(
        {
            "day": [time.date() for time in TIMES],
            "hour": [time.hour for time in TIMES],
            "price": [{"net": Decimal(str(value))} for value in VALUES],
        }
    ),
    "Parquet with a zoned index": lambda: pd.DataFrame(
        {"price": VALUES}, pd.DatetimeIndex(TIMES, tz="Europe/Oslo").as_unit("ns")
    ).to_parquet(),
}


@pytest.mark.parametrize("form", PACKED)
def test_a_packed_file_is_read_as_the_table_in_it(write, form):
    assert_is_the_series(read_file(write(PACKED[form]())))


@pytest.mark.parametrize("other", [TEXT.replace(b"1.", b"2."), bytes(40)], ids=["read", "damaged"])
def test_a_choice_between_the_tables_of_a_zip_is_left_to_the_user(write, other):
    path = write(zipped({"north.csv": other, "south.csv": TEXT}))
    with pytest.raises(InputError, match=r"'north.csv', 'south.csv'.*--member"):
        read_file(path)
    with pytest.raises(InputError, match="Did you mean"):
        read_file(path, Hints(member="suoth.csv"))
    assert_is_the_series(read_file(path, Hints(member="south.csv")))


@pytest.mark.parametrize("form", ["gzip", "xz", "a zip with notes", "Parquet of 32-bit floats"])
def test_a_packed_file_that_is_cut_off_is_refused(write, form):
    with pytest.raises(InputError, match="that can be read"):
        read_file(write(PACKED[form]()[:-30]))


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped({"a.csv": text})])
def test_the_limit_on_size_holds_for_what_is_unpacked(write, monkeypatch, pack):
    monkeypatch.setattr(decoding, "MAX_BYTES", len(TEXT) - 1)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_file(write(pack(TEXT)))


def test_html_is_refused_with_what_to_do_instead(write):
    with pytest.raises(InputError, match=r"HTML.*save it as CSV"):
        read_file(write(gzip.compress(b"<html><table/></html>")))


def days(content):
    return [{"date": day, "averagePrice": 9} | content(part) for day, part in DAYS.items()]


NESTED = {
    "a list for each day": days(lambda part: {"prices": ITEMS[part], "peak": ITEMS[part][:1]}),
    "days with their energy": days(
        lambda part: {"from": PAIRS[part][0][0], "kWh": 5, "hours": ITEMS[part]}
    ),
    "today and tomorrow": {"homes": [{"info": {"today": ITEMS[:24], "tomorrow": ITEMS[24:]}}]},
    "lists under their dates": {day: ITEMS[part] for day, part in DAYS.items()},
    "hours that take the date around them": days(
        lambda part: {"hours": [{"hour": n, "price": v} for n, v in enumerate(VALUES[part])]}
    ),
    "bare values for each day": days(lambda part: {"prices": VALUES[part]}),
    "bare values under their dates": {"prices": {day: VALUES[part] for day, part in DAYS.items()}},
    "positions after a start": [
        {
            "interval": {"start": f"{day}T00:00", "end": f"{day}T24:00"},
            "points": [{"position": n, "price": v} for n, v in enumerate(VALUES[part], 1)],
        }
        for day, part in DAYS.items()
    ],
    "an object for each day, with a key for each hour": {
        day: {f"{n:02}:00": v for n, v in enumerate(VALUES[part])} for day, part in DAYS.items()
    },
    "values under their times": {"result": {"prices": dict(PAIRS)}},
    "a key more in one list": {"past": ITEMS[:45], "next": [i | {"est": True} for i in ITEMS[45:]]},
    "items with details": [item | {"parts": [{"tax": 1}] * 6, "tags": ["a"]} for item in ITEMS],
    "values a level below their times": [{"time": t, "areas": [{"price": v}]} for t, v in PAIRS],
    "pairs": {"meta": {"version": 1}, "series": PAIRS},
    "rows under names": {"columns": ["time", "price"], "index": [*range(48)], "data": PAIRS},
    "rows under a header": [["time", "price"], *PAIRS],
    "pages": [ITEMS[:20], ITEMS[20:]],
    "columns in lists of their own": {
        "times": [time for time, _ in PAIRS],
        "series": [{"name": "Price", "data": VALUES}, {"name": "Wind", "data": [300] * 48}],
    },
    "columns under row numbers": json.loads(pd.DataFrame(ITEMS).to_json()),
}


@pytest.mark.parametrize("shape", NESTED)
def test_the_table_is_found_in_nested_json(write, shape):
    assert_is_the_series(read_file(write(json.dumps(NESTED[shape]))))


def test_labels_around_a_list_give_its_unit_and_tell_areas_apart(write):
    dearer = [item | {"price": 70} for item in ITEMS]
    areas = [
        {"area": area, "unit": "ct/kWh", "data": {"prices": items}}
        for area, items in (("north", dearer), ("south", ITEMS))
    ]
    path = write(json.dumps(areas))
    assert "--where" in " ".join(read_file(path).warnings)
    series = read_file(path, Hints(where="area=south"))
    assert_is_the_series(series)
    assert series.unit == "cent/kWh"


def test_a_choice_between_unlike_lists_is_left_to_the_user(write):
    path = write(json.dumps({"wind": [{"at": time, "MW": 5} for time, _ in PAIRS], "spot": ITEMS}))
    with pytest.raises(InputError, match=r"'wind', 'spot'.*--price-option sheet="):
        read_prices(path)
    assert_is_the_series(read_prices(path, Hints(sheet="spot")))


def test_values_after_one_start_need_their_step(write):
    path = write(json.dumps({"start": PAIRS[0][0], "values": VALUES}))
    with pytest.raises(InputError, match="--step"):
        read_file(path)
    assert_is_the_series(read_file(path, Hints(step=60)))


def test_stays_are_read_from_each_charger_and_not_from_their_own_details(write):
    stay = {"start": "2024-03-14T18:47", "end": "2024-03-15T07:05", "readings": ITEMS}
    chargers = [{"name": name, "log": [stay | {"kWh": 7}, stay | {"kWh": 9}]} for name in "AB"]
    assert list(read_file(write(json.dumps(chargers))).stays["energy_kwh"]) == [7, 9, 7, 9]


# Parquet is left out: it has no checksums by default, so not all damage to it can be seen.
@pytest.mark.parametrize("form", ["a workbook", *(f for f in PACKED if "Parquet" not in f)])
def test_a_packed_file_that_lost_some_bytes_is_refused_by_name_or_read_whole(tmp_path, form):
    content = as_workbook() if form == "a workbook" else PACKED[form]()
    path, refusals = tmp_path / "prices", []
    for position in range(4, len(content), len(content) // 25):
        path.write_bytes(content[:position] + content[position + 6 :])
        try:
            assert_is_the_series(read_prices(path))
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 12
    assert all("prices" in refusal for refusal in refusals)
