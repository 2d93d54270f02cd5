"""A game with state, as a user writes it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from nash_env.dynamic.functions import Arrays, UsersFunctions, rows_of
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, abridged, as_count, as_finite
from nash_env.numerics.generators import TRIALS, generator
from nash_env.sets import ActionSet
from nash_env.sets.stacking import Roster
from nash_env.system.memory import require_memory, within_memory
from nash_env.system.pickling import PicklesFunctions

#: So many episodes are played together when a game is made. Few arrays have an axis this long.
_FIRST_COPIES = 7
#: About what each coordinate of each agent takes while the game is tried out.
_COORDINATE_BYTES = 200


class DynamicGame(PicklesFunctions, Game):
    """A game with state, from three functions. An episode has `steps` steps, and is one round.

    The functions are tried on a few episodes at once, so that most mistakes show here.

    Args:
        reset: `reset(rng)` returns one episode's state, as a dict of arrays or numbers. All of the
            episode's chance is drawn here.
        observe: `observe(state, t)` returns (B, N, k), what each agent sees before step t. From
            here on, each array of the state has B copies on its first axis.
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
    >>> nash_env.evaluate(nash_env.vector_env(pond), lambda seen: np.zeros((1, 2, 1)))
    {'round': 0, 'social_cost': -0.875}
    """

    functions_attribute = "rules"

    @within_memory("This game")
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
        self.name, self.steps = name, as_count(steps, "steps")
        count = as_count(n_agents, "n_agents")
        require_memory(
            _COORDINATE_BYTES * count * action_set.dimension, f"A game of {count:,} agents"
        )
        self.action_sets = Roster([action_set] * count)
        self.sets = self.action_sets.stacked
        self.rules = UsersFunctions(functions, name, self.n_agents)
        self.observation_size, self._sample_sums = self._try_out()

    def _try_out(self) -> tuple[int, Floats]:
        """Play a few episodes. Return the size of an observation, and sums of the answers.

        Each is also played alone. A function that mixes its copies, or that draws random numbers
        of its own, would otherwise give wrong figures in silence.
        """
        rules, rng, copies = self.rules, np.random.default_rng(0), range(_FIRST_COPIES)
        state, again = (rules.reset([generator(copy, TRIALS) for copy in copies]) for _ in range(2))
        self._require_same("reset", state, again, slice(None))
        size, sums = None, []
        for t in range(self.steps):
            observations = rules.observe(state, t, size)
            size = observations.shape[2]
            actions = np.array([self.sets.sample(rng) for _ in copies])
            following, costs = rules.step(state, t, actions)
            for row in (slice(copy, copy + 1) for copy in copies):
                alone = rows_of(state, row)
                own_observations = rules.observe(alone, t, size)
                self._require_same("observe", {0: observations}, {0: own_observations}, row)
                alone, own_costs = rules.step(alone, t, actions[row])
                self._require_same("step", {**following, 0: costs}, {**alone, 0: own_costs}, row)
            state = following
            sums.append([*observations.sum((0, 1), np.float64), *costs.sum(0)])
        return observations.shape[2], np.sum(sums, 0)

    def _require_same(
        self, function: str, together: dict[Any, Any], alone: dict[Any, Any], rows: slice
    ) -> None:
        for key, values in together.items():
            rounding = 1e-5 * np.abs(values[np.isfinite(values)] * 1.0).max(initial=0.0)
            if not np.allclose(values[rows], alone.get(key, np.nan), atol=rounding):
                raise InputError(
                    f"{function} of {self.name!r} answers differently when one episode is played "
                    "again, alone. Draw all chance in reset, from its rng, and keep the copies on "
                    "axis 0 apart: sum over the agents with axis=1."
                )

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            f"{self.name!r} has state, so it has no costs or equilibrium of one joint action. To "
            "score a policy, use nash_env.evaluate."
        )

    price = game_map = verify = _refuse  # type: ignore[assignment]

    def check_prices(self, days: Floats, name: str) -> None:
        raise InputError(
            "A DynamicGame cannot have prices by day, which its nash_gap would know nothing of. "
            "Draw the prices in reset, and charge them in step."
        )

    def check_limits(self) -> None:
        raise InputError(
            "A DynamicGame cannot have shared limits, since no equilibrium gives its tolls. Charge "
            "for an overload in step."
        )

    @cached_property
    def _samples(self) -> str:
        """Some of the functions' answers, which change with any data that they read elsewhere."""
        values = list(self._sample_sums)
        if "nash_gap" in self.rules.functions:
            gaps = self.rules.call(
                "nash_gap", lambda seen: np.tile(self.sets.centre, (len(seen), 1, 1))
            )
            values += as_finite(gaps, f"What nash_gap of {self.name!r} returned").ravel().tolist()
        return " ".join(f"{value:.6g}" for value in values)

    def definition(self) -> tuple[object, ...]:
        return self.rules.functions, self.n_agents, self.steps, self.action_sets[0], self._samples

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, steps={self.steps})"
