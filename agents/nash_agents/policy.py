"""One agent's view of a learner."""

import zlib
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents import saving
from nash_agents.learners.base import Learner, Seats
from nash_agents.registry import LearnerLike, find_learner, name_of, sides_of
from nash_agents.streams import POLICY, generator
from nash_env.envs.stage import stage_of
from nash_env.errors import InputError, OrderError
from nash_env.numerics.arrays import Floats, abridged, as_count, as_finite
from nash_env.observation import CONSTANT, View
from nash_env.sets import ActionSet
from nash_env.sets.rebuilding import rebuild
from nash_env.sets.scaling import Scaling, is_normalized
from nash_env.sets.stacking import Roster
from nash_env.system.storage import PathLike

_VECTORS = (np.ndarray, list, tuple)


class Policy:
    """One agent: `act`, then `observe` the reward, which is its negated cost. It needs no env.

    Args:
        action_set: the agent's own set.
        seed: agents in one game with the same set need different seeds, or different `index`es.
        learner: a name from `LEARNERS`, "module:Class", or a class.
        actions: "physical" or "normalized", as in the environment that it plays.
        index, n_agents, max_dimension: its number, N, and the largest dimension in the game (by
            default its own). Only `orthogonal` is told these.
        view: what its observation holds, as `make_policies` reads it from an environment. Without
            one, a learner that observes takes the size of the first observation that it is given.
        options: the learner's own.

    >>> from nash_env import Box
    >>> policy = Policy(Box(0, 10), learner="adaptive")
    >>> for _ in range(500):
    ...     policy.observe(-((policy.act()[0] - 3) ** 2))
    >>> policy.strategy.round(1)
    array([3.])
    """

    default_learner: ClassVar[str] = "adaptive"

    def __init__(
        self,
        action_set: ActionSet,
        seed: int = 0,
        *,
        learner: LearnerLike | None = None,
        actions: str = "physical",
        index: int | None = None,
        n_agents: int | None = None,
        max_dimension: int | None = None,
        view: View | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(action_set, ActionSet) or len(action_set.shape) != 1:
            raise InputError(
                "A policy takes one agent's action set, such as game.action_sets[0] or "
                f"nash_env.Box(low, high), not {abridged(action_set)}."
            )
        learner = learner or self.default_learner
        recipe = find_learner(learner).with_options(options)
        if recipe.rule.needs_seats and (index is None or n_agents is None):
            raise InputError(f"{name_of(learner)} must know its place: pass index and n_agents.")
        index = as_count(0 if index is None else index, "index", least=0)
        n_agents = as_count(index + 1 if n_agents is None else n_agents, "n_agents", index + 1)
        own = action_set.dimension
        width = as_count(own if max_dimension is None else max_dimension, "max_dimension", own)
        self.action_set = action_set
        self._pending: Floats | None = None
        self._scaling = Scaling(action_set) if is_normalized(actions) else None
        self._arguments = {"learner": name_of(learner), "actions": actions}
        self._place = {"index": index, "n_agents": n_agents, "max_dimension": width}
        self._recipe, self._seed, self._view_is_open = recipe, seed, view is None
        #: The batched learner behind this policy, with one seed and one agent.
        self.learner: Learner = self._build(view or CONSTANT)

    def _build(self, view: View) -> Learner:
        index, n_agents, width = self._place.values()
        rng = generator(self._seed, POLICY, index, zlib.crc32(self.action_set.centre.tobytes()))
        seats = Seats(np.array([index]), n_agents, width)
        return self._recipe.build([Roster([self.action_set])], [rng], seats, view)

    def _read(self, observation: Any) -> Floats:
        """Observations (..., k), checked."""
        view = self.learner.view
        if observation is None:
            raise InputError("This policy observes something. Pass the observation that it is due.")
        seen = np.atleast_1d(as_finite(observation, "The observation"))
        if seen.shape[-1] != view.size:
            raise InputError(f"The observation must have {view.size} entries, not {seen.shape}.")
        return seen

    def _look(self, observation: Any) -> None:
        if self._view_is_open and self.learner.observes and isinstance(observation, _VECTORS):
            first = as_finite(observation, "The observation").ravel()
            if self.learner.view.constant and first.tolist() != [1.0] * CONSTANT.size:
                self.learner.close()
                price = self.action_set.dimension * self.learner.expects_price
                self.learner = self._build(View(price, max(first.size - price, 0)))
        self._view_is_open = False
        if not self.learner.view.constant:
            seen = self._read(observation)
            if seen.size != seen.shape[-1]:
                raise InputError(f"act takes one observation, not shape {seen.shape}.")
            self.learner.look(seen.reshape(1, 1, -1).copy())

    def _for_env(self, action: Floats) -> NDArray[np.floating]:
        return action.copy() if self._scaling is None else self._scaling.to_normalized(action)

    def act(self, observation: object = None) -> NDArray[np.floating]:
        """This round's action, the same until `observe` is called."""
        if self._pending is None:
            self._look(observation)
            self._pending = np.array(self.learner.propose()[0, 0])
        return self._for_env(self._pending)

    def observe(self, reward: float) -> None:
        """Learn from the reward of the last action."""
        if self._pending is None:
            raise OrderError("observe() was called with no action to learn from. Call act() first.")
        value = as_finite(reward, "The reward")
        if value.size != 1:
            raise InputError(f"The reward must be one number, this agent's own, not {value.size}.")
        self.learner.advance(-value.reshape(1, 1, 1))
        self._pending = None

    @property
    def strategy(self) -> Floats:
        """The learned action for the last observation, in the game's units. It is feasible."""
        return np.array(self.learner.strategy[0, 0])

    def predict(
        self,
        observation: ArrayLike | None = None,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.floating], Any]:
        """The strategy as an action, once for each observation, as stable-baselines3 asks for it.

        It neither explores nor learns, whatever `deterministic` says.
        """
        if not self.learner.view.constant:
            seen = self._read(observation)
            rows = [
                self.learner.respond(row[None, None]) for row in seen.reshape(-1, seen.shape[-1])
            ]
            return self._for_env(np.reshape(rows, (*seen.shape[:-1], -1))), state
        batch = () if observation is None else np.shape(observation)[:-1]
        return np.tile(self._for_env(self.strategy), (*batch, 1)), state

    def save(self, path: PathLike) -> None:
        """Write a file from which `load` continues bit for bit."""
        header = {"arguments": self._arguments | self._place, "set": self.action_set.describe()}
        saving.write(path, header, self.learner, self._pending)

    @classmethod
    def load(cls, path: PathLike, **options: Any) -> Self:
        """A saved policy. What a file cannot hold, such as a schedule function, is passed again."""
        with saving.reading(path, options) as saved:
            arguments = saved.header["arguments"] | saved.options
            held, own = find_learner(arguments["learner"]), find_learner(cls.default_learner)
            if cls is not Policy and held.rule is not own.rule:
                raise InputError(f"It holds {arguments['learner']}. Use nash_agents.Policy.load.")
            policy = cls(rebuild(saved.header["set"]), view=saved.view, **arguments)
            policy._pending = saved.restore(policy.learner)
        return policy


def make_policies(
    learner: LearnerLike, env: Any, seed: int = 0, **options: Any
) -> dict[str, Policy]:
    """A policy for each agent that `env` lets the caller play, in its action mode.

    Each is handed its own set and its own random numbers. In "a+b", even agents play a and odd b.
    """
    stage, sides = stage_of(env), sides_of(learner)
    game = stage.game
    shared = {"n_agents": game.n_agents, "max_dimension": game.dimension} | options
    return {
        game.agent_name(i): Policy(
            game.action_sets[i],
            seed,
            learner=sides[i % len(sides)],
            actions=stage.actions,
            index=i,
            view=stage.view,
            **shared,
        )
        for i in (range(game.n_agents) if stage.seat is None else [stage.seat])
    }
