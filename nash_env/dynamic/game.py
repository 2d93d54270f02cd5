"""`DynamicGame`, a game with state that a user defines by `reset`, `observe` and `step`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from nash_env.dynamic.functions import Arrays, UsersFunctions, select_rows
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, abridged, as_count, as_finite
from nash_env.numerics.generators import TRIALS, make_generator
from nash_env.sets import ActionSet
from nash_env.sets.stacking import AgentSets
from nash_env.system.memory import refuse_if_out_of_memory, require_memory
from nash_env.system.pickling import PicklesFunctions

#: This many episodes are played together to test a new game. Few arrays have another axis of this
#: length, so a function that confuses its axes is noticed.
_TEST_COPIES = 7
#: The approximate memory for each coordinate of each agent's action during that test.
_COORDINATE_BYTES = 200
#: Two results count as equal in that test if they differ by this share of the largest value.
_RELATIVE_TOLERANCE = 1e-5


class DynamicGame(PicklesFunctions, Game):
    """A game with state, from three functions. An episode has `steps` steps, and is one round.

    The functions are tried on a few episodes at once, so that most mistakes show here.

    Args:
        reset: `reset(rng)` returns one episode's state, as a dict of arrays or numbers. All of the
            episode's chance is drawn here.
        observe: `observe(state, t)` returns (B, N, k), the k numbers that each of N agents sees
            before step t. In `observe` and `step`, each array of the state has B copies on axis 0.
        step: `step(state, t, actions)` returns the next state and the costs (B, N). The actions are
            (B, N, a), in the game's units.
        action_set: what every agent chooses from in each step.
        name: what tables call the game.
        nash_gap: `nash_gap(policy)` returns each agent's Nash gap, (N,). The policy maps
            observations (B, N, k) to actions (B, N, a) in the game's units, for any B. Without it,
            the only figure is the `social_cost`, which is no measure of equilibrium.

    >>> import nash_env
    >>> def reset(rng):
    ...     return {"stock": 1.0}
    >>> def observe(state, t):
    ...     return np.tile(state["stock"][:, None, None], (1, 2, 1))
    >>> def step(state, t, actions):
    ...     catch = actions[..., 0] * state["stock"][:, None]
    ...     return {"stock": state["stock"] - catch.sum(1)}, -catch
    >>> pond = DynamicGame(reset, observe, step, 2, steps=3, action_set=nash_env.Box(0, 0.5))
    >>> nash_env.evaluate(nash_env.vector_env(pond), lambda _: np.zeros((1, 2, 1)))
    {'round': 0, 'social_cost': -0.875}
    """

    functions_attribute = "users_functions"

    @refuse_if_out_of_memory("This game")
    def __init__(
        self,
        reset: Callable[[np.random.Generator], Any],
        observe: Callable[[Arrays, int], Any],
        step: Callable[[Arrays, int, Floats], Any],
        n_agents: int,
        steps: int,
        action_set: ActionSet,
        name: str = "dynamic",
        nash_gap: Callable[[Callable[[Any], Floats]], Any] | None = None,
    ) -> None:
        """Build the game, and try its functions on a few episodes. Raise InputError if they fail.

        Args:
            reset: `reset(rng)` returns one episode's first state, as a dict of arrays or numbers.
            observe: `observe(state, t)` returns what each agent sees before step t, (B, N, k), for
                B copies on axis 0 of the state's arrays, and N = `n_agents`.
            step: `step(state, t, actions)` takes actions (B, N, a) in the game's units, and returns
                the next state and the costs (B, N).
            steps: the number of steps in an episode.
            action_set: what every agent chooses from in each step.
            name: what tables and errors call the game.
            nash_gap: `nash_gap(policy)` returns each agent's Nash gap, (N,), under a policy that
                maps observations to actions. With None, no gap is measured.
        """
        functions: dict[str, Any] = {"reset": reset, "observe": observe, "step": step}
        if nash_gap is not None:
            functions["nash_gap"] = nash_gap
        for key, function in functions.items():
            if not callable(function):
                raise InputError(f"{key} must be a function, not {abridged(function)}.")
        if not isinstance(action_set, ActionSet) or len(action_set.shape) != 1:
            raise InputError(
                "action_set must be one set for all agents, such as nash_env.Box(0, 5), not "
                f"{abridged(action_set)}."
            )
        if not isinstance(name, str):
            raise InputError(f"name must be text, not {abridged(name)}.")

        self.name = name
        self.steps = as_count(steps, "steps")
        count = as_count(n_agents, "n_agents")
        require_memory(
            _COORDINATE_BYTES * count * action_set.dimension, f"A game of {count:,} agents"
        )
        self.action_sets = AgentSets([action_set] * count)
        self.sets = self.action_sets.stacked
        self.users_functions = UsersFunctions(functions, name, self.n_agents)
        self.observation_size, self._sample_sums = self._test_functions()

    def _test_functions(self) -> tuple[int, Floats]:
        """Test the user's functions on a few episodes with random actions, or raise InputError.

        The episodes are played together, and then each alone. A function that mixes its copies, or
        that draws random numbers of its own, would otherwise give wrong figures in silence.

        Returns:
            The size of one agent's observation, and a vector of sums of all observations and
            costs, which helps to tell this game from another.
        """
        rules = self.users_functions
        rng = np.random.default_rng(0)
        copies = range(_TEST_COPIES)
        state = rules.reset([make_generator(copy, TRIALS) for copy in copies])
        repeated_state = rules.reset([make_generator(copy, TRIALS) for copy in copies])
        self._require_same_results("reset", state, repeated_state, slice(None))

        size = None
        sums = []
        for t in range(self.steps):
            observations = rules.observe(state, t, size)
            size = observations.shape[2]
            actions = np.array([self.sets.sample(rng) for _ in copies])
            next_state, costs = rules.step(state, t, actions)

            # Results are compared as dicts. The key 0 holds the array that is not part of a state.
            for copy in copies:
                row = slice(copy, copy + 1)
                state_alone = select_rows(state, row)
                observed_alone = rules.observe(state_alone, t, size)
                self._require_same_results("observe", {0: observations}, {0: observed_alone}, row)
                next_alone, costs_alone = rules.step(state_alone, t, actions[row])
                self._require_same_results(
                    "step", {**next_state, 0: costs}, {**next_alone, 0: costs_alone}, row
                )
            state = next_state
            sums.append([*observations.sum((0, 1), np.float64), *costs.sum(0)])
        return observations.shape[2], np.sum(sums, 0)

    def _require_same_results(
        self, function_name: str, together: dict[Any, Any], alone: dict[Any, Any], rows: slice
    ) -> None:
        """Raise InputError unless these `rows` of each array in `together` match those in `alone`.

        Both dicts hold results of the user's function `function_name`: one from all the test's
        episodes in a batch, and one from playing only the episodes `rows` again.
        """
        for key, values in together.items():
            finite_values = values[np.isfinite(values)] * 1.0  # as floats, even if they are flags
            tolerance = _RELATIVE_TOLERANCE * np.abs(finite_values).max(initial=0.0)
            if not np.allclose(values[rows], alone.get(key, np.nan), atol=tolerance):
                raise InputError(
                    f"{function_name} of {self.name!r} answers differently when one episode is "
                    "played again, alone. Draw all chance in reset, from its rng, and keep the "
                    "copies on axis 0 apart: sum over the agents with axis=1."
                )

    def _refuse_joint_action(self, *_: Any) -> NoReturn:
        """Raise InputError, because a game with state has no costs for a single joint action."""
        raise InputError(
            f"{self.name!r} has state, so it has no costs or equilibrium of one joint action. To "
            "score a policy, use nash_env.evaluate."
        )

    price = game_map = verify = _refuse_joint_action  # type: ignore[assignment]

    def check_prices(self, days: Floats, name: str) -> None:
        """Raise InputError whatever the arguments: this game cannot have prices by day."""
        raise InputError(
            "A DynamicGame cannot have prices by day, which its nash_gap would know nothing of. "
            "Draw the prices in reset, and charge them in step."
        )

    def check_limits(self) -> None:
        """Raise InputError, because this game cannot have shared limits."""
        raise InputError(
            "A DynamicGame cannot have shared limits, since no equilibrium gives its tolls. Charge "
            "for an overload in step."
        )

    @cached_property
    def _sample_results(self) -> str:
        """A fingerprint of what the user's functions return, as text with six significant digits.

        It holds the summed observations and costs of a few test episodes, and any `nash_gap` of
        playing the set's centre. The text changes with any outside data that the functions read,
        which their code hides.
        """
        values = list(self._sample_sums)
        if "nash_gap" in self.users_functions.functions:
            gaps = self.users_functions.call(
                "nash_gap",
                lambda observations: np.tile(self.sets.centre, (len(observations), 1, 1)),
            )
            values += as_finite(gaps, f"What nash_gap of {self.name!r} returned").ravel().tolist()
        return " ".join(f"{value:.6g}" for value in values)

    def definition(self) -> tuple[object, ...]:
        """Return a tuple that identifies this game.

        It holds the user's functions by name, the numbers of agents and of steps, the action set,
        and a string of some results of those functions.
        """
        action_set = self.action_sets[0]
        return (
            self.users_functions.functions,
            self.n_agents,
            self.steps,
            action_set,
            self._sample_results,
        )

    def __repr__(self) -> str:
        """Return the class name, the game's name, the agent count, action size and steps."""
        return f"{super().__repr__()[:-1]}, steps={self.steps})"
