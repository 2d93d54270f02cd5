"""A policy in the form that a scorer takes, and playing it on fixed episodes, the trials."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nash_env.core.dynamics import Dynamics, EpisodicDynamics
from nash_env.numerics.arrays import Flags, Floats, Integers

#: Some of a game's agents, as a slice or as an array of their indices.
Agents = slice | Integers
#: A policy that accepts any number of rows is asked for about this many actions (rows × agents) in
#: one call.
_ACTIONS_PER_CALL = 2**16
#: A network in single precision may answer equal observations differently by this share.
_RELATIVE_TOLERANCE = 1e-5


class Turn(NamedTuple):
    """The input of one call to a policy. Each row plays an episode of its own.

    Attributes:
        observations: (rows, agents, size).
        state: the state of the dynamics behind the observations, for a codec that needs it; or
            None.
        first: whether the episodes begin here, so that the policy must clear any memory.
    """

    observations: NDArray[Any]
    state: Any
    first: bool


#: A function from a turn to the actions of some agents, (rows, those agents, action size), in the
#: form that `World.step` takes.
Actor = Callable[[Turn], Floats]


@dataclass(frozen=True)
class JointPolicy:
    """What the agents would do in some of a world's copies, in the form that a scorer takes.

    Attributes:
        copies: the indices of those copies. Row r of a turn is played for the copy
            `copies[r % len(copies)]`.
        actors: pairs of some agents and the function that acts for them.
        fixed: pairs of some agents and their whole strategies, (the world's copies or 1, those
            agents, ...). These strategies are known without playing.
        rows: the number of rows that every turn must have, or None for any multiple of
            `len(copies)`.
        memoryless: whether the actors answer each row from its observation alone.
    """

    copies: Integers
    actors: Sequence[tuple[Agents, Actor]] = ()
    fixed: Sequence[tuple[Agents, Floats]] = ()
    rows: int | None = None
    memoryless: bool = False

    def combined_with(self, other: "JointPolicy") -> "JointPolicy":
        """Return a new policy with the actors and fixed strategies of both this policy and `other`.

        It is for this policy's `copies`. If both set `rows`, the size of a turn, the smaller holds.
        """
        return replace(
            self,
            actors=[*self.actors, *other.actors],
            fixed=[*self.fixed, *other.fixed],
            rows=min(filter(None, [self.rows, other.rows]), default=None),
            memoryless=self.memoryless and (other.memoryless or not other.actors),
        )

    def restricted_to(self, agents: Integers, n_agents: int) -> "JointPolicy":
        """Return a policy that acts only for the agents with the indices `agents`.

        `n_agents` is the number of agents in the game. If all are kept, return this same policy.
        """
        if len(agents) == n_agents:
            return self
        actors: list[tuple[Agents, Actor]] = []
        fixed: list[tuple[Agents, Floats]] = []
        indices = np.arange(n_agents)
        for group, actor in self.actors:
            is_selected = np.isin(indices[group], agents)
            if is_selected.any():
                restricted_actor = partial(_select_actions, actor, is_selected)
                actors.append((indices[group][is_selected], restricted_actor))
        for group, strategies in self.fixed:
            is_selected = np.isin(indices[group], agents)
            if is_selected.any():
                fixed.append((indices[group][is_selected], strategies[:, is_selected]))
        return replace(self, actors=actors, fixed=fixed)

    def act(self, dynamics: Dynamics[Any], turn: Turn) -> Floats:
        """Call every actor on `turn`, and return the joint actions (rows, agents, action size).

        An agent with no actor, even one with a fixed strategy, gets the centre of its action set
        in `dynamics`.
        """
        centres = dynamics.rosters[0].stacked.centre
        joint = np.empty((len(turn.observations), *centres.shape))
        joint[:] = centres
        for agents, actor in self.actors:
            actions = actor(turn)
            joint[:, agents, : actions.shape[-1]] = actions
        return joint

    def write_fixed_strategies(self, joint: Floats) -> Floats:
        """Write this policy's `fixed` strategies into `joint` (rows, agents, ...), and return it.

        Row r gets those of the copy `copies[r % len(copies)]`. Agents with no fixed strategy keep
        their entries.
        """
        for agents, strategies in self.fixed:
            joint[:, agents] = strategies[np.resize(self.copies, len(joint)) % len(strategies)]
        return joint

    def rows_per_turn(self, count: int, n_agents: int) -> int:
        """Return how many rows to give the actors at once, if each copy has `count` items to play.

        An item is a trial or an observation. The result is `rows` if that is set, and otherwise a
        multiple of the number of copies that keeps a call for `n_agents` agents to a modest size.
        """
        max_items = max(1, _ACTIONS_PER_CALL // (len(self.copies) * n_agents))
        return self.rows or len(self.copies) * min(count, max_items)

    def batches(self, count: int, n_agents: int) -> Iterator[tuple[Integers, int]]:
        """Split `count` items, such as trials, into batches of rows. Every copy plays every item.

        For each batch, yield the index of the item that each row plays, and the number of leading
        rows that are new. The other rows only pad the last batch, and repeat earlier items. The
        size of a batch depends on `n_agents`, as in `rows_per_turn`.
        """
        rows = self.rows_per_turn(count, n_agents)
        copies = len(self.copies)
        items_per_batch = rows // copies
        for first in range(0, count, items_per_batch):
            new_items = min(items_per_batch, count - first)
            yield (first + np.arange(rows) // copies) % count, new_items * copies


def _select_actions(actor: Actor, is_selected: Flags, turn: Turn) -> Floats:
    """Call `actor` on `turn`, and return the actions of the agents in the mask `is_selected`."""
    return actor(turn)[:, is_selected]


class TrialResults(NamedTuple):
    """The actions and costs of some trials, in each of a policy's copies.

    Attributes:
        actions: the joint action at the end of each trial, (trials, copies, agents, d).
        costs: each agent's total cost, without any prices by day, (trials, copies, agents).
    """

    actions: Floats
    costs: Floats


def play_trials(
    dynamics: EpisodicDynamics[Any], policy: JointPolicy, announced: Floats, trials: Integers
) -> TrialResults:
    """Play the fixed test episodes with the indices `trials`, in each of `policy.copies`.

    Return each episode's final joint action, (trials, copies, agents, d), and its total costs,
    (trials, copies, agents). The policy observes the prices `announced` (a row for each copy), but
    does not pay them. The episodes run on new states, so no world changes.
    """
    actions = []
    costs = []
    for items, new_rows in policy.batches(len(trials), len(dynamics.rosters[0])):
        copies = np.resize(policy.copies, len(items))
        state = dynamics.trial_state(trials[items], copies)
        prices = announced[copies]
        total_costs: Any = 0.0
        for step in range(dynamics.view.steps):
            turn = Turn(dynamics.observe(state, prices, np.float32), state, first=step == 0)
            state, step_costs = dynamics.step(state, policy.act(dynamics, turn), None, None)
            total_costs = total_costs + step_costs
        actions.append(dynamics.joint_action(state)[:new_rows])
        costs.append(total_costs[:new_rows])

    shape = len(trials), len(policy.copies), -1
    return TrialResults(
        np.concatenate(actions).reshape(*shape, actions[0].shape[-1]),
        np.concatenate(costs).reshape(shape),
    )


def nearly_equal(first: Floats, second: Floats) -> bool:
    """Return whether two arrays agree up to float32 rounding: 1e-5 of the largest of |`first`|."""
    return bool(np.abs(first - second).max() <= _RELATIVE_TOLERANCE * np.abs(first).max())
