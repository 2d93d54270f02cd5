"""`Trainer`, the base class with which a user enters their own training loop in a comparison."""

import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from nash_agents.joining import require_whole_rounds
from nash_agents.learners.users_policy import PolicyAdapter
from nash_agents.registry import LEARNERS, TRAINERS, LearnerLike, Recipe, find_learner
from nash_env import Game, InputError, parallel_env, vector_env
from nash_env.envs.base import WorldEnv
from nash_env.errors import require_known
from nash_env.system.importing import import_named, is_import_name
from nash_env.system.packages import require_packages

#: The keys that a trainer's `env_options` may have.
_ENV_OPTIONS = (
    "actions", "levels", "max_cycles", "observation", "flat_state", "reward_memory", "num_envs",
    "autoreset_mode", "full_state", "units",
)  # fmt: skip


class Trainer(ABC):
    """The base class for your own training loop, as a learner in a comparison.

    Subclass it, and give `compare` the class or its "module:Class". Each seed gets an instance.
    The trainer's options in a sweep go to its constructor.

    Attributes:
        env_options: for its environment, any of actions, levels, max_cycles, observation,
            flat_state, full_state, units and reward_memory. With num_envs it is a `vector_env`,
            which also takes autoreset_mode, and the budget counts the rounds of all copies.
        shares_network: whether one network plays all agents, for the report to say.
        knows: what an agent must know beyond its own set and costs, for the report's column.

    For `compare(keep_policies=True)`, add two methods. `save(self, folder)` writes what `act` needs
    into an empty folder, and `load(self, folder)` reads it into a new instance. If `load` also
    names an argument `env`, it gets an environment like the one that it learned on.

    >>> from nash_bench import compare
    >>> class Idle(Trainer):
    ...     def learn(self, env, seed):
    ...         while True:
    ...             env.step(self.act(env.reset()[0]))
    ...
    ...     def act(self, observations):
    ...         return {agent: [0.0] for agent in observations}
    >>> compare("linear-cournot", Idle, rounds=5, seeds=1)["relative_error"].round(3).tolist()
    [0.5, 0.5, 0.5, 0.5]
    """

    env_options: Mapping[str, Any] = {}
    shares_network: bool | None = None
    knows: str = "not stated"

    @abstractmethod
    def learn(self, env: Any, seed: int) -> None:
        """Train on this parallel or vector environment, and no other, without end.

        At the budget, `env.step` raises an exception that is not an `Exception`. Do not catch it.

        Your method may name two more arguments: `rounds`, the budget over all copies; and `folder`,
        the `Path` of an empty folder for this run's logs and checkpoints.
        """

    @abstractmethod
    def act(self, observations: Any) -> Any:
        """Return each agent's deterministic action for `observations`, as `env.step` takes it.

        The comparison calls this from inside `env.step`, to score the policy.
        """


@dataclass(eq=False, kw_only=True)
class TrainerAdapter(PolicyAdapter):
    """The placeholder rule in a trainer's `Recipe`. It plays nothing itself.

    It only gives a sweep the trainer's options, and estimates of its time and memory.
    """

    by_period = True
    seconds = (0.0, 5e-4)
    memory = (200.0, 1e6)

    def begin(self) -> None:
        """Skip the set-up of a learner's one-agent policies, since a trainer has none."""


def make_trainer(recipe: Recipe) -> Trainer:
    """Return a new instance of the user's trainer class in `recipe`, with the recipe's options."""
    assert recipe.code is not None
    trainer: Trainer = recipe.code(**recipe.options)
    return trainer


def make_env(game: Game, trainer: Trainer, **options: Any) -> WorldEnv:
    """Return an environment of `game`, built from `trainer.env_options` and further `options`.

    It is a vector environment if the trainer sets "num_envs", and otherwise a parallel one.
    `options` override the trainer's. Raises InputError for an unknown key of `env_options`, or for
    a step limit that is shorter than one round.
    """
    require_known("key of env_options", trainer.env_options, _ENV_OPTIONS)
    build_env = vector_env if "num_envs" in trainer.env_options else parallel_env
    env = build_env(game, **{**trainer.env_options, **options})
    require_whole_rounds(env)
    return env


def keyword_parameters(method: Callable[..., Any], n_positional: int) -> set[str]:
    """Return the names of the parameters of `method` that can be passed by keyword.

    The first `n_positional` parameters, which the caller fills by position, are left out.
    """
    parameters = list(inspect.signature(method).parameters.values())
    return {
        parameter.name
        for position, parameter in enumerate(parameters)
        if parameter.kind is parameter.KEYWORD_ONLY
        or (parameter.kind is parameter.POSITIONAL_OR_KEYWORD and position >= n_positional)
    }


def find_recipe(learner: LearnerLike) -> Recipe:
    """Return the recipe for a learner or a trainer, given as a name, a "module:Class" or a class.

    Raises InputError for an unknown name, and for a trainer that lacks `learn` or `act`.
    """
    candidate: object = learner
    if isinstance(learner, str):
        if is_import_name(learner):
            candidate = import_named(learner)
        elif learner in TRAINERS:
            require_packages(learner, "torch")
            candidate = pkgutil.resolve_name(TRAINERS[learner].import_name)
        else:
            require_known("learner", [learner], [*LEARNERS, *TRAINERS])
    if not (isinstance(candidate, type) and issubclass(candidate, Trainer)):
        return find_learner(learner)
    if inspect.isabstract(candidate):
        raise InputError(
            f"{candidate.__name__} must define learn(env, seed) and act(observations)."
        )
    return Recipe(TrainerAdapter, "", code=candidate)


def built_in_trainer_name(import_name: str) -> str | None:
    """Return the name of the built-in trainer whose "module:Class" is `import_name`, or None."""
    names = (name for name, entry in TRAINERS.items() if entry.import_name == import_name)
    return next(names, None)
