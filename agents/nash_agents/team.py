"""All agents of an environment, in one batched learner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_agents.learners.base import Learner, Seats
from nash_agents.registry import LearnerLike, find_learner, sides_of
from nash_agents.streams import LEARNER, generator
from nash_env.envs.stage import stage_of
from nash_env.errors import InputError, OrderError
from nash_env.numerics.arrays import Floats, abridged, as_finite
from nash_env.sets.scaling import Scaling

Actions = dict[str, NDArray[np.floating]]
ByAgent = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class _Side:
    """Some agents and their learner. `sizes` are their dimensions, where those differ."""

    names: tuple[str, ...]
    sizes: tuple[int, ...] | None
    learner: Learner
    scaling: Scaling | None

    def by_agent(self, actions: NDArray[np.floating]) -> Actions:
        if self.sizes is None:
            return dict(zip(self.names, actions[0], strict=True))
        rows = zip(self.names, actions[0], self.sizes, strict=True)
        return {name: row[:size] for name, row, size in rows}

    def for_env(self, actions: Floats) -> Actions:
        scaling = self.scaling
        return self.by_agent(actions.copy() if scaling is None else scaling.to_normalized(actions))

    def gather(self, values: ByAgent | None, what: str, size: int) -> Floats:
        """(1, N, size). It is checked as a whole, and agent by agent only to name a fault."""
        if not isinstance(values, Mapping):
            raise InputError(f"Expected a dict of each agent's {what}, not {abridged(values)}.")
        try:
            rows = np.array([values[name] for name in self.names])
            if rows.dtype.kind == "f" and np.isfinite(rows).all():
                return rows.astype(np.float64, copy=False).reshape(1, len(self.names), size)
        except (KeyError, ValueError, TypeError):
            pass
        rows = np.empty((1, len(self.names), size))
        for name, row in zip(self.names, rows[0], strict=True):
            if name not in values:
                raise InputError(f"The {what} of {name} is missing.")
            if (own := as_finite(values[name], f"The {what} of {name}")).size != size:
                raise InputError(f"The {what} of {name} has {own.size} entries, not {size}.")
            row[:] = own.ravel()
        return rows


class Team:
    """`Policy` for all agents at once, with dicts by agent. Each learns from its own reward."""

    def __init__(self, sides: list[_Side]) -> None:
        self._sides, self._pending = sides, list[Floats]()

    def _seen(self, observations: ByAgent | None) -> list[Floats]:
        sizes = (side.learner.view.size for side in self._sides)
        return [
            s.gather(observations, "observation", k)
            for s, k in zip(self._sides, sizes, strict=True)
        ]

    def _for_env(self, actions: list[Floats]) -> Actions:
        first, *others = map(_Side.for_env, self._sides, actions)
        return first | others[0] if others else first

    def act(self, observations: ByAgent | None = None) -> Actions:
        """This round's actions, the same until `observe` is called."""
        if not self._pending:
            if not self._sides[0].learner.view.constant:
                for side, seen in zip(self._sides, self._seen(observations), strict=True):
                    side.learner.look(seen)
            self._pending = [side.learner.propose() for side in self._sides]
        return self._for_env(self._pending)

    def observe(self, rewards: ByAgent) -> None:
        """Let each agent learn from the reward of its last action."""
        if not self._pending:
            raise OrderError(
                "observe() was called with no actions to learn from. Call act() first."
            )
        checked = [side.gather(rewards, "reward", 1) for side in self._sides]
        for side, own in zip(self._sides, checked, strict=True):
            side.learner.advance(-own)
        self._pending = []

    @property
    def strategy(self) -> Actions:
        """The learned actions for the last observations, in the game's units."""
        by_side = (side.by_agent(np.array(side.learner.strategy)) for side in self._sides)
        return {name: action for actions in by_side for name, action in actions.items()}

    def predict(self, observations: ByAgent | None = None) -> Actions:
        """The strategies as actions for the environment. It neither explores nor learns."""
        learners = [side.learner for side in self._sides]
        if learners[0].view.constant:
            return self._for_env([learner.strategy for learner in learners])
        pairs = zip(learners, self._seen(observations), strict=True)
        return self._for_env([learner.respond(seen) for learner, seen in pairs])

    def close(self) -> None:
        for side in self._sides:
            side.learner.close()


def make_team(learner: LearnerLike, env: Any, seed: int = 0, **options: Any) -> Team:
    """One team for the agents that `env` lets the caller play, in its action mode.

    It draws the random numbers that `compare` gives this seed. In "a+b", even agents play a.

    >>> import nash_env
    >>> env = nash_env.parallel_env("paper", n_agents=3)
    >>> team, (observations, _) = make_team("adaptive", env), env.reset(seed=0)
    >>> team.observe(env.step(team.act(observations))[1])
    >>> list(team.strategy)
    ['ev_0', 'ev_1', 'ev_2']
    """
    stage, rules, sides = stage_of(env), sides_of(learner), []
    game = stage.game
    for k, rule in enumerate(rules):
        numbers = range(k, game.n_agents, len(rules))
        if stage.seat is not None:
            numbers = range(stage.seat, stage.seat + (stage.seat in numbers))
        if not numbers:
            continue
        roster = game.action_sets[numbers.start : numbers.stop : numbers.step]
        built = (
            find_learner(rule)
            .with_options(options)
            .build(
                [roster],
                [generator(seed, LEARNER, k)],
                Seats(np.array(numbers), *game.sets.shape),
                stage.view,
            )
        )
        sizes = tuple(game.dimensions[i] for i in numbers) if game.ragged else None
        scaling = Scaling(built.sets) if stage.normalized else None
        sides.append(_Side(tuple(map(game.agent_name, numbers)), sizes, built, scaling))
    return Team(sides)
