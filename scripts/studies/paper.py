"""The three findings of docs/paper.md, in which our results differ from the paper's text.

The paper's printed game map is not the gradient of its printed cost; its printed algorithm does not
reach its reported errors; and that algorithm circles on a game that meets the paper's assumptions.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import nash_env
from nash_agents import LEARNERS
from nash_bench.engine.match import Match
from nash_bench.report.panel import Plot
from nash_bench.report.styles import Style, choose_line_styles
from nash_bench.report.terminal import show_table
from nash_bench.report.text_table import Table, format_number
from nash_env.equilibrium.methods.certificate import VariationalInequality, uncertified_error
from nash_env.errors import names_or_all
from nash_env.numerics.arrays import Floats
from nash_env.sets.aggregative import AggregativeMap

#: By number of agents and round, the relative errors that the paper reports from its two runs.
REPORTED: dict[int, dict[int, tuple[float, ...]]] = {
    10: {1: (0.27, 0.31), 10: (0.26, 0.28), 100: (0.15,)},
    100: {0: (0.88, 0.98), 1: (0.51, 0.62), 10: (0.45, 0.56), 100: (0.41,)},
}
#: By number of agents, how many random draws of the paper's game are played.
DRAWS = {10: 200, 100: 40}
_PLOTTED_ROUNDS = range(101)
_TABULATED_ROUNDS = (0, 1, 10, 100, 1000, 10_000)
#: The largest residual at which a point is accepted as the solution of the printed map.
_TOLERANCE = 1e-10


def error_curves(learner: str, agents: int, draws: int, rounds: list[int]) -> Floats:
    """Play `learner` on `draws` draws of the paper's game, and return its relative errors.

    The game has `agents` cars. The errors are measured at each of the ascending `rounds`, and have
    the shape (draws, len(rounds)).
    """
    solutions = [nash_env.solve(nash_env.paper_game(agents, seed)) for seed in range(draws)]
    match = Match([solution.game for solution in solutions], [LEARNERS[learner]], range(draws))
    errors = []
    for t in rounds:
        match.play_until(t)
        pairs = zip(solutions, match.strategies, strict=True)
        errors.append([solution.relative_error(x) for solution, x in pairs])
    return np.array(errors).T


def printed_map_error(game: nash_env.ChargingGame) -> float:
    """Return the relative distance from the solution of the paper's printed map to the equilibrium.

    The paper prints the game map as (Q + Qᵀ + C/N)aᵢ + C·Σⱼaⱼ + cᵢ, for agent i's action aᵢ. The Q
    and C of `game` must be scalars. Raise SolveError if the map's solution cannot be certified.
    """
    n = game.n_agents
    ones = np.ones((1, game.dimension))
    # The map's coefficients of an agent's own action, and of the mean of all actions.
    own_weight = (2 * game.Q + game.C / n) * ones
    mean_weight = n * game.C * ones
    x = AggregativeMap(game.sets, own_weight, mean_weight, game.c).solve()

    inequality = VariationalInequality(
        lambda a: own_weight * a + mean_weight * a.mean(0) + game.c, game.sets
    )
    residual = inequality.residual(x)
    if not residual <= _TOLERANCE:  # written so that NaN fails too
        raise uncertified_error(residual, _TOLERANCE, "the printed map's solution")
    return float(nash_env.solve(game).relative_error(x))


def play_bilinear_game(rounds: list[int], seeds: int) -> Floats:
    """Play `cala` on the bilinear game, and return both agents' means at the ascending `rounds`.

    Each of the `seeds` runs starts at (0.5, 0), with a first probe width of σ₁ = 1. The result has
    the shape (len(rounds), seeds, 2).
    """
    recipe = LEARNERS["cala"].with_options({"sigma": [1.0, 0.2], "start": [[0.5], [0.0]]})
    match = Match([nash_env.make_game("bilinear")] * seeds, [recipe], range(seeds))
    means = []
    for t in rounds:
        match.play_until(t)
        means.append(match.strategies[..., 0])
    return np.array(means)


def _measure_printed_map(out: Path) -> Table:
    """Return a table of how far the solution of the paper's printed map is from the equilibrium.

    For each number of agents, a row gives the median, least and largest `printed_map_error` over
    random draws of the paper's game. There is no figure, so the folder `out` is not used.
    """
    rows = []
    for agents, draws in DRAWS.items():
        errors = [printed_map_error(nash_env.paper_game(agents, seed)) for seed in range(draws)]
        quantiles = np.quantile(errors, [0.5, 0, 1])
        rows.append([str(agents), str(draws), *(f"{q:.2f}" for q in quantiles)])
    title = "Relative distance from the printed map's solution to the Nash equilibrium"
    return Table(title, ["N", "Draws", "Median", "Least", "Most"], rows)


def _measure_errors(out: Path) -> Table:
    """Play the paper's game, and return a table of `cala`'s errors beside those in the paper.

    The errors are median relative errors at several rounds. A figure for each number of agents,
    which also shows `adaptive`, is saved in the folder `out`.
    """
    rounds = sorted({*_PLOTTED_ROUNDS, *_TABULATED_ROUNDS})
    line_styles = choose_line_styles(["cala", "adaptive"])
    rows = []
    for agents, draws in DRAWS.items():
        plot = Plot(f"N = {agents}: median and 5–95% of {draws} draws", "rounds", "relative error")
        curves = {name: error_curves(name, agents, draws, rounds) for name in line_styles}
        for name, errors in curves.items():
            low, median, high = np.quantile(errors[:, _PLOTTED_ROUNDS], [0.05, 0.5, 0.95], axis=0)
            plot.axes.fill_between(
                _PLOTTED_ROUNDS, low, high, color=line_styles[name]["color"], alpha=0.15, lw=0
            )
            (plot.entries[name],) = plot.axes.plot(median, markevery=10, **line_styles[name])
        points = [(t, value) for t, values in REPORTED[agents].items() for value in values]
        (plot.entries["reported in the paper"],) = plot.axes.plot(*zip(*points, strict=True), "kx")
        plot.axes.set_ylim(bottom=0)
        plot.save(out, f"paper-{agents}")

        medians = dict(zip(rounds, np.median(curves["cala"], axis=0), strict=True))
        rows.append([f"N = {agents}, measured", *(f"{medians[t]:.2f}" for t in _TABULATED_ROUNDS)])
        reported = (REPORTED[agents].get(t, ()) for t in _TABULATED_ROUNDS)
        rows.append([f"N = {agents}, paper", *("–".join(map(str, values)) for values in reported)])
    title = (
        "Median relative error of the printed algorithm, over 200 draws (N = 10) and 40 (N = 100)"
    )
    return Table(title, ["Round", *(f"{t:,}" for t in _TABULATED_ROUNDS)], rows)


def _measure_circling(out: Path) -> Table:
    """Play `cala` on the bilinear game, and return a table of its distance from the equilibrium.

    A figure of the paths of three seeds is saved in the folder `out`.
    """
    rounds = np.unique(np.rint(np.logspace(0, 5, 501)).astype(int)).tolist()
    means = play_bilinear_game(rounds, seeds=10)

    plot = Plot("cala on the bilinear game, rounds 100 to 100,000", "x", "y")
    for seed, dashes in enumerate(("-", "--", ":")):
        path = means[rounds.index(100) :, seed].T
        style: Style = choose_line_styles(["cala"])["cala"] | {
            "linestyle": dashes,
            "markevery": [-1],
        }
        (plot.entries[f"seed {seed}"],) = plot.axes.plot(*path, **style)
    (plot.entries["equilibrium"],) = plot.axes.plot(0, 0, "k*", markersize=10)
    plot.axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
    plot.save(out, "paper-circle")

    tabulated_rounds = (1, 100, 10_000, 100_000)
    distances = [np.median(np.hypot(*means[rounds.index(t)].T)) for t in tabulated_rounds]
    title = "Median distance of the mean from the equilibrium, over 10 seeds"
    header = ["Round", *(f"{t:,}" for t in tabulated_rounds)]
    return Table(title, header, [["Distance", *map(format_number, distances)]])


#: For each finding, a function that saves any figures in a folder, and returns the finding's table.
FINDINGS = {"map": _measure_printed_map, "errors": _measure_errors, "circle": _measure_circling}


def main(
    findings: Annotated[
        list[str] | None, typer.Argument(help="Any of: map, errors, circle.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("results/paper"),
) -> None:
    """Measure where our results differ from the paper's, print the tables and save the figures."""
    names = names_or_all("finding", findings, FINDINGS)
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        show_table(FINDINGS[name](out))
    if any(out.iterdir()):
        print(f"\nFigures are in {out}")
