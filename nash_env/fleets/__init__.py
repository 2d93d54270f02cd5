"""Charging games from the files that people have.

    fleet = build_fleet("sessions.csv", prices="spot.csv")
    fleet.game, fleet.outcomes()["equilibrium"].peak_kw

A file is read in four steps, with no special case for any publisher:

    bytes      decoding
    table      grids, table
    columns    columns, energy and values, with vocabulary and units
    cells      numbers, times, date_order, zones and moments, into records or series

`building` then makes the game, with clock, opening, window and cars.
"""

from nash_env.fleets.building import build_fleet
from nash_env.fleets.files import read_file, read_load, read_prices, read_records
from nash_env.fleets.fleet import Fleet, Outcome
from nash_env.fleets.hints import Hints
from nash_env.fleets.records import Records
from nash_env.fleets.samples import write_sample
from nash_env.fleets.series import Series

__all__ = [
    "Fleet",
    "Hints",
    "Outcome",
    "Records",
    "Series",
    "build_fleet",
    "read_file",
    "read_load",
    "read_prices",
    "read_records",
    "write_sample",
]
