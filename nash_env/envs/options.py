"""The keywords that every environment takes."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from nash_env.core.codec import MODES
from nash_env.core.repeated import EXTRAS
from nash_env.envs.rendering import check_render_mode
from nash_env.errors import InputError, UnknownKeywordError, require_known, unknown_name
from nash_env.numerics.arrays import abridged, as_amount, as_count

Form = TypeVar("Form", bound=type)
_LEVELS = 5


@dataclass(frozen=True)
class Options:
    """Options:

    - game: a game, a built-in name, a game file, or "module:function". Default "paper".
    - n_agents, game_seed: the size and the draw, for games that come in several. A vector also
      takes a list of draws, one for each copy.
    - actions: "normalized" (default), where an action in [-1, 1], or outside it, is scaled to the
      agent's bounds and projected onto its set; "physical", where it is float64 in the game's
      units and is billed exactly as submitted; or "discrete".
    - levels: for discrete actions, how many evenly spaced normalized values a coordinate has.
      Default 5. The space is one `Discrete` up to 10,000 choices, with the last coordinate counting
      fastest, and `MultiDiscrete` beyond. `step` takes either form.
    - max_cycles: rounds in an episode, which ends by truncation; 1 ends by termination. Default
      100. In a game with state it counts steps, and is one whole episode by default.
    - cost_noise: the deviation of the Gaussian noise on each reward. Default 0.
    - render_mode: None, "ansi", "rgb_array" or "human".
    - observation: any of "number" (one-hot), "last_action" and "last_load" (the mean of all last
      actions), in that list's order, after any announced price. The last two are in the game's
      units, and are refused in a game with state.
    - flat_state: whether `state()` is a float32 vector.
    - full_state: whether `state()` is one vector of all that the next step depends on. By default
      it is the last joint action alone.
    - units: on nights, a dict of the constants that scale an observation, such as another
      environment's `units`. By default they are typical sizes of the pool's own stays and prices.
    - reward_memory: if above 0, each agent's reward is standardised by the mean and the spread of
      about so many of its own last ones, and of at least two. It is for RL, and misleads our
      other learners.

    Only max_cycles, cost_noise and render_mode can be set once the environment is made.
    """

    n_agents: int | None = None
    game_seed: Any = None
    actions: str = "normalized"
    max_cycles: int = 100
    cost_noise: float = 0.0
    render_mode: str | None = None
    observation: str | Sequence[str] | None = None
    flat_state: bool = False
    reward_memory: float = 0.0
    levels: int | None = None
    full_state: bool = False
    units: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        require_known("action mode", [self.actions], MODES)
        as_count(self.max_cycles, "max_cycles")
        as_amount(self.cost_noise, "cost_noise")
        as_amount(self.reward_memory, "reward_memory")
        if self.render_mode is not None:
            check_render_mode(self.render_mode)
        for name in ("flat_state", "full_state"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {abridged(value)}.")
        if not isinstance(self.units, Mapping | None):
            raise InputError(f"units must be a dict by name, not {abridged(self.units)}.")
        if self.levels is not None and self.actions != "discrete":
            raise InputError('levels is for discrete actions. Give actions="discrete" too.')
        levels = as_count(_LEVELS if self.levels is None else self.levels, "levels", least=2)
        if levels > np.iinfo(np.int64).max:
            raise InputError(f"levels must fit in 64 bits, which {levels:,} does not.")
        names = self.extras
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise InputError(f"observation must be a list of names, not {abridged(names)}.")
        require_known("observation", names, EXTRAS)
        if len(set(names)) < len(names):
            raise InputError(f"observation names something twice: {list(names)}.")

    @classmethod
    def of(cls, given: dict[str, Any], also: Sequence[str] = ()) -> "Options":
        """`also` names the keywords that the environment took itself."""
        if "num_envs" in given:
            raise InputError("This is one copy. For many, use nash_env.vector_env(num_envs=...).")
        known = ["game", *NAMES, *also]
        for name in given:
            if name not in known:
                # TorchRL tries `frameskip`, and goes on without it if it finds Python's own words.
                advice = unknown_name("environment option", name, known)
                raise UnknownKeywordError(
                    f"{advice} (Got an unexpected keyword argument {name!r}.)"
                )
        return cls(**given)

    @property
    def extras(self) -> Sequence[str]:
        return [self.observation] if isinstance(self.observation, str) else self.observation or ()

    @property
    def grid(self) -> int:
        """The levels in force, or 0 for continuous actions."""
        return int(self.levels or _LEVELS) * (self.actions == "discrete")


NAMES = tuple(option.name for option in fields(Options))


def with_options(form: Form) -> Form:
    """Let `help` on an environment list them."""
    form.__doc__ = f"{inspect.getdoc(form)}\n\n{inspect.getdoc(Options)}"
    return form
