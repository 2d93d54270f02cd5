"""The other agents at a single seat's table: at equilibrium, at a fixed profile, or learning."""

from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nash_env.envs.stage import Stage
from nash_env.errors import InputError
from nash_env.games.base import JointAction
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import Floats, as_count
from nash_env.observation import Observation, View, observations
from nash_env.sets.scaling import Scaling
from nash_env.sets.stacking import Roster

SEAT_OPTIONS = ("agent", "opponents", "opponent_options")


class Players(Protocol):
    """Learning opponents: actions are (copies, N - 1, d) and costs (copies, N - 1, 1)."""

    def look(self, observations: Floats) -> None: ...
    def propose(self) -> Floats: ...
    def advance(self, costs: Floats) -> None: ...
    def close(self) -> None: ...


class Seating:
    """One agent's seat, in one or more copies of a game. See `SeatEnv` for the arguments."""

    def __init__(
        self,
        stage: Stage,
        agent: int | str = 0,
        opponents: str | type | JointAction = "equilibrium",
        opponent_options: Mapping[str, Any] | None = None,
    ) -> None:
        game, names, self.stage = stage.game, stage.game.agent_names, stage
        name = agent if isinstance(agent, str) else game.agent_name(as_count(agent, "agent", 0))
        if name not in names:
            raise InputError(f"Unknown agent {name!r}. This game has {names[0]} to {names[-1]}.")
        self.agent = stage.seat = names.index(name)
        self._own = (slice(None), self.agent, slice(game.dimensions[self.agent]))
        self._others = np.delete(np.arange(game.n_agents), self.agent)
        self._scaling = Scaling(game.action_sets[self.agent])
        self._learner, self._options = None, dict(opponent_options or {})
        self._players: Players | None = None
        self._proposed: Floats | None = None
        self._by_day = False
        if not isinstance(opponents, str | type):
            self._profile = self._fixed(opponents)
        elif opponents == "equilibrium":
            self._profile, self._by_day = stage.judge.solution().actions, isinstance(game, Season)
        else:
            self._profile = game.sets.centre
            self._learner = opponents if self._others.size else None
            self.restart([np.random.default_rng(0)])  # so that a wrong name is refused now
        if self._options and self._learner is None:
            raise InputError("opponent_options are for opponents that learn. Name a learner.")
        stage.last = self._profile[None]

    def _fixed(self, profile: JointAction) -> Floats:
        game = self.stage.game
        joint = game.joint(profile).copy()
        if joint.ndim != 2:
            raise InputError(f"opponents must be one joint action, not shape {joint.shape}.")
        nearest = game.project(joint)
        far = np.abs(nearest - joint).max(-1) > 1e-6 * np.abs(game.sets.high - game.sets.low).max()
        if (outside := self._others[far[self._others]]).size:
            raise InputError(
                f"The fixed action of {game.agent_name(outside[0])} is not in its set. Give the "
                "profile in the game's units, or pass it through game.project."
            )
        return nearest

    @property
    def learning(self) -> bool:
        return self._learner is not None

    def restart(self, generators: Sequence[np.random.Generator]) -> None:
        """Put fresh opponents at each copy's table, if they are the kind that learns."""
        if self._learner is None:
            return
        game = self.stage.game
        roster = Roster([game.action_sets[other] for other in self._others.tolist()])
        # nash_agents builds on this package, so it is found as a plugin and never imported.
        (plugin, *_) = entry_points(group="nash_env.opponents")
        seeds = [int(rng.integers(2**62)) for rng in generators]
        self.close()
        self._players = plugin.load()(
            self._learner,
            self._options,
            roster,
            seeds,
            self._others,
            game.sets.shape,
            View(self.stage.view.price),
        )
        self._proposed = None

    def begin(self, copies: NDArray[np.bool_]) -> None:
        """In a new episode of these copies, no observation tells of the last one's actions."""
        if self.stage.extras:
            self.stage.last = np.where(copies[:, None, None], self._profile, self.stage.last)

    def observe(self) -> Observation:
        """The seat's observations, (copies, k)."""
        if self.stage.view.constant:
            return observations(len(self.stage.market.rounds))
        return self.stage.observe()[:, self.agent].astype(np.float32)

    def play(self, actions: ArrayLike, generators: Sequence[np.random.Generator]) -> Floats:
        """The seat's rewards (copies,) for its checked actions (copies, d)."""
        joint, own = np.repeat(self._profile[None], len(generators), 0), np.asarray(actions)
        if self._by_day:
            joint[:] = [
                self.stage.judge.solution(t).actions for t in self.stage.market.rounds.tolist()
            ]
        joint[self._own] = self._scaling.to_physical(own) if self.stage.normalized else own
        if self._players is not None:
            if self._proposed is None:  # kept if pricing fails, so that a retry draws nothing
                if size := self.stage.view.price:
                    self._players.look(self.stage.observe()[:, self._others, :size])
                self._proposed = self._players.propose()
            joint[:, self._others, : self._proposed.shape[-1]] = self._proposed
        costs = self.stage.play(joint, generators)
        if self._players is not None:
            self._players.advance(costs[:, self._others, None])
            self._proposed = None
        return self.stage.rewards(costs)[:, self.agent]

    def close(self) -> None:
        if self._players is not None:
            self._players.close()


def take_seat(game: Any, options: dict[str, Any]) -> Seating:
    """From the keywords of a seat environment."""
    own = {name: options.pop(name) for name in SEAT_OPTIONS if name in options}
    return Seating(Stage.of(game, options, SEAT_OPTIONS), **own)
