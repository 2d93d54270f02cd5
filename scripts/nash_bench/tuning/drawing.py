"""Drawing one candidate's settings from Optuna, in a game's own units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna

from nash_env import Game, make_game
from nash_env.equilibrium import sampling

Options = dict[str, Any]
Range = tuple[float, float]
_SAMPLED = 10**7  # coordinates, in all the joint actions from which a game's scales are read


@dataclass(frozen=True)
class Units:
    """A game's scales as multiples of those of the paper's, for which the ranges are written.

    Attributes:
        size: of its sets.
        curvature: of its costs.
        cost: a cost times its set's dimension, which is what a one-point estimate scales with.
    """

    size: float = 1.0
    curvature: float = 1.0
    cost: float = 1.0

    @property
    def one_point_step(self) -> float:
        return self.size**2 / self.cost

    @classmethod
    def of(cls, game: Game) -> "Units":
        """From random joint actions. A scale that comes out as zero is left as the paper's."""
        ratios = np.divide(_scales(game.equivalent), _scales(make_game("paper", seed=1000)))
        return cls(*(float(ratio) or 1.0 for ratio in ratios))


def _scales(game: Game) -> list[float]:
    costs, curvatures, count = [], [], min(100, max(5, _SAMPLED // game.sets.low.size))
    for pair in sampling.pairs(game, count, np.random.default_rng(0)):
        costs.append(np.mean(np.abs(game.price(pair.x)) * game.sets.freedom[:, 0]))
        curvatures.append(pair.lipschitz())
    return [game.sets.diameter.mean(), float(np.median(curvatures)), float(np.median(costs))]


@dataclass(frozen=True)
class Draw:
    """Settings are rounded, so that a record holds them exactly.

    Attributes:
        moving: whether prices change by day. No rule's theorem covers that.
        periods: in a game with state, the steps in a round; otherwise 0.
    """

    trial: optuna.Trial
    units: Units
    moving: bool
    periods: int = 0

    def between(self, name: str, low: float, high: float) -> float:
        return round(self.trial.suggest_float(name, low, high), 3)

    def within(self, name: str, low: float, high: float) -> float:
        """Strictly between two ends that other settings decide."""
        return round(low + (high - low) * self.trial.suggest_float(f"{name} share", 0.05, 0.95), 4)

    def log(self, name: str, low: float, high: float, unit: float = 1.0) -> float:
        low, high = (float(f"{end * unit:.3g}") for end in (low, high))
        return float(f"{self.trial.suggest_float(name, low, high, log=True):.3g}")

    def doubling(self, name: str, low: int, high: int) -> int:
        """A power of two."""
        ends = low.bit_length() - 1, high.bit_length() - 1
        return 1 << self.trial.suggest_int(f"log2 {name}", *ends)

    def one_of(self, name: str, *choices: Any) -> Any:
        labels = [str(choice) for choice in choices]
        return choices[labels.index(self.trial.suggest_categorical(name, labels))]

    def power(self, name: str, scales: Range, exponent: float, unit: float = 1.0) -> list[float]:
        """A schedule. Where prices move, it may decay more slowly than `exponent`, or not at all.

        Its scale is drawn as its value at round 100, which hardly depends on the rest.
        """
        if self.moving:
            exponent = round(exponent * max(self.between(f"{name} decay", -0.5, 1.0), 0.0), 4)
        offset = self.one_of(f"{name} offset", 0, 10, 100) if name in ("step", "gamma") else 0
        scale = self.log(f"{name} at round 100", *scales, unit) * (100 + offset) ** exponent
        return [float(f"{scale:.3g}"), exponent, offset]
