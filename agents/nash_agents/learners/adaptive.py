"""Our learner for any game, with nothing to tune."""

import math
from dataclasses import dataclass

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.learners.metric import length, span
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.numerics.rows import add_scaled

# All are pure numbers, the same for every game. docs/learners.md says how they were chosen.
_SHORTEST_BLOCK, _BLOCK_GROWTH = 6, 0.8
_STEP = 0.3
_GRADIENT_GAIN = 0.4
_RECENCY = 2.2
_NARROWEST, _WIDEST, _WIDTH_FOR_NOISE = 0.03, 0.5, 3.0


@dataclass(eq=False, kw_only=True)
class Adaptive(Learner):
    """Regression on small probes, a step that sets itself, and an average of Newton-like targets.

    Rounds come in blocks of about √t, during which μ stands still. Blocks depend on the round
    alone, so agents that start together never move during one another's measurements.

    1. Play Proj[μ + δ·reach·s] for random signs s. The projection keeps it feasible on any set.
    2. Regress what the running gradient g fails to explain on the moves actually made. That gives
       a fresh estimate ĝ from every round but one, whatever the costs' offset.
    3. Step to μ ← Proj[μ - ηĝ], with η ∝ diameter/√Σ‖ĝ - ĝ_previous‖², whatever their scale.
    4. Report the projected average of the *unprojected* targets, so noise at a bound cancels.

    Now and then μ is played twice. If the two costs differ there is noise, and δ widens.
    """

    seconds = (2e-8, 0.0)

    def begin(self) -> None:
        self.gradient, self.estimate = np.zeros(self.sets.shape), np.zeros(self.sets.shape)
        self.target = self.mean.copy()
        self.variation = self.steepness = np.zeros_like(span(self.sets))
        self.noise = np.zeros_like(self.sets.radius)
        self.block = self.noise_readings = 0
        self._start_block()

    def _start_block(self) -> None:
        self.block += 1
        self.probes_due = max(_SHORTEST_BLOCK, int(_BLOCK_GROWTH * math.sqrt(self.round)))
        self.rests = 2 if self.block != 2 and self.block.bit_count() == 1 else 0
        self.probes = 0
        self.sum_move = np.zeros(self.sets.shape)
        self.sum_square = np.zeros(self.sets.shape)
        self.sum_product = np.zeros(self.sets.shape)
        self.sum_surprise = np.zeros_like(self.noise)
        self._choose_width()

    def _choose_width(self) -> None:
        t = self.round
        # Against the steepest slope ever seen. The present one is near zero for some agents,
        # whose wide probes would then drown out their neighbours'.
        noise_share = ratio(np.sqrt(self.noise), self.steepness * span(self.sets))
        wanted = _WIDTH_FOR_NOISE * np.sqrt(noise_share) * t**-0.25
        wanted = np.where(self.steepness > 0, wanted, self.noise > 0)
        width = np.clip(wanted, _NARROWEST * t**-0.5, _WIDEST * t ** (-1 / 6))
        self.amplitude = width * self.sets.reach

    def propose(self) -> Floats:
        if self.rests:
            return self.mean
        probe = self.random.signs()
        probe *= self.amplitude
        probe += self.mean
        played = self.sets.project(probe)
        self.move = np.subtract(played, self.mean, out=probe)
        return played

    def update(self, costs: Floats) -> None:
        if self.rests:
            self._rest(costs)
            return
        if self.probes == 0:
            self.baseline = costs
        surprise = costs - self.baseline - dot(self.gradient, self.move)
        self.sum_surprise += surprise
        self.sum_move += self.move
        self.sum_square += self.move * self.move
        self.sum_product = add_scaled(self.sum_product, surprise, self.move)
        self.probes += 1
        if self.probes == self.probes_due:
            self._step(self._regress())
            self._start_block()

    def _rest(self, costs: Floats) -> None:
        self.rests -= 1
        if self.rests == 0:
            self.noise_readings += 1
            reading = (costs - self.baseline) ** 2 / 2
            self.noise += (reading - self.noise) / min(self.noise_readings, 4)
            self._choose_width()
        self.baseline = costs

    def _regress(self) -> Floats:
        """What the block says is missing from the running gradient, coordinate by coordinate."""
        sets, m = self.sets, self.probes_due
        covariance = add_scaled(self.sum_product, -self.sum_surprise / m, self.sum_move)
        variance = self.sum_square - self.sum_move**2 / m + self.amplitude**2 / 4
        movable = sets.reach > 0
        # Coordinates tied by an equality each see a share of the others' slopes.
        overlap = ratio(sets.freedom, movable.sum(-1, keepdims=True))
        return sets.tangent(overlap * ratio(covariance, variance * movable))

    def _step(self, correction: Floats) -> None:
        sets, m = self.sets, self.probes_due
        estimate = self.gradient + correction
        self.gradient += _GRADIENT_GAIN * (m - 1) / (m - 1 + sets.freedom) * correction
        self.steepness = np.maximum(self.steepness, length(sets, self.gradient))
        change, self.estimate = estimate - self.estimate, estimate
        self.variation = self.variation * self.block / (self.block + 1) + length(sets, change) ** 2
        target = self.mean - _STEP * ratio(span(sets), np.sqrt(self.variation)) * estimate
        self.mean = sets.project(target)
        target += self.sum_move / m  # the estimate belongs to where the probes fell
        self.target += (target - self.target) * (_RECENCY * m / (self.round + (_RECENCY - 1) * m))

    @property
    def strategy(self) -> Floats:
        return self.sets.project(self.target)
