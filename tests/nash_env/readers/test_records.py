"""Made-up exports. Unless a test says otherwise, each holds the same two stays."""

import datetime as dt
import json
import zipfile

import openpyxl
import pytest

from nash_env import InputError
from nash_env.fleets import Hints, read_file, read_records
from nash_env.readers.tables.decoding import MAX_BYTES, MAX_ROWS

STAYS = [
    ("2023-03-14 18:47", "2023-03-15 07:05", 12.5),
    ("2023-03-15 09:00", "2023-03-15 12:30", 7.25),
]
HEADER = "start,end,energy (kWh)"
PLAIN = [f"{start},{end},{energy}" for start, end, energy in STAYS]


def stays_of(records):
    return [
        (f"{start:%Y-%m-%d %H:%M}", f"{end:%Y-%m-%d %H:%M}", energy)
        for start, end, energy in records.stays.itertuples(index=False)
    ]


LAYOUTS = {
    "zone columns and decoy times": """
Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific Time),\
Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),Fee,Ended By
A,3/14/2023 18:47,PDT,3/15/2023 7:05,PDT,3/15/2023 7:06,12:18:00,1:54:03,12.5,2.6,0,Plug Out
A,3/15/2023 9:00,PDT,3/15/2023 12:30,PDT,3/15/2023 12:31,3:30:00,1:00:00,7.25,1.1,0,Customer""",
    "run-together headers": """
TransactionId,ChargePoint,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,\
ChargeTime,TotalEnergy,MaxPower
3261657,e62c,2023-03-14 18:47:00,2023-03-15 07:05:00,0c24,12.3,1.0,12.5,9.818
3261658,e62c,2023-03-15 09:00:00,2023-03-15 12:30:00,0c25,3.5,1.0,7.25,3.4""",
    "a summary above and a total below": """
Charge history
From;14.03.2023
To;16.03.2023

Charger;Sessions;Energy (kWh)
P1;2;19,75

User;Charger;Started;Ended;Duration (hh:mm);Energy (kWh)
u1;P1;14.03.2023 18:47;15.03.2023 07:05;12:18;12,5
u2;P1;15.03.2023 09:00;15.03.2023 12:30;03:30;7,25
Total;;;;15:48;19,75""",
    "connected and disconnected": """
Car connected,Car disconnected,kWh,Price per kWh,Cost incl. VAT
2023-03-14T18:47:00+01:00,2023-03-15T07:05:00+01:00,12.5,0.3,3.75
2023-03-15T09:00:00+01:00,2023-03-15T12:30:00+01:00,7.25,0.3,2.18""",
    "many times a stay": """
id,createdAt,cablePluggedInAt,startedAt,fullyChargedAt,stoppedAt,consumedKwh,kwhLimit,\
startMeterKwh,endMeterKwh,averagePricePerKwh
1,2023-03-14T18:40Z,2023-03-14T18:47Z,2023-03-14T18:50Z,2023-03-14T23:00Z,2023-03-15T07:05Z,\
12.5,50,100,112.5,0.3
2,2023-03-15T08:40Z,2023-03-15T09:00Z,2023-03-15T09:05Z,,2023-03-15T12:30Z,7.25,50,200,207.25,0.3""",
    "the stay beside the charging": """
Charge start,Charge end,Plug in,Plug out,Requested energy (kWh),Delivered energy (kWh)
2023-03-14 19:00,2023-03-14 21:00,2023-03-14 18:47,2023-03-15 07:05,20,12.5
2023-03-15 09:10,2023-03-15 10:00,2023-03-15 09:00,2023-03-15 12:30,20,7.25""",
    "German": """
Ladepunkt;Ladebeginn;Ladeende;Zählerstand Start (kWh);Zählerstand Ende (kWh);Lademenge (kWh)
1;14. März 2023, 18:47 Uhr;15. März 2023, 07:05 Uhr;1.000,0;1.012,5;12,5
1;15. März 2023, 09:00 Uhr;15. März 2023, 12:30 Uhr;1.012,5;1.019,75;7,25""",
    "French": """
Date de début;Heure de début;Date de fin;Heure de fin;Durée;Énergie consommée (Wh);Coût (€)
14/03/2023;18h47;15/03/2023;7h05;12h18;12\u202f500;3,75
15/03/2023;9h00;15/03/2023;12h30;3h30;7\u202f250;2,18""",
    "Dutch": """
Laadpas;Startdatum;Starttijd;Einddatum;Eindtijd;Verbruik;Bedrag
x;14-03-2023;18:47;15-03-2023;07:05;12,5 kWh;€ 3,75
x;15-03-2023;09:00;15-03-2023;12:30;7250 Wh;€ 2,18""",
    "Norwegian": """
Tilkoblet;Frakoblet;Forbruk (kWh)
14.03.2023 kl. 18:47;15.03.2023 kl. 07:05;12,5
15.03.2023 kl. 09:00;15.03.2023 kl. 12:30;7,25""",
    "Swedish": """
Starttid;Sluttid;Förbrukning (MWh)
14 mars 2023 18:47;15 mars 2023 07:05;0,0125
15 mars 2023 09:00;15 mars 2023 12:30;0,00725""",
    "Danish": """
Starttidspunkt;Sluttidspunkt;Forbrug i kWh
14-03-2023 18.47.00;15-03-2023 07.05.00;12,5
15-03-2023 09.00.00;15-03-2023 12.30.00;7,25""",
    "Finnish": """
Aloitusaika;Päättymisaika;Kulutus (kWh)
14.3.2023 klo 18.47;15.3.2023 klo 7.05;12,5
15.3.2023 klo 9.00;15.3.2023 klo 12.30;7,25""",
    "a duration on a clock": """
Start,Charging time,Total duration,kWh
"Mar 14, 2023 6:47 PM",1:00:00,12:18:00,12.5
"Mar 15, 2023 9:00 AM",1:00:00,3:30:00,7.25""",
    "a duration in minutes": """
Datum|Uhrzeit|Dauer (min)|Energie (kWh)
14.03.23|18:47|738|12,5
15.03.23|09:00|210|7,25""",
    "a duration in words": """
Started\tDuration\tEnergy
Tue Mar 14 2023 18:47:00 GMT+0100 (Central European Standard Time)\t12h 18m\t12.5 kWh
Wed Mar 15 2023 09:00:00 GMT+0100 (Central European Standard Time)\t3 hours 30 minutes\t7.25 kWh""",
    "one date for both times": """
Date,From,To,kWh
2023-03-14,6:47 p.m.,7:05 a.m.,12.5
2023-03-15,9:00 a.m.,12:30 p.m.,7.25""",
    "halves of the day in their own columns": """
Start date,Start time,AM/PM,End date,End time,AM/PM,kWh
3/14/2023,6:47,PM,3/15/2023,7:05,AM,12.5
3/15/2023,9:00,AM,3/15/2023,12:30,PM,7.25""",
    "another language, and the time before the date": """
Inizio,Fine,kWh
18:47 14/03/2023,07:05 15/03/2023,12.5
09:00 15/03/2023,12:30 15/03/2023,7.25""",
    "a range": """
Session,kWh
14.03.2023 18:47 – 15.03.2023 07:05,12.5
15.03.2023 09:00 - 12:30,7.25""",
    "meter readings and Unix times": """
start_timestamp,stop_timestamp,meter_start,meter_stop
1678819620,1678863900,1000000,1012500
1678870800,1678883400,1012500,1019750""",
    "day numbers of a spreadsheet": """
Start,End,kWh
44999.7826388889,45000.2951388889,12.5
45000.375,45000.5208333333,7.25""",
    "a row of units": """
sep=;
Arrival;Departure;Energy
-;-;[Wh]
2023-03-14 18:47;2023-03-15 07:05;12500
Arrival;Departure;Energy
2023-03-15 09:00;2023-03-15 12:30;7250""",
    "a note of two lines": """
start,end,kWh,note
2023-03-14 18:47,2023-03-15 07:05,12.5,"cable, stuck
again"
2023-03-15 09:00,2023-03-15 12:30,7.25,""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_export_is_read_with_no_hint(write, layout):
    assert stays_of(read_file(write(LAYOUTS[layout]))) == STAYS


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850", "utf-16-be", "utf-32"])
def test_accented_headers_survive_their_encoding(write, encoding):
    records = read_records(write("Début,Fin,Énergie délivrée (kWh)", *PLAIN, encoding=encoding))
    assert records.columns["energy"] == "Énergie délivrée (kWh)"


@pytest.mark.parametrize(
    "header", ["Energy (k Wh)", "Energy K Wh", "kW-hr", "Kilowattstunden", "ENERGYKWH", "kW/h"]
)
def test_a_unit_keeps_its_prefix_however_it_is_spelt(write, header):
    records = read_records(write(f"start,end,{header}", *PLAIN))
    assert (stays_of(records), records.warnings) == (STAYS, [])


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Duration (hours:minutes)", "1:30"),
        ("Duration (mm:ss)", "90:00"),
        ("Duration (dd:hh:mm)", "00:01:30"),
        ("Dauer (hh.mm)", "1.30"),
        ("duration_ms", "5400000"),
        ("Duration (days)", "0.0625"),
        ("Duration", "1.5 h"),
        ("Duration", "PT1H30M"),
    ],
)
def test_an_hour_and_a_half_is_read_however_it_is_spelt(write, header, cell):
    records = read_records(write(f"start,{header},kWh", f"2023-03-14 18:00,{cell},5"))
    assert stays_of(records) == [("2023-03-14 18:00", "2023-03-14 19:30", 5)]


def test_placeholder_ends_are_skipped_even_where_they_are_the_majority(write):
    still_there = ["2023-03-14 18:47,1970-01-01 00:00,5"] * 3
    assert stays_of(read_records(write(HEADER, *PLAIN, *still_there))) == STAYS


def test_text_in_another_script_is_left_to_the_detector(write):
    rows = [f"{row},Зарядная станция у главного входа в здание" for row in PLAIN]
    assert stays_of(read_records(write(f"{HEADER},Место", *rows, encoding="cp1251"))) == STAYS


def test_acn_json_is_read_on_the_clock_of_its_site(write):
    items = [
        {
            "connectionTime": start,
            "disconnectTime": end,
            "doneChargingTime": start,
            "kWhDelivered": energy,
            "timezone": "America/Los_Angeles",
            "userInputs": [{"kWhRequested": 20}],
        }
        for start, end, energy in [
            ("Wed, 15 Mar 2023 01:47:00 GMT", "Wed, 15 Mar 2023 14:05:00 GMT", 12.5),
            ("Wed, 15 Mar 2023 16:00:00 GMT", "Wed, 15 Mar 2023 19:30:00 GMT", 7.25),
        ]
    ]
    records = read_file(write(json.dumps({"_meta": {"site": "x"}, "_items": items})))
    assert stays_of(records) == STAYS
    assert records.summary()["first_start"] == "2023-03-14T18:47:00-07:00"


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_typed_cells_of_a_workbook_are_read_behind_a_cover_sheet(tmp_path):
    rows = [
        [],
        [],
        [None, "Date", "Time", "Duration", "kWh"],
        [None, dt.date(2023, 3, 14), dt.time(18, 47), dt.timedelta(hours=36), 1.234],
        [None, dt.date(2023, 3, 15), dt.time(9), dt.timedelta(minutes=210), 7.125],
    ]
    records = read_file(workbook(tmp_path, Cover=[["Report"]], Empty=[], Data=rows))
    assert stays_of(records) == [
        ("2023-03-14 18:47", "2023-03-16 06:47", 1.234),
        ("2023-03-15 09:00", "2023-03-15 12:30", 7.125),
    ]
    assert list(records.stays.index) == [4, 5]


def test_a_choice_between_sheets_is_left_to_the_user(tmp_path):
    path = workbook(tmp_path, A=[HEADER.split(","), STAYS[0]], B=[HEADER.split(","), *STAYS])
    with pytest.raises(InputError, match="--sheet"):
        read_records(path)
    assert stays_of(read_records(path, Hints(sheet="B"))) == STAYS


AMBIGUOUS = {
    "--date-order": (
        [HEADER, "03/04/2023 09:00,03/04/2023 12:30,7.25"],
        Hints(date_order="mdy"),
        ("2023-03-04 09:00", "2023-03-04 12:30", 7.25),
    ),
    "ymd": (
        [HEADER, "23-03-14 18:47,23-03-15 07:05,12.5"],
        Hints(date_order="ymd"),
        STAYS[0],
    ),
    "--decimal": (
        ["start;end;Wh", "2023-03-14 18:47;2023-03-15 07:05;12.500"],
        Hints(decimal=","),
        STAYS[0],
    ),
    "--unit": (
        ["start,end,energy", "2023-03-14 18:47,2023-03-15 07:05,0.0125"],
        Hints(unit="mwh"),
        STAYS[0],
    ),
    "--column": (
        ["start,end,AC (kWh),DC (kWh)", f"{PLAIN[0]},11"],
        Hints(column="ac (kwh)"),
        STAYS[0],
    ),
    "--duration-unit": (
        ["start,duration,kWh", "2023-03-14 18:47,738,12.5"],
        Hints(duration_unit="min"),
        STAYS[0],
    ),
    "--end-column": (
        ["start,end A,end B,kWh", "2023-03-14 18:47,2023-03-14 19:00,2023-03-15 07:05,12.5"],
        Hints(end_column="end B"),
        STAYS[0],
    ),
    "--start-column": (
        [f"2023-03-01 00:00,{PLAIN[0]}"],
        Hints(start_column="2", end_column="3", column="4"),
        STAYS[0],
    ),
    "--timezone": (
        ["start,end (UTC),kWh", "2023-03-14 18:47,2023-03-15 06:05,12.5"],
        Hints(timezone="Europe/Oslo"),
        STAYS[0],
    ),
    "DATE\\+TIME": (
        ["start,a,end,b,kWh", "2023-03-14,18.47,2023-03-15,07.05,12.5"],
        Hints(start_column="start+a", end_column="end+b"),
        STAYS[0],
    ),
}


@pytest.mark.parametrize("flag", AMBIGUOUS)
def test_what_cannot_be_told_stops_with_the_flag_that_settles_it(write, flag):
    lines, hints, stay = AMBIGUOUS[flag]
    with pytest.raises(InputError, match=flag):
        read_records(write(*lines))
    assert stays_of(read_records(write(*lines), hints)) == [stay]


def test_dates_in_both_orders_are_named_by_row(write):
    rows = ["14/03/2023 09:00,14/03/2023 10:00,5", "03/15/2023 09:00,03/15/2023 10:00,5"]
    with pytest.raises(InputError, match=r"row 2 has the day first.*row 3 has the month first"):
        read_records(write(HEADER, *rows))


def test_a_night_settles_day_and_month_with_a_warning(write):
    records = read_records(write(HEADER, "03/04/2023 18:00,03/05/2023 07:00,5"))
    assert stays_of(records) == [("2023-03-04 18:00", "2023-03-05 07:00", 5)]
    assert "--date-order" in records.warnings[0]


def test_skipped_rows_are_counted_by_reason_and_named(write):
    faults = {
        "no start": ",2023-03-15 07:05,1",
        "unreadable start": "2023-02-30 18:47,2023-03-15 07:05,1",
        "no end": "2023-03-14 18:47,NA,1",
        "unreadable end": "2023-03-14 18:47,2023-03-15 25:05,1",
        "end not after start": "2023-03-14 18:47,2023-03-14 18:47,1",
        "no energy": "2023-03-14 18:47,2023-03-15 07:05,",
        "unreadable energy": "2023-03-14 18:47,2023-03-15 07:05,inf",
        "energy not above zero": "2023-03-14 18:47,2023-03-15 07:05,−1.5",
        "more cells than the header": "2023-03-14 18:47,2023-03-15 07:05,12,5",
    }
    records = read_records(write(HEADER, "", *faults.values(), *PLAIN))
    assert (stays_of(records), records.rows) == (STAYS, 11)
    assert records.skipped == dict.fromkeys(faults, 1)
    for row, reason in enumerate(faults, start=3):
        assert f"Skipped, {reason}: row {row}." in records.warnings


def test_implausible_and_repeated_stays_are_named_by_row(write):
    odd = ["2023-03-14 18:47,2023-07-15 07:05,9", "2023-03-14 18:47,2023-03-15 07:05,20000"]
    said = " ".join(read_records(write(HEADER, *PLAIN, *odd, PLAIN[0])).warnings)
    for part in ("longer than 21 days: row 4", "more than 400 kWh: row 5", "kept: row 6"):
        assert part in said


def test_stays_over_both_clock_changes_last_their_true_time(write):
    rows = [
        "2023-03-25 22:00,2023-03-26 06:00,5",
        "2023-10-28 22:00,2023-10-29 06:00,5",
        "2023-10-29 02:40,2023-10-29 02:10,1",
    ]
    records = read_records(write(HEADER, *rows), Hints(timezone="Europe/Oslo"))
    hours = (records.stays["end"] - records.stays["start"]).dt.total_seconds() / 3600
    assert list(hours) == [7, 9, 0.5]
    assert any("clock change" in warning and "row 4" in warning for warning in records.warnings)


def test_unmarked_utc_is_moved_to_the_local_clock_on_request(write):
    records = read_records(write(HEADER, *PLAIN), Hints(written_in="UTC", timezone="Europe/Oslo"))
    assert records.summary()["first_start"] == "2023-03-14T19:47:00+01:00"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n\n", "empty"),
        (b"start,end,kWh\n", "no rows"),
        (b"Dear reader\nthis is a letter\n", "no table"),
        (bytes(range(256)), "text"),
        (b"<!DOCTYPE html><html>", "HTML"),
        (b"PK\x03\x04 cut off", "workbook"),
        (b'{"_items": [{"connectionTime": ', "JSON"),
        (b'{"_items": []}', "no list"),
        (f'{HEADER}\n"{PLAIN[0]}\n{PLAIN[1]}\n'.encode(), "row 2 opens a quotation"),
        (f"{HEADER}\n{PLAIN[0]},5\n".encode(), "more cells"),
        (b"start,end,kWh\n2023-03-14 18:47,2023-03-14 17:00,5\n", "end not after start"),
        (b"start,kWh\n2023-03-14 18:47,5\n", "--end-column"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_records(write(content))


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"column": "enrgy (kWh)"}, "Did you mean"),
        ({"unit": "kW"}, "no unit of energy"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
        ({"date_order": "ydm"}, "date-order"),
        ({"separator": "ab"}, "separator"),
        ({"header_row": 99}, "row 99"),
        ({"where": "start=never"}, "no row has"),
    ],
)
def test_a_wrong_hint_is_refused_with_its_cause(write, hints, cause):
    with pytest.raises(InputError, match=cause):
        read_records(write(HEADER, *PLAIN), Hints(**hints))


def test_files_past_the_limits_are_refused(write, tmp_path):
    assert MAX_BYTES >= 10**9
    assert MAX_ROWS >= 5_000_000
    with (large := write(HEADER)).open("ab") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="1 GiB"):
        read_records(large)
    with pytest.raises(InputError, match="rows, over the limit"):
        read_records(write(b"\n" * (MAX_ROWS + 1)))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.infolist()[0].file_size = MAX_BYTES + 1
    with pytest.raises(InputError, match="unpacks"):
        read_records(tmp_path / "packed.xlsx")


def test_a_workbook_with_a_far_cell_is_refused_before_it_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "start", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="cells"):
        read_records(tmp_path / "far.xlsx")


def test_times_with_no_colon_are_times_of_day(write):
    header = "Start date,Start time,End date,End time,kWh"
    rows = "2024-01-01,1830,2024-01-02,0715,12.5", "2024-01-02,5,2024-01-02,1015,9"
    stays = read_records(write(header, *rows)).stays
    assert [f"{time:%d %H:%M}" for time in (*stays["start"], *stays["end"])] == [
        *("01 18:30", "02 00:05"),
        *("02 07:15", "02 10:15"),
    ]
