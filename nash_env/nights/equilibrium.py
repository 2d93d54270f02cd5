"""The equilibrium, Nash gaps, best responses, social optimum and assumptions of nights.

A bill is linear in the other cars' loads, so only their mean matters, and no night is sampled.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nash_env.equilibrium.assumptions import (
    Assumptions,
    Finding,
    check_uniqueness,
    find_assumptions,
)
from nash_env.equilibrium.gap import FAR_OUTSIDE, best_responses_without_limits, gaps_without_limits
from nash_env.equilibrium.social import SocialOptimum, find_optimum
from nash_env.equilibrium.solving import EXACT_TOLERANCE, Solution, find_equilibrium, solve
from nash_env.nights.fixed_point import FixedPoint
from nash_env.nights.game import Nights
from nash_env.numerics.arrays import Floats, abridged
from nash_env.sets.base import TOLERANCE
from nash_env.sets.filling import fill_in_order

#: A gap below this share of the size of the bills counts as rounding.
_ROUNDING = 1e-12


def _best_responses_to_prices(game: Nights, prices: Floats) -> Iterator[Floats]:
    """Yield the cheapest strategy, (stays, scenarios, periods), for each agent's `prices`.

    `prices` (agents, scenarios, periods) are what a unit costs each agent before its own load.
    """
    if game.is_plain:  # these can be solved for all agents at once, which is faster
        yield from game.plain_replies(prices[:, 0])[:, :, None]
        return
    for agent_prices in prices:
        yield game.tree.by_scenario(game.best_reply(game.tree.by_node(agent_prices)))


def best_response_savings(game: Nights, x: Floats) -> Floats:
    """Return what each agent would save on an average night by its best response, (agents,).

    `x` holds a validated strategy for each agent: (agents, stays, periods), or with scenarios
    (agents, stays, scenarios, periods). Rounding can make a saving slightly negative.
    """
    prices = game.others_prices(x)
    responses = _best_responses_to_prices(game, prices)
    savings = [
        game.saving(strategy, response, agent_prices)
        for strategy, response, agent_prices in zip(game.compact(x), responses, prices, strict=True)
    ]
    return np.resize(savings, game.n_agents)


def gap_on_arrival(game: Nights, x: Floats, agents: slice) -> float:
    """Return the summed Nash gap that `agents` would have if they charged on arrival.

    An agent's gap is what its best response would save on an average night. `x` holds a strategy
    for each agent, which the other agents keep. A gap that is only rounding is returned as 0.
    """
    arrival = fill_in_order(game.sets)
    if agents == slice(None):
        strategies = game.joint(arrival)
    else:
        strategies = x.copy()
        strategies[agents] = game.joint(arrival)[agents]
    gap = float(best_response_savings(game, strategies)[agents].sum())

    highest_prices = np.abs(game.others_prices(strategies)).max((0, 1))
    unit_costs = game.curvature * arrival.max(0) + highest_prices
    bill_size = len(strategies[agents]) * unit_costs @ arrival.mean(0)
    return gap if gap > _ROUNDING * bill_size else 0.0


def squared_distances(game: Nights, x: Floats, strategy: Floats) -> Floats:
    """Return ‖xᵢ - strategy‖² for each agent's strategy xᵢ in `x`, as (agents,).

    `strategy` is (stays, periods) or (stays, scenarios, periods), and `x` has an axis of agents
    before those. The squares are summed over stays and periods, and averaged over the scenarios by
    probability.
    """
    (target,) = game.compact(strategy[None])
    weights = np.sqrt(game.tree.chances)[:, None]
    differences = (agent_strategy - target for agent_strategy in game.compact(x))
    if game.scenarios is not None:
        differences = (weights * difference for difference in differences)
    return np.resize([np.vdot(difference, difference) for difference in differences], len(x))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class NightsSolution(Solution):
    """The equilibrium of a game of nights.

    Attributes:
        actions: the one strategy that all agents play, (stays, periods), or with scenarios (stays,
            scenarios, periods).
        equivalent: on plain nights, the solution of `game.equivalent`, which has the same actions.
            Otherwise None.
    """

    game: Nights = field(repr=False)
    equivalent: Solution | None = field(default=None, repr=False)

    @cached_property
    def proven_unique(self) -> bool | None:
        """Whether this is the only equilibrium, or None where that cannot be decided exactly."""
        if self.equivalent is not None:
            return self.equivalent.proven_unique
        if self.game.curvature:  # the potential is then strictly convex
            return True
        return None if self.another is None else False

    @cached_property
    def another(self) -> Floats | None:
        """The strategy of a different equilibrium, or None if a search finds none."""
        if self.equivalent is not None:
            return self.equivalent.another
        game = self.game
        tree = game.tree
        if game.curvature:
            return None
        taken = game.compact(self.actions[None])[0][:, tree.example_scenarios, tree.periods]
        tie = FixedPoint(game, game.crowding).find_tie(taken)
        return None if tie is None else game.as_strategy(tie)

    def _norm(self) -> float:
        """Return the norm of the equilibrium strategy, with scenarios weighted by probability."""
        zero_strategy = np.zeros((1, *self.actions.shape))
        return float(np.sqrt(squared_distances(self.game, zero_strategy, self.actions)[0]))

    @cached_property
    def arrival_gap(self) -> float:
        """The sum of the agents' Nash gaps if all cars charge on arrival.

        A gap is what an agent's best response would save on an average night. Other summed gaps are
        divided by this one, to express them as a share.
        """
        return gap_on_arrival(self.game, self.actions, slice(None))

    def relative_error(self, x: Any) -> Any:
        """Return the root mean square over agents of ‖xᵢ - a*‖/‖a*‖, for this equilibrium a*.

        `x` is one strategy for all agents, or one for each. The result is NaN if the equilibrium is
        zero or not unique.
        """
        squares = squared_distances(self.game, self.game.joint(x), self.actions)
        return float(np.sqrt(squares.mean()) / self.length)


@find_equilibrium.register
def _find_equilibrium(game: Nights, tolerance: float) -> Solution:
    """Return the equilibrium of nights, certified to `tolerance`, or raise `SolveError`.

    `tolerance` bounds the residual. The solution's `actions` are the one strategy that all agents
    play: (stays, periods), or with scenarios (stays, scenarios, periods).
    """
    if game.is_plain:
        equivalent = solve(game.equivalent, tolerance)
        return NightsSolution(
            equivalent.actions, equivalent.residual, tolerance, game=game, equivalent=equivalent
        )
    goal = f"an equilibrium of {game.name!r}"
    taken, residual = FixedPoint(game, game.crowding).solve(tolerance, goal)
    return NightsSolution(game.as_strategy(taken), residual, tolerance, game=game)


@find_optimum.register
def _find_optimum(game: Nights) -> SocialOptimum:
    """Return the shared strategy of least expected total cost on nights, or raise `SolveError`."""
    # A planner also counts what a car's load adds to the others' bills, which doubles the crowding.
    problem = FixedPoint(game, 2 * game.crowding)
    taken, residual = problem.solve(EXACT_TOLERANCE, "the social optimum")
    strategy = game.as_strategy(taken)
    return SocialOptimum(strategy, float(game.costs(strategy).sum()), residual)


@find_assumptions.register
def _find_assumptions(game: Nights, samples: int, seed: int) -> Assumptions:
    """Return whether a game of nights is convex and monotone, and has only one equilibrium.

    Nights without live prices, discharging or early departures are checked as their equivalent
    charging game, with up to `samples` pairs of joint actions drawn from `seed`. All other nights
    are convex and monotone by construction.
    """
    if game.is_plain:
        return find_assumptions(game.equivalent, samples, seed)
    # With each node weighted by its probability, the Jacobian's eigenvalues lie between these two.
    modulus = 2 * game.curvature
    lipschitz = 2 * game.curvature + game.crowding
    proven = Finding(True)
    return Assumptions(
        proven, proven, proven, check_uniqueness(game), modulus, lipschitz,
        exact=True, samples=0, whole_space=True,
    )  # fmt: skip


@best_responses_without_limits.register
def _best_responses(game: Nights, actions: Floats) -> Floats:
    """Return each agent's best strategy against the strategies `actions`, in the same shape.

    `actions` is (agents, stays, periods), or with scenarios (agents, stays, scenarios, periods).
    """
    responses = np.array([*_best_responses_to_prices(game, game.others_prices(actions))])
    return np.array(np.broadcast_to(responses.reshape(-1, *game.strategy_shape), actions.shape))


@gaps_without_limits.register
def _nash_gaps(game: Nights, actions: Floats) -> Floats:
    """Return each agent's Nash gap, (agents,), where `actions` holds a strategy for each agent.

    A gap is what the agent's best response would save on an average night. Warn if a stay's profile
    lies far outside its set. Only an infeasible strategy can have a negative gap.
    """
    violations = np.array([_violations(game, strategy) for strategy in game.compact(actions)])
    sizes = game.needs.usable_limits.max(1)
    far_indices = np.argwhere(violations > FAR_OUTSIDE * np.maximum(sizes, 1.0))
    if len(far_indices):
        agent, stay = far_indices[0]
        warnings.warn(
            f"The action of stay {stay}, {abridged(actions[agent, stay])}, lies far outside its "
            "set, so its Nash gap says little. nash_gap takes the game's units, not normalized "
            "actions.",
            stacklevel=5,
        )

    is_feasible = np.resize((violations <= TOLERANCE * sizes).all(1), game.n_agents)
    savings = best_response_savings(game, actions)
    return np.where(is_feasible, np.maximum(savings, 0.0), savings)


def _violations(game: Nights, strategy: Floats) -> Floats:
    """Return the most energy by which each stay breaks a limit or misses its need, (stays,).

    `strategy` is (stays, scenarios, periods). A feasible stay's result is zero, up to rounding.
    """
    needs = game.needs
    high = needs.limits[:, None]
    low = 0.0 if needs.discharge_depths is None else -high
    still_needed = needs.energy[:, None, None] - strategy.cumsum(-1)
    excesses = (
        strategy - high,
        low - strategy,
        -still_needed,  # the battery is charged beyond what the car came for
        still_needed - needs.max_needs[:, None, None],  # it is discharged too deeply
        still_needed[..., -1:],  # it is not full at the end
    )
    return np.asarray(np.max([excess.max((1, 2)) for excess in excesses], 0))
