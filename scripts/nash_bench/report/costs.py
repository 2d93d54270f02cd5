"""The table and the figures of what the agents paid while they were learning.

The learners are shown beside *yardsticks*: what the same rounds would have cost under a fixed
charging rule, or at the equilibrium. The measures are the `COSTS_OF_PLAY`, which are the mean cost,
the mean peak load and the worst peak load of all rounds so far.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from nash_bench.report.panel import Plot
from nash_bench.report.sentences import MEASURE_NAMES
from nash_bench.report.styles import Style
from nash_bench.report.text_table import Table, format_number
from nash_bench.results.ranking import Ranking, Standing
from nash_bench.results.runs import COSTS_OF_PLAY, RULES, YARDSTICKS, Run
from nash_bench.results.statistics import interquartile_mean, median_round
from nash_env.numerics.arrays import Floats

#: Costs get four significant digits, because learners differ by only a few percent of the bill.
_DIGITS = 4
#: The yardsticks' lines are broad and pale, and lie under the learners' lines.
_YARDSTICK_STYLES: dict[str, Style] = {
    name: {"color": grey, "linestyle": dashes, "linewidth": 3.5, "zorder": 1.5}
    for name, grey, dashes in zip(YARDSTICKS, ("0.55", "0.7", "0.8"), (":", "--", "-"), strict=True)
}


def _count_copies(run: Run) -> int:
    """Return how many copies of the game `run` played at once, which is 1 unless by a trainer."""
    return int(run.training["copies"]) if run.training else 1


@dataclass(frozen=True)
class _Yardstick:
    """What a fixed rule, or the equilibrium, costs on the seeds that some learners played.

    Attributes:
        name: one of the `YARDSTICKS`.
        label: the name in brackets. It also lists the seeds, unless all learners played just those.
        curves: for each of the `COSTS_OF_PLAY`, its values, of shape (seeds, checkpoints).
        duplicates_learner: whether a learner with the same name and seeds has the same figures, so
            that the yardstick needs no row or line of its own.
    """

    name: str
    label: str
    curves: dict[str, Floats]
    duplicates_learner: bool


def _collect_yardsticks(ranking: Ranking) -> list[_Yardstick]:
    """Return the costs of charging on arrival, flat charging and the equilibrium in `ranking`.

    They are read from the finished runs. Each gets one entry for each distinct set of seeds that
    the learners played. The list is empty outside charging games.
    """
    runs = [
        run for standing in ranking.standings for run in standing.finished_runs if run.yardsticks
    ]
    # For each seed, use the random draws of its run on the fewest copies, which is sorted last.
    by_seed = {
        run.seed: run.yardsticks or {} for run in sorted(runs, key=_count_copies, reverse=True)
    }
    groups = _group_by_seeds(ranking)
    missing_curve = [None] * len(ranking.rounds)  # earlier releases stored no worst peak

    yardsticks = []
    for seeds, standings in groups.items():
        stored_seeds = [seed for seed in seeds if seed in by_seed]
        learners = {standing.name: standing for standing in standings}
        for name in YARDSTICKS:
            curves = {
                measure: np.array(
                    [by_seed[seed][name].get(measure, missing_curve) for seed in stored_seeds],
                    np.float64,
                )
                for measure in COSTS_OF_PLAY
            }
            if not np.isfinite(curves["played_cost"]).any():
                continue
            has_all_seeds = len(groups) == 1 and len(stored_seeds) == len(seeds)
            label = f"({name})" if has_all_seeds else f"({name}, {_format_seeds(stored_seeds)})"
            is_duplicate = name in learners and _has_same_final_costs(learners[name], curves)
            yardsticks.append(_Yardstick(name, label, curves, is_duplicate))
    return yardsticks


def _group_by_seeds(ranking: Ranking) -> dict[tuple[int, ...], list[Standing]]:
    """Return the learners' standings in `ranking`, grouped by the seeds that each played."""
    groups = defaultdict(list)
    for standing in ranking.standings:
        groups[tuple(standing.scores)].append(standing)
    return dict(sorted(groups.items()))


def _has_same_final_costs(standing: Standing, curves: Mapping[str, Floats]) -> bool:
    """Return whether a learner's cost and peaks at the last round equal those of a yardstick.

    A yardstick is a fixed rule or the equilibrium, and `curves` holds its values by measure,
    (seeds, checkpoints). Interquartile means over seeds are compared, up to rounding. Only the
    measures that the learner's `standing` has count, and the answer is False if it has none.
    """
    measures = [measure for measure in COSTS_OF_PLAY if standing.has_values(measure)]
    learner_values = [standing.value_at_round(measure, standing.rounds[-1]) for measure in measures]
    yardstick_values = [interquartile_mean(curves[measure][:, -1]) for measure in measures]
    return bool(measures) and np.allclose(learner_values, yardstick_values, rtol=1e-6, atol=0)


def _format_seeds(seeds: Sequence[int]) -> str:
    """Return ascending `seeds` as text, with ranges shortened: "seed 1" or "seeds 0-7, 9"."""
    spans = []
    # Consecutive seeds all differ from their positions by the same amount.
    for _, group in groupby(enumerate(seeds), lambda pair: pair[1] - pair[0]):
        first, *later = [seed for _, seed in group]
        spans.append(f"{first}-{later[-1]}" if later else str(first))
    return f"{'seeds' if len(seeds) > 1 else 'seed'} {', '.join(spans)}"


def _display_unit(ranking: Ranking, measure: str) -> tuple[float, str]:
    """Return the divisor that converts `measure` for display, and the suffix for its label.

    A peak is stored as energy in a period. If the game states the hours of a period, the result is
    (hours, " (kW)"). In all other cases it is (1.0, "").
    """
    hours = ranking.case["period_hours"]
    return (hours, " (kW)") if hours and measure.endswith("_peak") else (1.0, "")


def _paid_off_round(run: Run, rule: str) -> float:
    """Return the round, from 1, from which `run`'s total cost stays below that of a fixed `rule`.

    `rule` is "arrival" or "flat". The result is infinity if there is no such round, or if the run
    failed or stored no costs of the rules.
    """
    if run.failure or not run.yardsticks:
        return np.inf
    round_number: int | None = run.yardsticks[rule]["paid_off"]
    return round_number or np.inf


def _format_paid_off(standing: Standing, rule: str, round_word: str) -> str:
    """Return the table cell that says from which round a learner's total cost stays below `rule`'s.

    `rule` is "arrival" or "flat", and `round_word` is "round" or "night". "night 12 (4/5)" gives
    the median, and says that 4 of 5 runs got there. If fewer than half did, "not yet" replaces the
    median. The cell is a dash if the learner is that rule, or if its runs stored no costs of the
    rules.
    """
    if standing.name == rule or not any(run.yardsticks for run in standing.finished_runs):
        return "–"
    median = median_round([_paid_off_round(run, rule) for run in standing.runs])
    when = f"{round_word} {median.rounds:,.0f}" if np.isfinite(median.rounds) else "not yet"
    return f"{when} ({median.reached}/{median.seeds})"


def _final_value(measure: str, curves: Floats) -> float:
    """Return the interquartile mean over seeds of `curves` (seeds, checkpoints) at the last round.

    If `measure` is the worst peak, return the maximum over seeds instead.
    """
    last = curves[:, -1]
    return float(last.max() if measure == "worst_peak" else interquartile_mean(last))


def tabulate_costs(ranking: Ranking) -> Table | None:
    """Return the table of the costs, peaks and regret of all rounds played, a row for each learner.

    In a charging game, further rows show charging on arrival, flat charging and the equilibrium.
    Return None if the runs of `ranking` were stored without these measures.
    """
    last_round = ranking.rounds[-1]
    measures = [measure for measure in (*COSTS_OF_PLAY, "regret") if ranking.has_values(measure)]
    if not measures:
        return None
    yardsticks = _collect_yardsticks(ranking)

    def make_row(
        name: str, values: Mapping[str, float], standing: Standing | None
    ) -> dict[str, str]:
        """Return the cells, by heading, of the cost table's row `name`, from `values` by measure.

        `standing` is the learner's, and gives the rounds from which it was cheaper than the fixed
        rules. It is None for the row of a rule or of the equilibrium.
        """
        cells = {"Learner": name}
        for measure in measures:
            divisor, suffix = _display_unit(ranking, measure)
            heading = measure.replace("_", " ").capitalize() + suffix
            cells[heading] = format_number(values.get(measure, np.nan) / divisor, _DIGITS)
        if yardsticks:
            for rule in RULES:
                paid_off = _format_paid_off(standing, rule, ranking.round_word) if standing else "–"
                cells[f"Paid off against {rule}"] = paid_off
        return cells

    rows = []
    for standing in ranking.standings:
        values = {measure: _final_value(measure, standing.curves(measure)) for measure in measures}
        rows.append(make_row(standing.name, values, standing))
    for yardstick in yardsticks:
        if not yardstick.duplicates_learner:
            values = {
                measure: _final_value(measure, curves)
                for measure, curves in yardstick.curves.items()
            }
            rows.append(make_row(yardstick.label, values, None))

    notes = _peak_notes(ranking)
    if yardsticks:
        notes += _yardstick_notes(ranking)
    title = f"What learning cost{ranking.billing_label}: means over all {last_round:,} rounds"
    return Table.from_dicts(title, rows, notes)


def _peak_notes(ranking: Ranking) -> list[str]:
    """Return a list with the cost table's note on how peaks are measured in `ranking`.

    The list is empty if no run has a value of worst_peak.
    """
    if not ranking.has_values("worst_peak"):
        return []
    note = "The worst peak is no mean, but the highest of any round and any seed."
    if hours := ranking.case["period_hours"]:
        note += f" A peak is a mean over {60 * hours:g} minutes, with any base load of the game."
    return [note]


def _yardstick_notes(ranking: Ranking) -> list[str]:
    """Return the notes under `ranking`'s cost table on its rows for fixed rules and equilibrium.

    Further notes warn where a comparison is unequal: other seeds, infeasible actions, shared limits
    that the rules ignore, or trainers that played several copies.
    """
    notes = [
        f"Rows in brackets play the same days and cars. From the {ranking.round_word} named, the "
        "total paid stays below the rule's: median (runs that did/all runs)."
    ]
    last_round = ranking.rounds[-1]
    standings = ranking.standings

    groups = _group_by_seeds(ranking)
    if len(groups) > 1:
        descriptions = [
            f"{_format_seeds(seeds)} for {', '.join(standing.name for standing in group)}"
            for seeds, group in groups.items()
        ]
        notes.append(f"Compare only rows of the same seeds: {'; '.join(descriptions)}.")

    infeasible = [
        s.name for s in standings if 0 < s.value_at_round("infeasible_share", last_round) < np.inf
    ]
    if infeasible:
        notes.append(
            f"Played outside their sets, and may not have filled up: {', '.join(infeasible)}."
        )
    if ranking.has_values("overload"):
        notes.append("The rules take no notice of the shared limits.")

    with_copies = [s.name for s in standings if any(_count_copies(run) > 1 for run in s.runs)]
    if with_copies:
        notes.append(
            f"Counted over all copies, whose {ranking.round_name} end together: "
            f"{', '.join(with_copies)}."
        )
    return notes


def draw_cost_curves(
    ranking: Ranking, measure: str, line_styles: Mapping[str, Style]
) -> Plot | None:
    """Return a plot of `measure`, a cost or a peak, against rounds, for learners and yardsticks.

    The yardsticks are the fixed charging rules and the equilibrium. Return None if `ranking` lacks
    the measure or has no yardsticks, which only charging games have. `line_styles` holds the
    learners' Matplotlib keywords by name.
    """
    if not ranking.has_values(measure):
        return None
    yardsticks = _collect_yardsticks(ranking)
    if not yardsticks:
        return None

    divisor, suffix = _display_unit(ranking, measure)
    curves = {standing.name: standing.curves(measure) for standing in ranking.standings}
    curves |= {
        yardstick.label: yardstick.curves[measure]
        for yardstick in yardsticks
        if not yardstick.duplicates_learner
    }
    plot = Plot(ranking.title, ranking.round_name, MEASURE_NAMES[measure] + suffix)
    series = {
        name: (ranking.rounds[1:], values[:, 1:] / divisor) for name, values in curves.items()
    }
    yardstick_styles = {
        yardstick.label: _YARDSTICK_STYLES[yardstick.name] for yardstick in yardsticks
    }
    plot.draw_on_linear_axis(series, {**line_styles, **yardstick_styles})

    means = [interquartile_mean(yardstick.curves[measure][:, 1:]) for yardstick in yardsticks]
    _zoom_to_yardsticks(plot.axes, np.array(means) / divisor)
    return plot


def _zoom_to_yardsticks(axes: Axes, yardstick_values: Floats) -> None:
    """Narrow the y range of `axes` if it reaches far beyond the range of `yardstick_values`.

    Those are the plotted values of the fixed rules and the equilibrium. Without the zoom, one
    learner that plays far outside its action sets would flatten all other lines.
    """
    low = np.nanmin(yardstick_values)
    high = np.nanmax(yardstick_values)
    bottom, top = axes.get_ylim()
    margin = 2 * max(high - low, 0.1 * abs(high)) or np.inf
    if bottom < low - margin or top > high + margin:
        values = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
        clipped = values[np.isfinite(values)].clip(low - margin, high + margin)
        axes.set_ylim(clipped.min() - margin / 40, clipped.max() + margin / 40)
