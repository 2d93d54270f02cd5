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
        """Stand in for `world`, and run `job(actor)` until it first calls `actor`, or ends.

        The job, such as scoring a policy, is a coroutine. Each call of `actor` with a turn pauses
        it until `step` supplies the actions. Its return value ends up in `result`.
        """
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
        """Store `turn` for `observe`, pause the scoring job, and return the next `step`'s actions.

        The job, a coroutine, is given this method as the policy to call.
        """
        self._turn = turn
        caller: Any = self._job.parent
        actions: Floats = caller.switch()
        return actions

    @property
    def finished(self) -> bool:
        """Whether the scoring job, the coroutine that this object runs, has ended."""
        return bool(self._job.dead)

    def step(self, actions: Floats, playing: Flags | None = None) -> Round:
        """Hand `actions` to the paused scoring job, and run it until it asks for more, or ends.

        `actions` are (copies, agents, action size). This adds 1 to the count `answers`, and stores
        any return value of the job as `result`. A job that has already ended is left alone.

        Return a `Round` with zero costs, which terminates the episode if the job's next request
        begins a new one. `playing` is not used.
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
        """Return a copy, as `dtype`, of the observations that the scoring job wants actions for.

        They are (copies, agents, size).
        """
        return self._turn.observations.astype(dtype)

    def quote(self, actions: Floats) -> Floats:
        """Return zero bills (copies, agents) for any `actions`, since a dry run bills nothing."""
        return self._zero_costs

    @property
    def state(self) -> Any:
        """The state of the dynamics behind the observations that `observe` shows, or None."""
        return self._turn.state

    @property
    def last_actions(self) -> Floats:
        """The last joint action, (copies, agents, d), in the state behind what `observe` shows.

        Reading it raises InputError if the scoring job gave observations without a state.
        """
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
        """Do nothing, because the scoring job that this object runs chooses the episodes."""

    def begin_episode(self, copies: Flags) -> None:
        """Do nothing, because the scoring job that this object runs begins the episodes."""

    def close(self) -> None:
        """Stop the scoring job if it is still paused, and ignore any error that this causes."""
        if self._job:
            with suppress(Exception):
                self._job.throw()
