"""What learning cost on the way, beside what the same rounds would have cost without it."""

from collections.abc import Mapping

import numpy as np

from nash_bench.report.panel import Plot
from nash_bench.report.sentences import MEASURE_NAMES
from nash_bench.report.styles import Style
from nash_bench.report.text_table import Table, figure
from nash_bench.results.ranking import Ranking, Standing
from nash_bench.results.runs import RULES, YARDSTICKS, Run
from nash_bench.results.statistics import interquartile_mean, median_round
from nash_env.numerics.arrays import Floats

_DIGITS = 4  # learners differ by a few percent of the bill
#: Broad and pale, under the learners' lines.
_LOOKS: dict[str, Style] = {
    name: {"color": grey, "linestyle": dashes, "linewidth": 3.5, "zorder": 1.5}
    for name, grey, dashes in zip(YARDSTICKS, ("0.55", "0.7", "0.8"), (":", "--", "-"), strict=True)
}


def _copies(run: Run) -> int:
    return int(run.training["copies"]) if run.training else 1


def _yardsticks(ranking: Ranking, measure: str) -> dict[str, Floats]:
    """By name, (seeds, checkpoints). A seed's draws are those of its run on the fewest copies."""
    runs = [run for s in ranking.standings for run in s.finished if run.yardsticks]
    by_seed = {run.seed: run.yardsticks or {} for run in sorted(runs, key=_copies, reverse=True)}
    curves = {
        name: np.array([own[name][measure] for own in by_seed.values()], np.float64)
        for name in YARDSTICKS
    }
    return {name: own for name, own in curves.items() if np.isfinite(own).any()}


def _unentered(ranking: Ranking, sticks: Mapping[str, Floats], measure: str) -> dict[str, Floats]:
    """Those that no learner of the same name shows already, with their names in brackets."""
    entered = {s.name: s.at(measure, ranking.rounds[-1]) for s in ranking.standings}
    return {
        f"({name})": own
        for name, own in sticks.items()
        if not np.isclose(entered.get(name, np.nan), interquartile_mean(own[:, -1]), 1e-6, 0)
    }


def _unit(ranking: Ranking, measure: str) -> tuple[float, str]:
    """What a measure is divided by, and what its name then ends in."""
    hours = ranking.case["period_hours"]
    return (hours, " (kW)") if hours and measure == "played_peak" else (1.0, "")


def _paid_off(standing: Standing, rule: str) -> str:
    """A failed run never pays off."""
    if standing.name == rule or not any(run.yardsticks for run in standing.finished):
        return "–"
    found = median_round(
        [
            (run.yardsticks and not run.failure and run.yardsticks[rule]["paid_off"]) or np.inf
            for run in standing.runs
        ]
    )
    when = f"night {found.rounds:,.0f}" if np.isfinite(found.rounds) else "not yet"
    return f"{when} ({found.reached}/{found.seeds})"


def table(ranking: Ranking) -> Table | None:
    """None for runs that were stored without these measures."""
    standings, last = ranking.standings, ranking.rounds[-1]
    measures = [m for m in ("played_cost", "played_peak", "regret") if ranking.has(m)]
    if not measures:
        return None
    sticks = {m: _yardsticks(ranking, m) for m in ("played_cost", "played_peak")}

    def row(name: str, values: Mapping[str, float], standing: Standing | None) -> dict[str, str]:
        cells = {"Learner": name}
        for measure in measures:
            size, unit = _unit(ranking, measure)
            heading = measure.replace("_", " ").capitalize() + unit
            cells[heading] = figure(values.get(measure, np.nan) / size, _DIGITS)
        for rule in RULES if sticks["played_cost"] else ():
            cells[f"Paid off against {rule}"] = _paid_off(standing, rule) if standing else "–"
        return cells

    rows = [row(s.name, {m: s.at(m, last) for m in measures}, s) for s in standings]
    for name in _unentered(ranking, sticks["played_cost"], "played_cost"):
        ends = {m: float(interquartile_mean(own[name[1:-1]][:, -1])) for m, own in sticks.items()}
        rows.append(row(name, ends, None))
    title = f"What learning cost: means over all {last:,} rounds"
    return Table.of(title, rows, _notes(ranking) if sticks["played_cost"] else ())


def _notes(ranking: Ranking) -> list[str]:
    notes = [
        "Rows in brackets play the same days and cars. From the night named, the total paid stays "
        "below the rule's: median (runs that did/all runs)."
    ]
    last, standings = ranking.rounds[-1], ranking.standings
    if names := [s.name for s in standings if np.inf > s.at("infeasible_share", last) > 0]:
        notes.append(f"Played outside their sets, and may not have filled up: {', '.join(names)}.")
    if ranking.has("overload"):
        notes.append("The rules take no notice of the shared limits.")
    if names := [s.name for s in standings if any(_copies(run) > 1 for run in s.runs)]:
        notes.append(f"Counted over all copies, whose nights end together: {', '.join(names)}.")
    return notes


def plot(ranking: Ranking, measure: str, looks: Mapping[str, Style]) -> Plot | None:
    """played_cost or played_peak against rounds, in a charging game."""
    if not (ranking.has(measure) and (sticks := _yardsticks(ranking, measure))):
        return None
    size, unit = _unit(ranking, measure)
    curves = {s.name: s.curves(measure) for s in ranking.standings}
    curves |= _unentered(ranking, sticks, measure)
    drawn = Plot(ranking.title, "nights", MEASURE_NAMES[measure] + unit)
    series = {name: (ranking.rounds[1:], own[:, 1:] / size) for name, own in curves.items()}
    drawn.lines(series, {**looks, **{f"({name})": look for name, look in _LOOKS.items()}})
    # One learner that plays far outside its sets would flatten all else.
    middles = np.array([interquartile_mean(own[:, 1:]) / size for own in sticks.values()])
    low, high = np.nanmin(middles), np.nanmax(middles)
    (bottom, top), room = drawn.axes.get_ylim(), 2 * max(high - low, 0.1 * abs(high)) or np.inf
    if bottom < low - room or top > high + room:
        values = np.concatenate([np.asarray(line.get_ydata()) for line in drawn.axes.lines])
        near = values[np.isfinite(values)].clip(low - room, high + room)
        drawn.axes.set_ylim(near.min() - room / 40, near.max() + room / 40)
    return drawn
