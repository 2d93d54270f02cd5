"""One agent's seat as a Gymnasium environment."""

from typing import Any

import gymnasium
from numpy.typing import ArrayLike

from nash_env.catalogue import GameLike
from nash_env.envs.base import METADATA, SEAT_OPTIONS, WorldEnv
from nash_env.envs.options import with_options
from nash_env.observation import Observation


@with_options
class SeatEnv(WorldEnv, gymnasium.Env[Observation, ArrayLike]):
    """One agent plays, and the environment plays the rest.

    Spaces, reward and end are those of `parallel_env`. It has three options of its own:

    - agent: the seat, by number or name. Default 0.
    - opponents: "equilibrium" (default); a joint action (N, d) in the game's units, whose row for
      the seat is ignored; a learner's name, such as "adaptive"; or a policy that learns no more.
      That is a team, one from `nash_bench.load_policy`, or a function from all agents'
      observations (B, N, k) to their normalized actions. A `DynamicGame` has no known equilibrium,
      so there they play the centre of their set by default.
    - opponent_options: a dict of options for that learner.

    Learning opponents go on learning across episodes, and start afresh at a reset with a seed.

    >>> env = SeatEnv("paper", agent="ev_3", opponents="adaptive")
    >>> _ = env.reset(seed=0)
    >>> env.step([0, 0, 0, 0])[1] < 0
    True
    """

    metadata = dict(METADATA)  # noqa: RUF012
    agent = property(lambda self: self.seat, doc="The number of the agent that you play.")

    def __init__(self, game: GameLike = "paper", **options: Any) -> None:
        self._open(game, options, also=SEAT_OPTIONS)
        self.action_space, self.observation_space = self.codec.space(0), self.world.view.space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._reset({} if seed is None else {0: seed}, self.world.everyone, options)
        return self._observe()[0, 0], {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._require_running()
        own = self.codec.read(action, 0, self.game.agent_name(self.agent))
        reward, ending = self._play(own[None, None])
        self._running = not ending
        terminated = bool(ending and ending.terminated[0])
        truncated = bool(ending and ending.truncated[0])
        return self._observe()[0, 0], reward.item(), terminated, truncated, {}

    def render(self, mode: str | None = None) -> Any:
        return self._frame(mode)

    def close(self) -> None:
        self._close()
