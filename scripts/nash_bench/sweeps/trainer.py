"""Someone's own training loop, as a learner in a comparison."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from nash_agents.learners.foreign import Foreign
from nash_agents.registry import LearnerLike, Recipe, find_learner
from nash_env import InputError
from nash_env.errors import require_known
from nash_env.system.importing import import_named, is_import_name

_ENV_OPTIONS = ("actions", "max_cycles", "observation", "flat_state", "reward_memory")


class Trainer(ABC):
    """Subclass it, and give `compare` the class or its "module:Class". Each seed gets an instance.

    Its options in a sweep go to its constructor.

    Attributes:
        env_options: for its environment, any of actions, max_cycles, observation, flat_state and
            reward_memory.
    """

    env_options: Mapping[str, Any] = {}

    @abstractmethod
    def learn(self, env: Any, seed: int) -> None:
        """Train on this PettingZoo parallel environment, and no other, without end.

        At the budget, `env.step` raises an exception that is no `Exception`. Let it pass.
        """

    @abstractmethod
    def act(self, observations: Mapping[str, Any]) -> Mapping[str, ArrayLike]:
        """Each agent's deterministic action, as `env.step` takes it. A step calls this."""


@dataclass(eq=False, kw_only=True)
class Hosted(Foreign):
    """Stands for a trainer in a sweep. Building it only checks the trainer's options."""

    seconds = (0.0, 5e-4)
    memory = (200.0, 1e6)

    def begin(self) -> None:
        require_known("key of env_options", self.policy(**self.settings).env_options, _ENV_OPTIONS)


def find_entrant(learner: LearnerLike) -> Recipe:
    """`find_learner`, for trainers too."""
    found = (
        import_named(learner) if isinstance(learner, str) and is_import_name(learner) else learner
    )
    if not (isinstance(found, type) and issubclass(found, Trainer)):
        return find_learner(learner)
    if inspect.isabstract(found):
        raise InputError(f"{found.__name__} must define learn(env, seed) and act(observations).")
    return Recipe(Hosted, "", {"policy": found})
