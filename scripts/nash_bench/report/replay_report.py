"""The table and the picture that sum up a replay of a site's charging history.

Both are made from the data frame that `replay` returns, which has a row for each learner, seed and
night.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nash_bench.report.styles import BLUE, GREEN, RED, Style, choose_line_styles
from nash_bench.report.text_table import Table
from nash_bench.results.runs import RULES
from nash_bench.results.statistics import median_round

#: Other figures draw the fixed rules in grey. Here the rules are the subject, so they get colours.
_COLOURS = {"arrival": RED, "flat": GREEN, "planner": BLUE}
#: A saving of less than this share of the bill is a rounding error, and counts as a tie.
_TIE_TOLERANCE = 1e-9
_MAX_DATE_LABELS = 7


def replay_table(rows: pd.DataFrame, currency: str | None, connection: float | None) -> Table:
    """Return a table of the bills and peaks of each way of charging, from the `rows` of `replay`.

    `rows` has a row for each learner, seed and night. `currency` labels the bills, and `connection`
    is the site's grid connection in kW. Either may be None.
    """
    by_learner = dict(list(rows.groupby("learner", sort=False)))
    energies = rows.groupby(["learner", "seed"])["energy_kwh"].sum()
    has_unequal_energy = not np.allclose(energies, energies.max())  # where nights were skipped

    table_rows = []
    for name, learner_rows in by_learner.items():
        cells = {"Charging": str(name)} | format_bills_and_peaks(learner_rows, currency, connection)
        if has_unequal_energy:
            cells["Energy (kWh)"] = f"{energies[name].mean():,.1f}"
        for rule in RULES:
            if rule in by_learner and len(by_learner) > 1:
                night = "–" if name == rule else _format_paid_off(learner_rows, by_learner[rule])
                cells[f"Cheaper than {rule} from"] = night
        table_rows.append(cells)

    notes = ["A peak is a night's highest mean over 15 minutes, with any base load."]
    n_seeds = rows["seed"].nunique()
    if n_seeds > 1:
        notes.append(
            f"A learner's figures are means over {n_seeds} seeds, but its worst peak is the worst "
            "of any, and the night from which its bills so far stay lower is the median."
        )
    title = f"Bills and peaks of all {rows['night'].nunique():,} nights"
    return Table.from_dicts(title, table_rows, notes)


def format_bills_and_peaks(
    rows: pd.DataFrame, currency: str | None, connection: float | None
) -> dict[str, str]:
    """Return the total bills and the peaks of one learner's `rows`, as table cells by heading.

    `rows` has a row for each seed and night of a replay. Figures are means over seeds, but the
    worst peak is that of any seed, and counts of nights are a range. `currency`, if any, goes into
    the bills' headings. If the site's `connection` in kW is not None, two more cells give the
    nights that exceeded it and the energy above it.
    """
    currency_suffix = f" ({currency})" if currency else ""
    n_seeds = rows["seed"].nunique()
    cells = {
        f"Bill{currency_suffix}": f"{rows['bill'].sum() / n_seeds:z,.2f}",
        f"Spot bill{currency_suffix}": f"{rows['spot_bill'].sum() / n_seeds:z,.2f}",
        "Mean peak (kW)": f"{rows['peak_kw'].mean():,.1f}",
        "95th percentile (kW)": f"{rows.groupby('seed')['peak_kw'].quantile(0.95).mean():,.1f}",
        "Worst peak (kW)": f"{rows['peak_kw'].max():,.1f}",
    }
    if connection is not None:
        nights_over_by_seed = (rows["peak_kw"] > connection).groupby(rows["seed"]).sum()
        low = nights_over_by_seed.min()
        high = nights_over_by_seed.max()
        cells[f"Nights over {connection:g} kW"] = f"{high}" if low == high else f"{low} to {high}"
        cells["Energy above it (kWh)"] = f"{rows['over_kwh'].sum() / n_seeds:,.1f}"
    return cells


def _format_paid_off(learner_rows: pd.DataFrame, rule_rows: pd.DataFrame) -> str:
    """Return the night from which a learner's total bill stays below a rule's, or "never".

    Both arguments have the columns seed, night and bill, for the same nights of a replay. The night
    is the median over seeds, written as "night 12".
    """
    # Each has the shape (seeds, nights).
    learner_totals, rule_totals = (
        rows.pivot_table("bill", "seed", "night").to_numpy().cumsum(1)
        for rows in (learner_rows, rule_rows)
    )
    is_behind = learner_totals >= rule_totals - _TIE_TOLERANCE * np.abs(rule_totals)
    night_numbers = np.arange(1, learner_totals.shape[1] + 1)
    last_night_behind = (is_behind * night_numbers).max(1)
    paid_off_by_seed = np.where(is_behind[:, -1], np.inf, last_night_behind + 1)
    night = median_round(paid_off_by_seed.tolist()).rounds
    return f"night {night:,.0f}" if np.isfinite(night) else "never"


def replay_picture(rows: pd.DataFrame, connection: float | None) -> Figure:
    """Return a figure of each night's peak load for each way of charging in the `rows` of `replay`.

    `rows` has a row for each learner, seed and night. A line is the mean over seeds, and a band is
    their range. The site's `connection` in kW is drawn as a horizontal line, unless it is None.
    """
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    names: Sequence[str] = list(rows["learner"].unique())
    line_styles = choose_line_styles(
        names, {name: _COLOURS[name] for name in _COLOURS.keys() & names}
    )
    # Every date is included, so that a skipped night shows as a gap.
    nights = pd.date_range(rows["night"].min(), rows["night"].max())

    lines = []
    has_band = False
    for name in names:
        by_night = rows[rows["learner"] == name].groupby("night")["peak_kw"]
        peaks = by_night.agg(["min", "mean", "max"]).reindex(nights)
        style: Style = line_styles[name] | {
            "linewidth": 1.2,
            "markersize": 4 if len(nights) < 100 else 1.5,
        }
        lines += axes.plot(nights, peaks["mean"], **style)
        axes.fill_between(
            nights, peaks["min"], peaks["max"], color=style["color"], alpha=0.25, lw=0
        )
        if (peaks["max"] > peaks["min"]).any():
            has_band = True
    labels = [name.replace("$", r"\$") for name in names]
    if connection is not None:
        lines.append(axes.axhline(connection, color="black", linewidth=1.5, zorder=1))
        labels.append(f"connection: {connection:,g} kW")

    band_note = ". A band spans the seeds" if has_band else ""
    axes.set_title(f"Each night's peak{band_note}", loc="left")
    axes.set_ylabel("Highest 15-minute mean of the site's load (kW)")
    axes.set_ylim(bottom=min(0.0, rows["peak_kw"].min()))
    labelled_nights = nights[:: math.ceil(len(nights) / _MAX_DATE_LABELS)]
    axes.set_xticks(labelled_nights, labelled_nights.strftime("%Y-%m-%d"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    figure.legend(lines, labels, loc="outside lower center", ncols=5, frameon=False)
    return figure
