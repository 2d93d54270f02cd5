"""The study of nights with live prices: how well simple rules do there.

Each is scored by its *gap share*: its Nash gap divided by that of charging on arrival.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

import nash_env
from nash_bench.report.text_table import Table, format_number
from nash_env import Nights
from nash_env.nights.curves import cheapest_amounts
from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats
from nash_env.sets.filling import fill_in_order

#: The built-in games with live prices.
GAMES = ("live-nights", "foretold-nights", "battery-nights")


def make_nights(name: str) -> Nights:
    """Build and return the built-in game `name`, which must be a `Nights`."""
    game = nash_env.make_game(name)
    assert isinstance(game, Nights)
    return game


def gap_share(game: Nights, strategy: Floats) -> float:
    """Return the Nash gap of `strategy` in `game`, divided by that of charging on arrival.

    All cars follow `strategy`, the energy to take in each period, as (stays, periods) or (stays,
    scenarios, periods). Both gaps are summed over the cars.
    """
    arrival_gaps = nash_env.nash_gap(game, fill_in_order(game.sets))
    return float(nash_env.nash_gap(game, strategy).sum() / arrival_gaps.sum())


def solve_ignoring_live_price(game: Nights) -> Floats:
    """Return the equilibrium strategy of cars that know only each period's mean live price.

    It is that of `game` with the scenarios replaced by their mean, and has shape (stays, periods).
    """
    mean_scenario = game.tree.chances @ game.tree.scenarios
    options = replace(game.options, scenarios=mean_scenario[None], chances=np.ones(1))
    mean_game = Nights(game.pool, game.n_agents, game.bills, options)
    return np.asarray(nash_env.solve(mean_game).actions[:, 0])


def replanning_strategy(
    game: Nights, usual_prices: Floats, fading: float, caution: float
) -> Floats:
    """Return the strategy of cars that plan the rest of the night anew in each period.

    Args:
        game: the game of nights.
        usual_prices: the price that the cars expect in each period of a mean night, (periods,).
        fading: the cars add the live price's present surprise, its distance from its mean, to those
            prices. They expect the surprise to shrink by this factor each period.
        caution: the cars plan with this many times the true curvature of their costs.

    Returns:
        The energy that each car takes, of shape (stays, scenarios, periods).
    """
    tree = game.tree
    needs = game.needs
    periods = np.arange(game.dimension)
    surprises = tree.by_node(tree.scenarios - tree.chances @ tree.scenarios)
    single_scenario = Tree.without_scenarios(game.dimension)
    curvatures = caution * game.curvature * needs.presence

    # By stay and node of the tree: the energy that the car takes there, and still needs afterwards.
    taken, needs_after = np.zeros((2, len(needs.energy), len(tree.parents)))
    for node, (period, parent) in enumerate(zip(tree.periods, tree.parents, strict=True)):
        need = needs_after[:, parent] if period else needs.energy
        prices = usual_prices + surprises[node] * fading ** np.maximum(periods - period, 0)
        slopes = game.shortfall + needs.presence * (prices - game.shortfall)
        reserves = None if needs.discharge_depths is None else needs.max_needs - need
        is_still_to_come = periods >= period
        remaining = Needs(needs.limits * is_still_to_come, need, reserves, needs.presence)
        taken[:, node] = cheapest_amounts(single_scenario, remaining, curvatures, slopes)[:, period]
        needs_after[:, node] = need - taken[:, node]
    return tree.by_scenario(taken)


def mean_tariff(game: Nights) -> Floats:
    """Return the mean price of a unit of energy in each period of `game`, before any car's load."""
    return np.asarray(game.tree.chances @ game.base_prices)


def mean_equilibrium_prices(game: Nights) -> Floats:
    """Return the mean price of a unit in each period, with the other cars' load at the equilibrium.

    `game` is solved to find that load. No learner is told these prices.
    """
    prices = game.others_prices(game.joint(nash_env.solve(game).actions))
    return np.asarray(game.tree.chances @ prices[0])


def best_replanning_gap_share(game: Nights, usual_prices: Floats) -> float:
    """Return the lowest gap share of `replanning_strategy` over its `fading` and `caution`.

    A gap share is a Nash gap divided by that of charging on arrival. The search is a coarse grid
    and then Nelder-Mead, so the minimum is local. `usual_prices` (periods,) are the prices that the
    cars of `game` expect on a mean night.
    """

    def objective(constants: Floats) -> float:
        """Return the gap share of `replanning_strategy` with the `constants` [fading, caution]."""
        return gap_share(game, replanning_strategy(game, usual_prices, constants[0], constants[1]))

    grid = [np.array([fading, caution]) for fading in (0, 0.5, 0.9) for caution in (1, 4, 16)]
    result = minimize(
        objective,
        min(grid, key=objective) + 0.05,
        method="Nelder-Mead",
        bounds=[(0.0, 1.0), (0.1, 100.0)],
        options={"xatol": 0.02, "fatol": 2e-4},
    )
    return float(result.fun)


def tabulate_rules() -> Table:
    """Score four simple charging rules on the games with live prices, and return their table.

    It has a row for each rule and a column for each of `GAMES`. A cell is the rule's Nash gap
    divided by that of charging on arrival.
    """
    games = list(map(make_nights, GAMES))
    shares_by_rule = {
        "Spreading evenly (flat)": [gap_share(game, game.sets.centre) for game in games],
        "The equilibrium of cars that ignore the live price": [
            gap_share(game, solve_ignoring_live_price(game)) for game in games
        ],
        "Replanning on the mean tariff, with two tuned constants": [
            best_replanning_gap_share(game, mean_tariff(game)) for game in games
        ],
        "The same, if it is told the equilibrium's mean prices": [
            best_replanning_gap_share(game, mean_equilibrium_prices(game)) for game in games
        ],
    }
    rows = [[rule, *map(format_number, shares)] for rule, shares in shares_by_rule.items()]
    return Table("Nash gap as a share of arrival's", ["Rule", *GAMES], rows)
