"""A meter's readings, whose rises are the load."""

import numpy as np
import pandas as pd

from nash_env.numerics.arrays import Floats
from nash_env.readers.account import Reading, name_rows, quote
from nash_env.readers.cells import vocabulary
from nash_env.readers.cells.units import Unit


def is_running_total(
    values: Floats, times: pd.DatetimeIndex, unit: Unit | None, name: str, reading: Reading
) -> bool:
    """From the hint, else from whether an energy keeps rising, as no load does."""
    amount = unit.measures == "energy" if unit else reading.role != "price"
    if reading.hints.running_total == "yes" and not amount:
        raise reading.error(f"a running total is an energy. Set {reading.flag('unit', 'kWh')}.")
    if reading.hints.running_total:
        return reading.hints.running_total == "yes"
    if reading.specification.followed:
        return False
    known = times.notna() & ~np.isnan(values)
    values = values[known][
        np.unique(times[known].to_numpy().astype(np.int64), return_index=True)[1]
    ]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.sum(steps < 0)
    if len(rises) < 3 or falls > 0.1 * len(rises):
        return False
    # A load may rise for some hours, but then by more than a thousandth of itself a step.
    slow = np.median(values) > 1000 * np.median(rises)
    idle = not falls and values[0] > 10 * rises.max()  # as a charger's meter is for most of a day
    named = len(values) > 8 and bool(vocabulary.METER.search(vocabulary.words(name)))
    long = (len(values) > 24 or named) and (len(rises) > 8 or idle)
    metered = long and falls <= 0.02 * len(rises) and np.ptp(rises) > 1e-9  # and no mere ramp
    if amount and (slow or metered):
        reading.warn(
            f"{quote(name)} keeps rising, like a meter's running total, so its rises are read. "
            f"If that is wrong, set {reading.flag('running-total', 'no')}."
        )
        return True
    if (slow or long) and (amount or not falls):
        reading.warn(
            "The values mostly rise, like a meter's readings, and are read as they are. To read "
            f"their rises, set {reading.flag('running-total', 'yes')}."
        )
    return False


def rises(frame: pd.DataFrame, at_ends: bool, reading: Reading) -> pd.DataFrame:
    """The energy from each reading to the next. They are taken at the starts, or `at_ends`."""
    if (twice := frame["start"].duplicated(keep=False)).any():
        raise reading.error(
            f"it has several readings for one time: {name_rows(frame.index[twice].to_numpy())}. "
            f"Keep one meter's with {reading.flag('where', 'COLUMN=VALUE')}."
        )
    # A logger that misses a reading may write 0, and the next is then no true rise.
    positive = frame["value"].where(frame["value"] > 0)
    before, after = positive.ffill().shift(1), positive.bfill().shift(-1)
    dips = (frame["value"] < before) & (after >= before)
    reading.skip("a dip in the running total", frame.index[dips].to_numpy())
    frame = frame[~dips]
    times = frame["start"] + pd.to_timedelta(frame["minutes"] * at_ends, unit="min")
    minutes = -times.diff(-1).dt.total_seconds() / 60
    found = pd.DataFrame({"start": times, "minutes": minutes, "value": -frame["value"].diff(-1)})
    found = found.iloc[:-1].assign(value=lambda each: each["value"].round(9) + 0.0)
    reading.pass_over("only bounds a running total", 1)
    rows = found.index.to_numpy()
    if (long := (found["minutes"] > 1.5 * found["minutes"].median()).to_numpy()).any():
        reading.warn(
            f"Readings are missing after {name_rows(rows[long])}, so a rise is spread out."
        )
    return found[reading.keep(rows, {"the running total falls": (found["value"] < 0).to_numpy()})]
