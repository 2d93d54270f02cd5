"""An experiment: games × learners × seeds. Everything is checked here, before round 1."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nash_agents import team_file
from nash_agents.population import populate
from nash_agents.registry import LearnerLike, Recipe, find_learner, name_of, sides_of
from nash_bench.results.runs import checkpoints
from nash_bench.sweeps.fingerprints import definition, fingerprint, plain_options
from nash_bench.sweeps.kept_trainer import require_keepable
from nash_bench.sweeps.measures import measures_to_take, rounds_to_measure
from nash_bench.sweeps.spacing import even_marks
from nash_bench.sweeps.trainer import Trainer, TrainerAdapter, find_entrant, make_env, make_trainer
from nash_env import (
    GAMES,
    ChargingGame,
    Game,
    InputError,
    NashEnvError,
    SolveError,
    make_game,
)
from nash_env.catalogue import GameFactory, GameLike, find_game, takes
from nash_env.core.making import make_scorer, view_of
from nash_env.core.scoring import Scorer
from nash_env.core.world import World
from nash_env.errors import require_known
from nash_env.numerics.arrays import abridged, as_amount, as_count
from nash_env.system.guard import guarded
from nash_env.system.memory import require_memory, within_memory

Options = Mapping[str, Mapping[str, Any]]
#: What a game, its solution and the measuring of it take for each coordinate, in bytes.
_GAME_BYTES = 120
_STRATEGY_BYTES = 50  # and for each further number of a strategy, such as those of nights
MOST_SEEDS = 1_000_000
#: About what one round of one run takes, among the runs and in their table.
_ROW_BYTES = 1000
_FEWER_RUNS = "Use fewer seeds, learners or games, or measure fewer rounds."
_MOST_MARKED = 40  # changes of price, in a figure
_SMALL = 1000  # agents in a game that is built only to see its dimension


@dataclass(frozen=True, eq=False)
class Case:
    """One game at one size and noise level.

    `first` is the game of the first seed. If each seed plays its own draw, `draw` builds that.
    `solved` holds scorers by seed, or under None that of all. `identity` tells it from others.
    """

    name: str
    cost_noise: float
    first: Game
    solved: dict[int | None, Scorer]
    draw: GameFactory | None
    identity: dict[str, str]
    #: Whichever of measure_at, measures, keep_actions and keep_policies were asked for.
    measuring: dict[str, Any] = field(default_factory=dict)

    @property
    def keeps_policies(self) -> bool:
        return "keep_policies" in self.measuring

    def scorer(self, seed: int) -> Scorer:
        """Return the scorer of the game that `seed` plays, with its first day solved."""
        if found := self.solved.get(seed) or self.solved.get(None):
            return found
        try:
            return _solved(make_game(self.draw or self.first, self.first.n_agents, seed))
        except NashEnvError as error:
            raise SolveError(f"In the game of seed {seed}: {error}") from error

    def describe(self, rounds: int) -> dict[str, Any]:
        game, tariff = self.first, self.first.tariff
        described: dict[str, Any] = {
            "game": self.name,
            "agents": game.n_agents,
            "cost_noise": self.cost_noise,
            "drawn_by_seed": self.draw is not None,
            "start": getattr(game.plain, "start", None),
            "period_hours": getattr(game.plain, "period_hours", None),
        }
        if tariff.by_day:
            described["days"] = {
                "rounds_per_day": tariff.rounds_per_day,
                "announced": tariff.announced,
                "test_days": len(tariff.held_out),
                "changes": tariff.changes(rounds, _MOST_MARKED),
                "marks": list(even_marks(rounds, *tariff.rhythm())),
            }
            if len(tariff.held_out) and view_of(game).has_state:
                described["days"]["marks"] = []  # no round's day counts then, and scoring is costly
        return described | make_scorer(game).describe() | self.identity | self.measuring


def _solved(game: Game) -> Scorer:
    scorer = make_scorer(game)
    scorer.of_day()
    return scorer


@dataclass(frozen=True)
class Entrant:
    """A learner, or two head to head, under the name that tables give it."""

    name: str
    sides: tuple[Recipe, ...]

    @property
    def is_trainer(self) -> bool:
        return any(side.rule is TrainerAdapter for side in self.sides)

    def footprint(self, game: Game, agents: int | None = None) -> tuple[float, float]:
        """Roughly, the seconds of a round and the bytes that one seed takes, at this size."""
        n, d, view = agents or game.n_agents, game.dimension, view_of(game)
        try:
            seconds, size = np.max([side.footprint(d, view) for side in self.sides], axis=0)
        except InputError as error:
            raise InputError(f"{self.name} cannot play {game.name!r}: {error}") from error
        further = math.prod(game.strategy_shape) - d
        return n * seconds, n * (d * _GAME_BYTES + further * _STRATEGY_BYTES + size)

    def try_on(self, game: Game, keep_policies: bool = False) -> dict[str, Any]:
        """Build each side on this game's sets, so that it objects now; describe what was built."""
        if game.n_agents < len(self.sides):
            raise InputError(f"{self.name} needs two agents, and {game.name!r} has one.")
        if len(self.sides) > 1 and self.is_trainer:
            raise InputError(
                f"A trainer plays all agents, so {self.name} cannot be a head-to-head."
            )
        world, options, knowledge = World([game]), [], []
        for k, side in enumerate(self.sides):
            # One agent is enough to try a costly learner's options; the others see every set.
            agents = np.arange(game.n_agents)[
                k : None if side.rule.batches else k + 1 : len(self.sides)
            ]
            try:
                with guarded():
                    owner: object = side.code or side.rule
                    if self.is_trainer:
                        owner = trainer = make_trainer(side)
                        make_env(game, trainer)
                        if keep_policies:
                            require_keepable(trainer)
                    with closing(populate(world, self.sides, [0], agents)) as population:
                        options.append(plain_options(population.groups[0].learner, side))
                        if keep_policies and not self.is_trainer:
                            team_file.pack(population, None, {})
            except InputError as error:
                raise InputError(f"{self.name} cannot play {game.name!r}: {error}") from error
            knowledge.append(_knows(owner))
        knows = dict.fromkeys(knowledge)
        knows.pop("nothing", None)
        return {"name": self.name, "knows": "; ".join(knows) or "nothing", "options": options}


def _knows(owner: object) -> str:
    """Return what a learner, a user's class or a trainer says that an agent must know."""
    stated = getattr(owner, "knows", Trainer.knows)
    if isinstance(stated, str) and stated:
        return stated
    warnings.warn(
        f"The report takes a learner's `knows` as text, and ignores {abridged(stated)}.",
        stacklevel=2,
    )
    return Trainer.knows


@dataclass(frozen=True, eq=False)
class Sweep:
    """`settings` is the whole experiment as JSON values: equal settings give equal results."""

    cases: tuple[Case, ...]
    entrants: tuple[Entrant, ...]
    seeds: tuple[int, ...]
    rounds: int
    settings: dict[str, Any]

    def cases_for(self, seeds: Sequence[int]) -> list[dict[str, Any]]:
        """Its cases as `settings` would describe them, had it these seeds."""
        described = []
        for case in self.cases:
            if case.draw:
                first = make_game(case.draw, case.first.n_agents, seeds[0])
                case = replace(case, first=first, identity=_identity(case.draw, first, seeds))
            described.append(case.describe(self.rounds))
        return described


@within_memory("This comparison")
def make_sweep(
    game: GameLike | Sequence[GameLike],
    learners: LearnerLike | Sequence[LearnerLike],
    rounds: int,
    seeds: int | Iterable[int],
    cost_noise: float | Sequence[float],
    agents: int | Sequence[int] | None,
    options: Options | None,
    measure_at: int | Iterable[int] | None = None,
    measures: str | Iterable[str] | None = None,
    keep_actions: bool = False,
    keep_policies: bool = False,
) -> Sweep:
    """See `nash_bench.compare` for the arguments."""
    rounds, seed_list = as_count(rounds, "rounds"), listed_seeds(seeds)
    noises = [as_amount(each, "cost_noise") for each in listed(cost_noise, "cost_noise")]
    _distinct(noises, "cost_noise")
    entrants = make_entrants(listed(learners, "learners"), options or {})
    asked: dict[str, Any] = {}
    for name, is_wanted in (("keep_actions", keep_actions), ("keep_policies", keep_policies)):
        if not isinstance(is_wanted, bool | np.bool_):
            raise InputError(f"{name} is true or false, not {is_wanted!r}.")
        if is_wanted:
            asked[name] = True
    if measure_at is not None:
        asked["measure_at"] = rounds_to_measure(listed(measure_at, "measure_at"), rounds)
    names = None if measures is None else listed(measures, "measures")
    cases: list[Case] = []
    sized_games = _sized_games(game, agents)
    runs = len(sized_games) * len(noises) * len(entrants) * len(seed_list)
    rows = runs * len(checkpoints(rounds, asked))
    require_memory(_ROW_BYTES * rows, f"A table of {rows:,} rows, for {runs:,} runs,", _FEWER_RUNS)
    for source, size in sized_games:
        if size is not None and size > _SMALL and takes(source, "n_agents"):  # before it is built
            _require_memory(entrants, make_game(source, _SMALL, seed_list[0]), size)
        first, drawn = make_game(source, size, seed_list[0]), takes(source, "seed")
        _require_memory(entrants, first, first.n_agents)
        described = [entrant.try_on(first, keep_policies) for entrant in entrants]
        identity = _identity(source, first, seed_list)
        with threadpool_limits(1):  # as in the workers: the thread count changes BLAS's rounding
            solved: dict[int | None, Scorer] = {} if drawn else {None: _solved(first)}
        name, draw = first.name, None if isinstance(source, Game) or not drawn else source
        while any((c.name, c.first.n_agents) == (name, first.n_agents) for c in cases):
            name += "'"
        case = Case(name, 0.0, first, solved, draw, identity, dict(asked))
        scorer = solved.get(None) or make_scorer(first)
        with threadpool_limits(1):
            if measured := measures_to_take(names, scorer):
                case.measuring["measures"] = measured
        if keep_actions and scorer.measures:
            raise InputError(
                f"A strategy in {name!r} is a function, so keep_actions cannot keep it."
            )
        cases += [replace(case, cost_noise=noise) for noise in noises]
    if keep_actions:
        kept = sum(len(checkpoints(rounds, c.describe(rounds))) * _kept(c.first) for c in cases)
        require_memory(kept * len(entrants) * len(seed_list), "Keeping the actions", _FEWER_RUNS)
    settings = {
        "cases": [case.describe(rounds) for case in cases],
        "learners": described,
        "rounds": rounds,
        "seeds": seed_list,
    }
    return Sweep(tuple(cases), entrants, tuple(seed_list), rounds, settings)


def _kept(game: Game) -> float:
    """The bytes of one strategy and one joint action, as stored text and as arrays."""
    return 20 * game.n_agents * (math.prod(game.strategy_shape) + game.dimension)


def able_to_play(learners: Sequence[str], games: Any, agents: Any) -> list[str]:
    """Return those of `learners` that can play all of `games`, which are given as to `compare`."""
    for source, size in _sized_games(games, agents):
        small = min(size, _SMALL) if size and takes(source, "n_agents") else None
        view = view_of(make_game(source, small, seed=0))
        learners = [name for name in learners if find_learner(name).can_play(view)]
    return list(learners)


def _identity(source: Game | GameFactory, first: Game, seeds: Sequence[int]) -> dict[str, str]:
    """Numbers tell a charging game, and our code a built-in one. A user's own take more."""
    drawn, defined = takes(source, "seed"), {}
    if source not in GAMES.values() and (drawn or type(first) is not ChargingGame):
        games = (make_game(source, first.n_agents, seed) for seed in seeds) if drawn else [first]
        defined = {"definition": definition(games)}
    return {"fingerprint": fingerprint(first)} | defined


def _sized_games(games: Any, agents: Any) -> list[tuple[Game | GameFactory, int | None]]:
    """Each game at each size. Beside those that come in several, a fixed one keeps its own."""
    sources = [find_game(game) for game in _distinct(listed(games, "game"), "games")]
    if agents is None:
        return [(source, None) for source in sources]
    sizes = [as_count(size, "agents") for size in _distinct(listed(agents, "agents"), "agents")]
    fixed = [not takes(source, "n_agents") for source in sources]
    return [
        (source, size)
        for source, is_fixed in zip(sources, fixed, strict=True)
        for size in ([None] if is_fixed and not all(fixed) else sizes)
    ]


def _require_memory(entrants: Sequence[Entrant], game: Game, agents: int) -> None:
    for entrant in entrants:
        what = f"One run of {entrant.name} with {agents:,} agents × {game.dimension} coordinates"
        require_memory(entrant.footprint(game, agents)[1], what)


def listed(value: Any, name: str) -> list[Any]:
    """Return the argument `name` as a list, be it one value or any number up to the limit."""
    if isinstance(value, str) or not np.iterable(value):
        return [value]
    values = list(islice(value, MOST_SEEDS + 1))
    if len(values) > MOST_SEEDS:
        raise InputError(f"{name} holds more values than the limit of {MOST_SEEDS:,}.")
    return values


def _distinct(values: list[Any], name: str) -> list[Any]:
    if not values:
        raise InputError(f"{name} is empty. Give at least one.")
    for value, following in pairwise(sorted(values, key=repr)):
        if value == following:
            raise InputError(f"{name} holds {value!r} twice. Give each once.")
    return values


def listed_seeds(seeds: Any) -> list[int]:
    """Return a user's `seeds`, which are a count from 0 or the seeds themselves, as a list."""
    if isinstance(seeds, numbers.Number | str) or not isinstance(seeds, Iterable):
        if as_count(seeds, "seeds") > MOST_SEEDS:
            raise InputError(f"seeds is how many to run, and the limit is {MOST_SEEDS:,}.")
        return list(range(seeds))  # type: ignore[arg-type]
    checked = [as_count(seed, "A seed", least=0) for seed in listed(seeds, "seeds")]
    return _distinct(checked, "seeds")


def make_entrants(learners: Sequence[LearnerLike], options: Options) -> tuple[Entrant, ...]:
    """Return an entrant for each of `learners`, with its own table of the `options`."""
    tables = options.values() if isinstance(options, Mapping) else [options]
    if not all(isinstance(table, Mapping) for table in tables):
        raise InputError('options holds a table for each learner, as in {"cala": {"sigma": 0.1}}.')
    used: list[str] = []

    def recipe(side: LearnerLike) -> Recipe:
        if not isinstance(side, str | type):
            raise InputError(f"A learner is a name or a class, not {side!r}.")
        used.append(name_of(side))
        own = dict(options.get(name_of(side), {}))
        return find_entrant(own.pop("learner", side)).with_options(own)

    entrants = [Entrant(name_of(each), tuple(map(recipe, sides_of(each)))) for each in learners]
    _distinct([entrant.name for entrant in entrants], "learners")
    require_known("learner in the options", options, used)
    return tuple(entrants)
