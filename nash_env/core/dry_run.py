"""A stand-in for a world, through which a scorer reaches a policy behind a user's wrappers."""

import contextvars
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet

from nash_env.core.trials import Actor, Turn
from nash_env.core.world import Round, World
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats
from nash_env.observation import Ending


class DryRun:
    """A stand-in for `world` that lets `job` call a policy which sits behind a user's wrappers.

    A scorer wants to call a policy, but wrappers can only be stepped. So a copy of the environment
    gets this object as its world, and `job(actor)` runs as a coroutine. When the job calls the
    actor with a turn, the job pauses, and `observe` shows that turn. The actions that then reach
    `step` become the actor's return value. Nothing is billed. All other attributes are read from
    the real `world`, which stays as it is.

    Attributes:
        result: what the job returned, once it has `finished`.
        answers: the number of the job's calls to the actor that have been answered.
    """

    supervisor = None

    def __init__(self, world: World, job: Callable[[Actor], Any]) -> None:
        """Start `job`, and run it until it first calls its actor, or until it ends."""
        self._world = world
        self.view = world.view
        self.answers = 0
        self._zero_costs = np.zeros((world.copies, world.game.n_agents))
        self._job = greenlet(job)
        self._job.gr_context = contextvars.copy_context()
        self.result: Any = self._job.switch(self._wait_for_actions)

    def __getattr__(self, name: str) -> Any:
        """Return the real world's attribute `name`, for any attribute that this class lacks."""
        return getattr(self._world, name)

    def _wait_for_actions(self, turn: Turn) -> Floats:
        """Store `turn` for `observe`, pause the job, and return the actions of the next `step`.

        This is the actor that the job is given.
        """
        self._turn = turn
        caller: Any = self._job.parent
        actions: Floats = caller.switch()
        return actions

    @property
    def finished(self) -> bool:
        """Whether the job has ended."""
        return bool(self._job.dead)

    def step(self, actions: Floats, playing: Flags | None = None) -> Round:
        """Hand `actions` to the paused job, and run the job until its next turn or its end.

        Return a `Round` with zero costs, which terminates the episode if the next turn begins a
        new one. `playing` is not used.
        """
        world = self._world
        ending = None
        if not self.finished:
            self.answers += 1
            self._job.parent = getcurrent()
            self.result = self._job.switch(actions)
            if self._turn.first and not self.finished:
                ending = Ending(terminated=world.all_copies.copy(), truncated=~world.all_copies)

        zeros = self._zero_costs
        market = world.market
        # No round is completed, so the tolls only give the excess its shape, as in `World.step`.
        return Round(
            actions, zeros, zeros, *market.clock_and_prices, market.tolls, ending, complete=False
        )

    def observe(self, dtype: type) -> Any:
        """Return a copy, as `dtype`, of the observations in the job's current turn."""
        return self._turn.observations.astype(dtype)

    def quote(self, actions: Floats) -> Floats:
        """Return zero bills (copies, agents) for any `actions`, since a dry run bills nothing."""
        return self._zero_costs

    @property
    def state(self) -> Any:
        """The state of the dynamics in the job's current turn, or None if the turn has none."""
        return self._turn.state

    @property
    def last_actions(self) -> Floats:
        """The last joint action in the current turn's state. With no state, reading it raises."""
        if self.state is None:
            raise InputError(
                "A wrapper reads state(), but the game's nash_gap shows the policy only "
                "observations, with no state. Remove that wrapper, or leave the gaps out of "
                "measures."
            )
        return self._world.dynamics.joint_action(self.state)

    def full_state(self) -> Floats:
        """Raise InputError, because a dry run has no full state to give to a wrapper."""
        raise InputError(
            "A wrapper reads the full state, so its policy cannot be scored. Remove that wrapper, "
            "or make the environment without full_state."
        )

    def seed(self, seeds: Mapping[int, int], *key: int) -> None:
        """Do nothing, because the job chooses the episodes."""

    def begin_episode(self, copies: Flags) -> None:
        """Do nothing, because the job begins the episodes."""

    def close(self) -> None:
        """Stop the job if it has not finished, and ignore any error that it raises in stopping."""
        if self._job:
            with suppress(Exception):
                self._job.throw()
