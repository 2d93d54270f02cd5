"""The picture of a fleet: its load under each way of charging, above the price that shapes it."""

import numpy as np
from matplotlib.figure import Figure

from nash_bench.report.styles import BLUE, GREEN, RED
from nash_env.fleets import Fleet, Outcome
from nash_env.fleets.outcomes import ARRIVAL, CHEAPEST, EQUILIBRIUM, EVENLY, LIMITED, OPTIMUM

# Told apart by dashes as well as by colours.
_STYLES = {
    ARRIVAL: (RED, ":", 2),
    EVENLY: ("purple", "-", 1),
    CHEAPEST: (RED, "--", 1),
    EQUILIBRIUM: (BLUE, "-", 2),
    OPTIMUM: (GREEN, "--", 2),
    LIMITED: ("black", "-.", 2),
}


def fleet_picture(fleet: Fleet, outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    load, price = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    times, base = fleet.times, fleet.base_load_kw
    edges = np.asarray((times - times[0]).total_seconds() / 3600)
    if base.any():
        load.stairs(base, edges, fill=True, color="0.88", label="base load")
    peak = "a night's mean peak" if fleet.pool else "peak"
    for name, outcome in outcomes.items():
        colour, dashes, width = _STYLES[name]
        load.stairs(
            outcome.load_kw + base,
            edges,
            baseline=None,
            color=colour,
            linestyle=dashes,
            linewidth=width,
            label=f"{name}: {peak} {outcome.total_peak_kw:,.1f} kW",
        )
    if fleet.limit_kw is not None:
        load.axhline(fleet.limit_kw, color="0.5", zorder=1, label=f"limit: {fleet.limit_kw:,g} kW")
    cars = f"{fleet.cars:,} car{'s' * (fleet.cars > 1)}"
    if fleet.pool:
        cars = f"The mean load of {fleet.cars:,.1f} cars a night, at the prices"
    load.set_title(f"{cars} from {times[0]:%Y-%m-%d %H:%M}", loc="left")
    load.set_ylabel("Fleet and base load (kW)" if base.any() else "Fleet load (kW)")
    load.set_ylim(bottom=min(0.0, base.min()))

    price.stairs(fleet.prices, edges, baseline=None, color="0.25")
    price.set_ylabel(f"Spot price\n({fleet.currency + '/' if fleet.currency else 'per '}kWh)")
    if LIMITED in outcomes and (tolls := outcomes[LIMITED].tolls) is not None:
        tolled = fleet.prices + tolls
        price.stairs(tolled, edges, baseline=fleet.prices, fill=True, color="0.6", label="toll")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    ticks = slice(None, None, -(-len(base) // 8))
    clock = "%H:%M" if edges[-1] <= 24 else "%m-%d\n%H:%M"
    price.set_xticks(edges[ticks], times[ticks].strftime(clock))
    price.set_xlim(0, edges[-1])
    for axes in (load, price):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
    return figure
