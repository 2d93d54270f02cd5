"""`nash_bench.plot`, which draws the curves of a report on a user's Matplotlib axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nash_bench.report.sentences import MEASURE_NAMES
from nash_bench.report.styles import choose_line_styles
from nash_bench.results.analysis import rankings_in
from nash_bench.results.runs import CUMULATIVE_MEASURES
from nash_env import InputError
from nash_env.errors import require_known

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: An error message lists at most this many of a table's cases.
_MAX_LISTED_CASES = 4


def plot(
    table: "pd.DataFrame",
    measure: str | None = None,
    *,
    ax: "Axes | None" = None,
    labels: Mapping[str, str] | None = None,
    colours: Mapping[str, Any] | None = None,
) -> "Axes":
    """Draw a measure against rounds: each learner's interquartile mean, with its 95% interval.

    Up to 13 learners differ in colour, and all in line or marker, so they can be told apart in
    grey. Letters that Matplotlib's font lacks come from any font on the machine that has them.

    Args:
        table: from `compare` or `load`. It must hold one game, size, noise and budget.
        measure: the column to draw. By default, the measure that ranks the learners.
        ax: Matplotlib axes, whose own title and axis labels are kept. By default, a new figure's.
        labels, colours: legend labels and colours by learner, for any of the learners. A label may
            hold $math$.

    Returns:
        The axes that were drawn on.

    >>> from matplotlib.figure import Figure
    >>> from nash_bench import compare
    >>> table = compare("paper", ["adaptive", "cala"], rounds=50, seeds=3)
    >>> ax = plot(table, "nash_gap", ax=Figure().subplots(), labels={"cala": "The paper's"})
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['adaptive', "The paper's"]
    """
    from matplotlib.axes import Axes
    from matplotlib.colors import is_color_like

    from nash_bench.report.panel import Plot

    ranking, *other_rankings = rankings_in(table, measure)
    if other_rankings:
        listed = [ranking, *other_rankings][:_MAX_LISTED_CASES]
        cases = "; ".join(f"{case.title} {case.scored_rounds_label}" for case in listed)
        raise InputError(
            f"The table holds {len(other_rankings) + 1} cases ({cases}). Choose the rows of one, "
            'as in table[table["game"] == "paper"].'
        )

    names = [standing.name for standing in ranking.standings]
    labels = labels or {}
    colours = colours or {}
    require_known("learner", [*labels, *colours], names)
    if invalid_colours := [colour for colour in colours.values() if not is_color_like(colour)]:
        raise InputError(
            f"Matplotlib knows no colour {invalid_colours[0]!r}. In colours, give a name such as "
            '"red", or a code such as "#0072B2".'
        )
    if ranking.rounds[-1] < 1:
        raise InputError(
            "The table holds only round 0, which a log axis cannot show. Keep the rows of later "
            "rounds too."
        )
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")

    measure = ranking.measure
    series = {}
    for standing in ranking.standings:
        is_after_start = np.greater(standing.rounds, 0)
        rounds = np.array(standing.rounds)[is_after_start]
        series[standing.name] = rounds, standing.curves(measure)[:, is_after_start]

    panel = Plot("", "rounds", MEASURE_NAMES[measure], ax)
    # A score is a mean over many rounds only where prices change by day. Time is then drawn
    # on a linear axis.
    xscale = "linear" if len(ranking.standings[0].scored_rounds) > 1 else "log"
    if measure in (
        *CUMULATIVE_MEASURES,
        "social_cost",
    ):  # these may be negative, or differ by little
        panel.draw_on_linear_axis(
            series, choose_line_styles(names, colours), xscale, intervals=True
        )
    else:
        panel.draw_on_log_axis(series, choose_line_styles(names, colours), xscale)
    panel.add_legend(labels)
    return ax
