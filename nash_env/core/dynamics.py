"""What a game must say about how it is played: its state, and how a step changes that state."""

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
from nash_env.sets.stacking import Roster, stack

State = TypeVar("State")


@dataclass(frozen=True)
class Setup:
    """The game of each of B copies, and the environment options `observation` and `units`."""

    games: Sequence[Game]
    extras: Sequence[str] = ()
    units: Mapping[str, float] | None = None


class Dynamics(ABC, Generic[State]):
    """The rules of play for B copies of a game. The caller holds the state, as arrays over copies.

    Days, tolls, noise and the end of an episode are left to `World`.

    Attributes:
        view, fields: what an observation holds, and the place of each part by name.
        rosters: for each copy, what each agent chooses from in a step.
        alike: whether all copies play the same game.
        pays_each_step: False if a round's costs are billed together, in its last step.
        clips_actions: True if every action stands for a feasible one.
    """

    view: View
    fields: dict[str, slice]
    pays_each_step = True
    clips_actions = False

    def __init__(self, games: Sequence[Game], rosters: Sequence[Roster]) -> None:
        self.rosters = rosters
        self.alike = all(game is games[0] for game in games)

    @abstractmethod
    def reset(self, state: State | None, copies: Flags, random: Callable[[], Generators]) -> State:
        """Return a state in which `copies` begin an episode. `state` is None if all of them do."""

    @abstractmethod
    def observe(self, state: State, announced: Floats, dtype: type) -> NDArray[Any]:
        """Return what each agent sees, (B, N, k), where these prices are `announced`."""

    @abstractmethod
    def step(
        self, state: State, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[State, Floats]:
        """Return the next state and the costs (B, N) of `actions` (B, N, a).

        The costs include any unit `prices` (B, 1 or N, d). Only the copies that are `playing` need
        to move. The next state may reuse the arrays of `state`, which `reset` never does.
        """

    @abstractmethod
    def joint_action(self, state: State) -> Floats:
        """Return what the agents last did, in the game's units, (B, N, d)."""

    def hidden_parts(self, state: State) -> list[NDArray[Any]]:
        """Return all else that the next step depends on, as arrays with B rows."""
        return []

    def draws(self, state: State) -> Integers | None:
        """Return what chance dealt each agent, (B, N, ...), if the scorer's rules depend on it."""
        return None

    def live_prices(self, state: State, copy: int) -> Floats | None:
        """Return a copy's extra price in each period, if it has any, with NaN for those to come."""
        return None

    def extremes(self, game: Game) -> tuple[float, float]:
        """Return the least and the most that any entry of a joint action of `game` can be."""
        return float(game.sets.low.min()), float(game.sets.high.max())

    def follow(self, state: State, strategies: Floats) -> Floats:
        """Return the actions (B, N, a) of agents that keep to fixed `strategies`."""
        return strategies

    def open_with(self, strategies: Floats, seat: slice) -> None:
        """Take `strategies` for the last actions before an episode, for all but the `seat`."""

    @cached_property
    def sets(self) -> ActionSet:
        """The rosters as one stack: (N, a), or (B, N, a) if the copies differ."""
        return self._stacked(self.rosters)

    def _stacked(self, rosters: Sequence[Roster]) -> ActionSet:
        return rosters[0].stacked if self.alike else stack([roster.stacked for roster in rosters])

    def codec(self, game: Game, mode: str, levels: int, agents: slice) -> Codec:
        """Return the codec for a caller who plays these `agents`."""
        if agents == slice(None):
            return Codec(self.sets, game.dimensions, mode, levels)
        rosters = self.rosters[:1] if self.alike else self.rosters
        sets = self._stacked([roster[agents] for roster in rosters])
        return Codec(sets, game.dimensions[agents], mode, levels)


class EpisodicDynamics(Dynamics[State]):
    """The dynamics of a game with state, in which a round is an episode of `view.steps` steps.

    A policy is scored on a fixed list of episodes, the *trials*.

    Attributes:
        trials: how many there are.
        sample_trials: those on which to compare two policies, the most telling first.
    """

    trials: int
    sample_trials: Integers

    @abstractmethod
    def trial_state(self, trials: Integers, copies: Integers) -> State:
        """Return a spare state in which row r begins trial `trials[r]` of copy `copies[r]`."""

    def _number_field(self, setup: Setup, first: int) -> dict[str, slice]:
        """Place the extra "number" at entry `first`, if it was asked for. Refuse other extras."""
        if others := [name for name in setup.extras if name != "number"]:
            raise InputError(
                "In a game with state each agent sees what the game shows it, such as "
                f'its own stay alone, and no {others[0]}. The only extra is "number".'
            )
        return {"number": slice(first, first + setup.games[0].n_agents)} if setup.extras else {}


def distinct_games(games: Sequence[Game]) -> tuple[list[Game], Integers]:
    """Return each of `games` once, and for each copy the place of its game in that list."""
    places: dict[Game, int] = {}
    numbers = [places.setdefault(game, len(places)) for game in games]
    return list(places), np.array(numbers)
