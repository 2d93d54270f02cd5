"""Names that mislead, and columns that hold one quantity twice."""

import numpy as np
import pandas as pd
import pytest

from nash_env import InputError
from nash_env.fleets import Hints, read_file, read_load, read_prices

TIMES = pd.date_range("2024-03-14", periods=96, freq="15min")
A, B, C = np.random.default_rng(0).uniform(2, 9, (3, 96)).round(3)
STARTS = pd.date_range("2024-03-14 08:07", periods=96, freq="437min")
STAYS = {"start": STARTS, "end": STARTS + pd.Timedelta(minutes=200)}


@pytest.fixture
def table(write):
    return lambda columns: write(pd.DataFrame(columns).to_csv(index=False, float_format="%.10g"))


@pytest.mark.parametrize(
    "areas",
    [("Oslo", "Kr.sand"), ("Kiel", "Prisdorf", "Husum"), ("Geelong", "Spotswood", "Altona")],
)
def test_a_town_is_not_chosen_from_its_peers_for_its_name(table, areas):
    with pytest.raises(InputError, match="--price-column"):
        read_prices(table({"time": TIMES} | dict(zip(areas, (A, B, C), strict=False))))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Verbrauch Hochtarif (kWh)", "kWh"),
        ("Tariff 1 [Wh]", "Wh"),
        ("Levering laag tarief kWh", "kWh"),
        ("Energie / kWh", "kWh"),
        ("Tariff (p/kWh)", "cent/kWh"),
        ("kr/kWh", "KR/kWh"),
        ("Energia (zł/kWh)", "PLN/kWh"),
        ("Egységár (Ft/kWh)", "money/kWh"),
        ("システム(円/kWh)", "money/kWh"),
        ("PTF (TRY/MWh)", "TRY/MWh"),
        ("huf_per_kwh", "HUF/kWh"),
    ],
)
def test_a_unit_outweighs_the_words_around_it(table, header, unit):
    assert read_file(table({"time": TIMES, header: A})).unit == unit


def test_a_consumption_under_a_tariff_s_name_is_no_price(table):
    path = table({"time": TIMES, "Consommation tarif bleu": A, "Tarif": B})
    assert list(read_load(path).intervals["value"]) == list(A)
    assert list(read_prices(path).intervals["value"]) == list(B)


@pytest.mark.parametrize("price", ["Ár (Ft/kWh)", "JPY per kWh", "Kč/kWh"])
def test_a_price_in_any_currency_is_not_the_energy_of_a_stay(table, price):
    assert list(read_file(table(STAYS | {price: B, "Energia": A})).stays["energy_kwh"]) == list(A)


@pytest.mark.parametrize("header", ["created_at", "Erstellt am", "Fecha de creación"])
def test_a_record_s_creation_is_its_start_unless_it_follows_the_end(table, header):
    records = read_file(table({header: STARTS, "Stop": STAYS["end"], "kWh": A}))
    assert list(records.stays["start"]) == list(STARTS)
    with pytest.raises(InputError, match="--start-column"):
        read_file(table({header: STAYS["end"], "Stop": STARTS, "kWh": A}))


@pytest.mark.parametrize("names", [("Día", "Hora"), ("Dzień", "Godziny")])
def test_a_day_and_a_range_of_hours_are_joined_in_any_language(table, names):
    hours = [f"{hour:02}-{hour + 1:02}" for hour in range(24)]
    series = read_file(table(dict(zip(names, ("14/03/2024", hours), strict=True)) | {"kW": A[:24]}))
    assert list(series.intervals["start"]) == list(TIMES[::4])


# The columns, and the one to read with its unit.
COPIES = {
    "power and energy": ({"kWh": A, "kW": 4 * A}, "kWh", "kWh"),
    "a rounded energy beside a power": ({"kWh": A.round(1), "W": 4000 * A}, "W", "W"),
    "a running meter": ({"Index (kWh)": 900 + A.cumsum(), "Conso (kWh)": A}, "Conso (kWh)", "kWh"),
    "a meter read before": ({"Total kWh": A.cumsum() - A, "Delta": 1000 * A}, "Delta", "Wh"),
    "a rounded meter": ({"Stand (kWh)": (A / 9).cumsum().round(), "kWh": A / 9}, "kWh", "kWh"),
    "a power with no unit": ({"Power": 4 * A, "Energy (kWh)": A}, "Energy (kWh)", "kWh"),
    "cents cut off": ({"ct/kWh": np.floor(A), "EUR/MWh": 10 * A}, "EUR/MWh", "EUR/MWh"),
    "an exact copy with no name": ({"Load (MW)": A.round(), "raw": 1000 * A}, "raw", "kW"),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("case", COPIES)
def test_of_two_copies_the_more_exact_is_read_and_nothing_is_asked(table, case, order):
    columns, name, unit = COPIES[case]
    path = table({key: cells[::order] for key, cells in ({"time": TIMES} | columns).items()})
    series = read_file(path)
    assert (series.columns["value"], series.unit, series.warnings) == (name, unit, [])


@pytest.mark.parametrize(
    "columns",
    [
        {"kWh": A, "kW": 4 * B},
        {"Net (EUR/MWh)": A, "Gross (EUR/MWh)": 1.25 * A},
        {"Import (kWh)": A / 100, "Feed-in (kWh)": 0 * A},
        {"North (kW)": A, "South (kW)": 4 * A},
        {"North (kW)": A.round(), "South (kW)": A.round() + (B > 5)},
    ],
)
def test_columns_that_are_only_alike_are_left_to_the_user(table, columns):
    with pytest.raises(InputError, match="--column"):
        read_file(table({"time": TIMES} | columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"Energy (kWh)": A.round(), "Energy (Wh)": 1000 * A},
        {"Volume": 1000 * A, "Charged (kWh)": np.floor(A)},
        {"kWh": A.round(1), "exact": A},
        {"kWh": A.round(), "exact": [f"{1000 * kwh:,.0f}" for kwh in A], "tax": B / 10},
        {"kWh": A.round(), "Meter start": 1000 * B, "Meter stop": 1000 * (A + B)},
        {"Energy (kWh)": A, "Total energy (kWh)": A.cumsum()},
    ],
)
def test_stays_take_the_more_exact_of_two_energies(table, columns):
    records = read_file(table(STAYS | columns))
    np.testing.assert_allclose(records.stays["energy_kwh"], A)
    assert records.warnings == []


def test_a_rounded_consumption_takes_its_digits_from_the_meter(table):
    series = read_file(table({"time": TIMES, "kWh": A.round(), "Meter (Wh)": 1000 * A.cumsum()}))
    np.testing.assert_allclose(series.intervals["value"], [A[0].round(), *A[1:]])


def test_stays_take_the_more_exact_of_two_durations(table):
    lengths = {"Duration (h)": (A / 3).round(), "Duration (s)": (1200 * A).round()}
    stays = read_file(table({"start": STARTS, "kWh": B} | lengths)).stays
    assert list((stays["end"] - stays["start"]).dt.total_seconds()) == list(lengths["Duration (s)"])


def test_a_named_column_is_read_though_a_copy_is_more_exact(table):
    path = table(STAYS | {"kWh": A.round(), "Wh": 1000 * A})
    assert list(read_file(path, Hints(column="kWh")).stays["energy_kwh"]) == list(A.round())


@pytest.mark.parametrize(
    ("other", "spell"),
    [
        ("instant", lambda times: times.tz_convert("UTC")),
        ("timestamp", lambda times: times.as_unit("s").asi8),
        ("time (UTC)", lambda times: times.tz_convert(None)),
    ],
)
@pytest.mark.parametrize("zoned", [False, True])
def test_one_instant_in_two_zones_is_read_on_the_local_clock(table, other, spell, zoned):
    times = TIMES.tz_localize("America/Denver")
    series = read_file(table({other: spell(times), "time": times if zoned else TIMES, "kWh": A}))
    assert (series.summary()["first_start"], series.warnings) == (times[0].isoformat(), [])
