"""Finding learners by name, and building them.

A new learner is one file in `learners` and one line in `LEARNERS`.
"""

import inspect
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from nash_agents.learners.adaptive import Adaptive
from nash_agents.learners.barrier import Barrier
from nash_agents.learners.base import Learner, Seats
from nash_agents.learners.baselines import A2C, IA2C, IPPO, ISAC, ITD3, PPO, SAC, TD3
from nash_agents.learners.cala import CALA
from nash_agents.learners.chargers import Arrival, Cheapest, SoftCheapest
from nash_agents.learners.extremum import Extremum
from nash_agents.learners.floors import Flat, Uniform
from nash_agents.learners.mpc import MPC
from nash_agents.learners.nightly import PLANS_NIGHTS_ADVICE, Nightly
from nash_agents.learners.orthogonal import Orthogonal
from nash_agents.learners.planner import Planner
from nash_agents.learners.regularized import Regularized
from nash_agents.learners.residual import Residual
from nash_agents.learners.responsive import Responsive
from nash_agents.learners.sphere import Sphere
from nash_agents.learners.two_point import TwoPoint
from nash_agents.learners.users_policy import PolicyAdapter
from nash_agents.streams import Streams
from nash_env.errors import InputError, unknown_name
from nash_env.nights.observation import NightView
from nash_env.numerics.arrays import as_finite
from nash_env.observation import CONSTANT, View
from nash_env.sets import ActionSet
from nash_env.sets.boxes import CutBox
from nash_env.sets.stacking import AgentSets, stack
from nash_env.system.importing import import_named, is_import_name
from nash_env.system.memory import refuse_if_out_of_memory, require_memory

#: The winners of the search in scripts/tune.py, which writes this file.
TUNED_FILE = Path(__file__).with_name("tuned.json")
_TUNED = json.loads(TUNED_FILE.read_text())


@dataclass(frozen=True)
class Recipe:
    """How to build a learner: its class, and the options that its name stands for.

    Attributes:
        rule: the subclass of `Learner` to build.
        summary: one line about the learner, for lists.
        options: the learner's options by name.
        code: a user's class that is no `Learner`, which `rule` then only adapts; otherwise None.
        with_state: the options to use instead in a game with state, or None to use `options`.
        chosen: the names of the options that a user has set.
    """

    rule: type[Learner]
    summary: str
    options: Mapping[str, Any] = field(default_factory=dict)
    code: type | None = None
    with_state: Mapping[str, Any] | None = None
    chosen: frozenset[str] = frozenset()

    def with_options(self, options: Mapping[str, Any]) -> "Recipe":
        """Return a copy of this recipe in which a user's `options` override its own.

        Raises InputError for a name that the learner lacks. An `Adapter` takes any name here.
        """
        changed = replace(
            self, options={**self.options, **options}, chosen=self.chosen.union(options)
        )
        self.rule.arguments(changed.options)  # This checks the options' names.
        if self.with_state is None:
            return changed
        return replace(changed, with_state={**self.with_state, **options})

    def options_for(self, view: View) -> Mapping[str, Any]:
        """Return the learner's options for a game whose observations are laid out as `view`.

        If that shows a state, and the recipe has separate options `with_state`, those are returned.
        """
        return self.with_state if view.has_state and self.with_state is not None else self.options

    def plans_nights(self, view: View) -> bool:
        """Return whether the learner would choose each night's whole charging profile at once.

        It would if the observations' layout `view` is that of nights, unless it sets `by_period`.
        """
        by_period = self.rule.by_period or getattr(self.code, "by_period", False)
        return isinstance(view, NightView) and not by_period

    def can_play(self, view: View) -> bool:
        """Return whether the learner can play a game whose observations follow `view`."""
        if self.rule.needs_nights:
            return isinstance(view, NightView)
        if not view.has_state or self.plans_nights(view):
            return True
        rule = self.rule
        reads_any_observation = rule.by_period or (rule.observes and not rule.expects_price)
        return reads_any_observation or self.code is not None or not rule.learns

    @refuse_if_out_of_memory("This learner, with these options,")
    def build(
        self,
        rosters: Sequence[AgentSets],
        generators: Sequence[np.random.Generator],
        seats: Seats,
        view: View = CONSTANT,
    ) -> Learner:
        """Return a new batched learner, or raise InputError if it cannot play this game.

        Every learner is built here. One that plans whole nights is wrapped in `Nightly`.

        Args:
            rosters: for each seed, the action sets of the agents that the learner plays.
            generators: for each seed, the source of its random numbers.
            seats: those agents' numbers, and the size of the whole game.
            view: the layout of the observations.
        """
        n_agents, dimension = rosters[0].stacked.shape
        self.require_memory(len(rosters) * n_agents, dimension, view)
        sets = stack([roster.stacked for roster in rosters])
        random = Streams(generators, rosters)

        if self.plans_nights(view):
            if self.code and not hasattr(self.code, "by_period"):
                warnings.warn(
                    f"{PLANS_NIGHTS_ADVICE} To plan whole nights without this warning, give it "
                    "by_period = False.",
                    stacklevel=2,
                )
            make = partial(self._construct, replace(seats, max_dimension=view.steps))
            sees_prices = self.rule.observes or self.code is not None
            return Nightly(
                sets, random, view=cast(NightView, view), build_rule=make, shows_prices=sees_prices
            )

        self._require_playable(sets, view)
        return self._construct(seats, sets, random, view)

    def _require_playable(self, sets: ActionSet, view: View) -> None:
        """Raise InputError unless the learner can play these action `sets` and observations.

        `view` is the layout of the observations. A charging rule, for example, needs charging sets.
        """
        if self.rule.charges and (not isinstance(sets, CutBox) or sets.has_box):
            raise InputError(
                f"{self.rule.__name__} fills a car's need, so it plays only charging games. For "
                "this game, use another learner, such as flat."
            )
        if self.rule.needs_nights and not self.can_play(view):
            raise InputError(
                f"{self.rule.__name__} replans a night period by period, so it plays only games of "
                "nights, and must be built for their environment, as by make_policies. In a game "
                "that repeats, use planner."
            )
        if not self.can_play(view):
            raise InputError(
                f"{self.rule.__name__} learns one action for a game that repeats, and cannot "
                "answer a state. Use an RL baseline such as ippo, or a Learner that sets "
                "observes = True."
            )

    def _construct(self, seats: Seats, sets: ActionSet, random: Streams, view: View) -> Learner:
        """Return a new instance of the learner's class, with this recipe's options.

        It plays the agents in `seats`, whose action sets are `sets`, draws from `random`, and gets
        observations laid out as `view`. An option `start` for the whole game is cut down to those
        agents' rows. Warns of a user's option that has no effect.
        """
        self._warn_of_options_that_a_default_switches_off(view)
        arguments = self.rule.arguments(self.options_for(view))
        if self.code:
            arguments["policy"] = self.code

        start = arguments.get("start", "")
        if not isinstance(start, str):
            start_array = as_finite(start, "start")
            if start_array.shape == (seats.n_agents, seats.max_dimension):
                arguments["start"] = start_array[seats.index, : sets.dimension]

        # A user's __init__ need not accept a view, as long as its games show nothing.
        if not view.constant:
            arguments["view"] = view
        return self.rule(sets, random, seats if self.rule.needs_seats else None, **arguments)

    def _warn_of_options_that_a_default_switches_off(self, view: View) -> None:
        """Warn of each option that a user set and that one of the recipe's defaults disables.

        The defaults are those for a game whose observations are laid out as `view`.
        """
        options = self.options_for(view)
        for name, cause in self.rule.ineffective_options(options).items():
            if name in self.chosen and cause not in self.chosen:
                warnings.warn(
                    f"{name} has no effect, since this learner's tuned {cause} is "
                    f"{options[cause]}. Set {cause} too, or leave {name} out.",
                    stacklevel=2,
                )

    def footprint(self, dimension: int, view: View) -> tuple[float, float]:
        """Estimate the seconds for a round, and the bytes of memory, that one agent takes.

        `dimension` is the length of the agent's action, and `view` the layout of its observation.
        """
        if self.plans_nights(view):
            return self.rule.footprint(self.options, view.steps, View(view.price))
        step_seconds, n_bytes = self.rule.footprint(self.options_for(view), dimension, view)
        return view.steps * step_seconds, n_bytes

    def require_memory(self, n_agents: int, dimension: int, view: View) -> None:
        """Raise InputError if this learner would not fit in memory for `n_agents` agents.

        Each has an action of length `dimension`, and observations laid out as `view`.
        """
        name = (self.code or self.rule).__name__
        _, bytes_per_agent = self.footprint(dimension, view)
        require_memory(
            n_agents * bytes_per_agent, f"{name} for {n_agents:,} agents, with these options,"
        )


def _tuned_rl(rule: type[Learner], summary: str, algorithm: str) -> Recipe:
    """Return a recipe for the RL learner `rule`, with the one-line description `summary`.

    Its options are those that tuned.json holds for `algorithm`, such as "ppo": one set for repeated
    games, and one, tuned on nights, for games with state.
    """
    return Recipe(rule, summary, _TUNED[algorithm], with_state=_TUNED[f"{algorithm} on nights"])


LEARNERS: dict[str, Recipe] = {
    "adaptive": Recipe(Adaptive, "ours: regression on small probes, with nothing to tune"),
    "orthogonal": Recipe(Orthogonal, "ours: Hadamard probes that cancel, for high precision"),
    "responsive": Recipe(Responsive, "ours: a strategy that answers to an announced price"),
    "planner": Recipe(Planner, "ours: the best reply to a fitted model of its own bill"),
    "mpc": Recipe(MPC, "ours: forecasts and replans in each period of a night"),
    "cala": Recipe(CALA, "Tatarenko and Kamgarpour 2017, as printed"),
    "cala-tuned": Recipe(CALA, "the same rule, schedules searched", _TUNED["cala-tuned"]),
    "regularized": Recipe(Regularized, "Tatarenko and Kamgarpour 2020", _TUNED["regularized"]),
    "sphere": Recipe(Sphere, "Bravo, Leslie and Mertikopoulos 2018", _TUNED["sphere"]),
    "barrier": Recipe(Barrier, "Ba, Lin, Zhang and Zhou 2021", _TUNED["barrier"]),
    "residual": Recipe(Residual, "Huang and Hu 2023", _TUNED["residual"]),
    "two-point": Recipe(TwoPoint, "Tatarenko and Kamgarpour 2022", _TUNED["two-point"]),
    "extremum": Recipe(Extremum, "Frihauf, Krstić and Başar 2012", _TUNED["extremum"]),
    "ppo": _tuned_rl(PPO, "independent PPO, tuned", "ppo"),
    "a2c": _tuned_rl(A2C, "independent A2C, tuned", "a2c"),
    "sac": _tuned_rl(SAC, "independent SAC, tuned", "sac"),
    "td3": _tuned_rl(TD3, "independent TD3, tuned", "td3"),
    "ippo": _tuned_rl(IPPO, "ppo, batched", "ppo"),
    "ia2c": _tuned_rl(IA2C, "a2c, batched", "a2c"),
    "isac": _tuned_rl(ISAC, "sac, batched", "sac"),
    "itd3": _tuned_rl(ITD3, "td3, batched", "td3"),
    "ppo-default": Recipe(PPO, "independent PPO, library settings"),
    "a2c-default": Recipe(A2C, "independent A2C, library settings"),
    "sac-default": Recipe(SAC, "independent SAC, library settings"),
    "td3-default": Recipe(TD3, "independent TD3, library settings"),
    "ippo-default": Recipe(IPPO, "ppo-default, batched"),
    "ia2c-default": Recipe(IA2C, "a2c-default, batched"),
    "isac-default": Recipe(ISAC, "sac-default, batched"),
    "itd3-default": Recipe(ITD3, "td3-default, batched"),
    "arrival": Recipe(Arrival, "rule: full power from the moment of plugging in"),
    "cheapest": Recipe(Cheapest, "rule: fills the cheapest announced periods"),
    "soft-cheapest": Recipe(SoftCheapest, "rule: leans toward cheap periods, by one constant"),
    "flat": Recipe(Flat, "floor: stays at the centre of its set"),
    "random": Recipe(Uniform, "floor: plays uniformly"),
}


class TrainerEntry(NamedTuple):
    """A built-in trainer: the "module:Class" of its class, and one line about it for lists."""

    import_name: str
    summary: str


#: The baselines that run their own training loop, so that only a comparison can play them.
TRAINERS = {
    "shared-ppo": TrainerEntry(
        "nash_bench.trainers.shared_ppo:SharedPPO", "PPO with one network for all agents"
    ),
}

#: A name, "module:Class", a `Learner` subclass, or a one-agent policy class.
LearnerLike = str | type


def find_learner(learner: LearnerLike) -> Recipe:
    """Return the recipe for a name in `LEARNERS`, a "module:Class" to import, or a class.

    Raises InputError if `learner` is none of these.
    """
    if isinstance(learner, str):
        if learner in LEARNERS:
            return LEARNERS[learner]
        if learner in TRAINERS:
            raise InputError(
                f"{learner} trains all agents together in a loop of its own, so it cannot be built "
                "here. Train it with nash_bench.compare(..., keep_policies=True), and get what it "
                "learned from nash_bench.load_policy."
            )
        if not is_import_name(learner):
            raise unknown_name("learner", learner, LEARNERS)

    candidate = import_named(learner) if isinstance(learner, str) else learner
    if isinstance(candidate, type):
        summary = (inspect.getdoc(candidate) or "").partition("\n")[0]
        if issubclass(candidate, Learner):
            if inspect.isabstract(candidate):
                raise InputError(f"{candidate.__name__} must define propose() and update(costs).")
            return Recipe(candidate, summary)
        if hasattr(candidate, "act") and hasattr(candidate, "observe"):
            return Recipe(PolicyAdapter, summary, code=candidate)
    raise InputError(
        f"{learner!r} is no learner: expected a class with act, observe and strategy, or a "
        "subclass of nash_agents.Learner."
    )


def name_of(learner: LearnerLike) -> str:
    """Return the name of `learner` in tables and files: "module:Class" if it is a class."""
    if isinstance(learner, type):
        return f"{learner.__module__}:{learner.__qualname__}"
    return learner


def split_head_to_head(learner: LearnerLike) -> list[LearnerLike]:
    """Split a head-to-head "a+b" into ["a", "b"], or return a single learner in a list.

    In a head-to-head, even agents play a and odd agents b. More than two sides raise InputError.
    """
    if not isinstance(learner, str):
        return [learner]
    sides: list[LearnerLike] = [side.strip() for side in learner.split("+")]
    if len(sides) > 2:
        raise InputError(f"{learner!r} has {len(sides)} sides. A head-to-head has two, as in a+b.")
    return sides
