"""The equilibrium of nights. A bill is linear in the others' loads, so no night needs sampling."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.equilibrium.gap import best_responses, ordinary_gaps, warn_if_far
from nash_env.equilibrium.solving import Solution, find_equilibrium, solve
from nash_env.nights.game import Nights
from nash_env.nights.kernels import mean_savings, project_onto_all
from nash_env.numerics.arrays import Floats
from nash_env.sets.filling import fill_in_order

#: A gap below this share of the terms of the bills is rounding.
_ROUNDING = 1e-12


def best_replies(game: Nights, prices: Floats) -> Floats:
    """Return each stay's cheapest profile, (n, K, d), at each of n `prices` (n, 1, d)."""
    if not game.curvature:
        return fill_in_order(game.sets, prices)
    return project_onto_all(-prices[:, 0] / (2 * game.curvature), game.sets.high, game.sets.total)


def savings(game: Nights, x: Floats) -> Floats:
    """Return what each agent would save on a mean night by its best reply: (N, K, d) -> (N,)."""
    prices = game.others_price(x)
    if x.strides[0] == 0:  # all agents share one strategy
        x, prices = x[:1], prices[:1]
    saved = mean_savings(
        np.ascontiguousarray(x), best_replies(game, prices), game.curvature, prices
    )
    return np.resize(saved, game.n_agents)


def gap_on_arrival(game: Nights, x: Floats, agents: slice) -> float:
    """Return the summed gap of `agents`, if they charged on arrival while the rest kept to `x`."""
    arrival = fill_in_order(game.sets)
    if agents == slice(None):
        x = game.joint(arrival)
    else:
        x = x.copy()
        x[agents] = arrival
    gap = float(savings(game, x)[agents].sum())
    unit_costs = game.curvature * arrival.max(0) + np.abs(game.others_price(x)[agents, 0])
    return gap if gap > _ROUNDING * (unit_costs @ arrival.mean(0)).sum() else 0.0


def squared_distances(x: Floats, profiles: Floats) -> Floats:
    """Return ‖xᵢ - profiles‖² for each agent of `x` (N, K, d)."""
    moves = (own - profiles for own in x)
    return np.array([np.vdot(move, move) for move in moves])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class NightsSolution(Solution):
    """`actions` is the profile of each stay, (K, d), and the solution of the `equivalent` game."""

    game: Nights = field(repr=False)
    equivalent: Solution = field(repr=False)

    proven_unique = property(lambda self: self.equivalent.proven_unique)
    another = property(lambda self: self.equivalent.another)

    @cached_property
    def arrival_gap(self) -> float:
        """The summed Nash gap of charging on arrival, which is the yardstick for any other."""
        return gap_on_arrival(self.game, self.actions, slice(None))

    def relative_error(self, x: Any) -> Any:
        """Return the root of the mean over agents of the squared relative error."""
        return float(
            np.sqrt(squared_distances(self.game.joint(x), self.actions).mean()) / self.length
        )


@find_equilibrium.register
def _find_equilibrium(game: Nights, tolerance: float) -> Solution:
    found = solve(game.equivalent, tolerance)
    return NightsSolution(found.actions, found.residual, tolerance, game=game, equivalent=found)


@best_responses.register
def _best_responses(game: Nights, actions: Floats) -> Floats:
    return best_replies(game, game.others_price(actions))


@ordinary_gaps.register
def _gaps(game: Nights, actions: Floats) -> Floats:
    feasible, saved = game.sets.contains(actions).all(1), savings(game, actions)
    if not feasible.all():
        warn_if_far(game, actions, "stay {}".format)
    return np.where(feasible, np.maximum(saved, 0.0), saved)
