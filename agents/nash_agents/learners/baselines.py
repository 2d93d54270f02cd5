"""Independent stable-baselines3 agents, behind the protocol of every other learner."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.base import Adapter
from nash_env.errors import missing_extra
from nash_env.numerics.arrays import Floats
from nash_env.sets.scaling import Scaling

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm


def rl_is_installed() -> bool:
    """Whether the `rl` extra is there, without the seconds that importing it takes."""
    return all(find_spec(name) for name in ("stable_baselines3", "torch", "greenlet"))


@dataclass(eq=False, kw_only=True)
class Baseline(Adapter):
    """One unmodified model for each agent, all learning at once, one round to a step.

    A model acts in [-1, 1]^d, as in the `normalized` action mode, and its strategy is its
    deterministic action. Options are those of `nash_agents.sb3.seats.Seat`.
    """

    start: str | ArrayLike = "centre"

    algorithm: ClassVar[str]
    knows = "hyperparameters"
    saving_advice = "Save the model itself: policy.learner.models[0][0].save(path)."
    seconds = (0.0, 3e-4)
    memory = (200.0, 2e6)

    @classmethod
    def arguments(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        if not rl_is_installed():
            raise missing_extra(f"The learner {cls.algorithm.lower()}", "rl")
        return super().arguments(options)

    def begin(self) -> None:
        from nash_agents.sb3.seats import Table

        self._scaling, (_, n, d) = Scaling(self.sets), self.sets.shape
        self._tables = [
            Table(self.algorithm, self.settings, d, rng.integers(2**31, size=n).tolist())
            for rng in self.random.generators
        ]

    @property
    def models(self) -> list[list["BaseAlgorithm"]]:
        """The stable-baselines3 models, by seed and agent."""
        return [[seat.model for seat in table.seats] for table in self._tables]

    def propose(self) -> Floats:
        return self._scaling.to_physical(np.array([table.actions for table in self._tables]))

    def update(self, costs: Floats) -> None:
        for table, own_costs in zip(self._tables, costs, strict=True):
            table.play_on(-own_costs[:, 0])

    @property
    def strategy(self) -> Floats:
        return self._scaling.to_physical(np.array([table.predict() for table in self._tables]))

    def close(self) -> None:
        for table in self._tables:
            table.close()


class PPO(Baseline):
    """Independent PPO from stable-baselines3."""

    algorithm = "PPO"


class A2C(Baseline):
    """Independent A2C from stable-baselines3."""

    algorithm = "A2C"


class SAC(Baseline):
    """Independent SAC from stable-baselines3."""

    algorithm = "SAC"
    seconds = (0.0, 3e-3)
    memory = (200.0, 5e7)


class TD3(Baseline):
    """Independent TD3 from stable-baselines3."""

    algorithm = "TD3"
    seconds = (0.0, 2e-3)
    memory = (200.0, 5e7)
