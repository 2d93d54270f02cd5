"""Build a `Sweep`, the full description of a comparison: games × learners × seeds.

All of the user's arguments are checked here, before any round is played.
"""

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
from nash_agents.registry import LearnerLike, Recipe, find_learner, name_of, split_head_to_head
from nash_bench.results.runs import checkpoints
from nash_bench.sweeps.fingerprints import definition_digest, describe_options, fingerprint
from nash_bench.sweeps.kept_trainer import require_save_and_load
from nash_bench.sweeps.measures import measures_to_take, rounds_to_measure
from nash_bench.sweeps.spacing import evenly_spaced_rounds
from nash_bench.sweeps.trainer import Trainer, TrainerAdapter, find_recipe, make_env, make_trainer
from nash_env import (
    GAMES,
    ChargingGame,
    Game,
    InputError,
    NashEnvError,
    SolveError,
    make_game,
)
from nash_env.catalogue import GameFactory, GameLike, accepts_parameter, find_game
from nash_env.core.making import make_scorer, view_of
from nash_env.core.scoring import Scorer
from nash_env.core.world import World
from nash_env.errors import require_known
from nash_env.numerics.arrays import abridged, as_amount, as_count
from nash_env.system.guard import guarded
from nash_env.system.memory import refuse_if_out_of_memory, require_memory

#: A table of options for each learner, by the learner's name.
Options = Mapping[str, Mapping[str, Any]]
#: The largest number of seeds, and of values in any other list argument.
MAX_SEEDS = 1_000_000
#: The bytes that a game, its solution and its measuring take for each coordinate of an action.
_GAME_BYTES = 120
#: The bytes for each further number of a strategy that is larger than one action, as on nights.
_STRATEGY_BYTES = 50
#: The bytes for each number of a kept action, as stored text and as an array together.
_KEPT_ACTION_BYTES = 20
#: Roughly the bytes for one measured round of one run, in the `Run` and in the table together.
_ROW_BYTES = 1000
_FEWER_RUNS_ADVICE = "Use fewer seeds, learners or games, or measure fewer rounds."
#: A figure marks the changes of price only if there are at most this many.
_MAX_MARKED_PRICE_CHANGES = 40
#: A game that is built only to learn its dimension or its observations has at most so many agents.
_PREVIEW_AGENTS = 1000


@dataclass(frozen=True, eq=False)
class Case:
    """One game at one size and noise level.

    Attributes:
        name: the game's name in tables.
        cost_noise: the standard deviation of the noise on each cost.
        first_game: the game that the first seed plays.
        solved_scorers: scorers that are already solved, by seed. The key None holds a scorer for
            all seeds.
        factory: the function that draws each seed's game, or None if all seeds play `first_game`.
        digests: the digests "fingerprint" and perhaps "definition", which identify the game.
        recording_options: those of measure_at, measures, keep_actions and keep_policies that apply.
    """

    name: str
    cost_noise: float
    first_game: Game
    solved_scorers: dict[int | None, Scorer]
    factory: GameFactory | None
    digests: dict[str, str]
    recording_options: dict[str, Any] = field(default_factory=dict)

    @property
    def keeps_policies(self) -> bool:
        """Whether each run of this case saves the policy that it has learned."""
        return "keep_policies" in self.recording_options

    def scorer(self, seed: int) -> Scorer:
        """Return the scorer of the game that `seed` plays, with its first day solved.

        One from `solved_scorers` is used if there is one. Otherwise a new one is made, and is not
        cached. Raises SolveError if that game cannot be built or solved.
        """
        if cached := self.solved_scorers.get(seed) or self.solved_scorers.get(None):
            return cached
        try:
            game = make_game(self.factory or self.first_game, self.first_game.n_agents, seed)
            return _make_solved_scorer(game)
        except NashEnvError as error:
            raise SolveError(f"In the game of seed {seed}: {error}") from error

    def describe(self, rounds: int) -> dict[str, Any]:
        """Return the case as JSON values for a sweep's settings, for runs of `rounds` rounds.

        The dict holds the game's name, size and cost noise, its scorer's description, its digests,
        and the options on what to record. If prices change by day, "days" says when they do, and
        lists under "marks" the extra rounds to measure.
        """
        game = self.first_game
        tariff = game.tariff
        description: dict[str, Any] = {
            "game": self.name,
            "agents": game.n_agents,
            "cost_noise": self.cost_noise,
            "drawn_by_seed": self.factory is not None,
            "start": getattr(game.plain, "start", None),
            "period_hours": getattr(game.plain, "period_hours", None),
        }
        if tariff.by_day:
            description["days"] = {
                "rounds_per_day": tariff.rounds_per_day,
                "announced": tariff.announced,
                "test_days": len(tariff.held_out),
                "changes": tariff.change_rounds(rounds, _MAX_MARKED_PRICE_CHANGES),
                "marks": list(evenly_spaced_rounds(rounds, *tariff.cycle_lengths())),
            }
            if len(tariff.held_out) and view_of(game).has_state:
                # Scores come from the test days, so a round's own day does not matter. Scoring a
                # game with state is costly, so no extra rounds are measured.
                description["days"]["marks"] = []
        return description | make_scorer(game).describe() | self.digests | self.recording_options


def _make_solved_scorer(game: Game) -> Scorer:
    """Return a new scorer for `game` that has already solved the first day's equilibrium."""
    scorer = make_scorer(game)
    scorer.equilibrium_of_day()
    return scorer


@dataclass(frozen=True)
class Entrant:
    """One entry in a comparison: a learner, a trainer, or two learners head to head.

    Attributes:
        name: the entrant's name in tables.
        sides: one recipe, or two in a head-to-head, where even agents play the first.
    """

    name: str
    sides: tuple[Recipe, ...]

    @property
    def is_trainer(self) -> bool:
        """Whether this entrant, or a side of its head-to-head, is a `Trainer` with its own loop."""
        return any(side.rule is TrainerAdapter for side in self.sides)

    def footprint(self, game: Game, agents: int | None = None) -> tuple[float, float]:
        """Return estimates of (seconds for a round, bytes of memory) for one seed in `game`.

        If `agents` is given, it replaces the game's own number of agents. Raises InputError if the
        estimate shows that this entrant cannot play the game.
        """
        n_agents = agents or game.n_agents
        dimension = game.dimension
        view = view_of(game)
        try:
            agent_seconds, learner_bytes = np.max(
                [side.footprint(dimension, view) for side in self.sides], axis=0
            )
        except InputError as error:
            raise InputError(f"{self.name} cannot play {game.name!r}: {error}") from error
        further_numbers = math.prod(game.strategy_shape) - dimension
        agent_bytes = dimension * _GAME_BYTES + further_numbers * _STRATEGY_BYTES + learner_bytes
        return n_agents * agent_seconds, n_agents * agent_bytes

    def check_and_describe(self, game: Game, keep_policies: bool = False) -> dict[str, Any]:
        """Try building this entrant for `game`, and return its entry for a sweep's settings.

        An entrant has one learner, or two in a head-to-head. The entry has the keys "name", "knows"
        (what an agent must know, as text) and "options" (a list with a dict for each learner).
        Raises InputError if a learner cannot play the game, or, with `keep_policies`, if its policy
        could not be saved.
        """
        n_sides = len(self.sides)
        if game.n_agents < n_sides:
            raise InputError(
                f"{self.name} needs two agents, and {game.name!r} has one. Use a game with more "
                "agents, or compare the two learners separately."
            )
        if n_sides > 1 and self.is_trainer:
            raise InputError(
                f"A trainer plays all agents, so {self.name} cannot be a head-to-head. List the "
                "trainer as a learner of its own."
            )

        world = World([game])
        options = []
        knowledge = []
        for k, side in enumerate(self.sides):
            # A learner that does not batch is costly to build, and one agent is enough to try its
            # options. A batched learner is built on the action sets of all of its agents.
            stop = None if side.rule.batches else k + 1
            agents = np.arange(game.n_agents)[k:stop:n_sides]
            try:
                with guarded():
                    learner: object = side.code or side.rule
                    if self.is_trainer:
                        trainer = make_trainer(side)
                        learner = trainer
                        make_env(game, trainer)
                        if keep_policies:
                            require_save_and_load(trainer)
                    with closing(populate(world, self.sides, [0], agents)) as population:
                        options.append(describe_options(population.groups[0].learner, side))
                        if keep_policies and not self.is_trainer:
                            team_file.pack(population, None, {})
            except InputError as error:
                raise InputError(f"{self.name} cannot play {game.name!r}: {error}") from error
            knowledge.append(_stated_knowledge(learner))

        needed_knowledge = [text for text in dict.fromkeys(knowledge) if text != "nothing"]
        knows = "; ".join(needed_knowledge) or "nothing"
        return {"name": self.name, "knows": knows, "options": options}


def _stated_knowledge(learner: object) -> str:
    """Return the text `knows` of a learner's class or a trainer: what an agent must know to use it.

    The default is "not stated". A value that is not a non-empty string gives a warning, and then
    the default.
    """
    stated = getattr(learner, "knows", Trainer.knows)
    if isinstance(stated, str) and stated:
        return stated
    warnings.warn(
        f"The report takes a learner's `knows` as text, and ignores {abridged(stated)}. Set it to "
        "a few words on what an agent must know.",
        stacklevel=2,
    )
    return Trainer.knows


@dataclass(frozen=True, eq=False)
class Sweep:
    """All the runs of a comparison: each entrant plays each case with each seed, for `rounds`.

    `settings` is the whole experiment as JSON values, under the keys cases, learners, rounds and
    seeds. Equal settings give equal results.
    """

    cases: tuple[Case, ...]
    entrants: tuple[Entrant, ...]
    seeds: tuple[int, ...]
    rounds: int
    settings: dict[str, Any]

    def cases_for(self, seeds: Sequence[int]) -> list[dict[str, Any]]:
        """Return the list `settings["cases"]` as it would be if the sweep had these `seeds`.

        Each item describes one game, size and noise level. A game that is drawn by seed is built
        again for those seeds, to get its digests. The sweep does not change.
        """
        descriptions = []
        for case in self.cases:
            if case.factory:
                first_game = make_game(case.factory, case.first_game.n_agents, seeds[0])
                identity = _game_digests(case.factory, first_game, seeds)
                case = replace(case, first_game=first_game, digests=identity)
            descriptions.append(case.describe(self.rounds))
        return descriptions


@refuse_if_out_of_memory("This comparison")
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
    """Check the arguments of `nash_bench.compare`, which explains them, and return their `Sweep`.

    Each game and each learner is built once, and nothing is played. Raises InputError for a bad
    argument, for a learner that cannot play a game, or if the sweep would not fit in memory.
    """
    rounds = as_count(rounds, "rounds")
    seed_list = as_seed_list(seeds)
    noises = [as_amount(noise, "cost_noise") for noise in as_list(cost_noise, "cost_noise")]
    _require_distinct(noises, "cost_noise")
    entrants = make_entrants(as_list(learners, "learners"), options or {})
    recording_options = _recording_options(keep_actions, keep_policies, measure_at, rounds)
    measure_names = None if measures is None else as_list(measures, "measures")
    sized_games = _games_with_sizes(game, agents)

    n_runs = len(sized_games) * len(noises) * len(entrants) * len(seed_list)
    n_rows = n_runs * len(checkpoints(rounds, recording_options))
    require_memory(
        _ROW_BYTES * n_rows, f"A table of {n_rows:,} rows, for {n_runs:,} runs,", _FEWER_RUNS_ADVICE
    )

    cases: list[Case] = []
    for source, size in sized_games:
        first_game = _make_game_within_memory(source, size, seed_list[0], entrants)
        learner_entries = [
            entrant.check_and_describe(first_game, keep_policies) for entrant in entrants
        ]
        name = _unused_name(first_game, cases)
        case = _make_case(name, source, first_game, seed_list, recording_options, measure_names)
        cases += [replace(case, cost_noise=noise) for noise in noises]

    if keep_actions:
        bytes_per_learner_and_seed = sum(
            len(checkpoints(rounds, case.describe(rounds))) * _kept_action_bytes(case.first_game)
            for case in cases
        )
        needed = bytes_per_learner_and_seed * len(entrants) * len(seed_list)
        require_memory(needed, "Keeping the actions", _FEWER_RUNS_ADVICE)

    settings = {
        "cases": [case.describe(rounds) for case in cases],
        "learners": learner_entries,  # as they were built for the last game
        "rounds": rounds,
        "seeds": seed_list,
    }
    return Sweep(tuple(cases), entrants, tuple(seed_list), rounds, settings)


def _recording_options(
    keep_actions: bool, keep_policies: bool, measure_at: int | Iterable[int] | None, rounds: int
) -> dict[str, Any]:
    """Check three arguments of `compare`, and return a dict, by name, of those that are set.

    A flag is included only if it is true, and `measure_at`, the rounds to measure, as a sorted list
    unless it is None. Raises InputError if a flag is not a truth value, or if `measure_at` holds
    anything but round numbers from 0 to `rounds`, the length of a run.
    """
    options: dict[str, Any] = {}
    for name, is_wanted in (("keep_actions", keep_actions), ("keep_policies", keep_policies)):
        if not isinstance(is_wanted, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {is_wanted!r}.")
        if is_wanted:
            options[name] = True
    if measure_at is not None:
        options["measure_at"] = rounds_to_measure(as_list(measure_at, "measure_at"), rounds)
    return options


def _make_game_within_memory(
    source: Game | GameFactory, size: int | None, seed: int, entrants: Sequence[Entrant]
) -> Game:
    """Return the game of `source` for `seed`, with `size` agents or, with None, its default number.

    Raises InputError if one run of any of the `entrants` on that game would not fit in memory.
    """
    if size is not None and size > _PREVIEW_AGENTS and accepts_parameter(source, "n_agents"):
        # Estimate from a smaller game first, since the large one may itself be too big to build.
        _require_memory_for_runs(entrants, make_game(source, _PREVIEW_AGENTS, seed), size)
    game = make_game(source, size, seed)
    _require_memory_for_runs(entrants, game, game.n_agents)
    return game


def _require_memory_for_runs(entrants: Sequence[Entrant], game: Game, agents: int) -> None:
    """Raise InputError if any entrant's run on `game` with so many `agents` exceeds memory."""
    for entrant in entrants:
        subject = f"One run of {entrant.name} with {agents:,} agents × {game.dimension} coordinates"
        _, needed_bytes = entrant.footprint(game, agents)
        require_memory(needed_bytes, subject)


def _unused_name(game: Game, cases: Sequence[Case]) -> str:
    """Return the name of `game`, with primes (') added until it is new among `cases`.

    Only the cases with as many agents as `game` count.
    """
    name = game.name
    while any((case.name, case.first_game.n_agents) == (name, game.n_agents) for case in cases):
        name += "'"
    return name


def _make_case(
    name: str,
    source: Game | GameFactory,
    first_game: Game,
    seeds: Sequence[int],
    recording_options: Mapping[str, Any],
    measure_names: Sequence[Any] | None,
) -> Case:
    """Return the `Case` of one game, without cost noise. A game that all seeds share is solved.

    Args:
        name: the case's name in tables.
        source: the game, or the function that builds it.
        first_game: the game of the first of the `seeds`.
        seeds: all seeds of the sweep.
        recording_options: those of measure_at, keep_actions and keep_policies that the user set.
        measure_names: the measures that the user asked for, or None for all.
    """
    is_drawn_by_seed = accepts_parameter(source, "seed")
    identity = _game_digests(source, first_game, seeds)
    # Use one thread, as the workers do, because the number of threads changes BLAS's rounding.
    with threadpool_limits(1):
        solved: dict[int | None, Scorer] = {}
        if not is_drawn_by_seed:
            solved[None] = _make_solved_scorer(first_game)

    case_options = dict(recording_options)
    scorer = solved.get(None) or make_scorer(first_game)
    with threadpool_limits(1):
        if measures := measures_to_take(measure_names, scorer):
            case_options["measures"] = measures
    if "keep_actions" in case_options and scorer.measures:
        raise InputError(
            f"A strategy in {name!r} is a function, so keep_actions cannot keep it. Leave "
            "keep_actions out. keep_policies saves what was learned."
        )

    factory = source if is_drawn_by_seed and not isinstance(source, Game) else None
    return Case(name, 0.0, first_game, solved, factory, identity, case_options)


def _kept_action_bytes(game: Game) -> float:
    """Estimate the bytes needed to keep one measured round's actions in one run of `game`.

    They cover all agents' strategies and the joint action played, as text and as arrays.
    """
    return _KEPT_ACTION_BYTES * game.n_agents * (math.prod(game.strategy_shape) + game.dimension)


def learners_able_to_play(learners: Sequence[str], games: Any, agents: Any) -> list[str]:
    """Return the names among `learners` that can play every one of `games`.

    `games` and `agents` are given as the arguments `game` and `agents` of `compare`.
    """
    for source, size in _games_with_sizes(games, agents):
        preview_size = (
            min(size, _PREVIEW_AGENTS) if size and accepts_parameter(source, "n_agents") else None
        )
        view = view_of(make_game(source, preview_size, seed=0))
        learners = [name for name in learners if find_learner(name).can_play(view)]
    return list(learners)


def _game_digests(
    source: Game | GameFactory, first_game: Game, seeds: Sequence[int]
) -> dict[str, str]:
    """Return the digests, by name, that identify the games which `source` gives for `seeds`.

    "fingerprint" covers the numbers of `first_game`, the first seed's game. That suffices for one
    fixed charging game, and for a built-in game, whose code the result folder digests anyway. Any
    other game also gets a "definition", which covers the user's code and every seed's draw.
    """
    is_drawn_by_seed = accepts_parameter(source, "seed")
    definition = {}
    if source not in GAMES.values() and (is_drawn_by_seed or type(first_game) is not ChargingGame):
        games: Iterable[Game] = [first_game]
        if is_drawn_by_seed:
            games = (make_game(source, first_game.n_agents, seed) for seed in seeds)
        definition = {"definition": definition_digest(games)}
    return {"fingerprint": fingerprint(first_game)} | definition


def _games_with_sizes(games: Any, agents: Any) -> list[tuple[Game | GameFactory, int | None]]:
    """Return a pair (game or its factory, number of agents) for each of `games` at each size.

    `games` and `agents` are given as to `compare`. A size of None leaves a game its own size. A
    game of fixed size gets None if some other game in the list can be resized.
    """
    sources = [find_game(game) for game in _require_distinct(as_list(games, "game"), "games")]
    if agents is None:
        return [(source, None) for source in sources]
    requested_sizes = _require_distinct(as_list(agents, "agents"), "agents")
    sizes = [as_count(size, "agents") for size in requested_sizes]
    resizable = [accepts_parameter(source, "n_agents") for source in sources]

    pairs: list[tuple[Game | GameFactory, int | None]] = []
    for source, is_resizable in zip(sources, resizable, strict=True):
        if not is_resizable and any(resizable):
            pairs.append((source, None))
        else:
            pairs += [(source, size) for size in sizes]
    return pairs


def as_list(value: Any, name: str) -> list[Any]:
    """Return the items of an iterable `value` as a list, or `[value]` for a string or one value.

    Raises InputError, which calls the argument `name`, if there are more than `MAX_SEEDS` items.
    """
    if isinstance(value, str) or not np.iterable(value):
        return [value]
    values = list(islice(value, MAX_SEEDS + 1))
    if len(values) > MAX_SEEDS:
        raise InputError(f"{name} holds more values than the limit of {MAX_SEEDS:,}. Give fewer.")
    return values


def _require_distinct(values: list[Any], name: str) -> list[Any]:
    """Return `values` unchanged. Raise InputError about `name` if it is empty or has a repeat."""
    if not values:
        raise InputError(f"{name} is empty. Give at least one.")
    for value, following in pairwise(sorted(values, key=repr)):
        if value == following:
            raise InputError(f"{name} holds {value!r} twice. Give each once.")
    return values


def as_seed_list(seeds: Any) -> list[int]:
    """Check a user's `seeds`, and return them as a list. A number n stands for 0 to n − 1.

    Otherwise `seeds` is an iterable of distinct whole numbers from 0. Raises InputError for
    anything else, for no seeds, and for more than `MAX_SEEDS`.
    """
    if isinstance(seeds, numbers.Number | str) or not isinstance(seeds, Iterable):
        if as_count(seeds, "seeds") > MAX_SEEDS:
            raise InputError(
                f"seeds is how many to run, and the limit is {MAX_SEEDS:,}. Give a smaller "
                "number, or a list of the seeds themselves."
            )
        return list(range(seeds))  # type: ignore[arg-type]
    checked = [as_count(seed, "A seed", minimum=0) for seed in as_list(seeds, "seeds")]
    return _require_distinct(checked, "seeds")


def option_names(learners: Sequence[LearnerLike]) -> list[str]:
    """Return the names under which `learners` take options. A head-to-head "a+b" gives two."""
    return [name_of(side) for learner in learners for side in split_head_to_head(learner)]


def require_option_tables(options: object) -> None:
    """Raise InputError unless a user's `options` map each name to a table of options."""
    tables = options.values() if isinstance(options, Mapping) else [options]
    if not all(isinstance(table, Mapping) for table in tables):
        raise InputError(
            'options must hold a table for each learner, as in {"cala": {"sigma": 0.1}}.'
        )


def make_entrants(learners: Sequence[LearnerLike], options: Options) -> tuple[Entrant, ...]:
    """Return an `Entrant` for each of `learners`, with the table of `options` under its name.

    Raises InputError for an unknown or repeated learner, and for options that no learner uses.
    """
    require_option_tables(options)
    entrants = []
    for learner in learners:
        name = name_of(learner)
        recipes = []
        for side in split_head_to_head(learner):
            recipes.append(_recipe_with_options(side, options))
        entrants.append(Entrant(name, tuple(recipes)))

    _require_distinct([entrant.name for entrant in entrants], "learners")
    require_known("learner in the options", options, option_names(learners))
    return tuple(entrants)


def _recipe_with_options(learner: LearnerLike, options: Options) -> Recipe:
    """Return the recipe of one `learner`, changed by the table of `options` under its name.

    If that table has the key "learner", then `learner` is only the name of a variant, and the key
    says which learner to use.
    """
    if not isinstance(learner, str | type):
        raise InputError(f"A learner is a name or a class, not {learner!r}.")
    learner_options = dict(options.get(name_of(learner), {}))
    recipe = find_recipe(learner_options.pop("learner", learner))
    return recipe.with_options(learner_options)
