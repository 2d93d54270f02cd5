"""What all environments share: their options, how actions are read, and how a round is priced."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import InitVar, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from nash_env.envs.observing import EXTRAS, read_extras, side_by_side
from nash_env.envs.rendering import RENDER_MODES, Frame, Window, as_image, as_text
from nash_env.equilibrium.judging import Judge
from nash_env.errors import InputError, OrderError, require_known, unknown_name
from nash_env.games.catalogue import GameLike, make_game
from nash_env.games.posted.market import Market, view_of
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import Floats, abridged, as_amount, as_count, as_finite, as_floats
from nash_env.numerics.standardising import Standardiser
from nash_env.observation import View
from nash_env.sets.scaling import Scaling, is_normalized
from nash_env.sets.stacking import pad
from nash_env.system.memory import require_memory

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 4}
#: While a comparison hosts someone's training loop, it is told of every stage that is played on.
REFEREE: ContextVar[Callable[["Stage"], None] | None] = ContextVar("referee", default=None)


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
        observation: any of "number" (one-hot), "last_action" and "last_load" (the mean of all
            last actions), in that list's order, after any announced price.
        flat_state: whether `state()` is a float32 vector.
        reward_memory: if above 0, each agent's reward is standardised by the mean and the spread of
            about so many of its own last ones.

    Attributes:
        last: the last joint actions in the game's units, (copies, N, d); at first, the centre.
        priced: the same, which no reset clears.
        rounds_played: over all episodes.
        market: each copy's day and tolls. They run on across episodes.
        seat: the one agent that the caller plays, or None if it plays them all.
    """

    source: InitVar[GameLike]
    n_agents: int | None = None
    game_seed: int | None = None
    actions: str = "normalized"
    max_cycles: int = 100
    cost_noise: float = 0.0
    render_mode: str | None = None
    observation: str | Sequence[str] | None = None
    flat_state: bool = False
    reward_memory: float = 0.0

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
        self.extras = read_extras(self.observation)
        self.reward_memory = as_amount(self.reward_memory, "reward_memory")
        self.set_copies(1)
        if not isinstance(self.flat_state, bool):
            raise InputError(f"flat_state must be true or false, not {abridged(self.flat_state)}.")
        if "number" in self.extras:
            require_memory(20 * self.game.n_agents**2, "Showing each agent its number")
        extra = sum(EXTRAS[name](self.last).shape[-1] for name in self.extras)
        self.view = View(view_of(self.game).price, extra)
        self._window = Window()

    @classmethod
    def of(cls, game: GameLike, options: dict[str, Any], also: Sequence[str] = ()) -> "Stage":
        """From an environment's keywords; `also` names those that the environment took itself."""
        known = ["game", *(option.name for option in fields(cls)), *also]
        require_known("environment option", options, known)
        return cls(game, **options)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.game)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling(self.game.sets)

    def set_copies(self, copies: int) -> None:
        self.market = Market([self.game] * copies)
        self._scale = Standardiser(
            (copies, self.game.n_agents * bool(self.reward_memory)), self.reward_memory
        )

    def restart(self, copies: NDArray[np.bool_]) -> None:
        """What a reset with a seed does: the first day, no toll, and no rewards remembered."""
        self.market.restart(copies)
        self._scale.count = self._scale.count * ~copies[:, None]

    def rewards(self, costs: Floats, told: NDArray[np.bool_] | bool = True) -> Floats:
        """For costs (copies, N), of which the agents that are `told` learn."""
        if not self.reward_memory:
            return -costs
        self._scale.add(-costs, told)
        return self._scale(-costs)

    def observe(self) -> Floats:
        """Each copy's observations for the coming round, (copies, N, k)."""
        parts = [self.market.announced] if self.view.price else []
        parts += [EXTRAS[name](self.last) for name in self.extras]
        shape = len(self.market.rounds), self.game.n_agents
        return side_by_side(parts, *shape) if parts else np.ones((*shape, self.view.size))

    def action_space(self, agent: int) -> Box:
        """A new space for one agent."""
        if self.normalized:
            return Box(-1, 1, (self.game.dimensions[agent],), np.float32)
        own = self.game.action_sets[agent]
        return Box(own.low.copy(), own.high.copy(), dtype=np.float64)

    def read_action(self, action: ArrayLike, agent: int, lead: tuple[int, ...] = ()) -> Floats:
        """One agent's action as a checked copy, of shape (*lead, d)."""
        name, shape = self.game.agent_name(agent), (*lead, self.game.dimensions[agent])
        values, sets = as_floats(action, f"The action of {name}"), self.game.sets
        if not self.normalized and np.isnan(values).any():
            for k in np.flatnonzero((sets.low == sets.high)[agent, : shape[-1]])[:1]:
                raise InputError(
                    f"The action of {name} is NaN, and its coordinate {k} has low == high. SAC and "
                    'TD3 divide by that width when they rescale. Use actions="normalized".'
                )
        as_finite(values, f"The action of {name}")
        if values.shape != shape and not (shape[-1] == 1 and values.shape == lead):
            raise InputError(f"The action of {name} must have shape {shape}, not {values.shape}.")
        return values.reshape(shape).copy()

    def read_actions(self, actions: Mapping[str, ArrayLike], names: Sequence[str]) -> Floats:
        """The joint action. It is checked as a whole, and agent by agent only to name a fault."""
        try:
            joint = np.array([actions[name] for name in names])
            whole = len(actions) == len(joint) and joint.shape == self.game.sets.shape
            if (
                whole
                and not self.game.ragged
                and joint.dtype.kind == "f"
                and np.isfinite(joint).all()
            ):
                return joint
        except (LookupError, ValueError, TypeError, RuntimeError):
            pass
        if not isinstance(actions, Mapping):
            raise InputError(
                f"step takes a dict of actions by agent, not {type(actions).__name__}."
            )
        if missing := [name for name in names if name not in actions]:
            raise InputError(
                f"The action of {missing[0]} is missing. Every agent acts in each step."
            )
        if extra := actions.keys() - set(names):
            raise InputError(
                f"There is no agent {extra.pop()!r}. Give actions for env.agents only."
            )
        return pad([self.read_action(actions[name], i) for i, name in enumerate(names)])

    def in_units(self, joint: Floats) -> Floats:
        """Submitted joint actions as they are priced."""
        return self.scaling.to_physical(joint) if self.normalized else joint.astype(np.float64)

    def bills(self, joint: Floats, generators: Sequence[np.random.Generator]) -> Floats:
        """The noisy costs (copies, N) of one joint action for each copy, in the game's units."""
        if (referee := REFEREE.get()) is not None:
            referee(self)
        costs = self.market.bills(joint)
        if not math.isfinite(costs.sum()):
            copy, agent, _ = np.unravel_index(np.argmax(np.abs(joint)), joint.shape)
            raise InputError(
                f"The action of {self.game.agent_name(int(agent))} is too large to be priced: "
                f"{abridged(joint[copy, agent])}. Keep it near its action space."
            )
        if self.cost_noise:
            noise = np.array([rng.standard_normal(costs.shape[1]) for rng in generators])
            costs += self.cost_noise * noise
        return costs

    def play(self, joint: Floats, generators: Sequence[np.random.Generator]) -> Floats:
        """`bills`, and go on to the next round."""
        costs = self.bills(joint, generators)
        self.market.advance(joint)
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
        game = self.game
        if isinstance(game, Season):
            game = game.day(game.day_of(max(self.market.rounds[copy] - 1, 0)))
        match mode or self.render_mode:
            case None:
                return None
            case "ansi":
                return as_text(game.plain, joint)
            case "rgb_array":
                return as_image(game.plain, joint)
            case "human":
                self._window.show(game.plain, joint)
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
