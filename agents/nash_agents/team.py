"""All agents of an environment, in one batched learner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents.joining import in_own_units, join
from nash_agents.population import Population, recipes_of
from nash_agents.registry import LearnerLike, name_of
from nash_env.core.codec import Codec
from nash_env.errors import InputError, OrderError
from nash_env.numerics.arrays import Floats, abridged, as_finite
from nash_env.observation import Ending

Actions = dict[str, NDArray[np.floating]]
ByAgent = Mapping[str, ArrayLike]


class Team:
    """`Policy` for all agents at once, with dicts by agent. Each learns from its own reward.

    >>> import nash_env
    >>> make_team("adaptive+cala", nash_env.parallel_env())
    Team('adaptive+cala', agents=10, actions='normalized')
    """

    def __init__(
        self, population: Population, names: Sequence[str], codec: Codec, name: str
    ) -> None:
        self._name = name
        self._population, self._names, self._codec = population, names, codec
        self._view, self._ragged = population.view, min(codec.dimensions) < population.shape[-1]
        self._pending: Floats | None = None
        self._seen: Floats | None = None

    def _by_agent(self, rows: NDArray[np.floating]) -> Actions:
        """Return `rows` (n, ..., a) as a dict, without any padding."""
        if not self._ragged:
            return dict(zip(self._names, rows, strict=True))
        sized = zip(self._names, rows, self._codec.dimensions, strict=True)
        return {name: row[..., :size] for name, row, size in sized}

    def _for_env(self, actions: Floats, seen: Floats | None) -> NDArray[np.floating]:
        return self._codec.encode(actions[..., : self._codec.sets.dimension], self._view, seen)

    def _gather(self, values: ByAgent | None, what: str, size: int) -> Floats:
        """(1, n, size). It is checked as a whole, and agent by agent only to name a fault."""
        if not isinstance(values, Mapping):
            raise InputError(f"Expected a dict of each agent's {what}, not {abridged(values)}.")
        try:
            rows = np.array([values[name] for name in self._names])
            if rows.dtype.kind == "f" and np.isfinite(rows).all():
                return rows.astype(np.float64, copy=False).reshape(1, len(self._names), size)
        except (KeyError, ValueError, TypeError):
            pass
        rows = np.empty((1, len(self._names), size))
        for name, row in zip(self._names, rows[0], strict=True):
            if name not in values:
                raise InputError(f"The {what} of {name} is missing.")
            if (own := as_finite(values[name], f"The {what} of {name}")).size != size:
                raise InputError(f"The {what} of {name} has {own.size} entries, not {size}.")
            row[:] = own.ravel()
        return rows

    def _read(self, observations: Any, learning: bool = True, rows: int = 1) -> Floats | None:
        """Return the observations (rows, n, k) in the team's own units, or None for a constant."""
        view = self._view
        if view.constant:
            return None
        values = self._gather(observations, "observation", rows * view.size)
        values = values.reshape(-1, rows, view.size).swapaxes(0, 1)
        return in_own_units(values, view, observations[self._names[0]], learning)

    def act(self, observations: ByAgent | None = None) -> Actions:
        """This step's actions, the same until `observe` is called."""
        if self._pending is None:
            if (seen := self._read(observations)) is not None:
                self._population.look(seen)
            self._pending, self._seen = self._population.propose(), seen
        return self._by_agent(self._for_env(self._pending, self._seen)[0])

    def observe(
        self,
        rewards: ByAgent,
        terminated: bool | Mapping[str, bool] = False,
        truncated: bool | Mapping[str, bool] = False,
        observations: ByAgent | None = None,
    ) -> None:
        """Let each agent learn from the reward of its last action.

        The rest is what `env.step` gave with the rewards. An RL agent that discounts needs it.
        """
        if self._pending is None:
            raise OrderError(
                "observe() was called with no actions to learn from. Call act() first."
            )
        bills, ending = (
            -self._gather(rewards, "reward", 1)[..., 0],
            Ending.of(terminated, truncated),
        )
        if ending and observations is not None:
            ending = ending._replace(observations=self._read(observations))
        self._population.advance(bills, ending)
        self._pending = None

    @property
    def strategy(self) -> Actions:
        """The learned actions for the last observations, in the game's units."""
        return self._by_agent(self._view.in_units(self._population.respond()[0], self._seen)[0])

    def predict(self, observations: ByAgent | None = None) -> Actions:
        """Return the strategies as actions for the environment. It neither explores nor learns.

        Each agent may be given several observations, (R, k), and then has R actions.
        """
        first = observations.get(self._names[0]) if isinstance(observations, Mapping) else None
        rows = len(first) if isinstance(first, np.ndarray) and first.ndim == 2 else 1
        seen = self._read(observations, learning=False, rows=rows)
        strategies = self._population.respond(None if seen is None else seen[:, None])[:, 0]
        actions = self._for_env(strategies, seen)
        return self._by_agent(actions[0] if len(actions) == 1 else actions.swapaxes(0, 1))

    def close(self) -> None:
        """Release what the learners hold, such as the training loops of RL baselines."""
        self._population.close()

    def __repr__(self) -> str:
        return f"Team({self._name!r}, agents={len(self._names)}, actions={self._codec.mode!r})"


def make_team(learner: LearnerLike, env: Any, seed: int = 0, **options: Any) -> Team:
    """One team for the agents that `env` lets the caller play, in its action mode.

    It draws the random numbers that `compare` gives this seed. In "a+b", even agents play a.
    `learner` is a name from `LEARNERS`, "module:Class" or a class, and `options` are its own.

    >>> import nash_env
    >>> env = nash_env.parallel_env("paper", n_agents=3)
    >>> team, (observations, _) = make_team("adaptive", env), env.reset(seed=0)
    >>> team.observe(env.step(team.act(observations))[1])
    >>> list(team.strategy)
    ['ev_0', 'ev_1', 'ev_2']
    """
    sides = recipes_of(learner, options)
    base, agents, view = join(env, sides)
    if not base.world.dynamics.alike:
        raise InputError("A team plays one game, and these copies hold different draws.")
    population = Population(base.world, sides, [seed], agents, view)
    return Team(population, base.game.agent_names[base.own], base.codec, name_of(learner))
