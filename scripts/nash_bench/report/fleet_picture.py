"""The picture of a fleet: its load under each way of charging, with the spot price below."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nash_bench.report.styles import BLUE, GREEN, RED
from nash_env.fleets import Fleet, Outcome
from nash_env.fleets.outcomes import ARRIVAL, CHEAPEST, EQUILIBRIUM, EVENLY, LIMITED, OPTIMUM
from nash_env.numerics.arrays import Floats

#: The colour, line style and line width of each way of charging. They differ in more than colour.
_STYLES = {
    ARRIVAL: (RED, ":", 2),
    EVENLY: ("purple", "-", 1),
    CHEAPEST: (RED, "--", 1),
    EQUILIBRIUM: (BLUE, "-", 2),
    OPTIMUM: (GREEN, "--", 2),
    LIMITED: ("black", "-.", 2),
}
_MAX_TICK_INTERVALS = 8


def draw_fleet(fleet: Fleet, outcomes: dict[str, Outcome]) -> Figure:
    """Return a figure of `fleet`'s load over time, with the spot price in a panel below it.

    `outcomes` holds the result of each way of charging, by name. Each gets a line.
    """
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    load_axes, price_axes = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    times = fleet.times
    edges = np.asarray((times - times[0]).total_seconds() / 3600)
    _draw_loads(load_axes, fleet, outcomes, edges)
    _draw_prices(price_axes, fleet, outcomes, edges)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)

    ticks = slice(None, None, math.ceil(len(fleet.base_load_kw) / _MAX_TICK_INTERVALS))
    time_format = "%H:%M" if edges[-1] <= 24 else "%m-%d\n%H:%M"
    price_axes.set_xticks(edges[ticks], times[ticks].strftime(time_format))
    price_axes.set_xlim(0, edges[-1])
    for axes in (load_axes, price_axes):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
    return figure


def _draw_loads(axes: Axes, fleet: Fleet, outcomes: dict[str, Outcome], edges: Floats) -> None:
    """Draw on `axes` the site's total load in kW for each of `outcomes`, its base load and limit.

    `edges` holds the boundaries of the periods, in hours from the start.
    """
    base_load = fleet.base_load_kw
    if base_load.any():
        axes.stairs(base_load, edges, fill=True, color="0.88", label="base load")
    peak_name = "a night's mean peak" if fleet.pool else "peak"
    for name, outcome in outcomes.items():
        colour, dashes, width = _STYLES[name]
        axes.stairs(
            outcome.load_kw + base_load,
            edges,
            baseline=None,
            color=colour,
            linestyle=dashes,
            linewidth=width,
            label=f"{name}: {peak_name} {outcome.total_peak_kw:,.1f} kW",
        )
    if fleet.limit_kw is not None:
        axes.axhline(fleet.limit_kw, color="0.5", zorder=1, label=f"limit: {fleet.limit_kw:,g} kW")

    if fleet.pool:
        subject = f"The mean load of {fleet.cars:,.1f} cars a night, at the prices"
    else:
        subject = f"{fleet.cars:,} {'cars' if fleet.cars > 1 else 'car'}"
    axes.set_title(f"{subject} from {fleet.times[0]:%Y-%m-%d %H:%M}", loc="left")
    axes.set_ylabel("Fleet and base load (kW)" if base_load.any() else "Fleet load (kW)")
    axes.set_ylim(bottom=min(0.0, base_load.min()))


def _draw_prices(axes: Axes, fleet: Fleet, outcomes: dict[str, Outcome], edges: Floats) -> None:
    """Draw on `axes` the spot price of each period, with the toll on top if the site has a limit.

    The tolls are those of "limited equilibrium" in `outcomes`, which holds each way of charging by
    name. `edges` holds the periods' boundaries, in hours from the start.
    """
    axes.stairs(fleet.prices, edges, baseline=None, color="0.25")
    unit = f"{fleet.currency}/kWh" if fleet.currency else "per kWh"
    axes.set_ylabel(f"Spot price\n({unit})")
    tolls = outcomes[LIMITED].tolls if LIMITED in outcomes else None
    if tolls is not None:
        with_tolls = fleet.prices + tolls
        axes.stairs(with_tolls, edges, baseline=fleet.prices, fill=True, color="0.6", label="toll")
