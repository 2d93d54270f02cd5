"""A trainer's policy after its run: the file that keeps it, and playing it in any environment."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, Self, cast

import numpy as np

from nash_agents import saving
from nash_agents.registry import LearnerLike, Recipe, name_of
from nash_bench.sweeps.trainer import (
    Trainer,
    TrainerAdapter,
    find_entrant,
    make_env,
    make_trainer,
    named_arguments,
)
from nash_env import InputError, make_game
from nash_env.catalogue import GameLike
from nash_env.core.batching import BatchCall, plays_alike_in_batches, plays_rows_alike
from nash_env.core.codec import Codec
from nash_env.core.frozen import FrozenPolicy, Sight, outline, require_same_sets
from nash_env.core.scoring import ALL_AGENTS
from nash_env.core.trials import Actor, JointPolicy, Turn
from nash_env.core.world import World
from nash_env.envs.base import WorldEnv
from nash_env.envs.vector import GameVectorEnv
from nash_env.numerics.arrays import Floats, Integers, as_count
from nash_env.observation import remember_source
from nash_env.system.guard import guarded
from nash_env.system.storage import (
    PathLike,
    check_format,
    read_tree,
    scratch_folder,
    write_tree,
)

FORMAT = 1


def require_keepable(trainer: Trainer) -> None:
    """Refuse a `trainer` that cannot write and read what it has learned."""
    if not all(callable(getattr(trainer, name, None)) for name in ("save", "load")):
        raise InputError(
            "keep_policies needs its methods save(self, folder), which writes what act() needs "
            "into that folder, and load(self, folder), which reads it back."
        )


def trainer_file(trainer: Any, recipe: Recipe, env: WorldEnv) -> bytes:
    """Return an archive of what `trainer.save` writes, and of how it played `env`."""
    with scratch_folder() as folder:
        trainer.save(Path(folder))
        files = read_tree(Path(folder))
    literals = saving.as_literals(recipe.options)
    header = {
        "kind": "trainer",
        "format": FORMAT,
        "class": name_of(type(trainer)),
        "literal_options": literals,
        "to_pass_again": [name for name in recipe.options if name not in literals],
        "copies": env.world.copies if isinstance(env, GameVectorEnv) else None,
        "actions": env.codec.mode,
        "levels": env.codec.levels,
        "extras": env.world.extras,
        "files": list(files),
    }
    arrays: dict[str, Any] = {"sets": outline(env.world.dynamics.rosters[0].stacked)}
    for number, content in enumerate(files.values()):
        arrays[f"file{number}"] = np.frombuffer(content, np.uint8)
    return saving.archive(header | env.world.view.describe(), arrays)


class KeptTrainer(FrozenPolicy):
    """What a trainer learned in one run. `evaluate` takes it, as do a seat's `opponents`.

    It shows the trainer's `act` the observations that it learned from, whatever the environment.
    """

    def __init__(
        self, recipe: Recipe, header: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> None:
        self._recipe, self._sets = recipe, arrays["sets"]
        self._sight = Sight(saving.read_view(header), header["extras"])
        self._mode, self._levels = header["actions"], header["levels"]
        self._is_vector = header["copies"] is not None
        self._rows = as_count(header["copies"], "Its copies") if self._is_vector else 1
        self._files = {name: arrays[f"file{k}"].tobytes() for k, name in enumerate(header["files"])}
        if any(
            path.is_absolute() or ".." in path.parts for path in map(PurePosixPath, self._files)
        ):
            raise InputError("It names a file outside its own folder.")

    @classmethod
    def load(cls, path: PathLike, learner: LearnerLike | None = None, **options: Any) -> Self:
        """Read a `trainer_file` of the class `learner`, with any `options` that are code."""
        with saving.opening(path, "trainer") as (header, arrays):
            check_format(header, FORMAT, "It")
            passed = options if learner is None else options | {"learner": learner}
            saving.require_passed_again(["learner", *header["to_pass_again"]], passed)
            recipe = find_entrant(passed["learner"])
            if recipe.rule is not TrainerAdapter:
                raise InputError(f"It holds the trainer {header['class']}. Pass that class.")
            if unused := options.keys() - set(header["to_pass_again"]):
                raise InputError(
                    f"A trainer keeps the options that it had. Leave {min(unused)} out."
                )
            stored = saving.read_literals(header["literal_options"])
            return cls(recipe.with_options(stored | options), header, arrays)

    def trainer(self, game: GameLike) -> Trainer:
        """Return a new instance of the user's class, which has loaded its policy for `game`."""
        with guarded(), scratch_folder() as folder:
            trainer: Any = make_trainer(self._recipe)
            require_keepable(trainer)
            write_tree(Path(folder), self._files)
            if "env" in named_arguments(trainer.load, after=1):
                env = make_env(make_game(game), trainer, units=self._sight.view.units or None)
                loaded = trainer.load(Path(folder), env=env)
            else:
                loaded = trainer.load(Path(folder))
        # Its `load` may be a class method that makes a new trainer.
        return cast(Trainer, loaded if isinstance(loaded, Trainer) else trainer)

    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        if not world.dynamics.alike:
            raise InputError(
                "A kept trainer plays one game, and these copies hold different draws."
            )
        require_same_sets(self._sets, world.dynamics.rosters[0].stacked)
        self._sight.require_fit(world)
        codec = world.dynamics.codec(world.game, self._mode, self._levels, ALL_AGENTS)
        names = None if self._is_vector else world.game.agent_names
        new_trainer = partial(self.trainer, world.game)
        at_once = BatchCall(new_trainer().act, codec, self._sight.view, ALL_AGENTS, names)
        prices = world.market.announced if announced is None else announced

        def actor(call: Actor) -> Actor:
            return partial(_nearest_feasible, call, codec, self._sight, world)

        # If its copies have learned different things, the first is the one that its run scored.
        in_blocks = actor(_InBlocks(new_trainer, at_once, self._rows, self._rows))
        is_one_policy = plays_rows_alike(world, in_blocks, self._rows, prices)
        takes_any_rows = is_one_policy and plays_alike_in_batches(
            world.dynamics,
            in_blocks,
            self._rows,
            lambda odd_value: actor(replace(at_once, odd_value=odd_value)),
            prices,
        )
        copies = np.arange(world.copies)
        if takes_any_rows:
            policy = JointPolicy(copies, [(ALL_AGENTS, actor(at_once))])
        else:
            used = self._rows if is_one_policy else 1
            in_blocks = actor(_InBlocks(new_trainer, at_once, self._rows, used))
            rows = world.copies * max(1, used // world.copies)
            policy = JointPolicy(copies, [(ALL_AGENTS, in_blocks)], rows=rows)
        return policy.only(agents, world.game.n_agents)

    @property
    def extras(self) -> Sequence[str]:
        return self._sight.extras

    def __repr__(self) -> str:
        assert self._recipe.code is not None
        return f"KeptTrainer({name_of(self._recipe.code)!r})"


def _nearest_feasible(call: Actor, codec: Codec, sight: Sight, world: World, turn: Turn) -> Floats:
    """Return the feasible actions nearest to those of `call`, which a comparison scores too."""
    return codec.sets.project(call(sight.adapted(turn, world.view)))


class _InBlocks:
    """Asks a trainer for as many `rows` at a time as it learned on, as `call` describes them.

    Only the first rows of each block are `used`, and the rest repeat them. In a game with state
    each block has a trainer of its own, which may have a memory.
    """

    def __init__(
        self, new_trainer: Callable[[], Trainer], call: BatchCall, rows: int, used: int
    ) -> None:
        self._new_trainer, self._call, self._rows, self._used = new_trainer, call, rows, used
        self._functions = [call.function]

    def __call__(self, turn: Turn) -> Floats:
        return replace(self._call, function=self._ask, names=None)(turn)

    def _ask(self, observations: Any) -> Any:
        """Return the actions (R, N, ...) for `observations` (R, N, k)."""
        answers, count = [], len(observations)
        for block, first in enumerate(range(0, count, self._used)):
            number = block if self._call.view.has_state else 0
            if number == len(self._functions):
                self._functions.append(self._new_trainer().act)
            rows = observations[first : first + self._used]
            filled = rows[np.arange(self._rows) % len(rows)]
            answers.append(self._ask_one(self._functions[number], filled)[: len(rows)])
        return np.concatenate(answers)

    def _ask_one(self, function: Callable[[Any], Any], observations: Any) -> Any:
        codec, names = self._call.codec, self._call.names
        remember_source(observations, self._call.view)
        if names is None:
            return np.array(function(observations))
        actions = function(dict(zip(names, observations[0], strict=True)))
        return codec.read_each([actions[name] for name in names], names.__getitem__)[None]
