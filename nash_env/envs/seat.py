"""One agent's seat as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from nash_env.envs.forks import Forks
from nash_env.envs.opponents import take_seat
from nash_env.envs.stage import METADATA, out_of_turn
from nash_env.games.catalogue import GameLike
from nash_env.observation import Observation


class SeatEnv(Forks, gymnasium.Env[Observation, ArrayLike]):
    """One agent plays, and the environment plays the rest.

    Spaces, reward, end and options are those of `GameEnv`, and three more:

    - agent: the seat, by number or name. Default 0.
    - opponents: "equilibrium" (default); a joint action (N, d) in the game's units, whose row for
      the seat is ignored; or a learner's name, such as "adaptive".
    - opponent_options: a dict of options for that learner.

    Learning opponents go on learning across episodes, and start afresh at a reset with a seed.

    >>> env = SeatEnv("paper", agent="ev_3", opponents="adaptive")
    >>> _ = env.reset(seed=0)
    >>> env.step(np.zeros(4))[1] < 0
    True
    """

    metadata = dict(METADATA)  # noqa: RUF012

    def __init__(self, game: GameLike = "paper", **options: Any) -> None:
        self._seating = take_seat(game, options)
        self.stage, self.agent = self._seating.stage, self._seating.agent
        self.game, self.render_mode = self.stage.game, self.stage.render_mode
        self.action_space = self.stage.action_space(self.agent)
        self.observation_space = self.stage.view.space()
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        forked = self._begin_episode()
        if forked and seed is None:
            self.np_random = np.random.default_rng()
        if forked or seed is not None or not self._started:
            self._seating.restart([self.np_random])
        if seed is not None:
            self.stage.restart(np.ones(1, bool))
        self._seating.begin(np.ones(1, bool))
        self._started = True
        return self._seating.observe()[0], {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise out_of_turn(self._started)
        own = self.stage.read_action(action, self.agent)
        reward = self._seating.play(own[None], [self.np_random]).item()
        self._round += 1
        terminated, truncated = self.stage.ending(self._round)
        self._running = not (terminated or truncated)
        return self._seating.observe()[0], reward, terminated, truncated, {}

    def render(self, mode: str | None = None) -> Any:
        return self.stage.render(mode)

    def close(self) -> None:
        self._seating.close()
        self.stage.close()
