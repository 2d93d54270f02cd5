"""The Gymnasium environment in which the user plays one agent, the seat, against opponents."""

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
      Such a policy is a team, a policy from `nash_bench.load_policy`, or a function from all
      agents' observations (copies, agents, size) to their normalized actions. A `DynamicGame` has
      no known equilibrium, so there the opponents play the centre of their set by default.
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
        """Build an environment in which the caller plays one agent of `game`.

        The keyword `options` are `agent` (which one, by number or name), `opponents` (how the
        others play), `opponent_options` (for opponents that learn), and those that `Options` lists.
        """
        self._build(game, options, extra_keywords=SEAT_OPTIONS)
        self.action_space = self.codec.space(0)
        self.observation_space = self.world.view.space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, and return the seat's observation and an empty info dict.

        A `seed` also restarts the noise, the days, the tolls and any learning opponents.
        `options={"day": k}` goes to the start of day k.
        """
        super().reset(seed=seed)
        self._reset({} if seed is None else {0: seed}, self.world.all_copies, options)
        return self._observe()[0, 0], {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one step with the seat's `action` against the opponents.

        Return the observation, the reward, terminated, truncated and an empty info dict.
        """
        self._require_running()
        checked_action = self.codec.read(action, 0, self.game.agent_name(self.agent))
        reward, ending = self._play(checked_action[None, None])
        self._running = not ending
        terminated = bool(ending and ending.terminated[0])
        truncated = bool(ending and ending.truncated[0])
        return self._observe()[0, 0], reward.item(), terminated, truncated, {}

    def render(self, mode: str | None = None) -> Any:
        """Render the last joint action in `mode`, by default `render_mode`.

        Return text for "ansi", an image for "rgb_array", and otherwise None.
        """
        return self._render_frame(mode)

    def close(self) -> None:
        """Close any render window, and release what any learning opponents hold."""
        self._close()
