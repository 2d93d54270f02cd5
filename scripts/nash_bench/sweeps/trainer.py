"""Someone's own training loop, as a learner in a comparison."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from nash_agents.joining import require_whole_rounds
from nash_agents.learners.users_policy import PolicyAdapter
from nash_agents.registry import LearnerLike, Recipe, find_learner
from nash_env import Game, InputError, parallel_env, vector_env
from nash_env.envs.base import WorldEnv
from nash_env.errors import require_known
from nash_env.system.importing import import_named, is_import_name

_ENV_OPTIONS = (
    "actions", "levels", "max_cycles", "observation", "flat_state", "reward_memory", "num_envs",
    "autoreset_mode", "full_state", "units",
)  # fmt: skip


class Trainer(ABC):
    """Subclass it, and give `compare` the class or its "module:Class". Each seed gets an instance.

    Its options in a sweep go to its constructor.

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

        At the budget, `env.step` raises an exception that is no `Exception`. Let it pass.

        It may name two more arguments: `rounds`, the budget over all copies; and `folder`, the
        `Path` of an empty folder for this run's logs and checkpoints.
        """

    @abstractmethod
    def act(self, observations: Any) -> Any:
        """Each agent's deterministic action, as `env.step` takes it. A step calls this."""


@dataclass(eq=False, kw_only=True)
class TrainerAdapter(PolicyAdapter):
    """Stands for a trainer in a sweep. It plays nothing itself."""

    by_period = True
    seconds = (0.0, 5e-4)
    memory = (200.0, 1e6)

    def begin(self) -> None:
        pass


def make_trainer(recipe: Recipe) -> Trainer:
    assert recipe.code is not None
    trainer: Trainer = recipe.code(**recipe.options)
    return trainer


def make_env(game: Game, trainer: Trainer, **options: Any) -> WorldEnv:
    """Build the environment that a `trainer` asks for, with any further `options`."""
    require_known("key of env_options", trainer.env_options, _ENV_OPTIONS)
    form = vector_env if "num_envs" in trainer.env_options else parallel_env
    require_whole_rounds(env := form(game, **{**trainer.env_options, **options}))
    return env


def named_arguments(method: Callable[..., Any], after: int) -> set[str]:
    """Return the keywords that a user's `method` names `after` so many leading arguments."""
    parameters = list(inspect.signature(method).parameters.values())
    return {
        parameter.name
        for place, parameter in enumerate(parameters)
        if parameter.kind is parameter.KEYWORD_ONLY
        or (parameter.kind is parameter.POSITIONAL_OR_KEYWORD and place >= after)
    }


def find_entrant(learner: LearnerLike) -> Recipe:
    """`find_learner`, for trainers too."""
    found = (
        import_named(learner) if isinstance(learner, str) and is_import_name(learner) else learner
    )
    if not (isinstance(found, type) and issubclass(found, Trainer)):
        return find_learner(learner)
    if inspect.isabstract(found):
        raise InputError(f"{found.__name__} must define learn(env, seed) and act(observations).")
    return Recipe(TrainerAdapter, "", code=found)
