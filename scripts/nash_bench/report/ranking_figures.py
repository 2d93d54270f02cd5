"""The figures of a report."""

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

_MOST_PROFILES = 5
_FARTHEST_LIMIT = 10  # times the highest load


def convergence(ranking: Ranking, measure: str, looks: Mapping[str, Style]) -> Plot:
    """A measure against rounds. Where prices change, time is linear and the changes are marked."""
    plot = Plot(ranking.title, ranking.round_name, MEASURE_NAMES[measure])
    series = {s.name: (s.rounds[1:], s.curves(measure)[:, 1:]) for s in ranking.standings}
    if measure == "social_cost":  # it may be negative
        plot.lines(series, looks, intervals=True)
        return plot
    moving = bool(ranking.case.get("days", {}).get("marks"))
    plot.bands(series, looks, "linear" if moving else "log")
    if moving:
        _mark_changes(plot, ranking)
    else:
        plot.zoom_past_leader()
    return plot


def _mark_changes(plot: Plot, ranking: Ranking) -> None:
    for change in ranking.case["days"]["changes"] or ():
        plot.entries["prices change"] = plot.axes.axvline(change, color="0.6", lw=0.8, zorder=0)


def tolls(ranking: Ranking, looks: Mapping[str, Style]) -> Plot | None:
    """The operator's toll on the dearest limit, in each learner's first finished run."""
    runs = {s.name: s.finished[0] for s in ranking.standings if s.finished}
    if not runs or not (first := next(iter(runs.values()))).limits:
        return None
    dearest, moving = int(np.argmax(first.limits["equilibrium_tolls"])), "days" in ranking.case
    plot = Plot(f"{ranking.title}, seed {first.seed}", "rounds", f"toll on limit {dearest}")
    target = first.limits["equilibrium_tolls"][dearest]
    label = "equilibrium of the last day scored" if moving else "equilibrium"
    plot.entries[label] = plot.axes.axhline(target, color="0.7", lw=3)
    for name, run in runs.items():
        if run.limits and run.seed == first.seed:
            posted = np.array(run.limits["tolls"])[1:, dearest]
            look: Style = looks[name] | {"markevery": 1 + len(posted) // 20}
            (plot.entries[name],) = plot.axes.plot(ranking.rounds[1:], posted, **look)
    plot.axes.set_xscale("linear" if moving else "log")
    if target > 0:  # a learner that never answers drives its toll up without end
        plot.axes.set_ylim(0, min(plot.axes.get_ylim()[1], 4 * target))
    if moving:
        _mark_changes(plot, ranking)
    return plot


def growth(rankings: Sequence[Ranking], looks: Mapping[str, Style]) -> Plot:
    """The final score against N, for the cases of one game and noise level."""
    rankings = sorted(rankings, key=lambda ranking: ranking.case["agents"])
    first = rankings[0]
    measure = first.measure if all(r.measure == first.measure for r in rankings) else "nash_gap"
    title = f"{first.case['game']}{first.noise}{first.billing}, {first.when}"
    plot, series = Plot(title, "agents, N", MEASURE_NAMES[measure]), {}
    for name in dict.fromkeys(s.name for ranking in rankings for s in ranking.standings):
        found = {r.case["agents"]: s for r in rankings for s in r.standings if s.name == name}
        seeds = min(len(standing.runs) for standing in found.values())
        finals = np.array([standing.finals(measure)[:seeds] for standing in found.values()])
        series[name] = list(found), finals.T
    if measure == "social_cost":
        plot.lines(series, looks, intervals=True)
    else:
        plot.bands(series, looks)
    sizes = [ranking.case["agents"] for ranking in rankings]
    plot.axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    return plot


def profile(ranking: Ranking, looks: Mapping[str, Style]) -> Plot | None:
    """The load that the leading learners and the last one learned, beside the equilibrium's."""
    able = [standing for standing in ranking.standings if standing.finished]
    # An earlier release stored a load for any game.
    if not able or not all(s.finished[0].load or s.finished[0].limits for s in able):
        return None
    first, case = able[0].finished[0], ranking.case
    hours, limits = case["period_hours"], first.limits
    labels = ("period", "total action") if hours is None else ("period", "fleet load (kW)")
    if ranking.round_name == "nights":
        labels = labels[0], f"{labels[1]} on a mean night"
    by_limit = bool(limits and not (limits["capacity"] and first.load))
    if by_limit:
        hours, labels = None, ("limit", "usage")

    def total(run: Run, whose: str = "") -> Floats:
        found = run.limits[f"{whose}usage"] if run.limits else getattr(run, f"{whose}load")
        return np.asarray(np.divide(found, hours or 1))

    plot = Plot(f"{ranking.title}, seed {first.seed}", *labels)
    periods = np.arange(total(first).size)
    plot.entries["equilibrium"] = plot.axes.bar(
        periods, total(first, "equilibrium_"), 0.94, color="0.85"
    )
    if limits:
        most = np.array(limits["bounds"]) / (hours or 1)
        # A limit that stands for none would flatten all else.
        loads = np.abs([total(first), total(first, "equilibrium_")])
        if (near := periods[most <= _FARTHEST_LIMIT * (loads.max() or 1.0)]).size:
            plot.entries["limit"] = plot.axes.hlines(
                most[near], near - 0.5, near + 0.5, color="k", lw=1.5
            )
    for standing in [*able[:-1][: _MOST_PROFILES - 1], able[-1]]:
        for run in (run for run in standing.finished if run.seed == first.seed):
            look: Style = looks[standing.name] | {"markevery": 1 + len(periods) // 30}
            (plot.entries[standing.name],) = plot.axes.plot(total(run), **look)
    plot.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if hours is not None and case["start"]:
        start = datetime.fromisoformat(case["start"])
        marks = range(0, len(periods) + 1, math.ceil(len(periods) / 6))
        times = [f"{start + timedelta(hours=k * hours):%H:%M}" for k in marks]
        plot.axes.set_xticks([k - 0.5 for k in marks], times)
        plot.axes.set_xlabel(f"time, from {start:%Y-%m-%d}")
    return plot
