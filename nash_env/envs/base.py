"""What every form of environment shares: a world, its codec, and how it is seeded and copied."""

import copy
import inspect
import warnings
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from nash_env.catalogue import GameLike, accepts_parameter, find_game, make_game
from nash_env.core.codec import Codec
from nash_env.core.dry_run import DryRun
from nash_env.core.evaluator import Evaluator
from nash_env.core.world import World
from nash_env.envs.opponents import Opponents, make_opponents
from nash_env.envs.options import OPTION_NAMES, Options
from nash_env.envs.rendering import RENDER_MODES, Frame, Screen
from nash_env.errors import InputError, OrderError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Flags, Floats, abridged, as_count
from nash_env.numerics.standardising import Standardiser
from nash_env.observation import Ending, remember_source
from nash_env.system.memory import refuse_if_out_of_memory, require_memory

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 4}
SEAT_OPTIONS = ("agent", "opponents", "opponent_options")
#: Assigning to one of these names on an environment, or on a wrapper of ours, either takes effect
#: or raises an error. It is never silently ignored.
SETTINGS = frozenset([*OPTION_NAMES, *SEAT_OPTIONS, "game", "pay_each_turn", "autoreset_mode"])
#: The settings that may be changed after an environment is made.
_SETTABLE = ("max_cycles", "cost_noise", "render_mode")
#: The approximate memory for each copy of a game.
_COPY_BYTES = 2000
#: The approximate memory for each number of an action or an observation, with its temporaries.
_NUMBER_BYTES = 40
#: True while a copy of a user's wrappers is being stepped or reset. That copy must reach only its
#: dry run, and never the real environment.
IN_DRY_RUN = ContextVar("in dry run", default=False)


class WorldEnv:
    """The base of all our environments. It holds a `World`, and seeds, resets and steps it.

    A subclass passes actions as arrays (copies, the caller's agents, action size), where the caller
    plays all agents, or one in a seat.

    Vector wrappers make their copies by pickling, and reset them with no seed. So a copy made
    outside an episode, or before its first step, draws new entropy at its next unseeded reset. A
    copy made in mid-episode is a checkpoint, and goes on exactly as the original does.

    Attributes:
        options: the checked keywords with which the environment was made.
        codec: checks the caller's actions, and converts them for the world.
        evaluator: scores play in the world.
        seat: the index of the one agent that the caller plays, or None if it plays them all.
        caller_agents: the agents that the caller plays, as a slice.
        opponent_team: the opponents that the environment plays, or None if there are none.
        submitted: the caller's last actions, as the world took them.
        recorded_actions: None, or a list to which the caller's actions are appended as they arrive.
    """

    seat: int | None = None
    opponent_team: Opponents | None = None
    submitted: Floats | None = None
    recorded_actions: list[NDArray[Any]] | None = None
    np_random: np.random.Generator
    _np_random: np.random.Generator | None
    #: Whether `reset` has ever been called.
    _started = False
    #: Whether an episode is under way, so that `step` may be called.
    _running = False
    #: Whether this is a copy that must draw new entropy at its next unseeded reset.
    _forked = False

    @refuse_if_out_of_memory("This environment")
    def _build(
        self,
        game: GameLike,
        keywords: dict[str, Any],
        copies: int = 1,
        extra_keywords: Sequence[str] = (),
    ) -> None:
        """Build and store the options, world, evaluator, codec and any opponents.

        Args:
            keywords: the user's options. Any seat options are popped from this dict.
            copies: the number of copies of `game`.
            extra_keywords: the options that only this kind of environment accepts. The subclass
                must already have popped them from `keywords`, except for those of a seat.
        """
        seat_options = {
            name: keywords.pop(name)
            for name in SEAT_OPTIONS
            if name in keywords and name in extra_keywords
        }
        self.options = options = Options.from_keywords(keywords, extra_keywords)

        games = _make_games(game, options, copies)
        self.world = World(games, options.cost_noise, options.extras, options.units)
        # An episode of a game with state is cut short only on request.
        self.max_cycles = keywords.get("max_cycles", self.world.max_cycles or options.max_cycles)
        observation_bytes = self.game.n_agents * self.world.view.size * _NUMBER_BYTES
        require_memory(copies * observation_bytes, f"Observing {copies:,} copies")
        self.evaluator = Evaluator(self.world)
        self._screen = Screen()

        if "agent" in extra_keywords:
            _warn_of_state_options(options)
            self.seat = _agent_index(self.game, seat_options.pop("agent", 0))
            self.opponent_team = make_opponents(
                self.world, self.evaluator, self.seat, **seat_options
            )
        self.caller_agents = slice(None) if self.seat is None else slice(self.seat, self.seat + 1)
        self.codec: Codec = self.world.dynamics.codec(
            self.game, options.actions, options.discrete_levels, self.caller_agents
        )

        self._reward_standardiser: Standardiser | None = None
        if options.reward_memory:
            reward_shape = (copies, len(self.codec.dimensions))
            self._reward_standardiser = Standardiser(reward_shape, options.reward_memory)

    @property
    def game(self) -> Game:
        """The game, for code that measures. A learner must not look at it."""
        return self.world.game

    @property
    def fields(self) -> dict[str, slice]:
        """The slice that each part of an observation occupies, by name."""
        return dict(self.world.dynamics.fields)

    @property
    def units(self) -> dict[str, float]:
        """The constants that scale an observation, by name, as the option `units` takes them."""
        return self.world.view.units

    @property
    def stage(self) -> Options:
        """The same object as `options`, under the name that recipes for version 0.2 use."""
        return self.options

    # `__setattr__` handles assignments to these three.
    max_cycles = property(
        lambda self: self.options.max_cycles, doc="The number of steps in an episode."
    )
    cost_noise = property(
        lambda self: self.options.cost_noise, doc="The standard deviation of each reward's noise."
    )
    render_mode: Any = property(
        lambda self: self.options.render_mode, doc="The default mode of `render`, or None."
    )

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute. An option is checked and applied, or else refused with InputError.

        Only max_cycles, cost_noise and render_mode can be changed. Assigning `np_random` after the
        first reset also reseeds the world from it, except in a comparison.
        """
        if name not in SETTINGS:
            super().__setattr__(name, value)
            if name == "np_random" and self._started and not self.world.supervisor:
                self._apply_seeds(self._draw_seeds(self.world.all_copies))
        elif name not in _SETTABLE or (self.world.supervisor and name in self._supervised_options):
            raise InputError(f"{name} cannot be changed now. Give it when the environment is made.")
        else:
            self.options = replace(self.options, **{name: value})
            self.world.max_cycles = self.max_cycles
            self.world.cost_noise = self.cost_noise

    @property
    def _supervised_options(self) -> list[str]:
        """The names of the options that are locked while a comparison supervises this environment.

        They are "cost_noise", and in a game with state also "max_cycles".
        """
        return ["cost_noise", "max_cycles"] if self.world.view.has_state else ["cost_noise"]

    def __repr__(self) -> str:
        """Return the class name, the game, and the options that are not at their defaults."""
        keywords = {"num_envs": getattr(self, "num_envs", None), "agent": self.seat}
        for name in OPTION_NAMES:
            value = getattr(self.options, name)
            if not np.array_equal(value, getattr(Options, name)):
                keywords[name] = value
        listing = "".join(
            f", {name}={abridged(value)}" for name, value in keywords.items() if value is not None
        )
        return f"{type(self).__name__}({self.game!r}{listing})"

    def __str__(self) -> str:
        """Return the same text as `repr`."""
        return repr(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the attributes in `state` after pickling or copying.

        Unless the copy was made in mid-episode, mark it to draw new entropy at an unseeded reset.
        """
        for name, value in state.items():
            object.__setattr__(self, name, value)
        if not (self._running and self.world.in_mid_episode):
            self._forked = True

    def _reset(self, seeds: Mapping[int, int], copies: Flags, options: Any) -> None:
        """Begin a new episode in the copies of the mask `copies`, or in all at the first reset.

        While a comparison supervises the world, `seeds` is ignored and a day raises InputError.

        Args:
            seeds: maps a copy's index to its seed. A seeded copy goes back to day 0, zero tolls and
                no reward statistics.
            options: the `options` of the user's call to `reset`. Only "day" is read, which is the
                day to start on, for all copies or for each.
        """
        world = self.world
        day = options.get("day") if isinstance(options, Mapping) else None
        if world.supervisor:
            if day is not None:
                raise InputError(
                    "In a comparison the days run on, and no reset chooses one. Leave "
                    '"day" out of the options of reset().'
                )
        elif not isinstance(world, DryRun):
            days = None if day is None else world.market.checked_days(day)
            self._reseed(seeds)
            if days is not None:
                world.market.go_to_days(days, copies)

        self._begin_episode(copies if self._started else world.all_copies)
        self._started = True
        self._running = True
        self._forked = False

    def _reseed(self, seeds: Mapping[int, int]) -> None:
        """Apply the `seeds` of a reset, which map a copy's index to its seed and may be empty.

        A seeded copy also goes back to day 0, zero tolls and no reward statistics, and any seed
        restarts learning opponents. At the first reset, and the first after this environment was
        pickled or copied, the other copies get seeds drawn from `np_random`. In the second case,
        if `seeds` is empty, `np_random` is first replaced by a generator with new entropy.
        """
        world = self.world
        needs_seeds = self._forked or not self._started
        if self.opponent_team is not None and not needs_seeds:
            self.opponent_team.require_all_or_none_seeded(len(seeds))
        if self._forked and not seeds:
            self._np_random = np.random.default_rng()

        is_seeded = np.isin(np.arange(world.copies), list(seeds)) if seeds else ~world.all_copies
        if needs_seeds or seeds:
            drawn_seeds = self._draw_seeds(~is_seeded) if needs_seeds else {}
            self._apply_seeds({**drawn_seeds, **seeds}, restart_opponents=bool(seeds))
        if seeds:
            world.market.restart(is_seeded)
            standardiser = self._reward_standardiser
            if standardiser is not None:
                keeps_statistics = ~is_seeded[:, None]
                standardiser.count = standardiser.count * keeps_statistics

    def _begin_episode(self, copies: Flags) -> None:
        """Prepare any opponents, and start a new episode in the copies of the mask `copies`."""
        if self.opponent_team is not None:
            self.opponent_team.begin()
        self.world.begin_episode(copies)

    def _draw_seeds(self, copies: Flags) -> dict[int, int]:
        """Draw a seed from `np_random` for each copy in the mask `copies`; return them by index."""
        indices = np.flatnonzero(copies).tolist()
        return {index: int(self.np_random.integers(2**62)) for index in indices}

    def _apply_seeds(self, seeds: Mapping[int, int], restart_opponents: bool = False) -> None:
        """Seed the world and any opponents. `seeds` maps a copy's index to its seed.

        With `restart_opponents`, learning opponents also forget what they have learned.
        """
        self.world.seed(seeds)
        if self.opponent_team is not None:
            self.opponent_team.seed([seeds[index] for index in sorted(seeds)], restart_opponents)

    def _refuse_stray_wrapper(self) -> None:
        """Raise InputError if a copy of a wrapper reaches this real environment in a dry run."""
        if IN_DRY_RUN.get() and not isinstance(self.world, DryRun):
            raise InputError(
                "A wrapper reaches the environment by a closure or a global variable, so its "
                "actions cannot be measured. Make the wrapper use self.env instead."
            )

    def _require_running(self) -> None:
        """Raise OrderError if no episode is under way, so that `step` may not be called.

        Raise InputError if a copied wrapper has reached this real environment during a dry run.
        """
        self._refuse_stray_wrapper()
        if not self._running:
            raise step_order_error(self._started)

    def _play(
        self, actions: NDArray[Any], playing: Flags | None = None, rewarded: Flags | bool = True
    ) -> tuple[Floats, Ending | None]:
        """Step the world with the caller's `actions`, and let any opponents act and learn.

        The decoded actions are kept as `submitted`, and the given ones are appended to any
        `recorded_actions`. In the render mode "human", the step is also shown.

        Args:
            actions: checked but not yet decoded, (copies, the caller's agents, size).
            playing: a mask of the copies that move, or None for all.
            rewarded: a mask that broadcasts to the rewards, and marks those that the caller will
                really receive. Only they update the statistics that standardise rewards.

        Returns:
            The rewards (copies, the caller's agents), and the episodes that ended, or None.
        """
        joint = submitted = self.codec.decode(actions, self.world.state)
        if self.opponent_team is not None:
            joint = self.opponent_team.next_actions_with(submitted)
        played = self.world.step(joint, playing)

        # This class's own `__setattr__` would slow down every step.
        object.__setattr__(self, "submitted", submitted)
        if self.recorded_actions is not None:
            self.recorded_actions.append(np.array(actions))
        if self.opponent_team is not None:
            self.opponent_team.learn(played)
        if self.options.render_mode == "human":
            self._render_frame(None)
        return self._rewards(played.bills[:, self.caller_agents], rewarded), played.ending

    def _rewards(self, bills: Floats, rewarded: Flags | bool) -> Floats:
        """Return the negated `bills` (copies, agents), standardised if `reward_memory` is set.

        The running mean and spread are updated only where the mask `rewarded` is true, that is, for
        the rewards that an agent will really receive.
        """
        if self._reward_standardiser is None:
            return -bills
        self._reward_standardiser.add(-bills, rewarded)
        return self._reward_standardiser(-bills)

    def _observe(self) -> NDArray[np.float32]:
        """Return the current observations of the caller's agents, (copies, those agents, size)."""
        observations = self.world.observe(np.float32)
        if self.seat is not None:
            observations = observations[:, self.caller_agents].copy()
        return remember_source(observations, self.world.view)

    def _state(self) -> NDArray[np.floating]:
        """Return a new array of what `state()` shows, with the copies on the first axis.

        That is the last joint action, or a flat vector with the option `flat_state` or
        `full_state`. If a comparison supervises the world, "state" is added to its list of what the
        trainer saw.
        """
        self._refuse_stray_wrapper()
        supervisor = self.world.supervisor
        if supervisor and "state" not in supervisor.saw:
            supervisor.saw.append("state")
        return np.array(self._uncopied_state())

    def _uncopied_state(self) -> NDArray[np.floating]:
        """Return each copy's last joint action, (copies, agents, d), unless an option changes that.

        With the option `full_state`, each copy has one row of all that its next step depends on.
        With `flat_state`, either form is flattened to float32 rows. The result may be the world's
        own array, so it must not be written into.
        """
        state = self.world.full_state() if self.options.full_state else self.world.last_actions
        if self.options.flat_state:
            return state.astype(np.float32).reshape(len(state), -1)
        return state

    def _render_frame(self, mode: str | None, copy: int = 0) -> Frame:
        """Render one copy's last joint action and its prices in `mode`, by default `render_mode`.

        Return text for "ansi" and an image for "rgb_array". Return None for "human", which shows
        the picture, and if there is no mode.
        """
        mode = mode or self.render_mode
        if mode is None:
            return None
        world = self.world
        market = world.market
        # After a round the market has moved on, so the day comes from the round that was played.
        clock = (
            world.last_round.clock if world.last_round and world.in_mid_episode else market.clock
        )
        game = world.games[copy]
        game_of_day = game.at(game.tariff.prices[market.days_at(clock)[copy]])
        prices = game_of_day.plain.mean_prices(world.last_actions[copy])
        live_prices = world.dynamics.live_prices(world.state, copy)
        if prices is not None and live_prices is not None:
            prices = prices + live_prices
        return self._screen.show(mode, world.last_actions[copy], prices)

    def _close(self) -> None:
        """Close any render window, and release what any learning opponents hold."""
        self._screen.close()
        if self.opponent_team is not None:
            self.opponent_team.close()

    def copy_onto(self, dry_run: DryRun) -> Self:
        """Return a copy of this environment that steps the stand-in `dry_run`, and not its world.

        The copy has no opponents, reward standardising or rendering. Stepping it leaves this
        environment unchanged.
        """
        duplicate = copy.copy(self)
        duplicate.world = cast(World, dry_run)
        duplicate.opponent_team = None
        duplicate._reward_standardiser = None
        duplicate.options = replace(self.options, render_mode=None)
        duplicate._np_random = copy.deepcopy(self.np_random)
        duplicate._started = True
        return duplicate


def _make_games(game: GameLike, options: Options, copies: int) -> list[Game]:
    """Return one game for each of the `copies`, built with the options' n_agents and game_seed.

    `game_seed` is one seed for all copies, or one for each. Copies with the same seed share one
    game object. Raise InputError if the copies would not fit in memory.
    """
    game_seed = options.game_seed
    source = find_game(game)
    has_seed_list = isinstance(game_seed, Sequence | np.ndarray) and not isinstance(game_seed, str)
    if has_seed_list and len(game_seed) != copies:
        raise InputError(
            f"game_seed has {len(game_seed)} draws for {copies} copies. Give one seed for all "
            "copies, or one for each."
        )
    if has_seed_list and not accepts_parameter(source, "seed"):
        raise InputError(
            "This game has only one draw, so game_seed cannot be a list of them. Leave it out."
        )

    first_seed = as_count(game_seed[0], "game_seed", minimum=0) if has_seed_list else game_seed
    first = make_game(source, options.n_agents, first_seed)
    copy_bytes = _COPY_BYTES + _NUMBER_BYTES * first.n_agents * first.dimension
    subject = f"A vector of {copies:,} copies" if copies > 1 else "This environment"
    require_memory(copies * copy_bytes, subject)

    if has_seed_list:
        seeds = [as_count(seed, "game_seed", minimum=0) for seed in game_seed]
    else:
        seeds = [game_seed]
    other_games = {
        seed: make_game(source, options.n_agents, seed) for seed in set(seeds) - {seeds[0]}
    }
    games = [other_games.get(seed, first) for seed in seeds]
    return games if has_seed_list else games * copies


def _warn_of_state_options(options: Options) -> None:
    """Warn that `flat_state` or `full_state`, if set in a seat's `options`, has no effect."""
    for name in ("flat_state", "full_state"):
        if getattr(options, name):
            warnings.warn(
                f"A seat has no state(), so {name} has no effect. Leave it out.", stacklevel=5
            )


def _agent_index(game: Game, agent: int | str) -> int:
    """Return the index in `game` of an `agent` given by name or index, or raise InputError."""
    names = game.agent_names
    name = agent if isinstance(agent, str) else game.agent_name(as_count(agent, "agent", 0))
    if name not in names:
        raise InputError(f"Unknown agent {name!r}. This game has {names[0]} to {names[-1]}.")
    return names.index(name)


def step_order_error(started: bool) -> OrderError:
    """Return the error for a `step` outside an episode. `started` says if any has ever begun."""
    when = "after the episode ended" if started else "before the first episode"
    return OrderError(f"step() was called {when}. Call reset() first.")


def base_of(env: Any) -> WorldEnv:
    """Return `env.unwrapped`, or raise InputError if that is not an environment from nash_env."""
    base = getattr(env, "unwrapped", env)
    if not isinstance(base, WorldEnv):
        raise InputError(f"Expected an environment from nash_env, not {type(env).__name__}.")
    return base


class ForwardsSettings:
    """A mixin for our wrappers, which passes an assignment to an option on to the environment."""

    def __str__(self) -> str:
        """Return the same text as `repr`."""
        return repr(self)

    def __setattr__(self, name: str, value: Any) -> None:
        """Set `name` on the unwrapped environment if it is an option, and else on this wrapper.

        The options are the names in `SETTINGS`. One that cannot be changed raises InputError.
        """
        # `env` is missing early in `__init__`, when a wrapper's `__getattr__` would recurse on it.
        if name in SETTINGS and inspect.getattr_static(self, "env", None) is not None:
            setattr(base_of(self), name, value)
        else:
            super().__setattr__(name, value)
