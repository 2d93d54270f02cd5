"""Our learner for any game, with nothing to tune."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nash_agents.learners.descent import BlockDescent
from nash_agents.learners.parts import dither
from nash_agents.learners.parts.metric import plus
from nash_agents.learners.parts.regression import regress
from nash_agents.learners.parts.smoothing import gain, smooth
from nash_agents.learners.parts.trend import Trend
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.numerics.compiling import Unrolled, kernel, unrolled
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet


@dataclass(eq=False, kw_only=True)
class Adaptive(BlockDescent):
    """Optimistic gradient descent on a regression of its own costs, with an average that forgets.

    For a block of rounds it plays small probes about one point, and regresses its costs on them.
    It then takes an AdaGrad step, and reports an average of its steps. A jump in its costs, or a
    trend in its path, cuts its age, so that steps, probes and the average start over by as much.
    The numbers are those of docs/equations.md, which also says what each part is worth.
    """

    #: (9) The rounds of a block, a power of two. One block in `repeat_every` repeats a probe.
    block: int = 8
    repeat_every: int = 4
    #: (9) The first block's probes, as a share of the set. After t rounds, min_width/√t at least.
    first_width: float = 0.06
    min_width: float = 0.04
    #: (9) It draws new signs when a squared change of the estimate exceeds this many mean ones.
    redraw_threshold: float = 1.0
    #: (10) A cost that is off by more than this many usual spreads is an outlier.
    outlier: float = 4.0
    #: (11) The ridge of the regression, in squared probes.
    ridge: float = 0.25
    #: (12) How fast the running gradient follows the estimates.
    gradient_gain: float = 1 / 3
    #: (13) How fast a step past a bound fades. At 1, it fades as a move within the set would.
    leak: float = 1.25
    #: (13) How many steps ahead it probes.
    optimism: float = 1.0
    #: (14) Step k has about the weight k^recency in the average.
    recency: float = 1.2
    #: (15) The least variance of the path, and of its moves, in squared steps.
    variance_floor: float = 0.08
    #: (15) A squared error about the trend line counts for at most this many variances.
    variance_cap: float = 2.25
    #: (16) At the age a, a squared t statistic above trend_threshold·a^trend_growth is a trend.
    trend_threshold: float = 8.0
    trend_growth: float = 0.4
    #: (16) A path whose variance is over this many squared moves is slow to forget its errors.
    slow_path: float = 2.75
    #: (17) How many times the average's lag is made up, when a trend is certain.
    extrapolation: float = 1.25

    revision = 4
    seconds = (2e-8, 0.0)
    memory = (244.0, 300.0)
    may_be_zero = (
        *BlockDescent.may_be_zero, "redraw_threshold", "gradient_gain", "leak", "optimism",
        "recency", "variance_floor", "trend_growth", "extrapolation",
    )  # fmt: skip
    at_most_one = (*BlockDescent.at_most_one, "gradient_gain")
    at_least: ClassVar[dict[str, int]] = {"block": 4}

    def begin(self) -> None:
        super().begin()
        if self.block & (self.block - 1):
            raise InputError(f"block must be a power of two, not {self.block}.")
        sets, one_each = self.sets, self.scale.shape
        # Coordinates tied by an equality each see a share of the others' slopes.
        self._overlap = ratio(sets.freedom, (sets.reach > 0).sum(-1, keepdims=True))
        self._gain = self.gradient_gain * (self.block - 1) / (self.block - 1 + sets.freedom)
        self._gain *= self._overlap
        self._first_step = self.step * np.sqrt(np.where(sets.separable, sets.freedom, 1.0))
        self.prices = np.broadcast_to(0.0, sets.shape)  # which takes no room until there are some
        self.costs, self.row = np.zeros((self.block + 1, *one_each)), np.zeros(one_each, np.int64)
        # On nights: tonight's energy, and the sums of energy × bill and of energy².
        self.energy, self.energy_bills, self.energy_squares = np.zeros((3, *one_each))
        self.blocks, self._no_width = 0, np.zeros(self._span.shape)  # which gives a width its shape
        self.start_block(self.mean, self.first_width + self._no_width, True)

    def restart(self) -> None:
        super().restart()
        self.gradient, self.overshoot = np.zeros(self.sets.shape), np.zeros(self.sets.shape)
        self.average, self.trend = self.mean.copy(), Trend(self.mean)
        self.spread, self.evidence = np.zeros((2, *self.scale.shape))

    def start_block(self, about: Floats, width: Floats, redraw: Floats | bool) -> None:
        """(9)."""
        drawn = (self.random.uniform(1) * (self.block - 1)).astype(np.int64)
        self.row, self.width, self.turn = np.where(redraw, drawn, self.row), width, 0
        signed = self.reach * self.random.signs()
        self.played = self.sets.project(dither.block(about, width, signed, self.row, self.block))

    def next_width(self) -> Floats:
        """(9): δ, for any block but the first."""
        rounds = self.block * (self.age + 1)
        least = self.min_width / np.sqrt(rounds) + self._no_width
        return np.asarray(np.maximum(self.width_for_noise(self.gradient, rounds), least))

    def propose(self) -> Floats:
        return np.asarray(self.played[min(self.turn, self.block - 1)])

    def propose_on(self, sets: ActionSet) -> Floats:
        self.energy = sets.centre.sum(-1, keepdims=True)
        return super().propose_on(sets)

    def _less_mean_price(self, costs: Floats) -> Floats:
        """Return a night's `costs` less its energy at the mean price of the nights so far."""
        self.energy_bills = self.energy_bills + self.energy * costs
        self.energy_squares = self.energy_squares + self.energy**2
        mean_price = ratio(self.energy_bills, self.energy_squares)
        return np.asarray(costs - mean_price * self.energy)

    def update(self, costs: Floats) -> None:
        if self.energy.any():
            costs = self._less_mean_price(costs)
        turns = self.block + (self.blocks % self.repeat_every == 0)
        if self.view.price:  # it is known exactly, so it need not be measured
            price = self.observed()[..., : self.sets.dimension]
            costs = costs - dot(price, self.propose())
            self.prices = self.prices * (self.turn > 0) + price / turns
        self.costs[self.turn] = costs
        self.turn += 1
        if self.turn >= turns:
            self.blocks += 1
            self._learn(repeated=turns > self.block)

    def _learn(self, repeated: bool) -> None:
        sets, costs = self.sets, self.costs[: self.block]
        known = self.gradient, self.width, self.reach, self.spread
        fit = regress(self.played, costs, *known, self.outlier, self.ridge)  # (10), (11)
        self.spread = smooth(self.spread, fit.spread, self.smoothing, self.smoothing_cap)
        if repeated:  # (7), in which an outlier is not taken for noise
            differs = np.abs(self.costs[-1] - costs[-1])
            reading = np.where(differs > self.outlier * self.spread, self.noise, differs)
            self.noise = smooth(self.noise, reading, self.smoothing)

        slope = sets.tangent(fit.slope)  # (12)
        estimate = add_scaled(self.gradient, self._overlap, slope)
        forecast = self.gradient = add_scaled(self.gradient, self._gain, slope)
        if self.view.price:
            estimate, forecast = (g + sets.tangent(self.prices) for g in (estimate, forecast))
        level = fit.level + dot(self.prices, fit.centre) if self.view.price else fit.level
        self.grow_older(level, self.evidence)  # (5)
        (rate, change), age = self.step_size(estimate), self.age  # (6)
        redraw = change * change * age > self.redraw_threshold * self.variation

        move = plus(self.overshoot, -rate, estimate)  # (13)
        last, self.mean = self.mean, sets.project(target := self.mean + move)

        unit, trend = self._first_step * self.span, self.trend  # (15), (16)
        floor = self.variance_floor / age
        lag = trend.add(last, self.mean, unit, gain(age), floor, self.variance_cap)
        correlation_time = np.maximum(ratio(trend.variance, self.slow_path * trend.pace), 1.0)
        threshold = self.trend_threshold * correlation_time
        self.evidence = lag * age ** (1 - self.trend_growth) / threshold

        points = self.overshoot, self.average, target, self.mean, fit.centre, move  # (13), (14)
        rates = float(self.leak), trend.pace, trend.variance, gain(age, self.recency)
        _settle(*points, *rates, unrolled(sets.dimension))

        width = self.next_width()
        ahead = sets.project(plus(self.mean + self.overshoot, -self.optimism * rate, forecast))
        self.find_scale(self.mean)  # (2)
        self.start_block(ahead, width, redraw.any(-1, keepdims=True))

    @property
    def strategy(self) -> Floats:
        certainty = self.evidence**2 / (1 + self.evidence**2)  # (17)
        lag = self.trend.once - self.trend.twice
        return self.sets.project(add_scaled(self.average, self.extrapolation * certainty, lag))


@kernel
def _settle(
    overshoot: Floats,
    average: Floats,
    target: Floats,
    point: Floats,
    centre: Floats,
    move: Floats,
    leak: float,
    pace: Floats,
    variance: Floats,
    share: Floats,
    token: Unrolled,
) -> None:
    """u of (13) and x̄ of (14), in place and in one pass."""
    for s in range(point.shape[0]):
        for i in range(point.shape[1]):
            dropped = leak / 2 * pace[s, i, 0] / variance[s, i, 0] if variance[s, i, 0] else 0.0
            kept = max(1 - dropped, 0.0)
            for k in range(len(token) or point.shape[2]):
                at = s, i, k
                overshoot[at] = kept * (target[at] - point[at])
                average[at] += share[s, i, 0] * (centre[at] + move[at] - average[at])
