"""The dynamics of a `DynamicGame`, for copies that need not be at the same step."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from nash_env.core.dynamics import EpisodicDynamics, Setup, distinct_games
from nash_env.core.making import dynamics_for
from nash_env.dynamic.functions import Arrays, UsersFunctions, select_rows
from nash_env.dynamic.game import DynamicGame
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.generators import TRIALS, Generators, make_generator
from nash_env.observation import View

#: The number of fixed episodes on which a policy is scored.
_TRIALS = 256


class Episodes(NamedTuple):
    """The state of one episode in each copy of a `DynamicGame`.

    Attributes:
        arrays: the user's own state, as arrays by name with the copies on axis 0.
        t: the index of each copy's next step, (copies,).
        games: the index of each copy's game among the distinct games, (copies,).
        actions: the last actions, (copies, agents, action size).
    """

    arrays: Arrays
    t: Integers
    games: Integers
    actions: Floats


class UsersDynamics(EpisodicDynamics[Episodes]):
    """The dynamics of a `DynamicGame`.

    The user's functions are called once for each group of copies that share a game and a step.
    """

    trials = _TRIALS
    sample_trials = np.arange(_TRIALS)

    def __init__(self, game: DynamicGame, setup: Setup) -> None:
        """Set up the dynamics for the games in `setup`, one for each copy; `game` is the first.

        An observation holds the user's numbers, and then the agent's one-hot number if `setup` asks
        for it. Raise InputError if the games differ in their steps or their size of observation.
        """
        super().__init__(setup.games, [draw.action_sets for draw in setup.games])
        distinct, self._game_numbers = distinct_games(setup.games)
        self._games = cast(list[DynamicGame], distinct)
        if len({(draw.steps, draw.observation_size) for draw in self._games}) > 1:
            raise InputError(
                "The draws of a game must agree in their steps and observations. Give every seed's "
                "game the same number of steps and the same size of observation."
            )
        size = game.observation_size
        self.fields = {"state": slice(0, size)} | self._number_field(setup, size)
        self.view = View(extra=game.n_agents if setup.extras else 0, state=size, steps=game.steps)

    def _initial_arrays(self, games: Integers, generators: Sequence[np.random.Generator]) -> Arrays:
        """Return the user's initial state with one row for each entry of `games`.

        Row r comes from the `reset` of distinct game number `games[r]`, given `generators[r]`.
        """
        arrays: Arrays = {}
        for number in np.unique(games):
            rows = np.flatnonzero(games == number).tolist()
            drawn = self._games[number].users_functions.reset([generators[row] for row in rows])
            if not arrays:  # repeating the first row gives arrays of the full size
                arrays = select_rows(drawn, np.zeros_like(games))
            arrays = _replace_rows(arrays, rows, drawn)
        return arrays

    def _initial_state(self, arrays: Arrays, copies: Integers) -> Episodes:
        """Return the state at step 0 of the copies with the indices `copies`.

        `arrays` is what the user's `reset` gave, with a row for each of those copies. The last
        actions are set to the centres of the action sets.
        """
        centres = np.broadcast_to(self.sets.centre, (len(self.rosters), *self.sets.shape[-2:]))
        return Episodes(arrays, np.zeros_like(copies), self._game_numbers[copies], centres[copies])

    @cached_property
    def _trial_arrays(self) -> Arrays:
        """The user's initial state in every trial, which is a fixed episode used for scoring.

        Trial k of distinct game number g is in row `g * _TRIALS + k` of each array.
        """
        games = np.arange(len(self._games)).repeat(_TRIALS)
        generators = [make_generator(row % _TRIALS, TRIALS) for row in range(len(games))]
        return self._initial_arrays(games, generators)

    def trial_state(self, trials: Integers, copies: Integers) -> Episodes:
        """Return a new state whose row r is the start of trial `trials[r]` in copy `copies[r]`.

        The trials are the fixed, numbered episodes on which a policy is scored.
        """
        rows = self._game_numbers[copies] * _TRIALS + trials
        return self._initial_state(select_rows(self._trial_arrays, rows), copies)

    def reset(
        self, state: Episodes | None, copies: Flags, random: Callable[[], Generators]
    ) -> Episodes:
        """Return a state in which the user's `reset` has restarted the copies in the mask `copies`.

        The other copies keep their rows of `state`, which is None if all restart, and is not
        changed. Calling `random()` gives each copy's random generator.
        """
        rows = np.flatnonzero(copies)
        generators = random().generators
        if state is not None and not rows.size:
            return state
        drawn = self._initial_arrays(self._game_numbers[rows], [generators[row] for row in rows])
        initial = self._initial_state(drawn, rows)
        if state is None:
            return initial
        return _updated_state(state, rows, initial.arrays, 0, initial.actions)

    def _groups(
        self, state: Episodes, copies: Flags
    ) -> Iterator[tuple[UsersFunctions, int, Flags]]:
        """Split the copies in the mask `copies` into groups that share a game and a step.

        For each group, yield its game's functions, its step `t`, and a mask of its copies.
        """
        for game, t in sorted(set(zip(state.games[copies], state.t[copies], strict=True))):
            yield (
                self._games[game].users_functions,
                int(t),
                copies & (state.games == game) & (state.t == t),
            )

    def observe(self, state: Episodes, announced: Floats, dtype: type) -> NDArray[Any]:
        """Return the user's observations of `state` with any extras, (copies, agents, size).

        They are always float32, so `dtype` is not used. Nor is `announced`. If the user's `observe`
        fails after an episode's last step, it is called again with that last step's index.
        """
        size = self.view.state
        observations = np.empty((*state.actions.shape[:2], size), np.float32)
        every_copy = state.t >= 0
        for rules, t, rows in self._groups(state, every_copy):
            arrays = select_rows(state.arrays, rows)
            try:
                observations[rows] = rules.observe(arrays, t, size)
            except InputError:
                if t < self.view.steps:
                    raise
                # No action follows the last step, so the user's function need not handle this t.
                observations[rows] = rules.observe(arrays, t - 1, size)
        return self.with_extras(observations)

    def with_extras(self, observations: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return `observations` (copies, agents, size) with each agent's one-hot number appended.

        If the extra "number" was not asked for, return them unchanged.
        """
        if not self.view.extra:
            return observations
        numbers = np.tile(np.eye(self.view.extra, dtype=np.float32), (len(observations), 1, 1))
        return np.concatenate([observations, numbers], -1)

    def step(
        self, state: Episodes, actions: Floats, prices: Floats | None, playing: Flags | None
    ) -> tuple[Episodes, Floats]:
        """Call the user's `step` on `actions`, and return a new state and costs (copies, agents).

        Only the copies in the mask `playing` move, or with None all that have steps left. The
        others have zero costs. `state` is not changed, and `prices` is not used.
        """
        moving = state.t < self.view.steps if playing is None else playing
        next_state = state
        costs = np.zeros(actions.shape[:2])
        for rules, t, rows in self._groups(state, moving):
            arrays, costs[rows] = rules.step(select_rows(state.arrays, rows), t, actions[rows])
            next_state = _updated_state(next_state, rows, arrays, t + 1, actions[rows])
        return next_state, costs

    def joint_action(self, state: Episodes) -> Floats:
        """Return the actions of the last step in `state`, (copies, agents, action size)."""
        return state.actions

    def full_state_parts(self, state: Episodes) -> list[NDArray[Any]]:
        """Return the user's own arrays in `state`, with a row for each copy, sorted by name."""
        return [state.arrays[key] for key in sorted(state.arrays, key=str)]


dynamics_for.register(DynamicGame, UsersDynamics)


def _updated_state(state: Episodes, rows: Any, arrays: Arrays, t: int, actions: Floats) -> Episodes:
    """Return a copy of `state` in which the copies `rows`, a mask or indices, are replaced.

    They get the user's state `arrays`, the last `actions`, and `t` as the index of their next step.
    `arrays` and `actions` have rows for those copies only.
    """
    updated = Episodes(
        _replace_rows(state.arrays, rows, arrays), state.t.copy(), state.games, state.actions.copy()
    )
    updated.t[rows] = t
    updated.actions[rows] = actions
    return updated


def _replace_rows(arrays: Arrays, rows: Any, new: Arrays) -> Arrays:
    """Return a copy of `arrays` in which these `rows` of each array are taken from `new`.

    An array's dtype is widened if necessary, as from integers to floats. Raise InputError if the
    two states differ in their keys, or in the shape of a row.
    """
    old_shapes = {key: array.shape[1:] for key, array in arrays.items()}
    new_shapes = {key: array.shape[1:] for key, array in new.items()}
    if old_shapes != new_shapes:
        raise InputError(
            f"reset returned states of the shapes {old_shapes} and {new_shapes}. Make it return "
            "the same keys and shapes for every episode."
        )
    merged = {}
    for key, old in arrays.items():
        replaces_all = len(new[key]) == len(old)
        merged[key] = old.astype(new[key].dtype if replaces_all else np.result_type(old, new[key]))
        merged[key][rows] = new[key]
    return merged
