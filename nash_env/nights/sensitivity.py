"""How the stays' mean load moves with the prices, while the same bounds stay in force.

With those bounds fixed a best reply is linear in the prices, and one pass up and down the tree
gives it. That is far cheaper than a best reply, and it is what Newton's method needs.
"""

import numpy as np

from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Floats, Integers
from nash_env.numerics.compiling import kernel

#: An amount is at a bound if it is within this share of the most that its stay can need.
_AT_BOUND = 1e-12


class Sensitivity:
    """The derivative of the mean load at the best replies `taken` (K, nodes), for curvature q."""

    def __init__(self, tree: Tree, needs: Needs, curvature: float, taken: Floats) -> None:
        self._layout = tree.starts, tree.parents, tree.node_chances, *needs.span, needs.presence
        self._yields, self._shares = np.zeros((2, *taken.shape))
        _linearise(
            *self._layout, needs.usable_limits, needs.energy, needs.most_needed,
            needs.depths is not None, curvature, taken, self._yields, self._shares,
        )  # fmt: skip

    def load_change(self, price_change: Floats) -> Floats:
        """Return the change in each node's mean load, for a change in each node's price."""
        return _load_change(*self._layout, self._yields, self._shares, price_change)


@kernel
def _linearise(
    starts: Integers,
    parents: Integers,
    chances: Floats,
    first: Integers,
    last: Integers,
    presence: Floats,
    limits: Floats,
    energy: Floats,
    most_needed: Floats,
    gives_back: bool,
    curvature: float,
    taken: Floats,
    yields: Floats,
    shares: Floats,
) -> None:
    """Write two numbers for each stay and node. Both stay 0 where the choice is at a bound.

    `yields` is how much more the node takes as its marginal cost rises by 1. `shares` is how much
    of an extra unit of need it takes, leaving the rest to the nodes after it.
    """
    needs_after, stiffness_after = np.empty(len(parents)), np.empty(len(parents))
    for k in range(len(energy)):
        near = _AT_BOUND * most_needed[k]
        for node in range(starts[first[k]], starts[last[k] + 1]):
            need = energy[k] if node < starts[first[k] + 1] else needs_after[parents[node]]
            needs_after[node] = need - taken[k, node]
            is_free = near < needs_after[node] < most_needed[k] - near
            stiffness_after[node] = 0.0 if is_free and node < starts[last[k]] else np.inf
        for t in range(last[k], first[k] - 1, -1):
            least = -limits[k, t] if gives_back else 0.0
            for node in range(starts[t], starts[t + 1]):
                if least + near < taken[k, node] < limits[k, t] - near:
                    yields[k, node] = 1 / (2 * curvature * chances[node] * presence[k, t])
                whole = yields[k, node] + 1 / stiffness_after[node]
                if whole > 0:
                    shares[k, node] = yields[k, node] / whole
                if t > first[k]:
                    stiffness_after[parents[node]] += 1 / whole if whole > 0 else np.inf


@kernel
def _load_change(
    starts: Integers,
    parents: Integers,
    chances: Floats,
    first: Integers,
    last: Integers,
    presence: Floats,
    yields: Floats,
    shares: Floats,
    price_change: Floats,
) -> Floats:
    """Go up the tree for the change in each marginal cost, and down for that in each choice."""
    load, weighted = np.zeros(len(parents)), chances * price_change
    marginal, need_change = np.empty(len(parents)), np.empty(len(parents))
    for k in range(len(first)):
        marginal[starts[first[k]] : starts[last[k] + 1]] = 0.0
        for t in range(last[k], first[k] - 1, -1):
            for node in range(starts[t], starts[t + 1]):
                own = presence[k, t] * weighted[node]
                marginal[node] += shares[k, node] * (own - marginal[node])
                if t > first[k]:
                    marginal[parents[node]] += marginal[node]
        for t in range(first[k], last[k] + 1):
            for node in range(starts[t], starts[t + 1]):
                inherited = need_change[parents[node]] if t > first[k] else 0.0
                own = presence[k, t] * weighted[node]
                change = shares[k, node] * inherited + yields[k, node] * (marginal[node] - own)
                need_change[node] = inherited - change
                load[node] += presence[k, t] * change
    return load / len(first)
