"""Episodes in pairs that share all their chance, so that their costs differ by one agent's play."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nash_agents import make_team
from nash_env import InputError, SeatVectorEnv, parallel_env
from nash_env.catalogue import GameLike
from nash_env.core.frozen import as_frozen, next_actions_of
from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.generators import DEVIATIONS, generator

#: From the agent's inputs in a step, (B, k + a), to its changes of the advised action, (B, a).
Deviation = Callable[[Floats], Floats]
#: The learners that never change, and so are policies as they stand.
_RULES = ("arrival", "cheapest", "flat")


class Episodes(NamedTuple):
    """One agent's record of B episodes of T steps.

    Attributes:
        inputs: its observations, followed by the normalized actions that it was advised, (T, B, ·).
        overshoots: how far outside its set its deviation aimed, as normalized actions, (T, B, a).
        costs: its total in each episode, (B,).
    """

    inputs: Floats
    overshoots: Floats
    costs: Floats


class PairedEpisodes:
    """Plays `pairs` × 2 episodes at a time. Episode j and episode `pairs` + j share their chance.

    All agents follow `policy`, but for `agent`, to whom it only gives advice.

    Attributes:
        steps, dimension: the number of steps in an episode, and of coordinates in its action.
    """

    def __init__(
        self, game: GameLike, policy: Any, agent: int | str, pairs: int, **options: Any
    ) -> None:
        if isinstance(policy, str) and policy in _RULES:
            policy = make_team(policy, parallel_env(game, **options))
        elif isinstance(policy, type) or (isinstance(policy, str) and policy != "equilibrium"):
            raise InputError(
                f"{policy!r} is no policy. If it is a learner, it has yet to learn one: train a "
                "team of it, and pass that. The only named policies are equilibrium, "
                f"{', '.join(_RULES)}."
            )
        elif policy is None:
            raise InputError("deviation_gain needs a policy to deviate from.")
        frozen = as_frozen(policy)
        if frozen and frozen.differs_by_copy:
            raise InputError(
                "This team has other learners in each copy of a vector, so it is no one policy. "
                "Pass a team that was made for one copy."
            )
        env = SeatVectorEnv(2 * pairs, game, agent=agent, opponents=policy, **options)
        if env.game.limits:
            raise InputError(
                "Under shared limits the tolls answer a deviation, so what it saves is no Nash "
                "gap. Use nash_env.evaluate, whose gap is exact."
            )
        if {*env.world.extras, *(frozen.extras if frozen else ())} - {"number"}:
            raise InputError(
                "A policy that sees earlier rounds' actions has no gap in one round alone. Use "
                "nash_env.monitor, which measures it as it plays."
            )
        self._world, self._seat, self._sets = env.world, env.own, env.codec.sets
        self._opponents, self._pairs = env.others, pairs
        self._advisers = None
        if frozen:
            self._advisers = frozen.joint_policy(env.world, np.arange(env.game.n_agents), None)
        self.steps, self.dimension = env.world.view.steps, self._sets.dimension
        self._random = generator(0, DEVIATIONS)

    def seed(self, seed: int, stream: int) -> None:
        """Draw all further episodes from this `stream` of `seed`."""
        self._random = generator(seed, DEVIATIONS, stream)
        seeds = self._random.integers(2**62, size=self._pairs).tolist()
        self._world.seed(dict(enumerate(2 * seeds)))

    def play(self, deviation: Deviation, noise: Floats | None = None) -> Episodes:
        """Play one episode in each copy, on random days.

        The agent adds its `deviation` to the advice, and any `noise` (T, B, a) to the nearest
        feasible action.
        """
        world, seat, sets = self._world, self._seat, self._sets
        days = self._random.integers(len(world.game.tariff.prices), size=self._pairs)
        world.market.go_to(np.tile(days, 2), world.everyone)
        world.begin(world.everyone)
        half_widths = (sets.high - sets.low) / 2
        inputs, overshoots, costs = [], [], np.zeros(world.copies)
        for step in range(self.steps):
            joint = self._advice()
            advised = joint[:, seat, : self.dimension]
            normalized = ratio(advised - sets.low, half_widths) - 1
            inputs.append(np.concatenate([world.observe()[:, seat], normalized], -1)[:, 0])
            aim = advised + deviation(inputs[-1])[:, None] * half_widths
            action = sets.project(aim)
            overshoots.append(ratio(aim - action, half_widths)[:, 0])
            if noise is not None:
                action = sets.project(action + noise[step, :, None] * half_widths)
            joint[:, seat, : self.dimension] = action
            costs += world.step(joint).bills[:, seat][:, 0]
        return Episodes(np.array(inputs), np.array(overshoots), costs)

    def sample_inputs(self) -> Floats:
        """Return the inputs of a batch in which the agent strays widely from its advice."""
        shape = self._world.copies, self.dimension
        return self.play(lambda _: self._random.uniform(-1, 1, shape)).inputs

    def _advice(self) -> Floats:
        """Return the joint actions (B, N, a) of the policy in the coming step."""
        if self._advisers is not None:
            return next_actions_of(self._advisers, self._world)
        assert self._opponents is not None
        return self._opponents.next_actions()
