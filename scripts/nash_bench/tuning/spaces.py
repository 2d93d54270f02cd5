"""The settings that are searched: for each learner, a function that draws one candidate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Options = dict[str, Any]
Range = tuple[float, float]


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


class Draw:
    """Random settings in a game's `units`, rounded so that the record holds them exactly."""

    def __init__(self, seed: int, units: Units) -> None:
        self._rng, self.units = np.random.default_rng(seed), units

    def between(self, low: float, high: float) -> float:
        return round(self._rng.uniform(low, high), 2)

    def log(self, low: float, high: float, unit: float = 1.0) -> float:
        return float(f"{unit * np.exp(self._rng.uniform(np.log(low), np.log(high))):.2g}")

    def one_of(self, *choices: Any) -> Any:
        return choices[self._rng.integers(len(choices))]

    def power(self, scales: Range, exponents: Range, unit: float = 1.0) -> list[float]:
        return [self.log(*scales, unit), self.between(*exponents), self.one_of(0, 10, 100)]


def _any_rl(draw: Draw, rates: Range) -> Options:
    return {
        "gamma": 0.0,  # the game has no state
        "learning_rate": draw.log(*rates),
        "learning_rate_halves": draw.one_of(30, 100, 300, 0),
    }


def _on_policy(draw: Draw) -> Options:
    network = {"net_arch": draw.one_of([], [], [], [16]), "log_std_init": draw.between(-3.5, -1.0)}
    return {"reward_memory": draw.one_of(5, 10, 30, 100), "policy_kwargs": network}


def _ppo(draw: Draw) -> Options:
    steps = draw.one_of(8, 16, 32, 64)
    own = {"n_steps": steps, "batch_size": steps, "n_epochs": draw.one_of(1, 2, 4, 8)}
    return _any_rl(draw, (2e-3, 3e-2)) | _on_policy(draw) | own | {"clip_range": draw.log(0.1, 0.6)}


def _a2c(draw: Draw) -> Options:
    own = {
        "n_steps": draw.one_of(4, 8, 16, 32),
        "normalize_advantage": draw.one_of(True, False),
        "use_rms_prop": draw.one_of(True, False),
    }
    return _any_rl(draw, (2e-3, 4e-2)) | _on_policy(draw) | own


def _off_policy(draw: Draw) -> Options:
    network = {
        "net_arch": {"pi": [], "qf": draw.one_of([32], [64], [32, 32])},
        "n_critics": draw.one_of(1, 1, 2),
        "optimizer_kwargs": {"fused": True},  # the same Adam, faster
    }
    return _any_rl(draw, (3e-3, 3e-2)) | {
        "reward_memory": draw.one_of(30, 100, 300),
        "learning_starts": draw.one_of(10, 30, 100),
        "buffer_size": draw.one_of(100, 300, 1000),
        "batch_size": draw.one_of(64, 128),
        "train_freq": draw.one_of(2, 4),
        "policy_kwargs": network,
    }


def _cala(draw: Draw) -> Options:
    # Exponents that meet the theorem's three conditions.
    a = draw.between(0.51, 0.9)
    b = round((1 - a) * draw.between(0.35, 0.49), 3)
    sigma = draw.log(0.1, 10, draw.units.size)
    step = float(f"{draw.log(1e-3, 3, draw.units.one_point_step) / sigma**2:.2g}")
    return {"gamma": [step, a, draw.one_of(0, 10, 100)], "sigma": [sigma, b, 0]}


def _regularized(draw: Draw) -> Options:
    return {
        "gamma": draw.power((3e-3, 3), (0.55, 1.0), draw.units.one_point_step),
        "sigma": draw.power((0.3, 10), (0.05, 0.3), draw.units.size),
        "epsilon": [draw.log(0.1, 3, draw.units.curvature), draw.between(0.1, 0.3), 0],
        "shrink": [draw.log(0.03, 1), draw.between(0.05, 0.3), 0],
    }


def _sphere(draw: Draw) -> Options:
    step = draw.power((3e-3, 3), (0.6, 1.0), draw.units.one_point_step)
    return {"step": step, "probe": draw.power((0.5, 10), (0.1, 0.4))}


def _barrier(draw: Draw) -> Options:
    step = draw.power((1e-3, 1), (0.5, 0.5), 1 / draw.units.cost)
    return {"step": step, "beta": draw.log(0.03, 10, draw.units.curvature)}


def _residual(draw: Draw) -> Options:
    step = draw.power((0.03, 10), (0.6, 1.0), 1 / draw.units.curvature)
    return {"step": step, "probe": draw.power((0.3, 10), (0.1, 0.6))}


def _sac(draw: Draw) -> Options:
    return _off_policy(draw) | {"ent_coef": draw.log(0.02, 0.5)}


def _td3(draw: Draw) -> Options:
    shared = _off_policy(draw)
    return shared | {"exploration": draw.log(0.04, 0.4), "policy_delay": draw.one_of(1, 2)}


SPACES: dict[str, Callable[[Draw], Options]] = {
    "ppo": _ppo,
    "a2c": _a2c,
    "sac": _sac,
    "td3": _td3,
    "cala-tuned": _cala,
    "regularized": _regularized,
    "sphere": _sphere,
    "barrier": _barrier,
    "residual": _residual,
}
