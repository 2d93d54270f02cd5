"""The nights on which a policy is scored: every stay in every scenario, each case only once."""

import numpy as np

from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree
from nash_env.numerics.arrays import Integers


class Trials:
    """The list of trials for the stays of `needs` and the scenarios of `tree`.

    A trial is one stay in one scenario. Scenarios that differ only after a stay has ended share one
    trial for that stay.

    Attributes:
        stays, scenarios: the stay and the scenario of each trial, (trials,).
        numbers: the trial that stands for each stay in each scenario, (stays, scenarios).
    """

    def __init__(self, needs: Needs, tree: Tree) -> None:
        """List the trials: each stay of `needs` in each scenario of live prices in `tree`.

        Scenarios that differ only after a stay has ended share one trial for that stay.
        """
        self._needs = needs
        self._tree = tree

        # A stay has a trial for each node of its last period. The trial's number is that of the
        # node, plus an offset for the stay.
        _, last_periods = needs.span
        counts = np.diff(tree.starts)[last_periods]
        offsets = counts.cumsum() - counts - tree.starts[last_periods]
        self.stays = np.repeat(np.arange(len(last_periods)), counts)
        self.scenarios = tree.example_scenarios[np.arange(counts.sum()) - offsets[self.stays]]
        self.numbers = offsets[:, None] + tree.nodes.T[last_periods]

    def group_by_decision(self, trials: Integers, period: int) -> tuple[Integers, Integers]:
        """Group the `trials` that face the same decision in `period`: the same stay and tree node.

        Return the position in `trials` of each group's first member, and the group of each trial.
        A trial whose car is not plugged in has the group -1.
        """
        stays = self.stays[trials]
        nodes = self._tree.nodes[self.scenarios[trials], period]
        (plugged,) = np.nonzero(self._needs.limits[stays, period])
        keys = stays[plugged] * len(self._tree.parents) + nodes[plugged]
        _, first_members, plugged_groups = np.unique(keys, return_index=True, return_inverse=True)
        groups = np.full(len(trials), -1)
        groups[plugged] = plugged_groups
        return plugged[first_members], groups
