"""Our learner for any game, with nothing to tune."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nash_agents.learners.descent import BlockDescent
from nash_agents.learners.parts import dither
from nash_agents.learners.parts.metric import add_product
from nash_agents.learners.parts.regression import Fit, regress
from nash_agents.learners.parts.smoothing import averaging_gain, smooth
from nash_agents.learners.parts.trend import Trend
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, divide_or_zero, dot
from nash_env.numerics.compiling import Unrolled, kernel, unrolled
from nash_env.numerics.rows import add_scaled
from nash_env.sets import ActionSet


@dataclass(eq=False, kw_only=True)
class Adaptive(BlockDescent):
    """Optimistic gradient descent on a regression of its own costs, with an average that forgets.

    For a block of rounds an agent plays small probes about one point, and regresses its costs on
    them. It then takes an AdaGrad step. Its strategy is an average of its steps. A jump in the
    costs, or a trend in the agent's path, cuts the agent's age. The step size, the probe width and
    the average then partly start again. The equation numbers are those of docs/equations.md, which
    also says what each part is worth.

    Attributes:
        mean: x, the point that the steps move, (seeds, agents, d).
        average: x̄ of (14), the average of the steps.
        gradient: g of (12), the running gradient of the costs without the announced price.
        overshoot: u of (13), the part of the last step past a bound that is carried over.
        trend, evidence: the smoothed path of (15), and E of (16), the evidence of a trend in it.
        spread: S of (10), the usual spread of a block's residuals.
        row, width: ρ and δ of (9), the first Hadamard row and the width of this block's probes.
        played: this block's probes, (block, seeds, agents, d).
        costs: the probes' costs less any announced part, with a last slot for a repeated probe.
        prices: π̄, the block's mean announced price, which is summed as the block goes.
        turn, blocks: the number of rounds played in this block, and of blocks finished.
        energy: on nights, the energy that the car needs tonight. In other games, zero.
        energy_bills, energy_squares: the sums over nights of energy × bill and of energy².
    """

    #: (9) The rounds of a block, a power of two. One block in `repeat_every` repeats a probe.
    block: int = 8
    repeat_every: int = 4
    #: (9) The first probes' width, as a share of the set. After t rounds, at least min_width/√t.
    first_width: float = 0.06
    min_width: float = 0.04
    #: (9) An agent draws a new row if its estimate's squared change is this many times the mean.
    redraw_threshold: float = 1.0
    #: (10) A cost that is off by more than this many usual spreads is an outlier.
    outlier: float = 4.0
    #: (11) The ridge of the regression, in squared probes.
    ridge: float = 0.25
    #: (12) How fast the running gradient follows the estimates.
    gradient_gain: float = 1 / 3
    #: (13) How fast a step past a bound fades. At 1, it fades as a move within the set would.
    leak: float = 1.25
    #: (13) How many steps ahead of its point an agent probes.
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
        """Check the options, set up the state, and draw the first block's probes."""
        super().begin()
        if self.block & (self.block - 1):
            raise InputError(f"block must be a power of two, not {self.block}.")
        sets = self.sets
        per_agent = self.scale.shape  # (seeds, agents, 1)

        # Coordinates that an equality ties together each see a share of the others' slopes. The
        # factor f/n of (12) takes that share out.
        self._overlap_factor = divide_or_zero(sets.freedom, (sets.reach > 0).sum(-1, keepdims=True))
        # The factor of Tb in the update of g in (12).
        self._slope_gain = self.gradient_gain * (self.block - 1) / (self.block - 1 + sets.freedom)
        self._slope_gain *= self._overlap_factor
        # The length of a first step, as a share of `span`. (15) measures the path in this unit.
        self._first_step = self.step * np.sqrt(np.where(sets.separable, sets.freedom, 1.0))
        # Adding these zeros broadcasts a width to the shape of `span`.
        self._zero_width = np.zeros(self._full_span.shape)

        self.prices = np.broadcast_to(0.0, sets.shape)  # takes no memory until a price is announced
        self.costs = np.zeros((self.block + 1, *per_agent))
        self.row = np.zeros(per_agent, np.int64)
        self.energy, self.energy_bills, self.energy_squares = np.zeros((3, *per_agent))
        self.blocks = 0
        self.start_block(self.mean, self.first_width + self._zero_width, redraw=True)

    def restart(self) -> None:
        """Reset the age, gradients and statistics to zero, and start the averages at `mean`."""
        super().restart()
        self.gradient = np.zeros(self.sets.shape)
        self.overshoot = np.zeros(self.sets.shape)
        self.average = self.mean.copy()
        self.trend = Trend(self.mean)
        self.spread, self.evidence = np.zeros((2, *self.scale.shape))

    def start_block(self, centre: Floats, width: Floats, redraw: Floats | bool) -> None:
        """Draw the next block's probes, store them as `played`, and set the count `turn` to 0.

        The probes are (block, seeds, agents, d), and follow equation (9) of docs/equations.md.

        Args:
            centre: the point about which to probe, (seeds, agents, d).
            width: the probes' size as a share of `reach`, (seeds, agents, d or 1). It is stored.
            redraw: whether an agent draws a new `row` of the Hadamard matrix that gives its probes'
                signs. It is (seeds, agents, 1), or one flag for all.
        """
        new_row = (self.random.uniform(1) * (self.block - 1)).astype(np.int64)
        self.row = np.where(redraw, new_row, self.row)
        self.width = width
        self.turn = 0
        signed_reach = self.reach * self.random.signs()
        self.played = self.sets.project(
            dither.block_of_probes(centre, width, signed_reach, self.row, self.block)
        )

    def next_width(self) -> Floats:
        """Return the next block's probe width as a share of the set, (seeds, agents, d or 1).

        It is the width that the costs' noise asks for, but at least `min_width`/√t, where
        t = `block`·(`age` + 1): see equation (9) of docs/equations.md. This also updates
        `cost_range`, how much the cost can vary across the set. The first block uses `first_width`
        instead.
        """
        rounds = self.block * (self.age + 1)
        narrowest = self.min_width / np.sqrt(rounds) + self._zero_width
        return np.asarray(np.maximum(self._width_for_noise(self.gradient, rounds), narrowest))

    def propose(self) -> Floats:
        """Return this round's actions, (seeds, agents, d): a probe drawn when the block began.

        A block's extra round repeats the last probe. Nothing changes.
        """
        return np.asarray(self.played[min(self.turn, self.block - 1)])

    def propose_on(self, sets: ActionSet) -> Floats:
        """Return this round's probe projected on tonight's `sets`, (seeds, agents, periods).

        Store the total that each car must charge tonight as `energy`.
        """
        self.energy = sets.centre.sum(-1, keepdims=True)
        return super().propose_on(sets)

    def _subtract_mean_price(self, costs: Floats) -> Floats:
        """Return a night's `costs` less the cost of tonight's `energy` at the mean price so far.

        Both arrays are (seeds, agents, 1). The price is Σ(energy × cost)/Σenergy² over all nights.
        Tonight is first added to those sums, `energy_bills` and `energy_squares`.
        """
        self.energy_bills = self.energy_bills + self.energy * costs
        self.energy_squares = self.energy_squares + self.energy**2
        mean_price = divide_or_zero(self.energy_bills, self.energy_squares)
        return np.asarray(costs - mean_price * self.energy)

    def update(self, costs: Floats) -> None:
        """Record this round's `costs`, (seeds, agents, 1), and learn from a block when it ends.

        The part that an announced price explains is taken out first, and on nights so is the cost
        of the energy at the mean price. After a block's last round, take a gradient step and draw
        the next block's probes.
        """
        if self.energy.any():
            costs = self._subtract_mean_price(costs)
        repeats_probe = self.blocks % self.repeat_every == 0
        n_turns = self.block + 1 if repeats_probe else self.block
        if self.view.price:  # the announced part of a cost is known, so it need not be estimated
            price = self.observed()[..., : self.sets.dimension]
            costs = costs - dot(price, self.propose())
            if self.turn == 0:
                self.prices = 0.0 * self.prices
            self.prices = self.prices + price / n_turns
        self.costs[self.turn] = costs
        self.turn += 1
        if self.turn >= n_turns:
            self.blocks += 1
            self._learn_from_block(repeats_probe)

    def _learn_from_block(self, repeats_probe: bool) -> None:
        """Take one gradient step from the finished block's costs, and start the next block.

        This moves the point `mean` and its running `average`, updates the age, the scale and the
        statistics, and draws new probes: see equations (10) to (16) of docs/equations.md.
        `repeats_probe` says whether the block ended by playing its last probe again.
        """
        sets = self.sets
        fit = self._fit_block(repeats_probe)

        # (12): this block's estimate ĝ, and the running gradient g, which forecasts the next.
        slope = sets.tangent(fit.slope)
        estimate = add_scaled(self.gradient, self._overlap_factor, slope)
        self.gradient = add_scaled(self.gradient, self._slope_gain, slope)
        forecast = self.gradient
        level = fit.level
        if self.view.price:  # add back the announced part of the costs
            estimate = estimate + sets.tangent(self.prices)
            forecast = forecast + sets.tangent(self.prices)
            level = level + dot(self.prices, fit.centre)

        self._update_age(level, self.evidence)  # (5)
        step_size, change = self._update_step_size(estimate)  # (6)
        # (9): a restless estimate suggests that another agent probes with the same row.
        redraw = change * change * self.age > self.redraw_threshold * self.variation

        # (13): the projected step.
        move = add_product(self.overshoot, -step_size, estimate)
        unprojected = self.mean + move
        last_point = self.mean
        self.mean = sets.project(unprojected)

        self._update_trend(last_point)  # (15), (16)
        _update_overshoot_and_average(  # (13), (14)
            self.overshoot,
            self.average,
            unprojected,
            self.mean,
            fit.centre,
            move,
            float(self.leak),
            self.trend.pace,
            self.trend.variance,
            averaging_gain(self.age, self.recency),
            unrolled(sets.dimension),
        )

        width = self.next_width()
        # (13): the next block probes about μ, which lies one step ahead.
        probe_centre = sets.project(
            add_product(self.mean + self.overshoot, -self.optimism * step_size, forecast)
        )
        self.find_scale(self.mean)  # (2)
        self.start_block(probe_centre, width, redraw.any(-1, keepdims=True))

    def _fit_block(self, repeats_probe: bool) -> Fit:
        """Regress the finished block's costs on its probes, and return the fit.

        Update `spread`, the residuals' usual spread. If the block `repeats_probe`, also update
        `noise` from the difference between the two costs of its last probe. See equations (10) and
        (11) of docs/equations.md.
        """
        costs = self.costs[: self.block]
        fit = regress(
            self.played,
            costs,
            self.gradient,
            self.width,
            self.reach,
            self.spread,
            self.outlier,
            self.ridge,
        )
        self.spread = smooth(self.spread, fit.spread, self.smoothing, self.smoothing_cap)
        if repeats_probe:
            difference = np.abs(self.costs[-1] - costs[-1])
            # An outlier is a bad bill and not noise, so it leaves `noise` as it is.
            reading = np.where(difference > self.outlier * self.spread, self.noise, difference)
            self.noise = smooth(self.noise, reading, self.smoothing)
        return fit

    def _update_trend(self, last_point: Floats) -> None:
        """Add the step from `last_point` to `mean` to the smoothed path `trend`, and test it.

        Both points are (seeds, agents, d). The result is stored as `evidence`, (seeds, agents, 1).
        Above 1, it means that the path has a trend, behind which its average lags. See
        equations (15) and (16) of docs/equations.md.
        """
        trend = self.trend
        relative_lag = trend.add(
            last_point,
            self.mean,
            unit=self._first_step * self.span,
            gain=averaging_gain(self.age),
            floor=self.variance_floor / self.age,
            cap=self.variance_cap,
        )
        correlation_time = np.maximum(
            divide_or_zero(trend.variance, self.slow_path * trend.pace), 1.0
        )
        threshold = self.trend_threshold * correlation_time
        self.evidence = relative_lag * self.age ** (1 - self.trend_growth) / threshold

    @property
    def strategy(self) -> Floats:
        """The learned actions, (seeds, agents, d): the average of the steps, projected on the set.

        As far as a trend is evident, the average is first moved ahead by its lag, as in
        equation (17) of docs/equations.md.
        """
        certainty = self.evidence**2 / (1 + self.evidence**2)
        lag = self.trend.once - self.trend.twice
        return self.sets.project(add_scaled(self.average, self.extrapolation * certainty, lag))


@kernel
def _update_overshoot_and_average(
    overshoot: Floats,
    average: Floats,
    unprojected: Floats,
    projected: Floats,
    probe_mean: Floats,
    move: Floats,
    leak: float,
    pace: Floats,
    variance: Floats,
    gain: Floats,
    token: Unrolled,
) -> None:
    """Update the carried-over `overshoot` and the steps' `average`, in place and in one pass.

    `overshoot` becomes what the projection cut off the step, `unprojected` - `projected`, less the
    share `leak`·`pace`/(2·`variance`) of that, which is at most 1. `average` moves by the share
    `gain` toward `probe_mean` + `move`, the unprojected step from where the gradient was measured.
    See equations (13) and (14) of docs/equations.md.

    `pace`, `variance` and `gain` are (seeds, agents, 1), and the other arrays are
    (seeds, agents, d). `token` is `unrolled(d)`.
    """
    for s in range(projected.shape[0]):
        for i in range(projected.shape[1]):
            dropped = leak / 2 * pace[s, i, 0] / variance[s, i, 0] if variance[s, i, 0] else 0.0
            carried = max(1 - dropped, 0.0)
            for k in range(len(token) or projected.shape[2]):
                entry = s, i, k
                overshoot[entry] = carried * (unprojected[entry] - projected[entry])
                average[entry] += gain[s, i, 0] * (probe_mean[entry] + move[entry] - average[entry])
