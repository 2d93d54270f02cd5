"""The dynamics of a `DynamicGame`, for copies that need not be at the same step."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from nash_env.core.dynamics import EpisodicDynamics, Setup, distinct_games
from nash_env.core.making import dynamics_for
from nash_env.dynamic.functions import Arrays, UsersFunctions, rows_of
from nash_env.dynamic.game import DynamicGame
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.generators import TRIALS, Generators, generator
from nash_env.observation import View

_TRIALS = 256


class Episodes(NamedTuple):
    """The state of B episodes.

    Attributes:
        arrays: the user's own state.
        t: the number of the coming step, (B,).
        games: which of the distinct games each plays, (B,).
        actions: the last ones, (B, N, a).
    """

    arrays: Arrays
    t: Integers
    games: Integers
    actions: Floats


class UsersDynamics(EpisodicDynamics[Episodes]):
    """Calls the user's functions once for each group of copies that share a game and a step."""

    trials = _TRIALS
    sample_trials = np.arange(_TRIALS)

    def __init__(self, game: DynamicGame, setup: Setup) -> None:
        super().__init__(setup.games, [each.action_sets for each in setup.games])
        distinct, self._game_numbers = distinct_games(setup.games)
        self._games = cast(list[DynamicGame], distinct)
        if len({(each.steps, each.observation_size) for each in self._games}) > 1:
            raise InputError("The draws of a game must agree in their steps and observations.")
        size = game.observation_size
        self.fields = {"state": slice(0, size)} | self._number_field(setup, size)
        self.view = View(extra=game.n_agents if setup.extras else 0, state=size, steps=game.steps)

    def _first_arrays(self, games: Integers, generators: Sequence[np.random.Generator]) -> Arrays:
        """Return the start of one episode for each of `games`, from a generator of its own."""
        arrays: Arrays = {}
        for number in np.unique(games):
            rows = np.flatnonzero(games == number).tolist()
            drawn = self._games[number].rules.reset([generators[row] for row in rows])
            arrays = _with_rows(arrays or rows_of(drawn, np.zeros_like(games)), rows, drawn)
        return arrays

    def _beginning(self, arrays: Arrays, copies: Integers) -> Episodes:
        centres = np.broadcast_to(self.sets.centre, (len(self.rosters), *self.sets.shape[-2:]))
        return Episodes(arrays, np.zeros_like(copies), self._game_numbers[copies], centres[copies])

    @cached_property
    def _trial_arrays(self) -> Arrays:
        """The start of each trial of each distinct game, game by game."""
        games = np.arange(len(self._games)).repeat(_TRIALS)
        return self._first_arrays(
            games, [generator(k % _TRIALS, TRIALS) for k in range(len(games))]
        )

    def trial_state(self, trials: Integers, copies: Integers) -> Episodes:
        rows = self._game_numbers[copies] * _TRIALS + trials
        return self._beginning(rows_of(self._trial_arrays, rows), copies)

    def reset(
        self, state: Episodes | None, copies: Flags, random: Callable[[], Generators]
    ) -> Episodes:
        rows, generators = np.flatnonzero(copies), random().generators
        if state is not None and not rows.size:
            return state
        drawn = self._first_arrays(self._game_numbers[rows], [generators[row] for row in rows])
        new = self._beginning(drawn, rows)
        return new if state is None else _moved(state, rows, new.arrays, 0, new.actions)

    def _groups(
        self, state: Episodes, chosen: Flags
    ) -> Iterator[tuple[UsersFunctions, int, Flags]]:
        """Yield the functions, the step and the rows of each group among the `chosen` copies."""
        for game, t in sorted(set(zip(state.games[chosen], state.t[chosen], strict=True))):
            yield self._games[game].rules, int(t), chosen & (state.games == game) & (state.t == t)

    def observe(self, state: Episodes, announced: Floats, dtype: type) -> NDArray[Any]:
        size = self.view.state
        observations = np.empty((*state.actions.shape[:2], size), np.float32)
        for rules, t, rows in self._groups(state, state.t >= 0):
            arrays = rows_of(state.arrays, rows)
            try:
                observations[rows] = rules.observe(arrays, t, size)
            except InputError:
                if t < self.view.steps:
                    raise
                # No action follows the last step, so the user need not have provided for it.
                observations[rows] = rules.observe(arrays, t - 1, size)
        return self.with_extras(observations)

    def with_extras(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the game's own `observations` (B, N, k), with each agent's number if asked for."""
        if not self.view.extra:
            return observations
        numbers = np.tile(np.eye(self.view.extra, dtype=np.float32), (len(observations), 1, 1))
        return np.concatenate([observations, numbers], -1)

    def step(
        self, state: Episodes, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[Episodes, Floats]:
        unfinished = state.t < self.view.steps
        following, costs = state, np.zeros(actions.shape[:2])
        for rules, t, rows in self._groups(state, unfinished if playing is None else playing):
            arrays, costs[rows] = rules.step(rows_of(state.arrays, rows), t, actions[rows])
            following = _moved(following, rows, arrays, t + 1, actions[rows])
        return following, costs

    def joint_action(self, state: Episodes) -> Floats:
        return state.actions

    def hidden_parts(self, state: Episodes) -> list[NDArray[Any]]:
        return [state.arrays[key] for key in sorted(state.arrays, key=str)]


dynamics_for.register(DynamicGame, UsersDynamics)


def _moved(state: Episodes, rows: Any, arrays: Arrays, t: int, actions: Floats) -> Episodes:
    """Return a new state, in which these `rows` hold the given values."""
    moved = Episodes(
        _with_rows(state.arrays, rows, arrays), state.t.copy(), state.games, state.actions.copy()
    )
    moved.t[rows], moved.actions[rows] = t, actions
    return moved


def _with_rows(arrays: Arrays, rows: Any, new: Arrays) -> Arrays:
    """Return `arrays` with `new` in these `rows`. Whole numbers may become fractions on the way."""
    old_shapes, new_shapes = ({k: v.shape[1:] for k, v in each.items()} for each in (arrays, new))
    if old_shapes != new_shapes:
        raise InputError(f"reset returned states of the shapes {old_shapes} and {new_shapes}.")
    merged = {}
    for key, old in arrays.items():
        whole = len(new[key]) == len(old)
        merged[key] = old.astype(new[key].dtype if whole else np.result_type(old, new[key]))
        merged[key][rows] = new[key]
    return merged
