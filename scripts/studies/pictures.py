"""The two pictures that open the README and the results page."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nash_agents import LEARNERS
from nash_bench.report.ranking_figures import convergence
from nash_bench.report.styles import styles
from nash_bench.report.text_table import figure
from nash_bench.results.ranking import Ranking, Standing

#: Below this, two scores count as equal.
EXACT = 1e-7


def headline(jump: Ranking, names: list[str]) -> bytes:
    """Arriving, and arriving again after the prices jump."""
    shown = [standing for standing in jump.standings if standing.name in names]
    plot = convergence(Ranking(jump.case, jump.measure, shown, True), jump.measure, styles(names))
    plot.axes.set_title(
        "The paper's game, N = 10: arriving, and recovering", loc="left", fontsize=11
    )
    plot.axes.set_ylim(1e-3, 1.2)
    plot.axes.set_yticks([1e-3, 1e-2, 0.1, 1])
    return plot.files()["png"]


def overview(rankings: Mapping[str, Ranking]) -> bytes:
    """Games × learners: each score, shaded by its place in the row."""
    found = [{s.name: s for s in ranking.standings} for ranking in rankings.values()]
    names = [name for name in LEARNERS if any(name in standings for standings in found)]
    picture = Figure((1.9 + 0.72 * len(names), 1.3 + 0.34 * len(found)), layout="constrained")
    axes, places = picture.subplots(), np.full((len(found), len(names)), np.nan)
    for row, standings in enumerate(found):
        merits = [_merit(s) for s in standings.values() if s.name != "flat"]
        for column, name in enumerate(names):
            if (standing := standings.get(name)) is not None:
                places[row, column] = place = 1 + sum(m < _merit(standing) for m in merits)
                score = standing.final(standing.measure)
                text = figure(float(f"{score:.2g}")) + "†" * standing.overloads
                weight = "bold" if place == 1 else "normal"
                colour = "white" if place <= 3 else "black"
                axes.text(
                    column, row, text, ha="center", va="center", size=8, c=colour, weight=weight
                )
    image = axes.imshow(places, cmap="Blues_r", norm=LogNorm(1, 16), aspect="auto")
    labels = [name + " (gap)" * (not ranking.by_error) for name, ranking in rankings.items()]
    axes.set_yticks(range(len(found)), labels, size=9)
    axes.set_xticks(range(len(names)), names, size=9, rotation=35, ha="left")
    axes.xaxis.tick_top()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    label = "place in its row († overloads, and so comes last)"
    bar = picture.colorbar(image, label=label, fraction=0.03, pad=0.01, format="%d")
    bar.set_ticks([1, 2, 3, 5, 10])
    bar.minorticks_off()
    bar.ax.invert_yaxis()
    picture.savefig(content := io.BytesIO(), format="png", dpi=130)
    return content.getvalue()


def _merit(standing: Standing) -> tuple[bool, float]:
    return standing.overloads, max(standing.final(standing.measure), EXACT)
