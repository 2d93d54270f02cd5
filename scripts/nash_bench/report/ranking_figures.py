"""The figures of a report."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from matplotlib.ticker import MaxNLocator

from nash_bench.report.panel import Plot
from nash_bench.report.styles import Style
from nash_bench.results.ranking import MEASURE_NAMES, Ranking

_MOST_PROFILES = 5


def convergence(ranking: Ranking, measure: str, looks: Mapping[str, Style]) -> Plot:
    """A measure against rounds."""
    plot = Plot(ranking.title, "rounds", MEASURE_NAMES[measure])
    plot.bands({s.name: (s.rounds[1:], s.curves(measure)[:, 1:]) for s in ranking.standings}, looks)
    plot.zoom_past_leader()
    return plot


def growth(rankings: Sequence[Ranking], looks: Mapping[str, Style]) -> Plot:
    """The final score against N, for the cases of one game and noise level."""
    rankings = sorted(rankings, key=lambda ranking: ranking.case["agents"])
    measure = "relative_error" if all(ranking.by_error for ranking in rankings) else "nash_gap"
    first = rankings[0]
    title = f"{first.case['game']}{first.noise}, at round {first.rounds[-1]:,}"
    plot, series = Plot(title, "agents, N", MEASURE_NAMES[measure]), {}
    for name in dict.fromkeys(s.name for ranking in rankings for s in ranking.standings):
        found = {r.case["agents"]: s for r in rankings for s in r.standings if s.name == name}
        seeds = min(len(standing.runs) for standing in found.values())
        finals = np.array([standing.curves(measure)[:seeds, -1] for standing in found.values()])
        series[name] = list(found), finals.T
    plot.bands(series, looks)
    sizes = [ranking.case["agents"] for ranking in rankings]
    plot.axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    return plot


def profile(ranking: Ranking, looks: Mapping[str, Style]) -> Plot | None:
    """The load that the leading learners and the last one learned, beside the equilibrium's."""
    able = [standing for standing in ranking.standings if standing.finished]
    if not able:
        return None
    first, case = able[0].finished[0], ranking.case
    hours, periods = case["period_hours"], np.arange(len(first.load))
    labels = ("period", "total action") if hours is None else ("period", "fleet load (kW)")
    plot = Plot(f"{ranking.title}, seed {first.seed}", *labels)
    target = np.array(first.equilibrium_load) / (hours or 1)
    plot.entries["equilibrium"] = plot.axes.bar(periods, target, 0.94, color="0.85")
    for standing in [*able[:-1][: _MOST_PROFILES - 1], able[-1]]:
        for run in (run for run in standing.finished if run.seed == first.seed):
            look: Style = looks[standing.name] | {"markevery": 1 + len(periods) // 30}
            load = np.array(run.load) / (hours or 1)
            (plot.entries[standing.name],) = plot.axes.plot(load, **look)
    plot.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if hours is not None and case["start"]:
        start = datetime.fromisoformat(case["start"])
        marks = range(0, len(periods) + 1, math.ceil(len(periods) / 6))
        times = [f"{start + timedelta(hours=k * hours):%H:%M}" for k in marks]
        plot.axes.set_xticks([k - 0.5 for k in marks], times)
        plot.axes.set_xlabel(f"time, from {start:%Y-%m-%d}")
    return plot
