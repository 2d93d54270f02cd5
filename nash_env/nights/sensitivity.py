"""The derivative of the stays' mean load with respect to the prices, for Newton's method.

While the same bounds stay active, a best response is linear in the prices, and one pass up and down
the tree gives its change. That is far cheaper than computing a new best response.
"""

import numpy as np

from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.compiling import kernel

#: An amount is at a bound if it is within this share of the most that its stay can need.
_AT_BOUND = 1e-12


class Sensitivity:
    """The derivative of the mean load in the prices, at the best responses `taken` (stays, nodes).

    `tree` and `needs` are those of the game, and `curvature` is the cost q of a squared amount.
    """

    def __init__(self, tree: Tree, needs: Needs, curvature: float, taken: Floats) -> None:
        """Work out how the best responses `taken` (stays, nodes) react to small changes in prices.

        `tree` has the scenarios of live prices, `needs` the stays' constraints, and `curvature` is
        the cost of a squared amount.
        """
        #: The leading arguments of both kernels.
        self._layout = tree.starts, tree.parents, tree.node_chances, *needs.span, needs.presence
        self._gains, self._shares = np.zeros((2, *taken.shape))
        _linearise(
            *self._layout, needs.usable_limits, needs.energy, needs.max_needs,
            needs.discharge_depths is not None, curvature, taken, self._gains, self._shares,
        )  # fmt: skip

    def load_change(self, price_change: Floats) -> Floats:
        """Return the change in each node's mean load for a small `price_change`, both (nodes,)."""
        return _load_change(*self._layout, self._gains, self._shares, price_change)


@kernel
def _linearise(
    starts: Integers,
    parents: Integers,
    chances: Floats,
    first_periods: Integers,
    last_periods: Integers,
    presence: Floats,
    limits: Floats,
    energy: Floats,
    max_needs: Floats,
    can_discharge: bool,
    curvature: float,
    taken: Floats,
    gains: Floats,
    shares: Floats,
) -> None:
    """Write into `gains` and `shares` how the best responses `taken` react to small changes.

    All three are (stays, nodes). Both outputs must start as zeros, and stay 0 where an amount is at
    a bound.

    Args:
        starts, parents, chances: the tree's first node of each period, and each node's parent and
            probability.
        first_periods, last_periods: when each stay begins and ends.
        presence, limits: each stay's chance of being there, and its limit, in each period.
        energy, max_needs: each stay's need on arrival, and with its battery at the lowest.
        can_discharge: whether a car may also take negative amounts.
        curvature: the cost of a squared amount.
        gains: how much more a node takes if the marginal cost of the need rises by 1.
        shares: how much of an extra unit of need a node takes. Later nodes take the rest.
    """
    needs_after = np.empty(len(parents))
    # How fast the marginal cost of the need after each node rises with that need.
    stiffness_after = np.empty(len(parents))
    for k in range(len(energy)):
        margin = _AT_BOUND * max_needs[k]

        # The need after a node cannot move if the battery is at a bound, or the stay has ended.
        for node in range(starts[first_periods[k]], starts[last_periods[k] + 1]):
            need = energy[k] if node < starts[first_periods[k] + 1] else needs_after[parents[node]]
            needs_after[node] = need - taken[k, node]
            is_free = margin < needs_after[node] < max_needs[k] - margin
            stiffness_after[node] = 0.0 if is_free and node < starts[last_periods[k]] else np.inf

        # Going up, a node's gain adds to that of its future, and the stiffness of siblings adds up.
        for t in range(last_periods[k], first_periods[k] - 1, -1):
            low = -limits[k, t] if can_discharge else 0.0
            for node in range(starts[t], starts[t + 1]):
                if low + margin < taken[k, node] < limits[k, t] - margin:
                    gains[k, node] = 1 / (2 * curvature * chances[node] * presence[k, t])
                total_gain = gains[k, node] + 1 / stiffness_after[node]
                if total_gain > 0:
                    shares[k, node] = gains[k, node] / total_gain
                if t > first_periods[k]:
                    stiffness_after[parents[node]] += 1 / total_gain if total_gain > 0 else np.inf


@kernel
def _load_change(
    starts: Integers,
    parents: Integers,
    chances: Floats,
    first_periods: Integers,
    last_periods: Integers,
    presence: Floats,
    gains: Floats,
    shares: Floats,
    price_change: Floats,
) -> Floats:
    """Return the change in each node's mean load for a small `price_change`, both (nodes,).

    No argument is changed.

    Args:
        starts, parents, chances: the tree's first node of each period, and each node's parent and
            probability.
        first_periods, last_periods: when each stay begins and ends.
        presence: each stay's chance of being there in each period, (stays, periods).
        gains, shares: how much more a node takes if the marginal cost of the need rises by 1, and
            how much of an extra unit of need it takes, each (stays, nodes).
    """
    load_change = np.zeros(len(parents))
    weighted_change = chances * price_change
    marginal_change = np.empty(len(parents))
    need_change = np.empty(len(parents))
    for k in range(len(first_periods)):
        # Go up the tree for the change in the marginal cost of the need at each node.
        marginal_change[starts[first_periods[k]] : starts[last_periods[k] + 1]] = 0.0
        for t in range(last_periods[k], first_periods[k] - 1, -1):
            for node in range(starts[t], starts[t + 1]):
                cost_change = presence[k, t] * weighted_change[node]
                marginal_change[node] += shares[k, node] * (cost_change - marginal_change[node])
                if t > first_periods[k]:
                    marginal_change[parents[node]] += marginal_change[node]

        # Go down the tree for the change in the amount at each node.
        for t in range(first_periods[k], last_periods[k] + 1):
            for node in range(starts[t], starts[t + 1]):
                inherited = need_change[parents[node]] if t > first_periods[k] else 0.0
                cost_change = presence[k, t] * weighted_change[node]
                advantage = marginal_change[node] - cost_change
                amount_change = shares[k, node] * inherited + gains[k, node] * advantage
                need_change[node] = inherited - amount_change
                load_change[node] += presence[k, t] * amount_change
    return load_change / len(first_periods)
