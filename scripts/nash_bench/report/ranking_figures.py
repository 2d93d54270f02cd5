"""The figures of a report, each drawn from the ranking of the learners in one or more cases.

Each function takes `line_styles`, the Matplotlib keywords of each learner's line, from
`choose_line_styles`.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from matplotlib.ticker import MaxNLocator

from nash_bench.report.panel import Plot
from nash_bench.report.sentences import MEASURE_NAMES
from nash_bench.report.styles import Style
from nash_bench.results.ranking import Ranking
from nash_bench.results.runs import Run
from nash_env.numerics.arrays import Floats

#: The load figure shows at most this many learners.
_MAX_PROFILES = 5
#: A limit is drawn only if it is at most this many times the highest load.
_MAX_LIMIT_TO_LOAD = 10
#: The axis of a toll ends at no more than this many times the equilibrium's toll.
_MAX_TOLL_TO_EQUILIBRIUM = 4


def draw_convergence(ranking: Ranking, measure: str, line_styles: Mapping[str, Style]) -> Plot:
    """Return a plot of `measure` against rounds: each learner's interquartile mean and interval.

    The band is the mean's 95% interval over seeds. The axes are logarithmic, with two exceptions.
    The social cost has a linear y axis. Otherwise, where prices change by day, the axis of rounds
    is linear and the changes are marked. `line_styles` holds each learner's Matplotlib keywords, by
    name.
    """
    plot = Plot(ranking.title, ranking.round_name, MEASURE_NAMES[measure])
    series = {s.name: (s.rounds[1:], s.curves(measure)[:, 1:]) for s in ranking.standings}
    if measure == "social_cost":  # a cost may be negative
        plot.draw_on_linear_axis(series, line_styles, intervals=True)
        return plot

    prices_change = bool(ranking.case.get("days", {}).get("marks"))
    plot.draw_on_log_axis(series, line_styles, "linear" if prices_change else "log")
    if prices_change:
        _mark_price_changes(plot, ranking)
    else:
        plot.crop_lowest_curve()
    return plot


def _mark_price_changes(plot: Plot, ranking: Ranking) -> None:
    """Add to `plot` a vertical line at each change of prices that `ranking`'s case lists."""
    for change in ranking.case["days"]["changes"] or ():
        plot.entries["prices change"] = plot.axes.axvline(change, color="0.6", lw=0.8, zorder=0)


def draw_tolls(ranking: Ranking, line_styles: Mapping[str, Style]) -> Plot | None:
    """Return a plot of a shared limit's toll against rounds, with a line for each learner.

    It shows the leader's first finished seed, and the limit with the highest toll at the
    equilibrium. `line_styles` holds each learner's Matplotlib keywords, by name. Return None if the
    game has no shared limits, or if no run finished.
    """
    first_runs = {s.name: s.finished_runs[0] for s in ranking.standings if s.finished_runs}
    if not first_runs:
        return None
    leading_run = next(iter(first_runs.values()))
    if not leading_run.limits:
        return None

    limit_index = int(np.argmax(leading_run.limits["equilibrium_tolls"]))
    prices_change = "days" in ranking.case
    title = f"{ranking.title}, seed {leading_run.seed}"
    plot = Plot(title, "rounds", f"toll on limit {limit_index}")
    equilibrium_toll = leading_run.limits["equilibrium_tolls"][limit_index]
    label = "equilibrium of the last day scored" if prices_change else "equilibrium"
    plot.entries[label] = plot.axes.axhline(equilibrium_toll, color="0.7", lw=3)

    for name, run in first_runs.items():
        if run.limits and run.seed == leading_run.seed:
            tolls = np.array(run.limits["tolls"])[1:, limit_index]
            style: Style = line_styles[name] | {"markevery": 1 + len(tolls) // 20}
            (plot.entries[name],) = plot.axes.plot(ranking.rounds[1:], tolls, **style)

    plot.axes.set_xscale("linear" if prices_change else "log")
    if equilibrium_toll > 0:  # a learner that ignores its toll drives the toll up without end
        top = min(plot.axes.get_ylim()[1], _MAX_TOLL_TO_EQUILIBRIUM * equilibrium_toll)
        plot.axes.set_ylim(0, top)
    if prices_change:
        _mark_price_changes(plot, ranking)
    return plot


def draw_growth(rankings: Sequence[Ranking], line_styles: Mapping[str, Style]) -> Plot:
    """Return a plot of each learner's final score against the number of agents.

    `rankings` are those of one game and noise level, at several sizes. If different measures rank
    them, the plot shows the Nash gap. `line_styles` holds each learner's Matplotlib keywords, by
    name.
    """
    rankings = sorted(rankings, key=lambda ranking: ranking.case["agents"])
    first = rankings[0]
    measure = first.measure if all(r.measure == first.measure for r in rankings) else "nash_gap"
    title = (
        f"{first.case['game']}{first.noise_label}{first.billing_label}, {first.scored_rounds_label}"
    )
    plot = Plot(title, "agents, N", MEASURE_NAMES[measure])

    series = {}
    for name in dict.fromkeys(s.name for ranking in rankings for s in ranking.standings):
        by_size = {
            ranking.case["agents"]: standing
            for ranking in rankings
            for standing in ranking.standings
            if standing.name == name
        }
        n_seeds = min(len(standing.runs) for standing in by_size.values())
        scores = np.array(
            [standing.scored_means_by_seed(measure)[:n_seeds] for standing in by_size.values()]
        )
        series[name] = list(by_size), scores.T

    if measure == "social_cost":
        plot.draw_on_linear_axis(series, line_styles, intervals=True)
    else:
        plot.draw_on_log_axis(series, line_styles)
    sizes = [ranking.case["agents"] for ranking in rankings]
    plot.axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    return plot


def draw_load_profile(ranking: Ranking, line_styles: Mapping[str, Style]) -> Plot | None:
    """Return a plot of each period's total load under the final strategies, and at the equilibrium.

    It shows one seed, for the four best learners and the worst. `line_styles` holds each learner's
    Matplotlib keywords, by name. If the game's shared limits are not a capacity for charging, it
    shows the usage of each limit instead. Return None if no run finished, or if the runs stored
    neither a load nor limits.
    """
    standings = [standing for standing in ranking.standings if standing.finished_runs]
    # Every learner is checked, because an earlier release stored a load for any kind of game.
    if not standings or not all(
        s.finished_runs[0].load or s.finished_runs[0].limits for s in standings
    ):
        return None
    leading_run = standings[0].finished_runs[0]
    limits = leading_run.limits

    hours = ranking.case["period_hours"]
    if limits and not (limits["capacity"] and leading_run.load):
        hours = None
        xlabel = "limit"
        ylabel = "usage"
    else:
        xlabel = "period"
        ylabel = "total action" if hours is None else "fleet load (kW)"
        if ranking.round_name == "nights":
            ylabel += " on a mean night"

    plot = Plot(f"{ranking.title}, seed {leading_run.seed}", xlabel, ylabel)
    leading_load = _final_load(leading_run, hours)
    equilibrium_load = _equilibrium_load(leading_run, hours)
    periods = np.arange(leading_load.size)
    plot.entries["equilibrium"] = plot.axes.bar(periods, equilibrium_load, 0.94, color="0.85")
    if limits:
        highest_load = np.abs([leading_load, equilibrium_load]).max()
        _draw_limits(plot, np.array(limits["bounds"]) / (hours or 1), highest_load)

    leaders = standings[:-1][: _MAX_PROFILES - 1]
    for standing in [*leaders, standings[-1]]:
        for run in standing.finished_runs:
            if run.seed == leading_run.seed:
                style: Style = line_styles[standing.name] | {"markevery": 1 + len(periods) // 30}
                (plot.entries[standing.name],) = plot.axes.plot(_final_load(run, hours), **style)

    plot.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if hours is not None and ranking.case["start"]:
        _label_with_times(plot, datetime.fromisoformat(ranking.case["start"]), hours, len(periods))
    return plot


def _final_load(run: Run, hours: float | None) -> Floats:
    """Return the load in each period under `run`'s last strategy.

    Under shared limits, it is each limit's usage instead. The values are divided by the `hours` of
    a period, to give kW, unless `hours` is None.
    """
    load = run.limits["usage"] if run.limits else run.load
    return np.asarray(np.divide(load, hours or 1))


def _equilibrium_load(run: Run, hours: float | None) -> Floats:
    """Return the load in each period at the equilibrium of `run`'s game.

    Under shared limits, it is each limit's usage instead. The values are divided by the `hours` of
    a period, to give kW, unless `hours` is None.
    """
    load = run.limits["equilibrium_usage"] if run.limits else run.equilibrium_load
    return np.asarray(np.divide(load, hours or 1))


def _draw_limits(plot: Plot, bounds: Floats, highest_load: float) -> None:
    """Add to `plot` a short horizontal line at each of the shared limits' `bounds`.

    Bound k is drawn at x = k, and the legend gets the entry "limit". A bound of over ten times
    `highest_load` stands for no limit. It is left out, as it would flatten the rest of the plot.
    """
    highest_drawn_bound = _MAX_LIMIT_TO_LOAD * (highest_load or 1.0)
    indices = np.flatnonzero(bounds <= highest_drawn_bound)
    if indices.size:
        plot.entries["limit"] = plot.axes.hlines(
            bounds[indices], indices - 0.5, indices + 0.5, color="k", lw=1.5
        )


def _label_with_times(plot: Plot, start: datetime, hours: float, n_periods: int) -> None:
    """Label the x axis of `plot` with clock times, for `n_periods` of `hours` each from `start`."""
    boundaries = range(0, n_periods + 1, math.ceil(n_periods / 6))
    times = [f"{start + timedelta(hours=k * hours):%H:%M}" for k in boundaries]
    plot.axes.set_xticks([k - 0.5 for k in boundaries], times)
    plot.axes.set_xlabel(f"time, from {start:%Y-%m-%d}")
