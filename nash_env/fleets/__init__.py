"""Build charging games from a site's files of charging records, prices and base load.

    fleet = build_fleet("sessions.csv", prices="spot.csv")
    fleet.game, fleet.outcomes()["equilibrium"].peak_kw

`nash_env.readers` reads the files, and `building` makes the game from what they hold.
"""

# ruff: noqa: E402
from nash_env.system.packages import READING, require_packages

require_packages("nash_env.fleets", *READING)

from nash_env.fleets.building import build_fleet
from nash_env.fleets.fleet import Fleet
from nash_env.fleets.outcomes import Outcome
from nash_env.fleets.samples import write_sample
from nash_env.readers.hints import Hints
from nash_env.readers.reader import read_file, read_load, read_prices, read_records
from nash_env.readers.records import Records
from nash_env.readers.series import Series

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
