"""Whether the one time of each row of a series marks the start of its interval, or the end."""

import datetime as dt

import numpy as np
import pandas as pd

from nash_env.readers.account import Reading, quote
from nash_env.readers.cells import vocabulary, zones
from nash_env.readers.columns.column import Stamp
from nash_env.readers.columns.start_and_end import Moments

_DAY = 86400


def marks_ends(stamp: Stamp, moments: Moments, title: str, reading: Reading) -> bool:
    """From the hint, else the header or title, else where the series opens and closes."""
    if reading.hints.time_marks:
        return reading.hints.time_marks == "end"
    said = (stamp.clock.role if stamp.clock else None) or stamp.date.role
    if said == "start":
        return False
    local = zones.given_zone(reading.hints.timezone) or moments.local
    clocks = [moments.wall, moments.on_clock(local).tz_localize(None)]
    if stamp.utc is not None:  # whole days in UTC may open at 01:00 on the local clock
        clocks.append(moments.on_clock(dt.UTC).tz_localize(None))
    evidence = [_evidence(clock) for clock in clocks]
    name = quote(stamp.name)
    if said == "end" or vocabulary.ENDING.search(vocabulary.words(title)):
        why = "as its header says" if said else "as the title says"
    elif moments.at_24:
        why = "since its days close with 24:00"
    elif "end" in evidence and "start" not in evidence:
        why = "since it opens one step after midnight and closes at midnight or on the hour"
    else:
        if evidence[1] != "start" and {"end", "doubt"} & {*evidence}:
            reading.warn(
                f"{name} is read as the start of each interval, though it opens or closes as ends "
                f"do. If it marks the end, set {reading.flag('time-marks', 'end')}."
            )
        return False
    reading.warn(
        f"{name} is read as the end of each interval, {why}. If it marks the start, set "
        f"{reading.flag('time-marks', 'start')}."
    )
    return True


def _evidence(wall: pd.DatetimeIndex) -> str | None:
    """Exports hold whole days, so their edges speak for "start", for "end", or raise a "doubt"."""
    seconds = np.sort(wall.dropna().as_unit("s").to_numpy().astype(np.int64))
    times = (seconds + 30) // 60 * 60  # a logger's clock wavers by seconds
    times = times[np.diff(times, prepend=-1) > 0]
    if len(times) < 3 or (step := np.diff(times[:13]).min()) >= _DAY:
        return None
    opens, closes = times[0] % _DAY, times[-1] % _DAY
    if opens == step and closes % (3600 if step < 3600 else _DAY) == 0:
        return "end"
    if opens == 0 and closes != 0:
        return "start"
    # Whole days of another zone, such as 23:15 to 23:00 in UTC.
    elsewhere = step < 3600 and opens % 3600 == step and closes % 3600 == 0
    return "doubt" if opens == step or closes == 0 or elsewhere else None
