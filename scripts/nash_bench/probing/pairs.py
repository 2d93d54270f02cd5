"""Play episodes in pairs that share all random draws, so that only one agent's play differs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nash_agents import make_team
from nash_env import InputError, SeatVectorEnv, parallel_env
from nash_env.catalogue import GameLike
from nash_env.core.frozen import as_frozen, next_actions_of
from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.numerics.generators import DEVIATIONS, make_generator

#: A function from the agent's inputs in one step, (episodes, features), to what it adds to the
#: policy's normalized action, (episodes, dimension).
Deviation = Callable[[Floats], Floats]
#: The learners that never change, and so are policies without any training.
_FIXED_RULES = ("arrival", "cheapest", "soft-cheapest", "flat")


class Episodes(NamedTuple):
    """The deviating agent's record of one batch of episodes.

    Attributes:
        inputs: its observations, followed by the normalized actions that the policy gave it,
            (steps, episodes, features).
        overshoots: how far its corrected actions lay outside its set before they were projected,
            in normalized units, (steps, episodes, dimension).
        costs: its total cost in each episode, (episodes,).
    """

    inputs: Floats
    overshoots: Floats
    costs: Floats


class PairedEpisodes:
    """Plays 2 × `pairs` episodes at a time. Episodes j and `pairs` + j share their random draws.

    All agents follow `policy`, except that `agent` may add a correction to the policy's action.
    `game`, `policy`, `agent` and `options` are as in `deviation_gain`. Raises InputError for a
    policy or a game in which one agent's saving is not a bound on its Nash gap.

    Attributes:
        steps: the number of steps in an episode.
        dimension: the number of coordinates in the agent's action.
    """

    def __init__(
        self, game: GameLike, policy: Any, agent: int | str, pairs: int, **options: Any
    ) -> None:
        """Set up 2 × `pairs` copies of `game`, in which one `agent` may deviate from `policy`.

        `agent` is a number or a name. `policy` is what all agents play: a function, a team, a joint
        action, "equilibrium" or a fixed rule's name. `options` go to the environment. Raises
        InputError for a policy or a game in which one agent's saving is not a bound on its Nash
        gap.
        """
        if isinstance(policy, str) and policy in _FIXED_RULES:
            policy = make_team(policy, parallel_env(game, **options))
        elif isinstance(policy, type) or (isinstance(policy, str) and policy != "equilibrium"):
            raise InputError(
                f"{policy!r} is not a policy. If it is a learner, it has yet to learn one: train a "
                "team of it, and pass that. The only named policies are equilibrium, "
                f"{', '.join(_FIXED_RULES)}."
            )
        elif policy is None:
            raise InputError(
                "deviation_gain needs a policy to deviate from, not None. Pass a team, a function, "
                'a joint action or "equilibrium".'
            )
        frozen = as_frozen(policy)
        if frozen and frozen.differs_by_copy:
            raise InputError(
                "This team has different learners in each copy of a vector environment, so no one "
                "policy stands for it. Pass a team that was made for one copy."
            )

        env = SeatVectorEnv(2 * pairs, game, agent=agent, opponents=policy, **options)
        if env.game.limits:
            raise InputError(
                "Under shared limits the tolls respond to a deviation, so its saving is not a Nash "
                "gap. Use nash_env.evaluate, whose gap is exact."
            )
        extra_observations = {*env.world.extras, *(frozen.extras if frozen else ())}
        if extra_observations - {"number"}:
            raise InputError(
                "A policy that sees earlier rounds' actions has no gap in one round alone. Use "
                "nash_env.monitor, which measures it as it plays."
            )

        self._world = env.world
        self._seat = env.caller_agents  # the slice that selects the deviating agent
        self._sets = env.codec.sets
        self._opponents = env.opponent_team
        self._pairs = pairs
        self._joint_policy = None
        if frozen:
            self._joint_policy = frozen.joint_policy(env.world, np.arange(env.game.n_agents), None)
        self.steps = env.world.view.steps
        self.dimension = self._sets.dimension
        self._random = make_generator(0, DEVIATIONS)

    def seed(self, seed: int, stream: int) -> None:
        """Reseed all further episodes from `seed`. Each `stream` number gives independent draws.

        The two episodes of a pair get the same seed, and so share their random draws.
        """
        self._random = make_generator(seed, DEVIATIONS, stream)
        pair_seeds = self._random.integers(2**62, size=self._pairs).tolist()
        self._world.seed(dict(enumerate(pair_seeds + pair_seeds)))

    def play(self, deviation: Deviation, noise: Floats | None = None) -> Episodes:
        """Play one batch of episodes, each pair on a random day, and return the deviator's record.

        In each step, `deviation` maps the deviating agent's inputs (episodes, features) to a
        correction (episodes, dimension). That is added to the policy's action, and the sum is
        projected onto the agent's set. Any `noise` (steps, episodes, dimension) is added after
        that, and the result is projected again. Both are in normalized units, in which a
        coordinate's range is -1 to 1.
        """
        world = self._world
        seat = self._seat
        sets = self._sets
        days = self._random.integers(len(world.game.tariff.prices), size=self._pairs)
        world.market.go_to_days(np.tile(days, 2), world.all_copies)
        world.begin_episode(world.all_copies)

        half_widths = (sets.high - sets.low) / 2
        inputs = []
        overshoots = []
        costs = np.zeros(world.copies)
        for step in range(self.steps):
            joint = self._policy_actions()
            policy_action = joint[:, seat, : self.dimension]
            normalized = divide_or_zero(policy_action - sets.low, half_widths) - 1
            inputs.append(np.concatenate([world.observe()[:, seat], normalized], -1)[:, 0])

            corrected = policy_action + deviation(inputs[-1])[:, None] * half_widths
            action = sets.project(corrected)
            overshoots.append(divide_or_zero(corrected - action, half_widths)[:, 0])
            if noise is not None:
                action = sets.project(action + noise[step, :, None] * half_widths)

            joint[:, seat, : self.dimension] = action
            costs += world.step(joint).bills[:, seat][:, 0]
        return Episodes(np.array(inputs), np.array(overshoots), costs)

    def sample_inputs(self) -> Floats:
        """Play one batch with wide random deviations, and return the deviating agent's inputs.

        An input is its observation, followed by the policy's normalized action. The result is
        (steps, episodes, features), and shows the range that the inputs can take.
        """
        shape = self._world.copies, self.dimension
        return self.play(lambda _: self._random.uniform(-1, 1, shape)).inputs

    def _policy_actions(self) -> Floats:
        """Return the policy's joint actions (episodes, agents, dimension) for the coming step.

        They are in the game's units, and no agent's deviation is added yet.
        """
        if self._joint_policy is not None:
            return next_actions_of(self._joint_policy, self._world)
        assert self._opponents is not None
        return self._opponents.next_actions()
