"""The pictures of the results' appendix."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nash_bench.report.ranking_figures import draw_convergence
from nash_bench.report.styles import choose_line_styles
from nash_bench.report.text_table import format_number
from nash_bench.results.ranking import Ranking, Standing
from studies.contests import RULES
from studies.tables import NEGLIGIBLE_SCORE, list_learners


def draw_headline(jump: Ranking, names: list[str]) -> bytes:
    """Return a PNG of the errors of the learners `names` against rounds, across a jump in prices.

    `jump` is the ranking of the contest on the game `jump`.
    """
    standings = [standing for standing in jump.standings if standing.name in names]
    ranking = Ranking(jump.case, jump.measure, standings, True)
    plot = draw_convergence(ranking, jump.measure, choose_line_styles(names))
    plot.axes.set_title(
        "The paper's game, N = 10: arriving, and recovering", loc="left", fontsize=11
    )
    plot.axes.set_ylim(1e-3, 1.2)
    plot.axes.set_yticks([1e-3, 1e-2, 0.1, 1])
    return plot.render()["png"]


def draw_overview(rankings: Mapping[str, Ranking]) -> bytes:
    """Return a PNG of a grid of scores, with a row for each contest and a column for each learner.

    `rankings` holds each contest's ranking by name. The better a score's place in its row, the
    darker its cell.
    """
    names = list_learners(rankings.values())
    picture = Figure((2.9 + 0.6 * len(names), 1.3 + 0.34 * len(rankings)), layout="constrained")
    axes = picture.subplots()
    places = np.full((len(rankings), len(names)), np.nan)
    for row, ranking in enumerate(rankings.values()):
        standings = {standing.name: standing for standing in ranking.standings}
        # A fixed rule gets a place too, but does not push any learner down.
        learner_keys = [_place_key(s) for s in standings.values() if s.name not in RULES]
        for column, name in enumerate(names):
            if name in standings:
                standing = standings[name]
                place = 1 + sum(key < _place_key(standing) for key in learner_keys)
                places[row, column] = place
                _write_score(axes, row, column, standing, place)
    image = axes.imshow(places, cmap="Blues_r", norm=LogNorm(1, 16), aspect="auto")

    suffixes = {"nash_gap": " (gap)", "gap_share": " (share)"}
    labels = [name + suffixes.get(ranking.measure, "") for name, ranking in rankings.items()]
    axes.set_yticks(range(len(rankings)), labels, size=9)
    axes.set_xticks(range(len(names)), names, size=9, rotation=35, ha="left")
    axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)

    label = "place in its row († overloads, and so comes last)"
    colour_bar = picture.colorbar(image, label=label, fraction=0.03, pad=0.01, format="%d")
    colour_bar.set_ticks([1, 2, 3, 5, 10])
    colour_bar.minorticks_off()
    colour_bar.ax.invert_yaxis()
    return _render_png(picture)


def _place_key(standing: Standing) -> tuple[bool, float]:
    """Return a sort key that is lower for a better learner: whether it overloads, then its score.

    All negligible scores count as equal.
    """
    return standing.overloads, max(standing.scored_mean(standing.measure), NEGLIGIBLE_SCORE)


def _write_score(axes: Axes, row: int, column: int, standing: Standing, place: int) -> None:
    """Write a learner's final score on `axes`, in the grid's cell at `row` and `column`.

    The text is bold if the learner's `place` is first, and has a dagger if the learner overloads.
    """
    score = standing.scored_mean(standing.measure)
    text = format_number(float(f"{score:.2g}"))
    if standing.overloads:
        text += "†"
    weight = "bold" if place == 1 else "normal"
    colour = "white" if place <= 3 else "black"  # the best places have dark cells
    axes.text(column, row, text, ha="center", va="center", size=8, c=colour, weight=weight)


def _render_png(picture: Figure) -> bytes:
    """Return the bytes of `picture` as a PNG file."""
    buffer = io.BytesIO()
    picture.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()
