"""Scenarios of a night's prices as a tree. Those with the same prices so far share a node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nash_env.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Tree:
    """S scenarios over d periods. Nodes are numbered by period, and siblings are neighbours.

    Attributes:
        scenarios, chances: each scenario's extra prices, (S, d), and its chance, (S,).
        nodes: the node that each scenario is at in each period, (S, d).
        starts: the number of each period's first node, and then the count of all nodes, (d + 1,).
        parents: for each node, the one before it, or -1 in period 0.
        examples: for each node, one scenario that passes through it.
    """

    scenarios: Floats
    chances: Floats
    nodes: Integers
    starts: Integers
    parents: Integers
    examples: Integers

    @classmethod
    def of(cls, scenarios: Floats, chances: Floats) -> Self:
        """Build the tree of checked `scenarios` (S, d) and their `chances` (S,)."""
        count, periods = scenarios.shape
        order = np.lexsort(scenarios.T[::-1])
        # In that order, a scenario opens a node once it has parted from the scenario before it.
        opens = np.ones((count, periods), np.bool_)
        opens[1:] = np.logical_or.accumulate(np.diff(scenarios[order], axis=0) != 0, axis=1)
        starts = np.r_[0, opens.sum(0).cumsum()]
        nodes = np.empty((count, periods), np.int64)
        nodes[order] = starts[:-1] + opens.cumsum(0) - 1
        period_of_node, place = np.nonzero(opens.T)
        examples = order[place]
        parents = np.where(period_of_node > 0, nodes[examples, period_of_node - 1], -1)
        return cls(scenarios, chances, nodes, starts, parents, examples)

    @classmethod
    def path(cls, periods: int) -> Self:
        """Build the tree of a night with no live prices, which has one node in each period."""
        return cls.of(np.zeros((1, periods)), np.ones(1))

    @cached_property
    def periods(self) -> Integers:
        """The period of each node."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def node_chances(self) -> Floats:
        """The chance that a night passes through each node."""
        return self._sums(np.ones(self.nodes.shape))

    def _sums(self, values: Floats) -> Floats:
        weighted = self.chances[:, None] * values
        return np.asarray(np.bincount(self.nodes.ravel(), weighted.ravel()), np.float64)

    def by_node(self, values: Floats) -> Floats:
        """Return each node's mean of `values` (S or 1, d), over the scenarios that pass it."""
        return self._sums(values) / self.node_chances

    def by_scenario(self, values: Floats) -> Floats:
        """Return `values` (..., nodes) as each scenario meets them, (..., S, d)."""
        return np.take(values, self.nodes, -1)
