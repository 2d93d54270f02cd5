"""The nights on which a policy is scored: every stay in every scenario, each case only once."""

import numpy as np

from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Integers


class Trials:
    """Scenarios that part only after a car has gone are one trial for its stay.

    Attributes:
        stays, scenarios: those of each trial, (T,).
        numbers: the trial that stands for each stay in each scenario, (K, S).
    """

    def __init__(self, needs: Needs, tree: Tree) -> None:
        self._needs, self._tree = needs, tree
        _, last = needs.span
        counts = np.diff(tree.starts)[last]
        offsets = counts.cumsum() - counts - tree.starts[last]
        self.stays = np.repeat(np.arange(len(last)), counts)
        self.scenarios = tree.examples[np.arange(counts.sum()) - offsets[self.stays]]
        self.numbers = offsets[:, None] + tree.nodes.T[last]

    def decisions(self, trials: Integers, period: int) -> tuple[Integers, Integers]:
        """Return the places among `trials` that have a choice of their own in `period`.

        Also return, for each of `trials`, which of those choices is its own too. That is -1 where
        the car is not plugged in.
        """
        stays, nodes = self.stays[trials], self._tree.nodes[self.scenarios[trials], period]
        (plugged,) = np.nonzero(self._needs.limits[stays, period])
        keys = stays[plugged] * len(self._tree.parents) + nodes[plugged]
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        choices = np.full(len(trials), -1)
        choices[plugged] = groups
        return plugged[firsts], choices
