"""What all environments share: their options, how actions are read, and how a round is priced."""

import math
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from nash_env.envs.rendering import RENDER_MODES, Frame, Window, as_image, as_text
from nash_env.errors import InputError, OrderError, require_known, unknown_name
from nash_env.games.catalogue import GameLike, make_game
from nash_env.numerics.arrays import Floats, abridged, as_amount, as_count, as_finite
from nash_env.observation import View
from nash_env.sets.scaling import Scaling, is_normalized

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 4}


@dataclass(eq=False)
class Stage:
    """A game, set up to be played round after round.

    Args:
        source: a game, a built-in name, a game file, or "module:function".
        n_agents, game_seed: the size and the draw, for games that come in several.
        actions: "normalized", where an action in [-1, 1] is scaled to the agent's bounds and
            projected onto its set; or "physical", where it is priced exactly as submitted.
        max_cycles: rounds in an episode, which ends by truncation; 1 ends by termination.
        cost_noise: the deviation of the Gaussian noise on each reward.
        render_mode: None, "ansi", "rgb_array" or "human".

    Attributes:
        last: the last joint actions in the game's units, (copies, N, d); at first, the centre.
        priced: the same, which no reset clears.
        rounds_played: over all episodes.
        seat: the one agent that the caller plays, or None if it plays them all.
    """

    source: InitVar[GameLike]
    n_agents: int | None = None
    game_seed: int | None = None
    actions: str = "normalized"
    max_cycles: int = 100
    cost_noise: float = 0.0
    render_mode: str | None = None

    def __post_init__(self, source: GameLike) -> None:
        self.normalized = is_normalized(self.actions)
        self.max_cycles = as_count(self.max_cycles, "max_cycles")
        self.cost_noise = as_amount(self.cost_noise, "cost_noise")
        if self.render_mode not in (None, *RENDER_MODES):
            raise unknown_name("render mode", self.render_mode, RENDER_MODES)
        self.game = make_game(source, self.n_agents, self.game_seed)
        self.last, self.rounds_played = self.game.sets.centre[None], 0
        self.priced = self.last
        self.seat: int | None = None
        self.view = View()
        self._window = Window()

    @classmethod
    def of(cls, game: GameLike, options: dict[str, Any], also: Sequence[str] = ()) -> "Stage":
        """From an environment's keywords; `also` names those that the environment took itself."""
        known = ["game", *(option.name for option in fields(cls)), *also]
        require_known("environment option", options, known)
        return cls(game, **options)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling(self.game.sets)

    def action_space(self, agent: int) -> Box:
        """A new space for one agent."""
        if self.normalized:
            return Box(-1, 1, (self.game.dimensions[agent],), np.float32)
        own = self.game.action_sets[agent]
        return Box(own.low.copy(), own.high.copy(), dtype=np.float64)

    def read_action(self, action: ArrayLike, agent: int, lead: tuple[int, ...] = ()) -> Floats:
        """One agent's action as a checked copy, of shape (*lead, d)."""
        name, shape = self.game.agent_name(agent), (*lead, self.game.dimensions[agent])
        values = as_finite(action, f"The action of {name}")
        if values.shape != shape and not (shape[-1] == 1 and values.shape == lead):
            raise InputError(f"The action of {name} must have shape {shape}, not {values.shape}.")
        return values.reshape(shape).copy()

    def play(self, joint: Floats, generators: Sequence[np.random.Generator]) -> Floats:
        """The noisy costs (copies, N) of one joint action for each copy, in the game's units."""
        costs = self.game.price(joint)
        if not math.isfinite(costs.sum()):
            copy, agent, _ = np.unravel_index(np.argmax(np.abs(joint)), joint.shape)
            raise InputError(
                f"The action of {self.game.agent_name(int(agent))} is too large to be priced: "
                f"{abridged(joint[copy, agent])}. Keep it near its action space."
            )
        if self.cost_noise:
            noise = np.array([rng.standard_normal(costs.shape[1]) for rng in generators])
            costs += self.cost_noise * noise
        self.last = self.priced = joint
        self.rounds_played += 1
        if self.render_mode == "human":
            self.render()
        return costs

    def ending(self, rounds: Any) -> tuple[Any, Any]:
        """Whether an episode is terminated, and whether truncated, after `rounds` rounds."""
        over = rounds >= self.max_cycles
        return over & (self.max_cycles == 1), over & (self.max_cycles != 1)

    def render(self, mode: str | None = None, copy: int = 0) -> Frame:
        """The last round as text, as an image, or in a window; nothing if no mode is set."""
        joint = self.last[min(copy, len(self.last) - 1)]
        match mode or self.render_mode:
            case None:
                return None
            case "ansi":
                return as_text(self.game, joint)
            case "rgb_array":
                return as_image(self.game, joint)
            case "human":
                self._window.show(self.game, joint)
                return None
            case other:
                raise unknown_name("render mode", other, RENDER_MODES)

    def close(self) -> None:
        self._window.close()


def out_of_turn(started: bool) -> OrderError:
    """The error for a `step` outside an episode."""
    when = "after the episode ended" if started else "before the first episode"
    return OrderError(f"step() was called {when}. Call reset() first.")


def stage_of(env: Any) -> Stage:
    """The stage under any wrappers of one of our environments."""
    stage = getattr(getattr(env, "unwrapped", env), "stage", None)
    if not isinstance(stage, Stage):
        raise InputError(f"Expected an environment from nash_env, not {type(env).__name__}.")
    return stage
