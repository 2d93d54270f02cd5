"""Our learner for any game, with nothing to tune."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.learners.parts import dither
from nash_agents.learners.parts.average import Average
from nash_agents.learners.parts.change import Age
from nash_agents.learners.parts.metric import length
from nash_agents.learners.parts.regression import Reading, Regression
from nash_agents.learners.parts.stride import Stride
from nash_agents.learners.parts.usual import OUTLIER
from nash_agents.learners.parts.width import NARROW, Noise, widest
from nash_env.numerics.arrays import Floats, dot
from nash_env.numerics.rows import add_scaled

_BLOCK, _BLOCKS_TO_A_REPEAT = 8, 4


@dataclass(eq=False, kw_only=True)
class Adaptive(Learner):
    """Regression on small probes, a step that sets itself, and an average that notices change.

    Rounds come in blocks of eight, during which μ stands still.

    1. Play Proj[μ + δ·reach·s], where each coordinate's signs s are a row of a Hadamard matrix. An
       agent draws new rows while its estimates jump, so that a few agents end up orthogonal.
    2. Regress the costs on the moves, for an estimate ĝ. Now and then the last probe is played
       again: if the two costs differ there is noise, and δ widens.
    3. Step z ← z - ηĝ, and go on from Proj[z - ηg], one step ahead, for the running gradient g.
    4. Report the projected average of the *unprojected* steps, so noise at a bound cancels.
    5. If the costs jump, or the path has a trend, forget: η, δ and the average start over.

    An announced price is known exactly. It is taken out of the bill, and added to the gradient.
    """

    revision = 2
    seconds = (2e-8, 0.0)
    memory = (260.0, 300.0)

    def begin(self) -> None:
        sets, one_each = self.sets, self.sets.radius.shape
        self.regression = Regression(sets, _BLOCK)
        self.noise = Noise(sets)
        self.stride = Stride(sets)
        self.average, self.age = Average(self.mean), Age(sets, self.mean)
        self.lazy = self.mean
        self.estimate = np.zeros(sets.shape)
        self.prices = np.broadcast_to(0.0, sets.shape)  # which takes no room until there are some
        self.costs, self.slot = np.zeros((_BLOCK + 1, *one_each)), np.zeros(one_each, np.int64)
        self.block = 0
        self._start_block(widest(_BLOCK) / OUTLIER, redraw=np.ones(one_each, np.bool_))

    def _start_block(self, width: Floats, redraw: Any) -> None:
        self.block, self.turn = self.block + 1, 0
        self.turns = _BLOCK + (
            self.block < _BLOCKS_TO_A_REPEAT or self.block % _BLOCKS_TO_A_REPEAT == 1
        )
        self.slot = np.where(
            redraw, (self.random.uniform(1) * (_BLOCK - 1)).astype(np.int64), self.slot
        )
        self.amplitude = width * self.sets.reach
        probes = dither.block(self.mean, self.amplitude * self.random.signs(), self.slot, _BLOCK)
        self.played = self.sets.project(probes)

    def propose(self) -> Floats:
        return np.asarray(self.played[min(self.turn, _BLOCK - 1)])

    def update(self, costs: Floats) -> None:
        if self.view.price:
            price = self.observed()[..., : self.sets.dimension]
            costs = costs - dot(price, self.propose())
            self.prices = self.prices * (self.turn > 0) + price / self.turns
        self.costs[self.turn] = costs
        self.turn += 1
        if self.turn == self.turns:
            self._learn(self.regression.read(self.played, self.costs[:_BLOCK], self.amplitude))

    def _learn(self, reading: Reading) -> None:
        sets, (estimate, place, level), forecast = self.sets, reading, self.regression.gradient
        self.noise.slope(forecast)
        if self.turns > _BLOCK:
            difference = np.abs(self.costs[-1] - self.costs[-2])
            self.noise.repeat(np.minimum(difference, 2 * self.regression.spread.size))
        if self.view.price:
            estimate, forecast = (g + sets.tangent(self.prices) for g in (estimate, forecast))
            level = level + dot(self.prices, place)
        change, self.estimate = length(sets, estimate - self.estimate), estimate
        rate, age = self.stride.rate(change), self.age.blocks
        jumpy = (change * change * age > self.stride.variation).any(-1, keepdims=True)

        target = self.lazy - rate * estimate
        point = sets.project(target)
        # A push past a bound fades as it would within the set, so that averaging is unbiased.
        self.lazy = add_scaled(target, self.age.trend.pull, point - target)
        target += place - self.age.trend.last  # ĝ belongs to where the probes fell
        self.mean = sets.project(self.lazy - rate * forecast)
        self.average.add(target, age)
        self.stride.forget(self.age.advance(point, level, self.noise.stake))

        rounds = _BLOCK * self.age.blocks
        self._start_block(np.maximum(self.noise.width(rounds), NARROW / np.sqrt(rounds)), jumpy)

    @property
    def strategy(self) -> Floats:
        return self.sets.project(self.age.trend.ahead_of(self.average.value))

    def migrate(self, old: dict[str, Any], pending: Floats | None) -> None:
        self.mean, self.regression.gradient = old["mean"], old["gradient"]
        self.lazy, self.estimate, self.age = self.mean, old["estimate"], Age(self.sets, self.mean)
        self.age.blocks += old["block"] - 1
        self.average.value, self.stride.variation = old["target"], 2 * old["variation"]
        self.noise.slope(self.regression.gradient)
        self._start_block(NARROW / np.sqrt(np.float64(self.round)), redraw=True)
        if pending is not None:
            self.played[0] = pending
