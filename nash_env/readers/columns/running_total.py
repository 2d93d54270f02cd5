"""Recognize a series that is a meter's running total, and turn it into the energy per interval."""

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import ReadContext, name_rows, quote
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.units import Unit


def is_running_total(
    values: Floats, times: pd.DatetimeIndex, unit: Unit | None, header: str, context: ReadContext
) -> bool:
    """Return whether the `values` at `times` are a meter's running total, and not a load or price.

    The hint `running_total` decides, or else whether an energy keeps rising, as no load does.
    `unit` and `header` are those of the values' column. A guess of True, or a doubt, adds a
    warning. Raises `InputError` if the hint says "yes" and the values cannot be an energy.
    """
    may_be_energy = unit.measures == "energy" if unit else context.series_kind != "price"
    if context.hints.running_total == "yes" and not may_be_energy:
        raise context.error(
            f"a running total must be an energy, and {quote(header)} is not. "
            f"Set {context.flag('unit', 'kWh')}."
        )
    if context.hints.running_total:
        return context.hints.running_total == "yes"
    if context.specification.applies:
        return False

    # Keep one value for each time, in order of time.
    usable = times.notna() & ~np.isnan(values)
    readings = values[usable][
        np.unique(times[usable].to_numpy().astype(np.int64), return_index=True)[1]
    ]
    changes = np.diff(readings)
    rises = changes[changes > 0]
    fall_count = np.sum(changes < 0)
    if len(rises) < 3 or fall_count > 0.1 * len(rises):
        return False

    # A load may rise for some hours too, but then by more than a thousandth of itself in each step.
    rises_slowly = np.median(readings) > 1000 * np.median(rises)
    # A charger's meter is high and stands still for most of a day, so it has few rises.
    like_idle_meter = not fall_count and readings[0] > 10 * rises.max()
    named_as_meter = len(readings) > 8 and bool(
        vocabulary.METER.search(vocabulary.normalize(header))
    )
    rises_for_long = (len(readings) > 24 or named_as_meter) and (len(rises) > 8 or like_idle_meter)
    # Values that rise by exactly the same amount each time are a ramp, and not a meter.
    like_meter = rises_for_long and fall_count <= 0.02 * len(rises) and np.ptp(rises) > 1e-9

    if may_be_energy and (rises_slowly or like_meter):
        context.warn(
            f"{quote(header)} keeps rising, like a meter's running total, so its rises are read. "
            f"If that is wrong, set {context.flag('running-total', 'no')}."
        )
        return True
    if (rises_slowly or rises_for_long) and (may_be_energy or not fall_count):
        context.warn(
            "The values mostly rise, like a meter's readings, and are read as they are. To read "
            f"their rises, set {context.flag('running-total', 'yes')}."
        )
    return False


def rises_between_readings(
    frame: pd.DataFrame, at_ends: bool, context: ReadContext
) -> pd.DataFrame:
    """Return the `start`, `minutes` and energy (`value`) of each interval between meter readings.

    `frame` has the same three columns, in order of time and indexed by row, with a reading as each
    `value`. A reading is taken at the start of its row's interval, or with `at_ends` at its end.
    Readings that dip, intervals in which the total falls, and the last reading are recorded as
    skipped in `context`, and missing readings add a warning. Raises `InputError` if readings share
    a time or no interval remains.
    """
    shares_time = frame["start"].duplicated(keep=False)
    if shares_time.any():
        raise context.error(
            "the file has several readings for one time: "
            f"{name_rows(frame.index[shares_time].to_numpy())}. "
            f"Keep one meter's with {context.flag('where', 'COLUMN=VALUE')}."
        )

    # A logger that misses a reading may write 0, and the next reading is then no true rise.
    positive = frame["value"].where(frame["value"] > 0)
    before = positive.ffill().shift(1)
    after = positive.bfill().shift(-1)
    dips = (frame["value"] < before) & (after >= before)
    context.skip_invalid("a dip in the running total", frame.index[dips].to_numpy())
    frame = frame[~dips]

    times = frame["start"] + pd.to_timedelta(frame["minutes"] * (1 if at_ends else 0), unit="min")
    minutes = -times.diff(-1).dt.total_seconds() / 60
    rises = pd.DataFrame({"start": times, "minutes": minutes, "value": -frame["value"].diff(-1)})
    # The last reading only closes an interval. Adding 0.0 turns -0.0 into 0.0.
    rises = rises.iloc[:-1]
    rises = rises.assign(value=rises["value"].round(9) + 0.0)
    context.count_unwanted("only bounds a running total", 1)

    rows = rises.index.to_numpy()
    too_long = (rises["minutes"] > 1.5 * rises["minutes"].median()).to_numpy()
    if too_long.any():
        context.warn(
            f"Readings are missing after {name_rows(rows[too_long])}, so a rise is spread out."
        )
    falls = (rises["value"] < 0).to_numpy()
    return rises[context.select_valid(rows, {"the running total falls": falls})]
