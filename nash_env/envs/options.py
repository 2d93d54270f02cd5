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

EnvClass = TypeVar("EnvClass", bound=type)
_DEFAULT_LEVELS = 5


# `with_options` appends this class's docstring to that of every environment, under its heading.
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
    - cost_noise: the standard deviation of the Gaussian noise on each reward. Default 0.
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
      about that many of its own last rewards, and of at least two. It is for RL, and misleads our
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
        """Check the options, and raise InputError for the first that is invalid."""
        require_known("action mode", [self.actions], MODES)
        as_count(self.max_cycles, "max_cycles")
        as_amount(self.cost_noise, "cost_noise")
        as_amount(self.reward_memory, "reward_memory")
        if self.render_mode is not None:
            check_render_mode(self.render_mode)
        for name in ("flat_state", "full_state"):
            value = getattr(self, name)
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {abridged(value)}.")
        if not isinstance(self.units, Mapping | None):
            raise InputError(f"units must be a dict by name, not {abridged(self.units)}.")
        self._check_levels()
        self._check_observation()

    def _check_levels(self) -> None:
        """Raise InputError if `levels` is set for continuous actions, is below 2, or is huge."""
        if self.levels is not None and self.actions != "discrete":
            raise InputError('levels is for discrete actions. Give actions="discrete" too.')
        requested = _DEFAULT_LEVELS if self.levels is None else self.levels
        levels = as_count(requested, "levels", minimum=2)
        if levels > np.iinfo(np.int64).max:
            raise InputError(f"levels must fit in 64 bits, which {levels:,} does not.")

    def _check_observation(self) -> None:
        """Raise InputError unless the option `observation` names only known extras, none twice.

        The extras are the optional parts of an observation: "number", "last_action" and
        "last_load".
        """
        names = self.extras
        if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
            raise InputError(f"observation must be a list of names, not {abridged(names)}.")
        require_known("observation", names, EXTRAS)
        if len(set(names)) < len(names):
            raise InputError(f"observation names something twice: {list(names)}. List each once.")

    @classmethod
    def from_keywords(
        cls, keywords: dict[str, Any], extra_keywords: Sequence[str] = ()
    ) -> "Options":
        """Return the options for a user's `keywords`, or raise InputError for an unknown keyword.

        `extra_keywords` are the names that the environment handles itself. They are used only to
        list the valid choices in an error.
        """
        if "num_envs" in keywords:
            raise InputError(
                "This environment is one copy, and takes no num_envs. For many, use "
                "nash_env.vector_env(num_envs=...)."
            )
        valid_names = ["game", *OPTION_NAMES, *extra_keywords]
        for name in keywords:
            if name not in valid_names:
                # TorchRL tries the keyword `frameskip`. It carries on without that keyword only if
                # the error has Python's own words for an unexpected keyword argument.
                advice = unknown_name("environment option", name, valid_names)
                raise UnknownKeywordError(
                    f"{advice} (Got an unexpected keyword argument {name!r}.)"
                )
        return cls(**keywords)

    @property
    def extras(self) -> Sequence[str]:
        """The names of the extra observations in `observation`, always as a sequence."""
        return [self.observation] if isinstance(self.observation, str) else self.observation or ()

    @property
    def discrete_levels(self) -> int:
        """The number of values in each coordinate of a discrete action, or 0 if continuous."""
        return int(self.levels or _DEFAULT_LEVELS) if self.actions == "discrete" else 0


#: The names of all the options, in order.
OPTION_NAMES = tuple(option.name for option in fields(Options))


def with_options(env_class: EnvClass) -> EnvClass:
    """Append the list of options to the docstring of `env_class` for `help`; return the class."""
    env_class.__doc__ = f"{inspect.getdoc(env_class)}\n\n{inspect.getdoc(Options)}"
    return env_class
