"""The paper's figures beside what its algorithm does, and the three findings of docs/paper.md."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import nash_env
from nash_agents import LEARNERS
from nash_bench.engine.match import Match
from nash_bench.report.panel import Plot
from nash_bench.report.styles import Style, styles
from nash_bench.report.terminal import show_table
from nash_bench.report.text_table import Table, figure
from nash_env.equilibrium.methods.certificate import Inequality, uncertified
from nash_env.errors import chosen
from nash_env.numerics.arrays import Floats
from nash_env.sets.aggregative import AggregativeMap

#: By N and round, the relative errors that the paper's text reports from its two runs.
REPORTED: dict[int, dict[int, tuple[float, ...]]] = {
    10: {1: (0.27, 0.31), 10: (0.26, 0.28), 100: (0.15,)},
    100: {0: (0.88, 0.98), 1: (0.51, 0.62), 10: (0.45, 0.56), 100: (0.41,)},
}
DRAWS = {10: 200, 100: 40}
_DRAWN_ROUNDS, _TABLED_ROUNDS = range(101), (0, 1, 10, 100, 1000, 10_000)


def error_curves(learner: str, agents: int, draws: int, rounds: list[int]) -> Floats:
    """Relative errors on the paper's game, (draws, rounds)."""
    solutions = [nash_env.solve(nash_env.paper_game(agents, seed)) for seed in range(draws)]
    match, errors = Match([s.game for s in solutions], [LEARNERS[learner]], range(draws)), []
    for last in rounds:
        match.play_until(last)
        pairs = zip(solutions, match.strategies, strict=True)
        errors.append([solution.relative_error(x) for solution, x in pairs])
    return np.array(errors).T


def printed_map_error(game: nash_env.ChargingGame) -> float:
    """How far from the equilibrium the printed map's solution lies, for numbers Q and C.

    The printed map is (Q + Qᵀ + C/N)aᵢ + C·Σⱼaⱼ + cᵢ.
    """
    n, ones = game.n_agents, np.ones((1, game.dimension))
    own, coupling = (2 * game.Q + game.C / n) * ones, n * game.C * ones
    x = AggregativeMap(game.sets, own, coupling, game.c).solve()
    printed = Inequality(lambda a: own * a + coupling * a.mean(0) + game.c, game.sets)
    if not (residual := printed.residual(x)) <= 1e-10:
        raise uncertified(residual, 1e-10, "the printed map's solution")
    return float(nash_env.solve(game).relative_error(x))


def circling(rounds: list[int], seeds: int) -> Floats:
    """The means (rounds, seeds, 2) of `cala` on the bilinear game, from (0.5, 0) with σ₁ = 1."""
    recipe = LEARNERS["cala"].with_options({"sigma": [1.0, 0.2], "start": [[0.5], [0.0]]})
    match, means = Match([nash_env.make_game("bilinear")] * seeds, [recipe], range(seeds)), []
    for last in rounds:
        match.play_until(last)
        means.append(match.strategies[..., 0])
    return np.array(means)


def _map(out: Path) -> Table:
    rows = []
    for agents, draws in DRAWS.items():
        errors = [printed_map_error(nash_env.paper_game(agents, seed)) for seed in range(draws)]
        quantiles = np.quantile(errors, [0.5, 0, 1])
        rows.append([str(agents), str(draws), *(f"{q:.2f}" for q in quantiles)])
    title = "Relative distance from the printed map's solution to the Nash equilibrium"
    return Table(title, ["N", "Draws", "Median", "Least", "Most"], rows)


def _errors(out: Path) -> Table:
    rounds, rows = sorted({*_DRAWN_ROUNDS, *_TABLED_ROUNDS}), []
    looks = styles(["cala", "adaptive"])
    for agents, draws in DRAWS.items():
        plot = Plot(f"N = {agents}: median and 5–95% of {draws} draws", "rounds", "relative error")
        curves = {name: error_curves(name, agents, draws, rounds) for name in looks}
        for name, errors in curves.items():
            low, middle, high = np.quantile(errors[:, _DRAWN_ROUNDS], [0.05, 0.5, 0.95], axis=0)
            plot.axes.fill_between(
                _DRAWN_ROUNDS, low, high, color=looks[name]["color"], alpha=0.15, lw=0
            )
            (plot.entries[name],) = plot.axes.plot(middle, markevery=10, **looks[name])
        points = [(t, value) for t, values in REPORTED[agents].items() for value in values]
        (plot.entries["reported in the paper"],) = plot.axes.plot(*zip(*points, strict=True), "kx")
        plot.axes.set_ylim(bottom=0)
        plot.save(out, f"paper-{agents}")
        medians = dict(zip(rounds, np.median(curves["cala"], axis=0), strict=True))
        rows.append([f"N = {agents}, measured", *(f"{medians[t]:.2f}" for t in _TABLED_ROUNDS)])
        reported = (REPORTED[agents].get(t, ()) for t in _TABLED_ROUNDS)
        rows.append([f"N = {agents}, paper", *("–".join(map(str, values)) for values in reported)])
    title = (
        "Median relative error of the printed algorithm, over 200 draws (N = 10) and 40 (N = 100)"
    )
    return Table(title, ["Round", *(f"{t:,}" for t in _TABLED_ROUNDS)], rows)


def _circle(out: Path) -> Table:
    rounds = np.unique(np.rint(np.logspace(0, 5, 501)).astype(int)).tolist()
    tabled, means = (1, 100, 10_000, 100_000), circling(rounds, seeds=10)
    plot = Plot("cala on the bilinear game, rounds 100 to 100,000", "x", "y")
    for seed, line in enumerate(("-", "--", ":")):
        path = means[rounds.index(100) :, seed].T
        look: Style = styles(["cala"])["cala"] | {"linestyle": line, "markevery": [-1]}
        (plot.entries[f"seed {seed}"],) = plot.axes.plot(*path, **look)
    (plot.entries["equilibrium"],) = plot.axes.plot(0, 0, "k*", markersize=10)
    plot.axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
    plot.save(out, "paper-circle")
    distances = [np.median(np.hypot(*means[rounds.index(t)].T)) for t in tabled]
    title = "Median distance of the mean from the equilibrium, over 10 seeds"
    return Table(
        title, ["Round", *(f"{t:,}" for t in tabled)], [["Distance", *map(figure, distances)]]
    )


#: Each finding: a function that saves its figures in a folder and returns its table.
FINDINGS = {"map": _map, "errors": _errors, "circle": _circle}


def main(
    findings: Annotated[
        list[str] | None, typer.Argument(help="Any of: map, errors, circle.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("results/paper"),
) -> None:
    """Draw the paper's figures with its reported points beside ours, and measure the findings."""
    names = chosen("finding", findings, FINDINGS)
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        show_table(FINDINGS[name](out))
    if any(out.iterdir()):
        print(f"\nFigures are in {out}")
