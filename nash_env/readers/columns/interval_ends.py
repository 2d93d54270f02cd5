"""Decide whether the single time in each row of a series marks its interval's start or end."""

import datetime as dt

import numpy as np
import pandas as pd

from nash_env.readers.account import ReadContext, quote
from nash_env.readers.cells import vocabulary, zones
from nash_env.readers.cells.date_formats import SECONDS_PER_DAY
from nash_env.readers.columns.column import TimeColumns
from nash_env.readers.columns.start_and_end import WrittenTimes


def times_mark_ends(
    time_columns: TimeColumns, times: WrittenTimes, title: str, context: ReadContext
) -> bool:
    """Return whether a series' `times` mark the ends of their intervals, and not the starts.

    The hint `time_marks` decides, or else the header of `time_columns` or the table's `title`, or
    else the times of day at which the series begins and ends. Without the hint, a warning is added
    if the result is True or is doubtful.
    """
    if context.hints.time_marks:
        return context.hints.time_marks == "end"
    clock_role = time_columns.clock.role if time_columns.clock else None
    header_role = clock_role or time_columns.date.role
    if header_role == "start":
        return False

    local_zone = zones.require_zone(context.hints.timezone) or times.local_zone
    written_evidence = _edge_evidence(times.wall)
    local_evidence = _edge_evidence(times.in_zone(local_zone).tz_localize(None))
    evidence = {written_evidence, local_evidence}
    if time_columns.utc is not None:  # Whole days in UTC may begin at 01:00 on the local clock.
        evidence.add(_edge_evidence(times.in_zone(dt.UTC).tz_localize(None)))

    name = quote(time_columns.name)
    if header_role == "end":
        reason = "as its header says"
    elif vocabulary.ENDING.search(vocabulary.normalize(title)):
        reason = "as the title says"
    elif times.days_end_at_24:
        reason = "since its days close with 24:00"
    elif "end" in evidence and "start" not in evidence:
        reason = "since it opens one step after midnight and closes at midnight or on the hour"
    else:
        if local_evidence != "start" and ("end" in evidence or "doubt" in evidence):
            context.warn(
                f"{name} is read as the start of each interval, though its first or last time "
                f"suggests the end. If it marks the end, set {context.flag('time-marks', 'end')}."
            )
        return False
    context.warn(
        f"{name} is read as the end of each interval, {reason}. If it marks the start, set "
        f"{context.flag('time-marks', 'start')}."
    )
    return True


def _edge_evidence(wall: pd.DatetimeIndex) -> str | None:
    """Return what the first and last of the zoneless times `wall` suggest that the times mark.

    Files usually hold whole days. So 00:00 to 23:45 gives "start", and 00:15 to 00:00 gives "end".
    The result is "doubt" if the times only partly look like ends, and None without evidence.
    """
    seconds = np.sort(wall.dropna().as_unit("s").to_numpy().astype(np.int64))
    times = (seconds + 30) // 60 * 60  # A logger's clock may be off by seconds.
    times = times[np.diff(times, prepend=-1) > 0]
    if len(times) < 3:
        return None
    step = np.diff(times[:13]).min()
    if step >= SECONDS_PER_DAY:
        return None

    first = times[0] % SECONDS_PER_DAY
    last = times[-1] % SECONDS_PER_DAY
    if first == step and last % (3600 if step < 3600 else SECONDS_PER_DAY) == 0:
        return "end"
    if first == 0 and last != 0:
        return "start"
    # The ends for whole days of another zone run, for example, from 23:15 to 23:00 in UTC.
    ends_in_other_zone = step < 3600 and first % 3600 == step and last % 3600 == 0
    return "doubt" if first == step or last == 0 or ends_in_other_zone else None
