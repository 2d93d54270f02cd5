"""How hard the nights with live prices are for simple rules, and how well they are learned."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import nash_env
from nash_bench.report.text_table import Table, figure
from nash_env import Nights
from nash_env.nights.curves import cheapest
from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats
from nash_env.sets.filling import fill_in_order

GAMES = ("live-nights", "foretold-nights", "battery-nights")
NIGHTS, SEEDS, EARLIER_NIGHTS = 10_000, 3, (384, 3008)
#: The example trainers, and the games that each plays.
TRAINERS = {
    "examples.vector_ppo:PPO": GAMES,
    "examples.remembering_ppo:RememberingPPO": ("foretold-nights",),
}
#: The games, nights and seeds on which `mpc` is set beside `planner`.
ALL_GAMES = (*GAMES, "nights", "priced-nights", "one-bill-nights")
MONTH_AND_YEAR, PLANNING_SEEDS = (30, 365), 10


def make(name: str) -> Nights:
    game = nash_env.make_game(name)
    assert isinstance(game, Nights)
    return game


def gap_share(game: Nights, strategy: Floats) -> float:
    """Return the Nash gap of all cars following `strategy`, as a share of arrival's."""
    arrival = nash_env.nash_gap(game, fill_in_order(game.sets))
    return float(nash_env.nash_gap(game, strategy).sum() / arrival.sum())


def ignoring_the_price(game: Nights) -> Floats:
    """Return the equilibrium (K, d) of cars that know only each period's mean live price."""
    mean = game.tree.chances @ game.tree.scenarios
    options = replace(game.options, scenarios=mean[None], chances=np.ones(1))
    blind = Nights(game.pool, game.n_agents, game.bills, options)
    return np.asarray(nash_env.solve(blind).actions[:, 0])


def replanning(game: Nights, usual_prices: Floats, fading: float, caution: float) -> Floats:
    """Return the strategy (K, S, d) of cars that plan the rest of the night anew in each period.

    They expect the `usual_prices` (d,), plus the live price's present surprise, which shrinks by
    the factor `fading` each period. They plan with `caution` times their true curvature.
    """
    tree, needs, periods = game.tree, game.needs, np.arange(game.dimension)
    surprises = tree.by_node(tree.scenarios - tree.chances @ tree.scenarios)
    path, curvatures = Tree.path(game.dimension), caution * game.curvature * needs.presence
    taken, needs_after = np.zeros((2, len(needs.energy), len(tree.parents)))
    for node, (now, parent) in enumerate(zip(tree.periods, tree.parents, strict=True)):
        need = needs_after[:, parent] if now else needs.energy
        prices = usual_prices + surprises[node] * fading ** np.maximum(periods - now, 0)
        slopes = game.shortfall + needs.presence * (prices - game.shortfall)
        reserves = None if needs.depths is None else needs.most_needed - need
        rest = Needs(needs.limits * (periods >= now), need, reserves, needs.presence)
        taken[:, node] = cheapest(path, rest, curvatures, slopes)[:, now]
        needs_after[:, node] = need - taken[:, node]
    return tree.by_scenario(taken)


def mean_tariff(game: Nights) -> Floats:
    """Return what a unit costs in each period of a mean night, before any car's load."""
    return np.asarray(game.tree.chances @ game.base_prices)


def mean_equilibrium_prices(game: Nights) -> Floats:
    """Return the same with the other cars' load at the equilibrium, which no learner is told."""
    prices = game.others_prices(game.joint(nash_env.solve(game).actions))
    return np.asarray(game.tree.chances @ prices[0])


def tuned_replanning(game: Nights, usual_prices: Floats) -> float:
    """Return the least gap share that a search finds for `replanning` on these prices."""

    def share(constants: Floats) -> float:
        return gap_share(game, replanning(game, usual_prices, constants[0], constants[1]))

    grid = [np.array([fading, caution]) for fading in (0, 0.5, 0.9) for caution in (1, 4, 16)]
    found = minimize(
        share,
        min(grid, key=share) + 0.05,
        method="Nelder-Mead",
        bounds=[(0.0, 1.0), (0.1, 100.0)],
        options={"xatol": 0.02, "fatol": 2e-4},
    )
    return float(found.fun)


def rules_table() -> Table:
    games = list(map(make, GAMES))
    shares = {
        "Spreading evenly (flat)": [gap_share(game, game.sets.centre) for game in games],
        "The equilibrium of cars that ignore the live price": [
            gap_share(game, ignoring_the_price(game)) for game in games
        ],
        "Replanning on the mean tariff, with two tuned constants": [
            tuned_replanning(game, mean_tariff(game)) for game in games
        ],
        "The same, if it is told the equilibrium's mean prices": [
            tuned_replanning(game, mean_equilibrium_prices(game)) for game in games
        ],
    }
    rows = [[rule, *map(figure, own)] for rule, own in shares.items()]
    return Table("Nash gap as a share of arrival's", ["Rule", *GAMES], rows)


def learning_table(runs: pd.DataFrame) -> Table:
    """Tabulate the `runs` of the `TRAINERS`, as `compare` returns them."""
    rows = []
    for (game, learner), own in runs.groupby(["game", "learner"], sort=False):
        shares = own.pivot_table("gap_share", "seed", "round")
        row = {"Game": str(game), "Trainer": str(learner).partition(":")[2]}
        row |= {f"Night {t:,}": figure(shares[t].median()) for t in (*EARLIER_NIGHTS, NIGHTS)}
        last = shares[NIGHTS]
        rows.append(row | {"All seeds": f"{figure(last.min())} to {figure(last.max())}"})
    return Table.of(f"Nash gap as a share of arrival's, median of {SEEDS} seeds", rows)


def planning_table(runs: pd.DataFrame) -> Table:
    """Tabulate the `runs` of `mpc` and `planner`, as `compare` returns them."""
    rows = []
    for game, of_game in runs.groupby("game", sort=False):
        row = {"Game": str(game)}
        for learner, own in of_game.groupby("learner", sort=False):
            shares = own.pivot_table("gap_share", "seed", "round").median()
            row |= {f"{learner}, night {t}": figure(shares[t]) for t in MONTH_AND_YEAR}
        rows.append(row)
    return Table.of(f"Nash gap as a share of arrival's, median of {PLANNING_SEEDS} seeds", rows)
