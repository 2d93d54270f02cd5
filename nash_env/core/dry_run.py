"""A stand-in for a world, through which a scorer puts its questions to an environment's user."""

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
    """Runs `job`, which calls an actor, from inside the steps of a copy of an environment.

    A scorer wants to call a policy, but a user's wrappers can only be stepped. So the job runs as
    a coroutine. What it asks is what `observe` shows, and the actions of `step` are its answer.
    Nothing is billed. All else is read from the real `world`, which stays as it is.

    Attributes:
        result: what the job returned, once it has `finished`.
        answers: how many of its questions have been answered.
    """

    supervisor = None

    def __init__(self, world: World, job: Callable[[Actor], Any]) -> None:
        self._world, self.view, self.answers = world, world.view, 0
        self._no_costs = np.zeros((world.copies, world.game.n_agents))
        self._job = greenlet(job)
        self._job.gr_context = contextvars.copy_context()
        self.result: Any = self._job.switch(self._ask)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._world, name)

    def _ask(self, turn: Turn) -> Floats:
        self._turn = turn
        caller: Any = self._job.parent
        actions: Floats = caller.switch()
        return actions

    @property
    def finished(self) -> bool:
        return bool(self._job.dead)

    def step(self, actions: Floats, playing: Flags | None = None) -> Round:
        """Answer the job's question. The episode ends if its next question begins a new one."""
        world, ending = self._world, None
        if not self.finished:
            self.answers += 1
            self._job.parent = getcurrent()
            self.result = self._job.switch(actions)
            if self._turn.first and not self.finished:
                ending = Ending(world.everyone.copy(), ~world.everyone)
        nothing, terms, tolls = self._no_costs, world.market.terms, world.market.tolls
        return Round(actions, nothing, nothing, *terms, tolls, ending, complete=False)

    def observe(self, dtype: type) -> Any:
        return self._turn.observations.astype(dtype)

    def quote(self, actions: Floats) -> Floats:
        return self._no_costs

    @property
    def state(self) -> Any:
        return self._turn.state

    @property
    def last(self) -> Floats:
        if self.state is None:
            raise InputError("A wrapper reads state(), which the game's nash_gap does not give.")
        return self._world.dynamics.joint_action(self.state)

    def full_state(self) -> Floats:
        raise InputError("A wrapper reads the full state, so its policy cannot be scored.")

    def seed(self, seeds: Mapping[int, int], *key: int) -> None:
        """Do nothing: the job chooses the episodes."""

    def begin(self, copies: Flags) -> None:
        """Do nothing: the job begins the episodes."""

    def close(self) -> None:
        """End a job that has not finished."""
        if self._job:
            with suppress(Exception):
                self._job.throw()
