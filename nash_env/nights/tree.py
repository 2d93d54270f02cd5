"""Scenarios of a night's prices as a tree. Those with the same prices so far share a node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nash_env.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Tree:
    """S scenarios of live prices over d periods, as a tree.

    A node is one period, together with the prices up to and including that period. Nodes are
    numbered period by period, and the children of one node have consecutive numbers.

    Attributes:
        scenarios, chances: each scenario's extra prices, (S, d), and its probability, (S,).
        nodes: the node that each scenario is at in each period, (S, d).
        starts: the number of each period's first node, and then the count of all nodes, (d + 1,).
        parents: for each node, the node before it, or -1 in period 0.
        example_scenarios: for each node, one scenario that passes through it.
    """

    scenarios: Floats
    chances: Floats
    nodes: Integers
    starts: Integers
    parents: Integers
    example_scenarios: Integers

    @classmethod
    def of(cls, scenarios: Floats, chances: Floats) -> Self:
        """Build the tree of live prices `scenarios` (scenarios, periods) and their `chances`.

        Scenarios share a node for as long as their prices have been equal. `chances` has each
        scenario's probability. Neither argument is validated.
        """
        count, periods = scenarios.shape
        order = np.lexsort(scenarios.T[::-1])
        # In that order, a scenario opens a new node in each period from the one in which it first
        # differs from the scenario before it.
        opens_node = np.ones((count, periods), np.bool_)
        opens_node[1:] = np.logical_or.accumulate(np.diff(scenarios[order], axis=0) != 0, axis=1)
        starts = np.r_[0, opens_node.sum(0).cumsum()]

        nodes = np.empty((count, periods), np.int64)
        nodes[order] = starts[:-1] + opens_node.cumsum(0) - 1
        period_of_node, rank_of_example = np.nonzero(opens_node.T)
        examples = order[rank_of_example]
        parents = np.where(period_of_node > 0, nodes[examples, period_of_node - 1], -1)
        return cls(scenarios, chances, nodes, starts, parents, examples)

    @classmethod
    def without_scenarios(cls, periods: int) -> Self:
        """Build the tree of a night with no live prices, which has one node in each period."""
        return cls.of(np.zeros((1, periods)), np.ones(1))

    @cached_property
    def periods(self) -> Integers:
        """The period of each node."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def node_chances(self) -> Floats:
        """The probability that a night passes through each node."""
        return self._weighted_sums(np.ones(self.nodes.shape))

    def _weighted_sums(self, values: Floats) -> Floats:
        """Return, for each node, the sum of probability times value over the scenarios through it.

        `values` is (scenarios or 1, periods), and the result is (nodes,).
        """
        weighted = self.chances[:, None] * values
        return np.asarray(np.bincount(self.nodes.ravel(), weighted.ravel()), np.float64)

    def by_node(self, values: Floats) -> Floats:
        """Convert `values` (scenarios or 1, periods) to one value for each node, (nodes,).

        A node gets the mean over the scenarios that pass through it, weighted by probability.
        """
        return self._weighted_sums(values) / self.node_chances

    def by_scenario(self, values: Floats) -> Floats:
        """Convert `values` (..., nodes) to those along each scenario, (..., scenarios, periods)."""
        return np.take(values, self.nodes, -1)
