"""Sample files of a week at a block of flats. All cars, prices and loads are generated."""

import datetime as dt
import random
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np

from nash_env.errors import InputError
from nash_env.numerics.arrays import as_count
from nash_env.system.storage import PathLike, write_atomically

SEED = 7
FIRST_DAY = dt.datetime(2025, 1, 13)
CARS_BY_NIGHT = (7, 9, 12, 8, 6, 5)
_MAX_NIGHTS = 10_000

# The daily profiles, as (hours of the day, values), between which the series are interpolated.
PRICE_EUR_PER_MWH = ((0, 3, 6, 8, 13, 18, 21, 24), (41, 35, 43, 54, 46, 57, 48, 41))
LOAD_KW = ((0, 4, 7, 10, 15, 18, 22, 24), (14, 10, 24, 17, 19, 38, 24, 14))


def write_sample(folder: PathLike, nights: int = 6) -> list[Path]:
    """Write the generated charging records, prices and base load into `folder`.

    Make the folder if need be, replace any files of the same names, and return the three CSV files'
    paths in that order. `nights` is the number of nights with cars, at least 6.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_sample(folder)[0].name
    'generated-records.csv'
    """
    if as_count(nights, "--nights", minimum=len(CARS_BY_NIGHT)) > _MAX_NIGHTS:
        raise InputError(f"--nights must be at most {_MAX_NIGHTS:,}, not {nights:,}.")
    days = nights + 1
    Path(folder).mkdir(parents=True, exist_ok=True)
    # Unlike NumPy's, this generator promises the same numbers in every release.
    rng = random.Random(SEED)
    tables = {
        "generated-records.csv": _record_lines(rng, nights),
        "generated-prices.csv": _series_lines(
            rng, "Price (EUR/MWh)", PRICE_EUR_PER_MWH, days, minutes=60
        ),
        "generated-base-load.csv": _series_lines(rng, "Load (kW)", LOAD_KW, days, minutes=15),
    }
    for name, lines in tables.items():
        write_atomically(Path(folder, name), (f"{line}\n" for line in lines))
    return [Path(folder, name) for name in tables]


def _record_lines(rng: random.Random, nights: int) -> Iterator[str]:
    """Yield the lines of a CSV file of random stays on `nights` nights, header first.

    The stays are drawn from `rng`. Three fixed odd rows come last: a stay over noon, a failed
    charge and a car still plugged in. Lines have no line break.
    """
    yield "Card,Plug-in time,Plug-out time,Energy (kWh),Battery capacity (kWh)"
    for night, cars in zip(range(nights), cycle(CARS_BY_NIGHT)):
        midnight = FIRST_DAY + dt.timedelta(days=night)
        for car in range(cars):
            if car % 6 == 5:  # a visitor, gone before the night
                arrival = rng.uniform(13, 17)
                departure = arrival + rng.uniform(4, 6)
                energy = rng.uniform(5, 12)
            else:
                arrival = rng.uniform(16, 21)
                departure = rng.uniform(30, 33.5)
                energy = rng.uniform(8, 32)
            start = _format_time(midnight, arrival)
            end = _format_time(midnight, departure)
            yield f"generated-{car + 1:02},{start},{end},{energy:.2f},{50 + 5 * (car % 7)}"
    # Real exports also have oddities: a stay over noon, a failed charge and a car still plugged in.
    yield f"generated-13,{_format_time(FIRST_DAY, 57.5)},{_format_time(FIRST_DAY, 63.25)},14.40,60"
    yield f"generated-14,{_format_time(FIRST_DAY, 90)},{_format_time(FIRST_DAY, 90.05)},0.00,75"
    yield f"generated-15,{_format_time(FIRST_DAY, 162)},,3.10,55"


def _series_lines(
    rng: random.Random,
    column_name: str,
    daily_profile: tuple[tuple[int, ...], tuple[int, ...]],
    days: int,
    minutes: int,
) -> Iterator[str]:
    """Yield the lines of a CSV time series over `days` days, with a row every `minutes` minutes.

    The header comes first, and calls the values `column_name`. They follow `daily_profile`, a pair
    (hours of the day, values), with up to 4% of noise drawn from `rng`. The times begin at
    `FIRST_DAY`.
    """
    yield f"Time,{column_name}"
    for minute in range(0, days * 24 * 60, minutes):
        value = np.interp(minute / 60 % 24, *daily_profile) * rng.uniform(0.96, 1.04)
        yield f"{_format_time(FIRST_DAY, minute / 60)},{value:.2f}"


def _format_time(midnight: dt.datetime, hours: float) -> str:
    """Return the time `hours` after `midnight`, as text like "2025-01-13 18:30"."""
    return f"{midnight + dt.timedelta(minutes=round(60 * hours)):%Y-%m-%d %H:%M}"
