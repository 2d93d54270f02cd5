"""`Policy`, which runs a learner for one agent, and `make_policies`, which makes one for each."""

import zlib
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents import saving
from nash_agents.joining import in_learner_units, inspect_env, require_continuous
from nash_agents.learners.base import Learner, Seats
from nash_agents.learners.baselines import is_rl
from nash_agents.population import recipes_of, with_joint_start
from nash_agents.registry import LearnerLike, find_learner, name_of, split_head_to_head
from nash_env.core.codec import Codec
from nash_env.envs.base import base_of
from nash_env.envs.vector import GameVectorEnv
from nash_env.errors import InputError, OrderError
from nash_env.numerics.arrays import Floats, abridged, as_count, as_finite
from nash_env.numerics.attributes import SetOnce
from nash_env.numerics.generators import POLICY, make_generator
from nash_env.observation import CONSTANT, Ending, View
from nash_env.sets import ActionSet
from nash_env.sets.rebuilding import rebuild
from nash_env.sets.stacking import AgentSets
from nash_env.system.storage import PathLike

#: Keywords of `make_policies` that are arguments of each `Policy`, and not options of the learner.
_GAME_SIZE_ARGUMENTS = ("n_agents", "max_dimension")


class Policy(SetOnce):
    """One agent: `act`, then `observe` the reward, which is its negated cost. It needs no env.

    Args:
        action_set: the agent's own set.
        seed: agents in one game with the same set need different seeds, or different `index`es.
        learner: a name from `LEARNERS`, "module:Class", or a class.
        actions: "physical" or "normalized", as in the environment that it plays.
        index, n_agents, max_dimension: the agent's number, the number of agents, and the largest
            dimension of an action in the game (by default this agent's). Only `orthogonal` is told
            these.
        view: what its observation holds, as `make_policies` reads it from an environment. Without
            one, a learner that observes takes the size of the first observation that it is given.
        options: passed on to the learner.

    >>> from nash_env import Box
    >>> policy = Policy(Box(0, 10), learner="adaptive")
    >>> for _ in range(500):
    ...     policy.observe(-((policy.act()[0] - 3) ** 2))
    >>> policy.strategy.round(1)
    array([3.])
    """

    default_learner: ClassVar[str] = "adaptive"

    def _is_fixed(self, name: str) -> bool:
        """Return whether the attribute `name` may be set only once: true for `action_set` alone."""
        return name == "action_set"  # A user's subclass must be free to change its attributes.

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
        """Build an untrained learner for one agent, who chooses from `action_set`.

        Args:
            seed: with `index` and the set, it determines the learner's random numbers.
            learner: a name from `LEARNERS`, "module:Class" or a class; None for `default_learner`.
            actions: "physical" for actions in the game's units, or "normalized" for [-1, 1].
            index, n_agents, max_dimension: the agent's number, the number of agents, and the length
                of the game's longest action. A learner such as `orthogonal` needs the first two.
            view: the layout of an observation, or None to infer it from the first one.
            options: the learner's options.
        """
        if not isinstance(action_set, ActionSet) or len(action_set.shape) != 1:
            raise InputError(
                "A policy takes one agent's action set, such as game.action_sets[0] or "
                f"nash_env.Box(low, high), not {abridged(action_set)}."
            )
        learner = learner or self.default_learner
        recipe = find_learner(learner).with_options(options)
        if recipe.rule.needs_seats and (index is None or n_agents is None):
            raise InputError(
                f"{name_of(learner)} must know its agent's number and how many agents there are: "
                "pass index and n_agents."
            )
        index = as_count(0 if index is None else index, "index", minimum=0)
        n_agents = as_count(index + 1 if n_agents is None else n_agents, "n_agents", index + 1)
        dimension = action_set.dimension
        max_dimension = as_count(
            dimension if max_dimension is None else max_dimension, "max_dimension", dimension
        )

        self.action_set = action_set
        # The action that awaits its reward, or None between `observe` and `act`.
        self._pending: Floats | None = None
        require_continuous(actions)
        self._codec = Codec(action_set, [dimension], actions)
        self._arguments = {"learner": name_of(learner), "actions": actions}
        self._place = {"index": index, "n_agents": n_agents, "max_dimension": max_dimension}
        self._recipe = recipe
        self._seed = seed
        # Whether the layout of the observations is still to be inferred from the first one.
        self._view_is_open = view is None
        #: The batched learner behind this policy, with one seed and one agent.
        self.learner: Learner = self._build_learner(view or CONSTANT)

    def _build_learner(self, view: View) -> Learner:
        """Return a new, untrained learner for this agent, whose observations follow `view`."""
        index, n_agents, max_dimension = self._place.values()
        set_checksum = zlib.crc32(self.action_set.centre.tobytes())
        rng = make_generator(self._seed, POLICY, index, set_checksum)
        seats = Seats(np.array([index]), n_agents, max_dimension)
        return self._recipe.build([AgentSets([self.action_set])], [rng], seats, view)

    def _read_observations(self, observation: Any, learning: bool) -> Floats:
        """Check a user's observation or batch, and return it (..., size) in the learner's units.

        Raises InputError if it is None, not finite, or of the wrong size. With `learning`, it also
        does if the observation's environment bills a night otherwise than the learner expects.
        """
        view = self.learner.view
        if observation is None:
            raise InputError(
                "This policy observes something, such as a price or a state, and was given no "
                "observation. Pass the agent's observation from the environment."
            )
        values = np.atleast_1d(as_finite(observation, "The observation"))
        if values.shape[-1] != view.size:
            raise InputError(f"The observation must have {view.size} entries, not {values.shape}.")
        return in_learner_units(values, view, observation, learning)

    def _read_one_observation(self, observation: Any) -> Floats:
        """Check one observation to learn from, and return a copy (1, 1, size) for the learner."""
        values = self._read_observations(observation, learning=True)
        if values.size != values.shape[-1]:
            raise InputError(
                f"Expected one observation, not shape {values.shape}. Pass this agent's "
                "observation alone. Only predict takes a batch."
            )
        return values.reshape(1, 1, -1).copy()

    def _infer_view(self, observation: Any) -> None:
        """Set the learner's view, the layout of its observations, from the size of `observation`.

        This happens once, for a learner that observes and was given no view, at the first
        observation that is neither None nor the constant one. In round 1 the learner is rebuilt.
        Later, InputError is raised if what has been learned does not fit the new view.
        """
        if not (self._view_is_open and self.learner.observes and observation is not None):
            return
        learner = self.learner
        values = as_finite(observation, "The observation").ravel()
        if values.tolist() == [1.0] * CONSTANT.size:
            return

        n_prices = self.action_set.dimension if learner.expects_price else 0
        view = View(n_prices, max(values.size - n_prices, 0))
        if values.size < n_prices:
            raise InputError(
                f"The observation must open with {n_prices} prices, not {values.size}. Pass a "
                "price for each coordinate of the action."
            )

        if learner.round == 1:
            learner.close()
            # An RL agent standardises prices. It cannot tell here which entries are prices, so it
            # treats all of them as prices.
            self.learner = self._build_learner(View(values.size) if is_rl(type(learner)) else view)
        elif learner.expects_price or values.size == CONSTANT.size:
            learner.view = view  # What the learner has learned still fits.
        else:
            raise InputError(
                "This policy has learned without observing, and cannot begin to use observations "
                "now. Make a new policy, and pass act the observation from round 1 on."
            )
        self._view_is_open = False

    def _encode(self, action: Floats, observation: Floats | None) -> NDArray[np.floating]:
        """Return the learner's `action` in this policy's action mode, physical or normalized.

        `observation` is what the learner acted on. Only a physical action on nights depends on it.
        """
        return self._codec.encode(action, self.learner.view, observation)

    def act(self, observation: object = None) -> NDArray[np.floating]:
        """Return this step's action, which may explore. It stays the same until `observe`.

        Pass the agent's `observation` if the game shows one, such as a price or a state.
        """
        if self._pending is None:
            self._infer_view(observation)
            if not self.learner.view.constant:
                self.learner.look(self._read_one_observation(observation))
            self._pending = np.array(self.learner.propose()[0, 0])
        return self._encode(self._pending, self.learner.observed()[0, 0])

    def observe(
        self,
        reward: float,
        terminated: bool = False,
        truncated: bool = False,
        observation: object = None,
    ) -> None:
        """Learn from the reward of the last action.

        The other arguments are what `env.step` returned with the reward. An RL agent that
        discounts needs them.
        """
        if self._pending is None:
            raise OrderError("observe() was called with no action to learn from. Call act() first.")
        value = as_finite(reward, "The reward")
        ending = Ending.from_flags(terminated, truncated)
        if value.size != 1:
            raise InputError(f"The reward must be one number, this agent's own, not {value.size}.")
        if ending and observation is not None and not self.learner.view.constant:
            ending = ending._replace(observations=self._read_one_observation(observation))
        self.learner.end_step(-value.reshape(1, 1, 1), ending)
        self._pending = None

    @property
    def strategy(self) -> Floats:
        """The learned action for the last observation, in the game's units. It is feasible."""
        return np.array(
            self.learner.view.to_game_units(self.learner.strategy, self.learner.observed())[0, 0]
        )

    def predict(
        self,
        observation: ArrayLike | None = None,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.floating], Any]:
        """Return the strategy as an action for each observation, and `state` unchanged.

        This is stable-baselines3's interface, and `observation` may be a batch. The policy neither
        explores nor learns, and ignores `episode_start` and `deterministic`. One that has not yet
        played, and was given no `view`, may take the layout of its observations from this call.
        """
        if self.learner.round == 1 and self._pending is None and observation is not None:
            batch = np.atleast_2d(observation)
            first_observation = batch[(0,) * (batch.ndim - 1)]
            self._infer_view(first_observation)

        if not self.learner.view.constant:
            values = self._read_observations(observation, learning=False)
            actions = self.learner.respond_many(values.reshape(-1, 1, 1, values.shape[-1]))
            return self._encode(actions.reshape(*values.shape[:-1], -1), values), state

        batch_shape = () if observation is None else np.shape(observation)[:-1]
        return np.tile(self._encode(self.strategy, None), (*batch_shape, 1)), state

    def save(self, path: PathLike) -> None:
        """Write the policy to the file `path`, from which `load` continues bit for bit.

        Missing folders are created. Raises InputError if the learner is one that cannot be saved.
        """
        header = {
            "arguments": self._arguments | self._place,
            "set": self.action_set.describe(),
            "view_is_open": self._view_is_open,
        }
        saving.write_policy(path, header, self.learner, self._pending)

    @classmethod
    def load(cls, path: PathLike, **options: Any) -> Self:
        """Return the policy that `save` wrote to `path`.

        Pass again, in `options`, what a file cannot hold, such as a schedule function. Any other
        option takes the place of the saved one, or is refused if it cannot.
        """
        with saving.open_policy(path, options) as saved:
            arguments = saved.header["arguments"]
            action_set = rebuild(saved.header["set"])
            recipe = find_learner(options.get("learner", arguments["learner"]))
            if cls is not Policy and recipe.rule is not find_learner(cls.default_learner).rule:
                raise InputError(
                    f"The file holds {arguments['learner']}. Use nash_agents.Policy.load."
                )

            def new_policy(overrides: dict[str, Any]) -> Any:
                """Return an untrained policy with the file's options, except for `overrides`."""
                return cls(action_set, view=saved.view, **arguments | saved.options | overrides)

            policy: Self = new_policy(saved.changed_options)
            for name, value in saved.changed_options.items():
                saving.require_changeable(
                    name, new_policy({}).learner, new_policy({name: value}).learner
                )
            pending = saved.restore(policy.learner)
            policy._pending = None if pending is None else pending[0, 0]
            policy._view_is_open = saved.view_is_open
        return policy

    def __repr__(self) -> str:
        """Return text that shows the learner's name, the action set, the mode and the round."""
        learner, actions = self._arguments.values()
        state = f"actions={actions!r}, round={self.learner.round}"
        return f"{type(self).__name__}({learner!r}, {self.action_set!r}, {state})"


def make_policies(
    learner: LearnerLike, env: Any, seed: int = 0, **options: Any
) -> dict[str, Policy]:
    """Return a new policy for each agent that the caller plays in `env`, by the agent's name.

    Each policy acts in the environment's action mode, and gets only its agent's action set and
    separate random numbers. In "a+b", even agents play a and odd agents b.

    `learner` is a name from `LEARNERS`, "module:Class" or a class, and `options` are passed to it.

    >>> import nash_env
    >>> make_policies("flat", nash_env.parallel_env("linear-cournot"), seed=0)["player_1"]
    Policy('flat', Box(low=[0.], high=[16.]), actions='normalized', round=1)
    """
    side_learners = split_head_to_head(learner)
    learner_options = {
        name: value for name, value in options.items() if name not in _GAME_SIZE_ARGUMENTS
    }
    sides = recipes_of(learner, learner_options)
    if isinstance(base_of(env), GameVectorEnv):
        raise InputError("A policy plays one copy. Use parallel_env, or make_team for a vector.")

    base, agents, view = inspect_env(env, sides)
    game = base.game
    roster = base.world.dynamics.rosters[0]
    for side in sides:
        side.require_memory(len(agents) // len(sides), roster.stacked.dimension, view)

    shared_arguments = {"n_agents": game.n_agents, "max_dimension": game.dimension} | options
    if "start" in options:
        shared_arguments["start"] = with_joint_start(sides[0], base.world).options["start"]
    return {
        game.agent_name(i): Policy(
            roster[i],
            seed,
            learner=side_learners[i % len(side_learners)],
            actions=base.codec.mode,
            index=i,
            view=view,
            **shared_arguments,
        )
        for i in agents.tolist()
    }
