"""The sample, saved again in any mix of the ordinary ways, gives the same game."""

import csv
import datetime as dt
import gzip
import io
import itertools
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nash_env import InputError
from nash_env.fleets import (
    Hints,
    build_fleet,
    read_file,
    read_load,
    read_prices,
    read_records,
    write_sample,
)

HEADERS = [
    ("Plug-in", "Plug-out", "Energy", "Start", "Price", "Load", "date", "time"),
    ("Created", "Finished", "Energy", "Start", "Tariff", "Usage tariff 1", "date", "time"),
    ("Inicio", "Fin", "Consumo", "Desde", "Precio", "Potencia", "día", "hora"),
    ("Beginn", "Ende", "Energie", "Von", "Preis", "Leistung", "Datum", "Uhrzeit"),
    ("Début", "Fin", "Énergie", "Début", "Prix", "Puissance", "date", "heure"),
    ("Aankomst", "Vertrek", "Verbruik", "Van", "Prijs", "Vermogen", "datum", "tijd"),
    ("Tilkoblet", "Frakoblet", "Forbruk", "Fra", "Pris", "Effekt", "dato", "klokkeslett"),
    ("Start", "Slut", "Förbrukning", "Från", "Pris", "Effekt", "datum", "tid"),
    ("Alkoi", "Päättyi", "Kulutus", "Alku", "Hinta", "Teho", "päivä", "aika"),
]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%a, %d %b %Y", "%B %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000+01:00", "%H:%M:%S GMT+0100 (CET)"]
UNITS = [
    {"kWh": "1", "Wh": "1000", "MWh": "0.001"},
    {"EUR/MWh": "1", "EUR/kWh": "0.001", "ct/kWh": "0.1"},
    {"kW": "1", "W": "1000", "MW": "0.001", "kWh": "0.25"},
]

styles = st.fixed_dictionaries(
    {
        "format": st.sampled_from([",", ";", "\t", "|", "xlsx", "json", "nested", "parquet"]),
        "packing": st.sampled_from([None, "gzip", "zip"]),
        "rounded_copy": st.booleans(),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "marks": st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")]),
        "words": st.sampled_from(HEADERS),
        "date": st.sampled_from(DATES),
        "clock": st.sampled_from(CLOCKS),
        "times": st.sampled_from(
            ["one column", "two columns", "range", "ends", "periods", "a row a day"]
        ),
        "unit": st.integers(0, 11),
        "title": st.booleans(),
        "empty_rows": st.booleans(),
        "newest_first": st.booleans(),
    }
)
seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    paths = write_sample(tmp_path_factory.mktemp("sample"))
    return paths, build_fleet(*paths).game


def restyle(path, kind, style):
    """Return the header and rows of the records (0), prices (1) or load (2), in `style`."""
    _, *rows = csv.reader(path.read_text().splitlines())
    plug_in, plug_out, energy, start, price, load, date, time = style["words"]
    unit, factor = list(UNITS[kind].items())[style["unit"] % len(UNITS[kind])]
    names = [start] if kind else [plug_in, plug_out]
    form = style["times"] if kind or style["times"] == "two columns" else "one column"
    step = dt.timedelta(minutes=(0, 60, 15)[kind])
    if form == "two columns":
        names = [f"{name} {part}" for name in names for part in (date, time)]
    names = {"ends": [time], "periods": [date, "Nr"], "a row a day": [date]}.get(form, names)
    quantity = f"{(energy, price, load)[kind]} ({unit})"

    def spell(text):
        moment = dt.datetime.fromisoformat(text) + step * (form == "ends") if text else None
        parts = [moment.strftime(style[part]) if moment else "" for part in ("date", "clock")]
        if form == "range":
            end = moment + step
            parts += ["-", end.strftime(style["date"]), end.strftime(style["clock"])]
        if form in ("periods", "a row a day"):
            return [parts[0], str((moment - moment.replace(hour=0, minute=0)) // step + 1)]
        return parts if form == "two columns" else [" ".join(parts)]

    body = []
    for row in rows:
        *times, value = row if kind else row[1:4]
        number = f"{Decimal(value) * Decimal(factor):,f}"
        number = number.translate(dict(zip(b".,", style["marks"], strict=True)))
        body.append([*(part for text in times for part in spell(text)), number])
    if form == "a row a day":
        days = itertools.groupby(body, key=lambda row: row[0])
        body = [[day, *(row[-1] for row in part)] for day, part in days]
        names += [f"{quantity} {number}" for number in range(1, len(body[0]))]
    elif style["rounded_copy"]:
        names += [f"{(energy, price, load)[kind]} 2 ({next(iter(UNITS[kind]))})", quantity]
        for cells, row in zip(body, rows, strict=True):
            cells.insert(-1, str(round(float(row[1 if kind else 3]))))
    else:
        names.append(quantity)
    return [style["case"](name) for name in names], body[:: -1 if style["newest_first"] else 1]


def pack(path, packing):
    content = path.read_bytes()
    if packing == "gzip":
        path.write_bytes(gzip.compress(content))
    elif packing == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("export/table", content)
            archive.writestr("README", "Exported for you")


def save(path, header, body, style):
    items = [dict(zip(header, row, strict=True)) for row in body]
    if style["format"] in ("json", "nested"):
        pages = [
            {"page": at, "data": {"rows": items[at : at + 5]}} for at in range(0, len(body), 5)
        ]
        path.write_text(json.dumps({"_items": items} if style["format"] == "json" else pages))
        return
    if style["format"] == "parquet":
        pd.DataFrame(items).to_parquet(path)
        return
    rows = [header, *body]
    if style["empty_rows"]:
        rows = [[], *rows[:5], [""] * len(header), *rows[5:], []]
    if style["title"]:
        rows = [["Export of the site, all meters"], ["Created", "2025-02-01 10:00"], *rows]
    if style["format"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    text = io.StringIO()
    dialect = {"lineterminator": style["newline"], "quoting": style["quoting"]}
    csv.writer(text, delimiter=style["format"], **dialect).writerows(rows)
    path.write_bytes(text.getvalue().encode(style["encoding"]))


@pytest.mark.parametrize("kind", range(3), ids=["records", "prices", "base load"])
@settings(seeded, max_examples=25)
@given(style=styles)
def test_a_resaved_file_gives_the_same_game(sample, kind, style):
    paths, expected = list(sample[0]), sample[1]
    paths[kind] = paths[kind].with_name("resaved")
    save(paths[kind], *restyle(sample[0][kind], kind, style), style)
    pack(paths[kind], style["packing"])
    try:
        game = build_fleet(*paths).game
    except InputError as error:
        # A column of nothing but numbers like 3.976 is the one thing here that is ambiguous.
        if "decimal or a thousands mark" not in str(error):
            raise
        read = (read_records, read_prices, read_load)[kind]
        paths[kind] = read(paths[kind], Hints(decimal=style["marks"][0]))
        game = build_fleet(*paths).game
    for name in ("C", "c", "upper", "energy"):
        np.testing.assert_allclose(getattr(game, name), getattr(expected, name), atol=1e-11)
    assert game.start.startswith(expected.start)


@settings(seeded, max_examples=150)
@given(
    kind=st.integers(0, 1),
    edits=st.lists(
        st.tuples(
            st.integers(0, 260), st.integers(0, 20), st.text('09,;.:-/"\n\0é TZ+e', max_size=6)
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(sample, kind, edits):
    text = sample[0][kind].read_text()[:300]
    path = sample[0][kind].with_name("damaged")
    path.write_bytes(text.encode())
    assert read_file(path).summary()["kind"] == ("records", "series")[kind]  # until it is damaged
    for place, length, insertion in edits:
        text = text[:place] + insertion + text[place + length :]
    path.write_bytes(text.encode())
    try:
        summary = read_file(path).summary()
    except InputError:
        return
    json.dumps(summary, allow_nan=False)
