"""One agent's view of a learner."""

import zlib
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents import saving
from nash_agents.joining import in_own_units, join, require_continuous
from nash_agents.learners.base import Learner, Seats
from nash_agents.learners.baselines import is_rl
from nash_agents.population import recipes_of, with_joint_start
from nash_agents.registry import LearnerLike, find_learner, name_of, sides_of
from nash_env.core.codec import Codec
from nash_env.envs.base import base_of
from nash_env.envs.vector import GameVectorEnv
from nash_env.errors import InputError, OrderError
from nash_env.numerics.arrays import Floats, abridged, as_count, as_finite
from nash_env.numerics.attributes import SetOnce
from nash_env.numerics.generators import POLICY, generator
from nash_env.observation import CONSTANT, Ending, View
from nash_env.sets import ActionSet
from nash_env.sets.rebuilding import rebuild
from nash_env.sets.stacking import Roster
from nash_env.system.storage import PathLike

_PLACE = ("n_agents", "max_dimension")


class Policy(SetOnce):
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

    def _is_fixed(self, name: str) -> bool:
        return name == "action_set"  # a user's subclass has attributes of its own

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
        require_continuous(actions)
        self._codec = Codec(action_set, [own], actions)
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

    def _read(self, observation: Any, learning: bool) -> Floats:
        """Return the observations (..., k), checked, and in the units that this policy knows."""
        view = self.learner.view
        if observation is None:
            raise InputError("This policy observes something. Pass the observation that it is due.")
        seen = np.atleast_1d(as_finite(observation, "The observation"))
        if seen.shape[-1] != view.size:
            raise InputError(f"The observation must have {view.size} entries, not {seen.shape}.")
        return in_own_units(seen, view, observation, learning)

    def _settle_view(self, observation: Any) -> None:
        """The first observation that is not the constant one says what this policy observes."""
        if not (self._view_is_open and self.learner.observes and observation is not None):
            return
        learner, first = self.learner, as_finite(observation, "The observation").ravel()
        if first.tolist() == [1.0] * CONSTANT.size:
            return
        price = self.action_set.dimension * learner.expects_price
        view = View(price, max(first.size - price, 0))
        if first.size < price:
            raise InputError(f"The observation must open with {price} prices, not {first.size}.")
        if learner.round == 1:
            # RL standardises prices, and cannot tell here which entries are those.
            learner.close()
            self.learner = self._build(View(first.size) if is_rl(type(learner)) else view)
        elif learner.expects_price or first.size == CONSTANT.size:  # what it has learned still fits
            learner.view = view
        else:
            raise InputError("This policy has learned without observing. Observe from round 1 on.")
        self._view_is_open = False

    def _for_env(self, action: Floats, seen: Floats | None) -> NDArray[np.floating]:
        return self._codec.encode(action, self.learner.view, seen)

    def _one(self, observation: Any) -> Floats:
        seen = self._read(observation, learning=True)
        if seen.size != seen.shape[-1]:
            raise InputError(f"Expected one observation, not shape {seen.shape}.")
        return seen.reshape(1, 1, -1).copy()

    def act(self, observation: object = None) -> NDArray[np.floating]:
        """This step's action, the same until `observe` is called."""
        if self._pending is None:
            self._settle_view(observation)
            if not self.learner.view.constant:
                self.learner.look(self._one(observation))
            self._pending = np.array(self.learner.propose()[0, 0])
        return self._for_env(self._pending, self.learner.observed()[0, 0])

    def observe(
        self,
        reward: float,
        terminated: bool = False,
        truncated: bool = False,
        observation: object = None,
    ) -> None:
        """Learn from the reward of the last action.

        The rest is what `env.step` gave with the reward. An RL agent that discounts needs it.
        """
        if self._pending is None:
            raise OrderError("observe() was called with no action to learn from. Call act() first.")
        value, ending = as_finite(reward, "The reward"), Ending.of(terminated, truncated)
        if value.size != 1:
            raise InputError(f"The reward must be one number, this agent's own, not {value.size}.")
        if ending and observation is not None and not self.learner.view.constant:
            ending = ending._replace(observations=self._one(observation))
        self.learner.end_step(-value.reshape(1, 1, 1), ending)
        self._pending = None

    @property
    def strategy(self) -> Floats:
        """The learned action for the last observation, in the game's units. It is feasible."""
        return np.array(
            self.learner.view.in_units(self.learner.strategy, self.learner.observed())[0, 0]
        )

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
        if self.learner.round == 1 and self._pending is None and observation is not None:
            given = np.atleast_2d(observation)
            self._settle_view(given[(0,) * (given.ndim - 1)])
        if not self.learner.view.constant:
            seen = self._read(observation, learning=False)
            actions = self.learner.respond_many(seen.reshape(-1, 1, 1, seen.shape[-1]))
            return self._for_env(actions.reshape(*seen.shape[:-1], -1), seen), state
        batch = () if observation is None else np.shape(observation)[:-1]
        return np.tile(self._for_env(self.strategy, None), (*batch, 1)), state

    def save(self, path: PathLike) -> None:
        """Write a file from which `load` continues bit for bit."""
        header = {"arguments": self._arguments | self._place, "set": self.action_set.describe()}
        saving.write(
            path, header | {"view_is_open": self._view_is_open}, self.learner, self._pending
        )

    @classmethod
    def load(cls, path: PathLike, **options: Any) -> Self:
        """A saved policy. What a file cannot hold, such as a schedule function, is passed again.

        Any other option takes the place of the saved one, or is refused if it cannot.
        """
        with saving.reading(path, options) as saved:
            arguments, own_set = saved.header["arguments"], rebuild(saved.header["set"])
            held = find_learner(options.get("learner", arguments["learner"]))
            if cls is not Policy and held.rule is not find_learner(cls.default_learner).rule:
                raise InputError(f"It holds {arguments['learner']}. Use nash_agents.Policy.load.")

            def made(more: dict[str, Any]) -> Any:
                return cls(own_set, view=saved.view, **arguments | saved.options | more)

            policy: Self = made(saved.changes)
            for name, value in saved.changes.items():
                saving.require_effect(name, made({}).learner, made({name: value}).learner)
            pending = saved.restore(policy.learner)
            policy._pending = None if pending is None else pending[0, 0]
            policy._view_is_open = saved.view_is_open
        return policy

    def __repr__(self) -> str:
        learner, actions = self._arguments.values()
        state = f"actions={actions!r}, round={self.learner.round}"
        return f"{type(self).__name__}({learner!r}, {self.action_set!r}, {state})"


def make_policies(
    learner: LearnerLike, env: Any, seed: int = 0, **options: Any
) -> dict[str, Policy]:
    """A policy for each agent that `env` lets the caller play, in its action mode.

    Each is handed its own set and its own random numbers. In "a+b", even agents play a and odd b.

    `learner` is a name from `LEARNERS`, "module:Class" or a class, and `options` are its own.

    >>> import nash_env
    >>> make_policies("flat", nash_env.parallel_env("linear-cournot"), seed=0)["player_1"]
    Policy('flat', Box(low=[0.], high=[16.]), actions='normalized', round=1)
    """
    names, sides = (
        sides_of(learner),
        recipes_of(learner, {k: v for k, v in options.items() if k not in _PLACE}),
    )
    if isinstance(base_of(env), GameVectorEnv):
        raise InputError("A policy plays one copy. Use parallel_env, or make_team for a vector.")
    base, agents, view = join(env, sides)
    game, roster = base.game, base.world.dynamics.rosters[0]
    for side in sides:
        side.require_memory(len(agents) // len(sides), roster.stacked.dimension, view)
    shared = {"n_agents": game.n_agents, "max_dimension": game.dimension} | options
    if "start" in options:
        shared["start"] = with_joint_start(sides[0], base.world).options["start"]
    return {
        game.agent_name(i): Policy(
            roster[i],
            seed,
            learner=names[i % len(names)],
            actions=base.codec.mode,
            index=i,
            view=view,
            **shared,
        )
        for i in agents.tolist()
    }
