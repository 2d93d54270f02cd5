"""The study of the paper's convergence theorem: CALA over a long run, with two pairs of schedules.

`cala` has the schedules that the paper prints, and `cala-tuned` has schedules that suit the game.
"""

from typing import TYPE_CHECKING

import nash_bench
from nash_bench.report.ranking_figures import draw_convergence
from nash_bench.report.styles import choose_line_styles
from nash_bench.report.text_table import Table, format_number
from nash_bench.results.analysis import rankings_in

if TYPE_CHECKING:
    import pandas as pd

LEARNERS = ("cala-tuned", "cala")
ROUNDS = 1_000_000
SEEDS = 10


def tabulate_errors(runs: "pd.DataFrame") -> Table:
    """Return a table of each learner's error at rounds 100, 1,000 and so on, and its fitted rate.

    `runs` is the result of `compare` for one game, size and noise level. The rate is the power of
    the round at which the error falls, and is given with its 95% interval.
    """
    (ranking,) = rankings_in(runs)
    rates = nash_bench.rate(runs).set_index("learner")
    powers_of_ten = [t for t in ranking.rounds if t >= 100 and str(t).rstrip("0") == "1"]
    rows = []
    for standing in ranking.standings:
        row = {"Learner": standing.name}
        row |= {
            f"Round {t:,}": format_number(standing.value_at_round(standing.measure, t))
            for t in powers_of_ten
        }
        fit = rates.loc[standing.name]
        row["Rate (95%)"] = f"{fit['rate']:.2f} ({fit['low']:.2f} to {fit['high']:.2f})"
        rows.append(row)
    title = (
        f"{ranking.title}: relative error over {len(ranking.standings[0].runs)} seeds, and its "
        f"rate from round {rates['start'].max():,}"
    )
    return Table.from_dicts(title, rows)


def describe_convergence(runs: "pd.DataFrame") -> str:
    """Return a sentence for the README on the final errors of `cala` and `cala-tuned`.

    It also gives the power of the round at which `cala-tuned`'s error falls. `runs` is the result
    of `compare` for those two learners.
    """
    errors = nash_bench.summarise(runs).set_index("learner")["score"]
    rate = nash_bench.rate(runs).set_index("learner")["rate"]["cala-tuned"]
    exponent = f"{rate:.2f}".replace("-", "−")
    return (
        "With schedules that suit the game, the same rule converges as the paper's theorem says: "
        f"after {runs['round'].max():,} rounds the relative error of `cala-tuned` is "
        f"{errors['cala-tuned']:.2g} and falls as t^{exponent}, where the "
        f"printed schedules leave {errors['cala']:.2g}."
    )


def draw_errors(runs: "pd.DataFrame") -> bytes:
    """Return a PNG of the errors of `cala` and `cala-tuned` against rounds.

    `runs` is the result of `compare` for those two learners on the paper's game.
    """
    (ranking,) = rankings_in(runs)
    plot = draw_convergence(ranking, ranking.measure, choose_line_styles(LEARNERS))
    plot.axes.set_title("The paper's rule on the paper's game, N = 10", loc="left", fontsize=11)
    return plot.render()["png"]
