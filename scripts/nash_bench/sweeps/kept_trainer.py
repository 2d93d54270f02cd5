"""Save a trainer's policy after its run, load it again, and play it in any environment."""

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
    built_in_trainer_name,
    find_recipe,
    keyword_parameters,
    make_env,
    make_trainer,
)
from nash_env import InputError, make_game
from nash_env.catalogue import GameLike
from nash_env.core.batching import BatchCall, can_be_batched, is_same_policy_in_all_rows
from nash_env.core.codec import Codec
from nash_env.core.frozen import (
    FrozenPolicy,
    TrainingObservations,
    bounds_and_centre,
    require_same_sets,
)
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

#: The version of the format of a trainer's policy file.
FORMAT = 1


def require_save_and_load(trainer: Trainer) -> None:
    """Raise InputError unless `trainer` has the methods `save` and `load`."""
    if not all(callable(getattr(trainer, name, None)) for name in ("save", "load")):
        raise InputError(
            "keep_policies needs two methods that the trainer must define: save(self, folder), "
            "which writes what act() needs into that folder, and load(self, folder), which reads "
            "it back."
        )


def pack_trainer(trainer: Any, recipe: Recipe, env: WorldEnv) -> bytes:
    """Call `trainer.save` in a temporary folder, and return the content of a policy file.

    The file holds what `save` wrote, the options in the trainer's `recipe`, and a description of
    the actions and observations of `env`, on which the trainer learned.
    """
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
    arrays: dict[str, Any] = {"sets": bounds_and_centre(env.world.dynamics.rosters[0].stacked)}
    for number, content in enumerate(files.values()):
        arrays[f"file{number}"] = np.frombuffer(content, np.uint8)
    return saving.pack_archive(header | env.world.view.describe(), arrays)


class KeptTrainer(FrozenPolicy):
    """The policy that a trainer learned in one run. `evaluate` and a seat's `opponents` take it.

    In any environment, the trainer's `act` gets observations in the form that it learned from.
    """

    def __init__(
        self, recipe: Recipe, header: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> None:
        """Build the policy from the trainer's `recipe`, and its file's `header` and `arrays`.

        Both are as `pack_trainer` wrote them: the header describes the actions and observations,
        and the arrays hold the action sets and the files that the trainer saved. Raises InputError
        if the name of such a file leads outside its folder.
        """
        self._recipe = recipe
        self._sets = arrays["sets"]
        self._sight = TrainingObservations(saving.read_view(header), header["extras"])
        self._mode = header["actions"]
        self._levels = header["levels"]
        self._is_vector = header["copies"] is not None
        # The number of copies that the trainer's `act` expects in one call.
        self._rows = (
            as_count(header["copies"], "The saved number of copies") if self._is_vector else 1
        )
        self._files = {name: arrays[f"file{k}"].tobytes() for k, name in enumerate(header["files"])}
        paths = map(PurePosixPath, self._files)
        if any(path.is_absolute() or ".." in path.parts for path in paths):
            raise InputError(
                "The archive names a file outside its own folder, which is unsafe to unpack. Use "
                "a file that compare wrote."
            )

    @classmethod
    def load(cls, path: PathLike, learner: LearnerLike | None = None, **options: Any) -> Self:
        """Read and return the trainer's policy in the file at `path`, from `pack_trainer`.

        A file holds no code. So `learner` must be the trainer's class, unless that is built in, and
        `options` must hold exactly those of its options that were code. Otherwise InputError says
        what to pass.
        """
        with saving.open_archive(path, "trainer") as (header, arrays):
            check_format(header, FORMAT, "The file")
            learner = learner or built_in_trainer_name(header["class"])
            passed = options if learner is None else options | {"learner": learner}
            saving.require_passed_again(["learner", *header["to_pass_again"]], passed)
            recipe = find_recipe(passed["learner"])
            if recipe.rule is not TrainerAdapter:
                raise InputError(f"The file holds the trainer {header['class']}. Pass that class.")
            if unused := options.keys() - set(header["to_pass_again"]):
                raise InputError(
                    f"A trainer keeps the options that it had. Leave {min(unused)} out."
                )
            stored_options = saving.read_literals(header["literal_options"])
            return cls(recipe.with_options(stored_options | options), header, arrays)

    def trainer(self, game: GameLike) -> Trainer:
        """Return a new instance of the user's trainer class, with the saved policy loaded into it.

        `game` is used only to build an environment for a `load` method that takes `env`.
        """
        with guarded(), scratch_folder() as folder:
            trainer: Any = make_trainer(self._recipe)
            require_save_and_load(trainer)
            write_tree(Path(folder), self._files)
            if "env" in keyword_parameters(trainer.load, n_positional=1):
                env = make_env(make_game(game), trainer, units=self._sight.view.units or None)
                loaded = trainer.load(Path(folder), env=env)
            else:
                loaded = trainer.load(Path(folder))
        # The user's `load` may be a class method that returns a new trainer.
        return cast(Trainer, loaded if isinstance(loaded, Trainer) else trainer)

    def joint_policy(self, world: World, agents: Integers, announced: Floats | None) -> JointPolicy:
        """Load the trainer, and return a policy that plays these `agents` in each copy of `world`.

        `agents` are indices. `announced` holds the prices to score under, or None for the world's
        current prices. The trainer's `act` is first called on some trials, to see how many rows it
        can take at once. Raises InputError if the copies hold different games, or if the world's
        action sets or observations do not fit the saved policy.
        """
        if not world.dynamics.is_one_game:
            raise InputError(
                "A kept trainer plays one game, and these copies hold different draws. Give all "
                "copies the same game."
            )
        require_same_sets(self._sets, world.dynamics.rosters[0].stacked)
        self._sight.require_compatible(world)
        codec = world.dynamics.codec(world.game, self._mode, self._levels, ALL_AGENTS)
        names = None if self._is_vector else world.game.agent_names
        new_trainer = partial(self.trainer, world.game)
        batch_call = BatchCall(new_trainer().act, codec, self._sight.view, ALL_AGENTS, names)
        prices = world.market.announced if announced is None else announced

        def adapt(actor: Actor) -> Actor:
            """Return an actor that calls `actor`, and projects its actions onto the action sets.

            It first converts the scored world's observations to the form that the trainer learned
            from.
            """
            return partial(_act_feasibly, actor, codec, self._sight, world)

        # Test whether all of the trainer's copies play alike, and whether `act` takes any number of
        # rows in one call, which is the fastest way to ask it.
        test_actor = adapt(_BlockwiseActor(new_trainer, batch_call, self._rows, self._rows))
        is_one_policy = is_same_policy_in_all_rows(world, test_actor, self._rows, prices)
        takes_any_rows = is_one_policy and can_be_batched(
            world.dynamics,
            test_actor,
            self._rows,
            lambda padding_value: adapt(replace(batch_call, padding_value=padding_value)),
            prices,
        )

        copies = np.arange(world.copies)
        if takes_any_rows:
            policy = JointPolicy(copies, [(ALL_AGENTS, adapt(batch_call))])
        else:
            # If the copies learned different things, use only the first, which the run scored.
            used_rows = self._rows if is_one_policy else 1
            actor = adapt(_BlockwiseActor(new_trainer, batch_call, self._rows, used_rows))
            rows = world.copies * max(1, used_rows // world.copies)
            policy = JointPolicy(copies, [(ALL_AGENTS, actor)], rows=rows)
        return policy.restricted_to(agents, world.game.n_agents)

    @property
    def extras(self) -> Sequence[str]:
        """The names of the extra observations that the trainer learned from."""
        return self._sight.extras

    def __repr__(self) -> str:
        """Return "KeptTrainer(...)", with the name of the trainer's class in the brackets."""
        assert self._recipe.code is not None
        return f"KeptTrainer({name_of(self._recipe.code)!r})"


def _act_feasibly(
    actor: Actor, codec: Codec, sight: TrainingObservations, world: World, turn: Turn
) -> Floats:
    """Return the actions of `actor` for one `turn`, projected onto the action sets of `codec`.

    The observations of `world` are first converted to the form that the policy learned from, its
    `sight`. A comparison scores the same projected actions.
    """
    return codec.sets.project(actor(sight.convert_turn(turn, world.view)))


class _BlockwiseActor:
    """An actor that calls a trainer's `act` in blocks of as many rows as the trainer learned on.

    In a game with state, each block has a trainer of its own, since a trainer may have a memory.

    Args:
        new_trainer: returns a fresh trainer with the policy loaded.
        call: the first trainer's `act`, with the form of its observations and actions.
        block_rows: the number of rows that `act` expects.
        used_rows: how many rows of a block hold new observations. The other rows repeat them.
    """

    def __init__(
        self, new_trainer: Callable[[], Trainer], call: BatchCall, block_rows: int, used_rows: int
    ) -> None:
        """Store how to call a trainer's `act` on blocks of exactly `block_rows` rows.

        A row is one episode's observations. The first `used_rows` rows of a block are new, and the
        others repeat them. `call` holds a loaded trainer's `act`, with the form of its observations
        and actions, and `new_trainer` returns a further loaded trainer.
        """
        self._new_trainer = new_trainer
        self._call = call
        self._block_rows = block_rows
        self._used_rows = used_rows
        self._act_functions = [call.function]

    def __call__(self, turn: Turn) -> Floats:
        """Return the trainer's physical actions (rows, agents, dimension) for one `turn`.

        Each row of the turn's observations is an episode of its own. In a game with state, further
        trainers may be loaded and kept, one for each block of rows.
        """
        return replace(self._call, function=self._act_in_blocks, names=None)(turn)

    def _act_in_blocks(self, observations: Any) -> Any:
        """Return the actions (rows, agents, ...) for `observations` (rows, agents, features).

        The rows are sent to the trainer's `act` in blocks of `_used_rows`, each repeated to fill
        the `_block_rows` that it expects. In a game with state, each block has a trainer of its
        own, which is loaded on first use and kept.
        """
        actions = []
        for block, first_row in enumerate(range(0, len(observations), self._used_rows)):
            trainer_index = block if self._call.view.has_state else 0
            if trainer_index == len(self._act_functions):
                self._act_functions.append(self._new_trainer().act)
            rows = observations[first_row : first_row + self._used_rows]
            full_block = rows[np.arange(self._block_rows) % len(rows)]
            act = self._act_functions[trainer_index]
            actions.append(self._act_on_block(act, full_block)[: len(rows)])
        return np.concatenate(actions)

    def _act_on_block(self, act: Callable[[Any], Any], observations: Any) -> Any:
        """Call a trainer's `act` on one block of `observations` (rows, agents, features).

        Returns the actions as an array (rows, agents, ...). A trainer that learned on a parallel
        environment has blocks of one row, and takes and returns dicts by agent. How the
        observations were scaled is first recorded with `remember_source`.
        """
        names = self._call.names
        remember_source(observations, self._call.view)
        if names is None:
            return np.array(act(observations))
        by_agent = act(dict(zip(names, observations[0], strict=True)))
        actions = [by_agent[name] for name in names]
        return self._call.codec.read_each(actions, names.__getitem__)[None]
