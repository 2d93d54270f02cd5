"""One known load, which the readers' tests write in every format and must get back."""

import numpy as np
import pandas as pd

#: 13 January 2025 begins in Australia's market time, which is summer in Sydney.
OPENING = pd.Timestamp("2025-01-13T00:00+10:00")
HOURS = 48
#: The true load of each hour, in kW. It repeats values, as prices do.
KW = np.array([2.4 + 1.2 * (7 * (hour // 2) % 5) for hour in range(HOURS)])
KILO = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
STAY = ("start,end,kWh", "2025-01-13 18:00,2025-01-14 06:00,20")


def written(kw, unit, minutes):
    """Return the values that a meter writes for an hourly load, in this unit and at this step."""
    values = np.repeat(kw, 60 // minutes) / KILO[unit.lower().removesuffix("h")]
    return values * minutes / 60 if unit.lower().endswith("h") else values


def kw_by_minute(series, opening=OPENING):
    """Return what a series says of each minute of the two days, with NaN in a gap."""
    found, unit = np.full(60 * HOURS, np.nan), series.unit.lower()
    for start, minutes, value in series.intervals.itertuples(index=False):
        start = start if start.tz else start.tz_localize(series.written_in)
        first = round((start - opening).total_seconds() / 60)
        kw = value * KILO[unit.removesuffix("h")] * (60 / minutes if unit.endswith("h") else 1)
        assert np.isnan(found[first : first + round(minutes)]).all(), "two values for one time"
        found[first : first + round(minutes)] = kw
    return found


def assert_load(series, kw):
    np.testing.assert_allclose(kw_by_minute(series), np.repeat(kw, 60), rtol=1e-9, atol=1e-12)


TIMES = pd.date_range("2025-01-13", periods=HOURS, freq="h")
