"""A policy as a scorer takes it, and how it is played on a spare state."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nash_env.core.dynamics import Dynamics, EpisodicDynamics
from nash_env.numerics.arrays import Flags, Floats, Integers

Agents = slice | Integers
#: A policy that takes any number of rows is asked for about so many agents' actions at a time.
_AGENT_ROWS = 2**16
#: A network in single precision may answer equal observations differently by this share.
_ROUNDING = 1e-5


class Turn(NamedTuple):
    """One question to a policy.

    Attributes:
        observations: (R, N, k), for R rows that each play an episode.
        state: the state behind them, for a codec that needs it; or None.
        first: whether the episodes begin here, so that any memory must be cleared.
    """

    observations: NDArray[Any]
    state: Any
    first: bool


#: From a turn to the actions (R, n, a) of some n agents, as a world takes them.
Actor = Callable[[Turn], Floats]


@dataclass(frozen=True)
class JointPolicy:
    """What the agents would do in S of a world's copies.

    Attributes:
        copies: the numbers of those copies. Row r of a turn is played for `copies[r % S]`.
        actors: some agents each, and the function that acts for them.
        fixed: some agents each, and their whole strategies, (B or 1, n, ...), which need no play.
        rows: how many rows the actors must be given, or None for any multiple of S.
        memoryless: whether the actors answer each row from its observation alone.
    """

    copies: Integers
    actors: Sequence[tuple[Agents, Actor]] = ()
    fixed: Sequence[tuple[Agents, Floats]] = ()
    rows: int | None = None
    memoryless: bool = False

    def beside(self, others: "JointPolicy") -> "JointPolicy":
        """Return this policy with the agents of `others` added."""
        return replace(
            self,
            actors=[*self.actors, *others.actors],
            fixed=[*self.fixed, *others.fixed],
            rows=min(filter(None, [self.rows, others.rows]), default=None),
            memoryless=self.memoryless and (others.memoryless or not others.actors),
        )

    def only(self, agents: Integers, n_agents: int) -> "JointPolicy":
        """Return this policy for these `agents` alone, of the game's `n_agents`."""
        if len(agents) == n_agents:
            return self
        actors: list[tuple[Agents, Actor]] = []
        fixed: list[tuple[Agents, Floats]] = []
        numbers = np.arange(n_agents)
        for played, actor in self.actors:
            if (kept := np.isin(numbers[played], agents)).any():
                actors.append((numbers[played][kept], partial(_some_columns, actor, kept)))
        for played, strategies in self.fixed:
            if (kept := np.isin(numbers[played], agents)).any():
                fixed.append((numbers[played][kept], strategies[:, kept]))
        return replace(self, actors=actors, fixed=fixed)

    def act(self, dynamics: Dynamics[Any], turn: Turn) -> Floats:
        """Return the joint actions (R, N, a). Agents with no actor play their set's centre."""
        centres = dynamics.rosters[0].stacked.centre
        joint = np.empty((len(turn.observations), *centres.shape))
        joint[:] = centres
        for agents, actor in self.actors:
            actions = actor(turn)
            joint[:, agents, : actions.shape[-1]] = actions
        return joint

    def with_fixed(self, rows: Floats) -> Floats:
        """Write the fixed strategies into `rows` (R, N, ...), and return them."""
        for agents, strategies in self.fixed:
            rows[:, agents] = strategies[np.resize(self.copies, len(rows)) % len(strategies)]
        return rows

    def rows_for(self, count: int, n_agents: int) -> int:
        """Return how many rows to use at a time, where each copy has `count` things to play."""
        most = max(1, _AGENT_ROWS // (len(self.copies) * n_agents))
        return self.rows or len(self.copies) * min(count, most)

    def passes(self, count: int, n_agents: int) -> Iterator[tuple[Integers, int]]:
        """Share out `count` things for each copy: yield each row's, and how many rows are new."""
        rows, copies = self.rows_for(count, n_agents), len(self.copies)
        for first in range(0, count, rows // copies):
            new = min(rows // copies, count - first)
            yield (first + np.arange(rows) // copies) % count, new * copies


def _some_columns(actor: Actor, kept: Flags, turn: Turn) -> Floats:
    return actor(turn)[:, kept]


class Outcomes(NamedTuple):
    """What T trials came to in each of S copies.

    Attributes:
        actions: the joint action at the end of each, (T, S, N, d).
        costs: each agent's total in each, without any prices by day, (T, S, N).
    """

    actions: Floats
    costs: Floats


def play_trials(
    dynamics: EpisodicDynamics[Any], policy: JointPolicy, announced: Floats, trials: Integers
) -> Outcomes:
    """Play `trials` for each of the policy's copies, where it is `announced` these prices."""
    actions, costs = [], []
    for places, new_rows in policy.passes(len(trials), len(dynamics.rosters[0])):
        copies = np.resize(policy.copies, len(places))
        state, prices = dynamics.trial_state(trials[places], copies), announced[copies]
        total: Any = 0.0
        for step in range(dynamics.view.steps):
            turn = Turn(dynamics.observe(state, prices, np.float32), state, first=step == 0)
            state, step_costs = dynamics.step(state, policy.act(dynamics, turn), None, None)
            total = total + step_costs
        actions.append(dynamics.joint_action(state)[:new_rows])
        costs.append(total[:new_rows])
    shape = len(trials), len(policy.copies), -1
    return Outcomes(
        np.concatenate(actions).reshape(*shape, actions[0].shape[-1]),
        np.concatenate(costs).reshape(shape),
    )


def agree(first: Floats, second: Floats) -> bool:
    """Tell whether two answers of a policy differ by no more than rounding."""
    return bool(np.abs(first - second).max() <= _ROUNDING * np.abs(first).max())
