"""The rows of a replay as a table and as a picture."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nash_bench.report.styles import BLUE, GREEN, RED, Style, styles
from nash_bench.report.text_table import Table
from nash_bench.results.runs import RULES
from nash_bench.results.statistics import median_round

#: The rules are grey beside learners' curves, but here they are what is asked about.
_COLOURS = {"arrival": RED, "flat": GREEN, "planner": BLUE}
#: A lead of a smaller share of the bill is rounding.
_TIE = 1e-9
_MOST_DATES = 7


def replay_table(rows: pd.DataFrame, currency: str | None, connection: float | None) -> Table:
    """Sum up the `rows` that `replay` returns, with one line for each way of charging."""
    by_learner = dict(list(rows.groupby("learner", sort=False)))
    energies = rows.groupby(["learner", "seed"])["energy_kwh"].sum()
    has_unequal_energy = not np.allclose(energies, energies.max())  # where nights were skipped
    lines = []
    for name, own in by_learner.items():
        line = {"Charging": str(name)} | replay_figures(own, currency, connection)
        if has_unequal_energy:
            line["Energy (kWh)"] = f"{energies[name].mean():,.1f}"
        for rule in RULES:
            if rule in by_learner and len(by_learner) > 1:
                since = "–" if name == rule else _cheaper_from(own, by_learner[rule])
                line[f"Cheaper than {rule} from"] = since
        lines.append(line)
    notes = ["A peak is a night's highest mean over 15 minutes, with any base load."]
    if (seeds := rows["seed"].nunique()) > 1:
        notes.append(
            f"A learner's figures are means over {seeds} seeds, but its worst peak is the worst of "
            "any, and the night from which its bills so far stay lower is the median."
        )
    return Table.of(f"Bills and peaks of all {rows['night'].nunique():,} nights", lines, notes)


def replay_figures(
    rows: pd.DataFrame, currency: str | None, connection: float | None
) -> dict[str, str]:
    """Return the bills and peaks of one learner's `rows`, by their headings."""
    money, seeds = f" ({currency})" if currency else "", rows["seed"].nunique()
    cells = {
        f"Bill{money}": f"{rows['bill'].sum() / seeds:z,.2f}",
        f"Spot bill{money}": f"{rows['spot_bill'].sum() / seeds:z,.2f}",
        "Mean peak (kW)": f"{rows['peak_kw'].mean():,.1f}",
        "95th percentile (kW)": f"{rows.groupby('seed')['peak_kw'].quantile(0.95).mean():,.1f}",
        "Worst peak (kW)": f"{rows['peak_kw'].max():,.1f}",
    }
    if connection is not None:
        counts = (rows["peak_kw"] > connection).groupby(rows["seed"]).sum()
        fewest, most = counts.min(), counts.max()
        cells[f"Nights over {connection:g} kW"] = (
            f"{most}" if fewest == most else f"{fewest} to {most}"
        )
        cells["Energy above it (kWh)"] = f"{rows['over_kwh'].sum() / seeds:,.1f}"
    return cells


def _cheaper_from(own: pd.DataFrame, rule: pd.DataFrame) -> str:
    """Return the night from which the bills so far of `own` rows stay below those of a `rule`."""
    paid, ruled = (
        rows.pivot_table("bill", "seed", "night").to_numpy().cumsum(1) for rows in (own, rule)
    )
    is_behind = paid >= ruled - _TIE * np.abs(ruled)
    last_behind = (is_behind * np.arange(1, paid.shape[1] + 1)).max(1)
    night = median_round(np.where(is_behind[:, -1], np.inf, last_behind + 1).tolist()).rounds
    return f"night {night:,.0f}" if np.isfinite(night) else "never"


def replay_picture(rows: pd.DataFrame, connection: float | None) -> Figure:
    """Draw each night's peak for each way of charging, against the `connection`."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    names: Sequence[str] = list(rows["learner"].unique())
    looks = styles(names, {name: _COLOURS[name] for name in _COLOURS.keys() & names})
    nights = pd.date_range(rows["night"].min(), rows["night"].max())  # a skipped one is a gap
    lines, has_band = [], False
    for name in names:
        by_night = rows[rows["learner"] == name].groupby("night")["peak_kw"]
        peaks = by_night.agg(["min", "mean", "max"]).reindex(nights)
        look: Style = looks[name] | {
            "linewidth": 1.2,
            "markersize": 4 if len(nights) < 100 else 1.5,
        }
        lines += axes.plot(nights, peaks["mean"], **look)
        axes.fill_between(nights, peaks["min"], peaks["max"], color=look["color"], alpha=0.25, lw=0)
        has_band |= bool((peaks["max"] > peaks["min"]).any())
    labels = [name.replace("$", r"\$") for name in names]
    if connection is not None:
        lines.append(axes.axhline(connection, color="black", linewidth=1.5, zorder=1))
        labels.append(f"connection: {connection:,g} kW")
    band = ". A band spans the seeds" if has_band else ""
    axes.set_title(f"Each night's peak{band}", loc="left")
    axes.set_ylabel("Highest 15-minute mean of the site's load (kW)")
    axes.set_ylim(bottom=min(0.0, rows["peak_kw"].min()))
    labelled = nights[:: math.ceil(len(nights) / _MOST_DATES)]
    axes.set_xticks(labelled, labelled.strftime("%Y-%m-%d"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    figure.legend(lines, labels, loc="outside lower center", ncols=5, frameon=False)
    return figure
