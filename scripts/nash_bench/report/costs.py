"""What learning cost on the way, beside what the same rounds would have cost without it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from nash_bench.report.panel import Plot
from nash_bench.report.sentences import MEASURE_NAMES
from nash_bench.report.styles import Style
from nash_bench.report.text_table import Table, figure
from nash_bench.results.ranking import Ranking, Standing
from nash_bench.results.runs import COSTS_OF_PLAY, RULES, YARDSTICKS, Run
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


@dataclass(frozen=True)
class _Yardstick:
    """A rule or the equilibrium, on the seeds of some learners.

    Attributes:
        label: its name in brackets, with the seeds if other learners played other ones.
        curves: each of the `COSTS_OF_PLAY`, (seeds, checkpoints).
        is_entered: whether a learner of the same name and seeds shows it already.
    """

    name: str
    label: str
    curves: dict[str, Floats]
    is_entered: bool


def _yardsticks(ranking: Ranking) -> list[_Yardstick]:
    """Return the yardsticks for each set of seeds that some learner played."""
    runs = [run for s in ranking.standings for run in s.finished if run.yardsticks]
    # A seed's draws are those of its run on the fewest copies.
    by_seed = {run.seed: run.yardsticks or {} for run in sorted(runs, key=_copies, reverse=True)}
    groups, found = _by_seeds(ranking), []
    unknown = [None] * len(ranking.rounds)  # earlier releases stored no worst peak
    for seeds, standings in groups.items():
        known = [seed for seed in seeds if seed in by_seed]
        entered = {s.name: s for s in standings}
        for name in YARDSTICKS:
            curves = {
                measure: np.array(
                    [by_seed[seed][name].get(measure, unknown) for seed in known], np.float64
                )
                for measure in COSTS_OF_PLAY
            }
            if not np.isfinite(curves["played_cost"]).any():
                continue
            is_whole = len(groups) == 1 and len(known) == len(seeds)
            label = f"({name})" if is_whole else f"({name}, {_name_seeds(known)})"
            is_entered = name in entered and _ends_alike(entered[name], curves)
            found.append(_Yardstick(name, label, curves, is_entered))
    return found


def _by_seeds(ranking: Ranking) -> dict[tuple[int, ...], list[Standing]]:
    groups = defaultdict(list)
    for standing in ranking.standings:
        groups[tuple(standing.scores)].append(standing)
    return dict(sorted(groups.items()))


def _ends_alike(standing: Standing, curves: Mapping[str, Floats]) -> bool:
    """Tell whether a learner's last cost and peak are those of `curves`, where it has them."""
    measures = [measure for measure in COSTS_OF_PLAY if standing.has(measure)]
    own = [standing.at(measure, standing.rounds[-1]) for measure in measures]
    others = [interquartile_mean(curves[measure][:, -1]) for measure in measures]
    return bool(measures) and np.allclose(own, others, rtol=1e-6, atol=0)


def _name_seeds(seeds: Sequence[int]) -> str:
    """Return such as "seed 1" or "seeds 0-7, 9"."""
    spans = []
    for _, group in groupby(enumerate(seeds), lambda pair: pair[1] - pair[0]):
        first, *rest = [seed for _, seed in group]
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return f"{'seeds' if len(seeds) > 1 else 'seed'} {', '.join(spans)}"


def _unit(ranking: Ranking, measure: str) -> tuple[float, str]:
    """What a measure is divided by, and what its name then ends in."""
    hours = ranking.case["period_hours"]
    return (hours, " (kW)") if hours and measure.endswith("_peak") else (1.0, "")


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


def _over_seeds(measure: str, curves: Floats) -> float:
    """Return one figure for the last checkpoint of `curves` (seeds, checkpoints)."""
    last = curves[:, -1]
    return float(last.max() if measure == "worst_peak" else interquartile_mean(last))


def table(ranking: Ranking) -> Table | None:
    """None for runs that were stored without these measures."""
    standings, last = ranking.standings, ranking.rounds[-1]
    measures = [m for m in (*COSTS_OF_PLAY, "regret") if ranking.has(m)]
    if not measures:
        return None
    sticks = _yardsticks(ranking)

    def row(name: str, values: Mapping[str, float], standing: Standing | None) -> dict[str, str]:
        cells = {"Learner": name}
        for measure in measures:
            size, unit = _unit(ranking, measure)
            heading = measure.replace("_", " ").capitalize() + unit
            cells[heading] = figure(values.get(measure, np.nan) / size, _DIGITS)
        for rule in RULES if sticks else ():
            cells[f"Paid off against {rule}"] = _paid_off(standing, rule) if standing else "–"
        return cells

    rows = [row(s.name, {m: _over_seeds(m, s.curves(m)) for m in measures}, s) for s in standings]
    for stick in sticks:
        if not stick.is_entered:
            ends = {m: _over_seeds(m, own) for m, own in stick.curves.items()}
            rows.append(row(stick.label, ends, None))
    title = f"What learning cost{ranking.billing}: means over all {last:,} rounds"
    return Table.of(title, rows, [*_peak_notes(ranking), *(_notes(ranking) if sticks else ())])


def _peak_notes(ranking: Ranking) -> list[str]:
    if not ranking.has("worst_peak"):
        return []
    note = "The worst peak is no mean, but the highest of any round and any seed."
    if hours := ranking.case["period_hours"]:
        note += f" A peak is a mean over {60 * hours:g} minutes, with any base load of the game."
    return [note]


def _notes(ranking: Ranking) -> list[str]:
    notes = [
        "Rows in brackets play the same days and cars. From the night named, the total paid stays "
        "below the rule's: median (runs that did/all runs)."
    ]
    last, standings = ranking.rounds[-1], ranking.standings
    if len(groups := _by_seeds(ranking)) > 1:
        each = [
            f"{_name_seeds(seeds)} for {', '.join(s.name for s in own)}"
            for seeds, own in groups.items()
        ]
        notes.append(f"Compare only rows of the same seeds: {'; '.join(each)}.")
    if names := [s.name for s in standings if np.inf > s.at("infeasible_share", last) > 0]:
        notes.append(f"Played outside their sets, and may not have filled up: {', '.join(names)}.")
    if ranking.has("overload"):
        notes.append("The rules take no notice of the shared limits.")
    if names := [s.name for s in standings if any(_copies(run) > 1 for run in s.runs)]:
        notes.append(f"Counted over all copies, whose nights end together: {', '.join(names)}.")
    return notes


def plot(ranking: Ranking, measure: str, looks: Mapping[str, Style]) -> Plot | None:
    """Draw one of the `COSTS_OF_PLAY` against rounds, in a charging game."""
    if not (ranking.has(measure) and (sticks := _yardsticks(ranking))):
        return None
    size, unit = _unit(ranking, measure)
    curves = {s.name: s.curves(measure) for s in ranking.standings}
    curves |= {stick.label: stick.curves[measure] for stick in sticks if not stick.is_entered}
    drawn = Plot(ranking.title, "nights", MEASURE_NAMES[measure] + unit)
    series = {name: (ranking.rounds[1:], own[:, 1:] / size) for name, own in curves.items()}
    drawn.lines(series, {**looks, **{stick.label: _LOOKS[stick.name] for stick in sticks}})
    # One learner that plays far outside its sets would flatten all else.
    middles = np.array([interquartile_mean(each.curves[measure][:, 1:]) for each in sticks]) / size
    low, high = np.nanmin(middles), np.nanmax(middles)
    (bottom, top), room = drawn.axes.get_ylim(), 2 * max(high - low, 0.1 * abs(high)) or np.inf
    if bottom < low - room or top > high + room:
        values = np.concatenate([np.asarray(line.get_ydata()) for line in drawn.axes.lines])
        near = values[np.isfinite(values)].clip(low - room, high + room)
        drawn.axes.set_ylim(near.min() - room / 40, near.max() + room / 40)
    return drawn
