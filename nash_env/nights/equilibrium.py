"""The equilibrium of nights. A bill is linear in the others' loads, so no night needs sampling."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.equilibrium.assumptions import Assumptions, Finding, find_assumptions, uniqueness
from nash_env.equilibrium.gap import FAR, best_responses, ordinary_gaps
from nash_env.equilibrium.social import SocialOptimum, find_optimum
from nash_env.equilibrium.solving import EXACT_TOLERANCE, Solution, find_equilibrium, solve
from nash_env.nights.fixed_point import FixedPoint
from nash_env.nights.game import Nights
from nash_env.numerics.arrays import Floats, abridged
from nash_env.sets.base import TOLERANCE
from nash_env.sets.filling import fill_in_order

#: A gap below this share of the terms of the bills is rounding.
_ROUNDING = 1e-12


def best_replies(game: Nights, prices: Floats) -> Iterator[Floats]:
    """Yield each stay's cheapest profiles, (K, S, d), at each of n agents' `prices` (n, S, d)."""
    if game.is_plain:  # for all agents at once, which is faster
        yield from game.plain_replies(prices[:, 0])[:, :, None]
        return
    for own in prices:
        yield game.tree.by_scenario(game.best_reply(game.tree.by_node(own)))


def savings(game: Nights, x: Floats) -> Floats:
    """Return what each agent would save on a mean night by its best reply to `x`, (N,)."""
    prices = game.others_prices(x)
    triples = zip(game.compact(x), best_replies(game, prices), prices, strict=True)
    return np.resize([game.saving(*triple) for triple in triples], game.n_agents)


def gap_on_arrival(game: Nights, x: Floats, agents: slice) -> float:
    """Return the summed gap of `agents`, if they charged on arrival while the rest kept to `x`."""
    arrival = fill_in_order(game.sets)
    if agents == slice(None):
        x = game.joint(arrival)
    else:
        x = x.copy()
        x[agents] = game.joint(arrival)[agents]
    gap = float(savings(game, x)[agents].sum())
    unit_cost = game.curvature * arrival.max(0) + np.abs(game.others_prices(x)).max((0, 1))
    bills = len(x[agents]) * unit_cost @ arrival.mean(0)
    return gap if gap > _ROUNDING * bills else 0.0


def squared_distances(game: Nights, x: Floats, strategy: Floats) -> Floats:
    """Return the expected ‖xᵢ - strategy‖² over the scenarios, for each agent of `x`."""
    (target,), weights = game.compact(strategy[None]), np.sqrt(game.tree.chances)[:, None]
    moves = (own - target for own in game.compact(x))
    if game.scenarios is not None:
        moves = (weights * move for move in moves)
    return np.resize([np.vdot(move, move) for move in moves], len(x))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class NightsSolution(Solution):
    """`actions` is one strategy for all agents. Plain nights have that of an `equivalent` game."""

    game: Nights = field(repr=False)
    equivalent: Solution | None = field(default=None, repr=False)

    @cached_property
    def proven_unique(self) -> bool | None:
        if self.equivalent is not None:
            return self.equivalent.proven_unique
        if self.game.curvature:  # the potential is then strictly convex
            return True
        return None if self.another is None else False

    @cached_property
    def another(self) -> Floats | None:
        if self.equivalent is not None:
            return self.equivalent.another
        game, tree = self.game, self.game.tree
        if game.curvature:
            return None
        taken = game.compact(self.actions[None])[0][:, tree.examples, tree.periods]
        other = FixedPoint(game, game.crowding).another(taken)
        return None if other is None else game.as_strategy(other)

    def _norm(self) -> float:
        nothing = np.zeros((1, *self.actions.shape))
        return float(np.sqrt(squared_distances(self.game, nothing, self.actions)[0]))

    @cached_property
    def arrival_gap(self) -> float:
        """The summed Nash gap of charging on arrival, which is the yardstick for any other."""
        return gap_on_arrival(self.game, self.actions, slice(None))

    def relative_error(self, x: Any) -> Any:
        """Return the root of the mean over agents of the squared relative error."""
        squares = squared_distances(self.game, self.game.joint(x), self.actions)
        return float(np.sqrt(squares.mean()) / self.length)


@find_equilibrium.register
def _find_equilibrium(game: Nights, tolerance: float) -> Solution:
    if game.is_plain:
        found = solve(game.equivalent, tolerance)
        return NightsSolution(found.actions, found.residual, tolerance, game=game, equivalent=found)
    what = f"an equilibrium of {game.name!r}"
    taken, residual = FixedPoint(game, game.crowding).solve(tolerance, what)
    return NightsSolution(game.as_strategy(taken), residual, tolerance, game=game)


@find_optimum.register
def _find_optimum(game: Nights) -> SocialOptimum:
    # A planner also counts what a car's load adds to the others' bills, which is as much again.
    problem = FixedPoint(game, 2 * game.crowding)
    taken, residual = problem.solve(EXACT_TOLERANCE, "the social optimum")
    strategy = game.as_strategy(taken)
    return SocialOptimum(strategy, float(game.costs(strategy).sum()), residual)


@find_assumptions.register
def _find_assumptions(game: Nights, samples: int, seed: int) -> Assumptions:
    if game.is_plain:
        return find_assumptions(game.equivalent, samples, seed)
    # With each node weighted by its chance, the Jacobian's eigenvalues lie between these two.
    constants, proven = (2 * game.curvature, 2 * game.curvature + game.crowding), Finding(True)
    return Assumptions(proven, proven, proven, uniqueness(game), *constants, True, 0, True)


@best_responses.register
def _best_responses(game: Nights, actions: Floats) -> Floats:
    replies = np.array([*best_replies(game, game.others_prices(actions))])
    return np.array(np.broadcast_to(replies.reshape(-1, *game.strategy_shape), actions.shape))


@ordinary_gaps.register
def _gaps(game: Nights, actions: Floats) -> Floats:
    misses = np.array([_misses(game, own) for own in game.compact(actions)])
    sizes = game.needs.usable_limits.max(1)
    for agent, stay in np.argwhere(misses > FAR * np.maximum(sizes, 1.0))[:1]:
        warnings.warn(
            f"The action of stay {stay}, {abridged(actions[agent, stay])}, lies far outside its "
            "set, so its Nash gap says little. nash_gap takes the game's units, not normalized "
            "actions.",
            stacklevel=5,
        )
    is_feasible = np.resize((misses <= TOLERANCE * sizes).all(1), game.n_agents)
    saved = savings(game, actions)
    return np.where(is_feasible, np.maximum(saved, 0.0), saved)


def _misses(game: Nights, strategy: Floats) -> Floats:
    """Return the most by which each stay's profiles (K, S, d) break a limit or miss their need."""
    needs = game.needs
    most = needs.limits[:, None]
    least = 0.0 if needs.depths is None else -most
    needed = needs.energy[:, None, None] - strategy.cumsum(-1)
    excesses = (
        strategy - most,
        least - strategy,
        -needed,
        needed - needs.most_needed[:, None, None],
        needed[..., -1:],
    )
    return np.asarray(np.max([excess.max((1, 2)) for excess in excesses], 0))
