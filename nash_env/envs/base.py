"""What every form of environment shares: a world, its codec, and how it is seeded and copied."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from nash_env.catalogue import GameLike, find_game, make_game, takes
from nash_env.core.codec import Codec
from nash_env.core.dry_run import DryRun
from nash_env.core.evaluator import Evaluator
from nash_env.core.world import World
from nash_env.envs.opponents import Opponents, make_opponents
from nash_env.envs.options import NAMES, Options
from nash_env.envs.rendering import RENDER_MODES, Frame, Screen
from nash_env.errors import InputError, OrderError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Flags, Floats, abridged, as_count
from nash_env.numerics.standardising import Standardiser
from nash_env.observation import Ending, remember_source
from nash_env.system.memory import require_memory, within_memory

METADATA = {"render_modes": list(RENDER_MODES), "render_fps": 4}
SEAT_OPTIONS = ("agent", "opponents", "opponent_options")
#: Setting one of these on an environment, or on a wrapper of ours, takes effect or is refused.
SETTINGS = frozenset([*NAMES, *SEAT_OPTIONS, "game", "pay_each_turn", "autoreset_mode"])
_SETTABLE = ("max_cycles", "cost_noise", "render_mode")
#: For each copy; and for each number of an action or an observation, with its temporaries.
_COPY_BYTES, _NUMBER_BYTES = 2000, 40
#: Whether a copy of someone's wrappers is being stepped, which must keep to its dry run.
FOLLOWING = ContextVar("following", default=False)


class WorldEnv:
    """Actions come in as arrays (B, n, a), where n is N, or 1 for a seat.

    Vector wrappers make their copies by pickling, and reset them with no seed. So a copy made
    outside an episode, or before its first step, draws new entropy at its next unseeded reset. A
    copy made in mid-episode is a checkpoint, and goes on exactly as the original does.

    Attributes:
        seat: the one agent that the caller plays, or None if it plays them all.
        others: the agents that the environment plays, if any.
        submitted: the caller's last actions, as the world took them.
        recorded_actions: if it is a list, it gets the caller's actions as they arrive.
    """

    seat: int | None = None
    others: Opponents | None = None
    submitted: Floats | None = None
    recorded_actions: list[NDArray[Any]] | None = None
    np_random: np.random.Generator
    _started = _running = _forked = False

    @within_memory("This environment")
    def _open(
        self, game: GameLike, given: dict[str, Any], copies: int = 1, also: Sequence[str] = ()
    ) -> None:
        """`also` names the form's own keywords. It has taken all but a seat's out of `given`."""
        seating = {name: given.pop(name) for name in SEAT_OPTIONS if name in given and name in also}
        self.options = options = Options.of(given, also)
        games = _draws(game, options, copies)
        self.world = World(games, options.cost_noise, options.extras, options.units)
        # An episode of a game with state is cut short only on request.
        self.max_cycles = given.get("max_cycles", self.world.max_cycles or options.max_cycles)
        needed = self.game.n_agents * self.world.view.size * _NUMBER_BYTES
        require_memory(copies * needed, f"Observing {copies:,} copies")
        self.evaluator, self._screen = Evaluator(self.world), Screen()
        if "agent" in also:
            _warn_of_state_options(options)
            self.seat = _seat(self.game, seating.pop("agent", 0))
            self.others = make_opponents(self.world, self.evaluator, self.seat, **seating)
        #: The agents that the caller plays.
        self.own = slice(None) if self.seat is None else slice(self.seat, self.seat + 1)
        self.codec: Codec = self.world.dynamics.codec(
            self.game, options.actions, options.grid, self.own
        )
        shape, memory = (copies, len(self.codec.dimensions)), options.reward_memory
        self._scale = Standardiser(shape, memory) if memory else None

    @property
    def game(self) -> Game:
        """The game, for code that measures. A learner must not look at it."""
        return self.world.game

    @property
    def fields(self) -> dict[str, slice]:
        """Where each part of an observation lies, by name."""
        return dict(self.world.dynamics.fields)

    @property
    def units(self) -> dict[str, float]:
        """The constants that scale an observation, by name, as the option `units` takes them."""
        return self.world.view.units

    @property
    def stage(self) -> Options:
        """The name under which recipes of version 0.2 read the options."""
        return self.options

    max_cycles = property(lambda self: self.options.max_cycles, doc="The rounds in an episode.")
    cost_noise = property(lambda self: self.options.cost_noise)
    render_mode: Any = property(lambda self: self.options.render_mode)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in SETTINGS:
            super().__setattr__(name, value)
            if name == "np_random" and self._started and not self.world.supervisor:
                self._seed(self._drawn_seeds(self.world.everyone))
        elif name not in _SETTABLE or (self.world.supervisor and name in self._supervised):
            raise InputError(f"{name} cannot be changed now. Give it when the environment is made.")
        else:
            self.options = replace(self.options, **{name: value})
            self.world.max_cycles, self.world.cost_noise = self.max_cycles, self.cost_noise

    @property
    def _supervised(self) -> list[str]:
        """What a comparison decides."""
        return ["cost_noise", "max_cycles"] if self.world.view.has_state else ["cost_noise"]

    def __repr__(self) -> str:
        """With the options that are not at their defaults."""
        told = {"num_envs": getattr(self, "num_envs", None), "agent": self.seat}
        told |= {
            k: v
            for k, v in vars(self.options).items()
            if not np.array_equal(v, getattr(Options, k))
        }
        options = "".join(f", {k}={abridged(v)}" for k, v in told.items() if v is not None)
        return f"{type(self).__name__}({self.game!r}{options})"

    def __str__(self) -> str:
        return repr(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forked |= not (self._running and self.world.in_mid_episode)

    def _reset(self, seeds: Mapping[int, int], copies: Flags, options: Any) -> None:
        """Begin an episode in these `copies`. Those with `seeds` go back to how they were made."""
        world, fresh = self.world, self._forked or not self._started
        day = options.get("day") if isinstance(options, Mapping) else None
        if world.supervisor:
            if day is not None:
                raise InputError("In a comparison the days run on, and no reset chooses one.")
        elif not isinstance(world, DryRun):
            days = None if day is None else world.market.checked_days(day)
            if self.others is not None and not fresh:
                self.others.check_restart(len(seeds))
            if self._forked and not seeds:
                vars(self)["_np_random"] = np.random.default_rng()
            seeded = np.isin(np.arange(world.copies), list(seeds)) if seeds else ~world.everyone
            if fresh or seeds:
                self._seed({**(self._drawn_seeds(~seeded) if fresh else {}), **seeds}, bool(seeds))
            if seeds:
                world.market.restart(seeded)
                if self._scale is not None:
                    self._scale.count = self._scale.count * ~seeded[:, None]
            if days is not None:
                world.market.go_to(days, copies)
        self._begin_episode(copies if self._started else world.everyone)
        self._started, self._running, self._forked = True, True, False

    def _begin_episode(self, copies: Flags) -> None:
        if self.others is not None:
            self.others.begin()
        self.world.begin(copies)

    def _drawn_seeds(self, copies: Flags) -> dict[int, int]:
        return {k: int(self.np_random.integers(2**62)) for k in np.flatnonzero(copies).tolist()}

    def _seed(self, seeds: Mapping[int, int], afresh: bool = False) -> None:
        self.world.seed(seeds)
        if self.others is not None:
            self.others.seed([seeds[copy] for copy in sorted(seeds)], afresh)

    def _require_own(self) -> None:
        if FOLLOWING.get() and not isinstance(self.world, DryRun):
            raise InputError(
                "One reaches the environment by a closure or a global, and not by .env."
            )

    def _require_running(self) -> None:
        self._require_own()
        if not self._running:
            raise out_of_turn(self._started)

    def _play(
        self, actions: NDArray[Any], playing: Flags | None = None, told: Flags | bool = True
    ) -> tuple[Floats, Ending | None]:
        """The rewards (B, n) of checked actions, and any ending."""
        joint = submitted = self.codec.decode(actions, self.world.state)
        if self.others is not None:
            joint = self.others.around(submitted)
        played = self.world.step(joint, playing)
        vars(self)["submitted"] = submitted
        if self.recorded_actions is not None:
            self.recorded_actions.append(np.array(actions))
        if self.others is not None:
            self.others.learn(played)
        if self.options.render_mode == "human":
            self._frame(None)
        return self._rewards(played.bills[:, self.own], told), played.ending

    def _rewards(self, bills: Floats, told: Flags | bool) -> Floats:
        """Only those that are `told` of a reward count it toward their scale."""
        if self._scale is None:
            return -bills
        self._scale.add(-bills, told)
        return self._scale(-bills)

    def _observe(self) -> NDArray[np.float32]:
        observations = self.world.observe(np.float32)
        if self.seat is not None:
            observations = observations[:, self.own].copy()
        return remember_source(observations, self.world.view)

    def _state(self) -> NDArray[np.floating]:
        self._require_own()
        if (supervisor := self.world.supervisor) and "state" not in supervisor.saw:
            supervisor.saw.append("state")
        return np.array(self._shared_state())

    def _shared_state(self) -> NDArray[np.floating]:
        """Return each copy's state, perhaps in the world's own array."""
        state = self.world.full_state() if self.options.full_state else self.world.last
        if self.options.flat_state:
            return state.astype(np.float32).reshape(len(state), -1)
        return state

    def _frame(self, mode: str | None, copy: int = 0) -> Frame:
        if (mode := mode or self.render_mode) is None:
            return None
        world, market = self.world, self.world.market
        clock = world.played.clock if world.played and world.in_mid_episode else market.clock
        game = world.games[copy]
        day = game.at(game.tariff.prices[market.days_at(clock)[copy]])
        prices = day.plain.mean_prices(world.last[copy])
        live_prices = world.dynamics.live_prices(world.state, copy)
        if prices is not None and live_prices is not None:
            prices = prices + live_prices
        return self._screen.show(mode, world.last[copy], prices)

    def _close(self) -> None:
        self._screen.close()
        if self.others is not None:
            self.others.close()

    def copy_onto(self, dry_run: DryRun) -> Self:
        """Return this environment on `dry_run`, with nothing in common that a step changes."""
        double = copy.copy(self)
        double.world, double.others, double._scale = cast(World, dry_run), None, None
        double.options = replace(self.options, render_mode=None)
        vars(double)["_np_random"] = copy.deepcopy(self.np_random)
        double._started = True
        return double


def _draws(game: GameLike, options: Options, copies: int) -> list[Game]:
    """Each copy's game."""
    seeds, source = options.game_seed, find_game(game)
    several = isinstance(seeds, Sequence | np.ndarray) and not isinstance(seeds, str)
    if several and len(seeds) != copies:
        raise InputError(f"game_seed has {len(seeds)} draws for {copies} copies.")
    if several and not takes(source, "seed"):
        raise InputError("This game has only one draw, so game_seed cannot be a list of them.")
    first_seed = as_count(seeds[0], "game_seed", least=0) if several else seeds
    first = make_game(source, options.n_agents, first_seed)
    needed = _COPY_BYTES + _NUMBER_BYTES * first.n_agents * first.dimension
    what = f"A vector of {copies:,} copies" if copies > 1 else "This environment"
    require_memory(copies * needed, what)
    seeds = [as_count(seed, "game_seed", least=0) for seed in seeds] if several else [seeds]
    made = {seed: make_game(source, options.n_agents, seed) for seed in set(seeds) - {seeds[0]}}
    return [made.get(seed, first) for seed in seeds] * (1 if several else copies)


def _warn_of_state_options(options: Options) -> None:
    for name in ("flat_state", "full_state"):
        if getattr(options, name):
            warnings.warn(
                f"A seat has no state(), so {name} has no effect. Leave it out.", stacklevel=5
            )


def _seat(game: Game, agent: int | str) -> int:
    names = game.agent_names
    name = agent if isinstance(agent, str) else game.agent_name(as_count(agent, "agent", 0))
    if name not in names:
        raise InputError(f"Unknown agent {name!r}. This game has {names[0]} to {names[-1]}.")
    return names.index(name)


def out_of_turn(started: bool) -> OrderError:
    """The error for a `step` outside an episode."""
    when = "after the episode ended" if started else "before the first episode"
    return OrderError(f"step() was called {when}. Call reset() first.")


def base_of(env: Any) -> WorldEnv:
    """Our own environment under any wrappers."""
    if not isinstance(base := getattr(env, "unwrapped", env), WorldEnv):
        raise InputError(f"Expected an environment from nash_env, not {type(env).__name__}.")
    return base


class Forwarding:
    """A wrapper of ours, on which an option that is set reaches the environment."""

    def __str__(self) -> str:
        return repr(self)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SETTINGS and "env" in vars(self):
            setattr(base_of(self), name, value)
        else:
            super().__setattr__(name, value)
