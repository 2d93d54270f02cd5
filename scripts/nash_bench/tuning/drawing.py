"""Drawing one candidate's settings from Optuna, with ranges that are scaled to a game's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna

from nash_env import Game, make_game
from nash_env.equilibrium import sampling

#: A learner's settings, by the name of each option.
Options = dict[str, Any]
#: The lowest and the highest value to search.
Range = tuple[float, float]
#: About how many coordinates, over all sampled joint actions, are used to estimate a game's scales.
_SAMPLED_COORDINATES = 10**7


@dataclass(frozen=True)
class Units:
    """A game's scales, as multiples of those of the paper's game.

    The search ranges are written for the paper's game, and are multiplied by these for any other.

    Attributes:
        size: the diameter of the action sets.
        curvature: how fast the gradients of the costs change with the actions.
        cost: a cost times the dimension of its action set. A one-point estimate of a gradient,
            which is made from a single cost, grows with this product.
    """

    size: float = 1.0
    curvature: float = 1.0
    cost: float = 1.0

    @property
    def one_point_step(self) -> float:
        """The factor size²/cost, which converts a step size from the paper's game to this game.

        It suits a learner that estimates its gradient from one cost.
        """
        return self.size**2 / self.cost

    @classmethod
    def estimate(cls, game: Game) -> "Units":
        """Return the scales of `game`, each as a ratio to that of the paper's game.

        They are the diameter of the action sets, the curvature, and the cost times the dimension.
        The last two are estimated at random joint actions, drawn with a fixed seed. A ratio of zero
        becomes 1.
        """
        ratios = np.divide(
            _estimate_scales(game.equivalent), _estimate_scales(make_game("paper", seed=1000))
        )
        return cls(*(float(ratio) or 1.0 for ratio in ratios))


def _estimate_scales(game: Game) -> list[float]:
    """Return `game`'s mean set diameter, its curvature, and its typical cost × dimension.

    The last two are medians over 5 to 100 random pairs of joint actions, drawn with a fixed seed.
    """
    n_pairs = min(100, max(5, _SAMPLED_COORDINATES // game.sets.low.size))
    costs = []
    curvatures = []
    for pair in sampling.sample_pairs(game, n_pairs, np.random.default_rng(0)):
        costs.append(np.mean(np.abs(game.price(pair.x)) * game.sets.freedom[:, 0]))
        curvatures.append(pair.lipschitz())
    return [game.sets.diameter.mean(), float(np.median(curvatures)), float(np.median(costs))]


@dataclass(frozen=True)
class Draw:
    """Draws the settings of one candidate from an Optuna trial, which records each by its name.

    Numbers are rounded to a few digits, so that a file holds exactly what was played.

    Attributes:
        trial: the Optuna trial that suggests the values.
        units: the game's scales, by which a search space multiplies its ranges.
        prices_change: whether the game's prices change by day. No learner's theorem covers that.
        periods: in a game with state, the steps in a round; otherwise 0.
    """

    trial: optuna.Trial
    units: Units
    prices_change: bool
    periods: int = 0

    def uniform(self, name: str, low: float, high: float) -> float:
        """Draw the setting `name` from `low` to `high`, and return it rounded to three decimals.

        The Optuna trial suggests the value on a linear scale, and records it under `name`.
        """
        return round(self.trial.suggest_float(name, low, high), 3)

    def strictly_between(self, name: str, low: float, high: float) -> float:
        """Draw and return the setting `name`, at 5% to 95% of the way from `low` to `high`.

        Use this where the ends depend on other settings. Optuna draws only the share of the way, so
        its range is the same in every trial.
        """
        return round(low + (high - low) * self.trial.suggest_float(f"{name} share", 0.05, 0.95), 4)

    def log_uniform(self, name: str, low: float, high: float, unit: float = 1.0) -> float:
        """Draw the setting `name` on a log scale, from `low` × `unit` to `high` × `unit`.

        The Optuna trial records the draw under `name`. The ends and the returned value are rounded
        to three significant digits.
        """
        scaled_low, scaled_high = (float(f"{end * unit:.3g}") for end in (low, high))
        return float(f"{self.trial.suggest_float(name, scaled_low, scaled_high, log=True):.3g}")

    def power_of_two(self, name: str, low: int, high: int) -> int:
        """Draw and return the setting `name` as a power of two from `low` to `high`, inclusive.

        Each end is rounded down to a power of two. The Optuna trial records the exponent.
        """
        exponent_range = low.bit_length() - 1, high.bit_length() - 1
        return 1 << self.trial.suggest_int(f"log2 {name}", *exponent_range)

    def one_of(self, name: str, *choices: Any) -> Any:
        """Draw and return one of `choices` for the setting `name`.

        The Optuna trial records the choice under `name` as text, so no two may print alike.
        """
        labels = [str(choice) for choice in choices]
        return choices[labels.index(self.trial.suggest_categorical(name, labels))]

    def schedule(self, name: str, values: Range, exponent: float, unit: float = 1.0) -> list[float]:
        """Draw a schedule scale·(t + offset)^-exponent, and return [scale, exponent, offset].

        Args:
            name: the option that takes the schedule. Only the step sizes, "step" and "gamma", may
                get an offset other than 0.
            values: the range of the schedule's value at round 100. That value is drawn in place of
                the scale, because its best size hardly depends on the exponent and the offset.
            exponent: the rate of decay. Where prices change by day, it is multiplied by a drawn
                factor from 0 to 1, so that the schedule may decay more slowly or not at all.
            unit: a factor for `values`, which converts them to the game's units.
        """
        if self.prices_change:
            exponent = round(exponent * max(self.uniform(f"{name} decay", -0.5, 1.0), 0.0), 4)
        offset = self.one_of(f"{name} offset", 0, 10, 100) if name in ("step", "gamma") else 0
        value_at_round_100 = self.log_uniform(f"{name} at round 100", *values, unit)
        scale = value_at_round_100 * (100 + offset) ** exponent
        return [float(f"{scale:.3g}"), exponent, offset]
