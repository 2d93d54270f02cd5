"""The interface through which a game says what its state is, and how a step changes the state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from nash_env.core.codec import Codec
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.generators import Generators
from nash_env.observation import View
from nash_env.sets import ActionSet
from nash_env.sets.stacking import AgentSets, stack

State = TypeVar("State")


@dataclass(frozen=True)
class Setup:
    """The arguments from which a `Dynamics` is built.

    Attributes:
        games: the game of each copy.
        extras: the names of the extra observations, from the environment option `observation`.
        units: the constants that scale an observation, from the environment option `units`.
    """

    games: Sequence[Game]
    extras: Sequence[str] = ()
    units: Mapping[str, float] | None = None


class Dynamics(ABC, Generic[State]):
    """The rules of play for a batch of copies of a game.

    The caller holds the state, as arrays over the copies. Days, tolls, noise and the end of an
    episode are left to `World`.

    In array shapes, d is the size of an agent's action over a whole round, and a is the size of its
    action in one step. The two differ on nights, where a round has d periods and a is 1.

    Attributes:
        view: the layout of an observation.
        fields: the slice that each part of an observation occupies, by name.
        rosters: for each copy, the action set from which each agent chooses in a step.
        is_one_game: whether all copies play the same game.
        pays_each_step: False if a round's costs are billed together, in its last step.
        clips_actions: True if `step` turns every action into a feasible one.
    """

    view: View
    fields: dict[str, slice]
    pays_each_step = True
    clips_actions = False

    def __init__(self, games: Sequence[Game], rosters: Sequence[AgentSets]) -> None:
        """Store `rosters`, the agents' action sets in each copy, and set `is_one_game`.

        `games` has each copy's game, and `is_one_game` says whether all are the same object.
        """
        self.rosters = rosters
        self.is_one_game = all(game is games[0] for game in games)

    @abstractmethod
    def reset(self, state: State | None, copies: Flags, random: Callable[[], Generators]) -> State:
        """Return a state in which the copies in the mask `copies` begin a new episode.

        The other copies keep their part of `state`, which is None if all copies begin. Calling
        `random()` gives each copy's random generator.
        """

    @abstractmethod
    def observe(self, state: State, announced: Floats, dtype: type) -> NDArray[Any]:
        """Return what the agents observe in `state`, as an array (copies, agents, size).

        `announced` holds the unit prices that they are told, (copies, 1 or agents, d). `dtype` is
        the preferred type of the result. A game with state always returns float32.
        """

    @abstractmethod
    def step(
        self, state: State, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[State, Floats]:
        """Play one step from `state`, and return the next state and the costs (copies, agents).

        The next state may reuse and overwrite the arrays of `state`, which `reset` never does.

        Args:
            actions: this step's actions, (copies, agents, size of an action in one step).
            prices: unit prices to add to the costs, or None for none. They are (copies, 1 or
                agents, size of an action over a whole round).
            playing: a mask of the copies that must move, or None for all.
        """

    @abstractmethod
    def joint_action(self, state: State) -> Floats:
        """Return the latest joint action in `state`, in the game's units, (copies, agents, d)."""

    def full_state_parts(self, state: State) -> list[NDArray[Any]]:
        """Return the parts of `state`, other than the joint action, that the next step depends on.

        Each array has one row for each copy. By default there are none.
        """
        return []

    def draws(self, state: State) -> Integers | None:
        """Return what was drawn at random for each agent's episode, (copies, agents, ...).

        An example is the index of a car's stay. The default is None, which means that the costs of
        the baseline rules, such as charging on arrival, do not depend on any draw.
        """
        return None

    def live_prices(self, state: State, copy: int) -> Floats | None:
        """Return the live price of each period in copy number `copy`, with NaN for future periods.

        The default is None, which means that the game has no live prices.
        """
        return None

    def action_range(self, game: Game) -> tuple[float, float]:
        """Return the lowest and the highest value of any entry in a joint action of `game`."""
        return float(game.sets.low.min()), float(game.sets.high.max())

    def actions_from_strategies(self, state: State, strategies: Floats) -> Floats:
        """Return the actions (copies, agents, action size) that fixed `strategies` take in `state`.

        A strategy is an agent's plan for a whole round. By default a round is one step, whose
        action is the strategy itself, so `strategies` is returned unchanged.
        """
        return strategies

    def set_opening_actions(self, strategies: Floats, seat: slice) -> None:
        """Set the actions that count as the last ones played when an episode begins.

        Agents outside the slice `seat` get theirs from `strategies`, which broadcasts to (copies,
        agents, d). The seat's first observation can then show their load. The default does nothing.
        """

    @cached_property
    def sets(self) -> ActionSet:
        """The sets from which the agents choose in one step, as one stack.

        Its shape is (agents, action size), or (copies, agents, action size) if the copies differ.
        """
        return self._stack_sets(self.rosters)

    def _stack_sets(self, rosters: Sequence[AgentSets]) -> ActionSet:
        """Return `rosters`, each copy's action sets, as one stack (copies, agents, action size).

        If all copies play one game, only the first roster is used, and there is no axis of copies.
        """
        return (
            rosters[0].stacked
            if self.is_one_game
            else stack([roster.stacked for roster in rosters])
        )

    def codec(self, game: Game, mode: str, levels: int, agents: slice) -> Codec:
        """Return a new `Codec` that checks and converts the actions of these `agents` of `game`.

        `mode` is "normalized", "physical" or "discrete". `levels` is the number of values in each
        coordinate of a discrete action, and 0 in the other modes.
        """
        if agents == slice(None):
            return Codec(self.sets, game.dimensions, mode, levels)
        rosters = self.rosters[:1] if self.is_one_game else self.rosters
        sets = self._stack_sets([roster[agents] for roster in rosters])
        return Codec(sets, game.dimensions[agents], mode, levels)


class EpisodicDynamics(Dynamics[State]):
    """The dynamics of a game with state, in which a round is an episode of `view.steps` steps.

    A policy is scored on a fixed list of episodes, the *trials*.

    Attributes:
        trials: the number of trials.
        sample_trials: the indices of the trials on which to compare two policies. Those that are
            most likely to show a difference come first.
    """

    trials: int
    sample_trials: Integers

    @abstractmethod
    def trial_state(self, trials: Integers, copies: Integers) -> State:
        """Return a new state whose row r is the start of trial `trials[r]` in copy `copies[r]`.

        Both arrays hold indices. A trial is one of the fixed episodes on which policies are scored.
        """

    def _number_field(self, setup: Setup, first: int) -> dict[str, slice]:
        """Return {"number": the slice of an observation that holds the agent's one-hot number}.

        The slice starts at index `first`, and has an entry for each agent. The result is empty if
        `setup` asks for no extra observations. Raise InputError for any extra but "number".
        """
        if unsupported := [name for name in setup.extras if name != "number"]:
            raise InputError(
                f"A game with state decides what its agents observe, and shows no "
                f"{unsupported[0]}. Remove {unsupported[0]} from the option observation. "
                'The only extra is "number".'
            )
        return {"number": slice(first, first + setup.games[0].n_agents)} if setup.extras else {}


def distinct_games(games: Sequence[Game]) -> tuple[list[Game], Integers]:
    """Return `games` without repeats, and the index in that list of each of the original games."""
    index_by_game: dict[Game, int] = {}
    indices = [index_by_game.setdefault(game, len(index_by_game)) for game in games]
    return list(index_by_game), np.array(indices)
