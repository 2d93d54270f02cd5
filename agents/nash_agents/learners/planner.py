"""Our learner for charging: it fits a model of its own bill, and plays the best response to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nash_agents.learners.parts.bill_model import BillModel, Priors
from nash_agents.learners.parts.bill_monitor import BillMonitor
from nash_agents.learners.parts.past_stays import PastStays
from nash_agents.learners.scaled import ScaledLearner
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, as_count, as_finite, divide_or_zero, dot, norm
from nash_env.numerics.rows import add_scaled
from nash_env.observation import View
from nash_env.sets import ActionSet

#: With no curvature, the unprojected plan w of (33) would be at infinity. It is kept within this
#: many diameters of the set, where a projection is still numerically accurate.
_MAX_AIM_DISTANCE = 1e6


@dataclass(eq=False, kw_only=True)
class Planner(ScaledLearner):
    """Least squares on its own bills, and the best response to the fit on tonight's set.

        bill - π·x ≈ b + p·z + κ·m·z + q‖z‖²,   z = x - o        (32)
        plan = Proj[o - (π + p + κm)/2q]                         (33)

    x is the action, π any announced price, m the load with which the agent expects the others to
    answer that price, and o the point of the set's bounding box that is nearest to 0. The constant
    b, the hidden prices p, the crowding κ and the curvature q are fitted. The equation numbers are
    those of docs/equations.md, which also says what each part is worth.

    Attributes:
        model, monitor: the fit of (32), and the tests (36) and (42) for outliers and for a change.
        past: on nights, the agent's last stays, from which it predicts m by (34).
        mean: the plan at the last fit, and `start` before the first, (seeds, agents, d).
        played, load: this round's action x and expected load m, (seeds, agents, d).
        spread: δ²‖R‖²/3, the variance of this round's probe. It is 0 for an agent with no choice.
        itemised, items: 1 once bills by period have been seen, else 0; and the latest such bills.
        last_plan: with bills by period, the plan of the last round.
        first: z, m and the unannounced bill y of each round of the warm-up.
        age, due: the rounds since the agent last forgot its bills, and the age of its next fit.
        size, load_size: Z and Zₘ of (36), the usual ‖z‖² (with `spread`) and the usual ‖m‖².
    """

    start: str | ArrayLike = "centre"
    slack: float = 10.0
    patience: int = 12
    #: (34) How many of a car's past stays stand in for other cars, and the steps to equilibrium.
    stays: int = 50
    iterations: int = 10
    #: (35) Round t's probes are within probe_width·t^-probe_decay of each coordinate's reach.
    probe_width: float = 0.3
    probe_decay: float = 0.25
    #: (36) Usual sizes are means over about this many rounds.
    window: int = 50
    #: (36) The noise of a bill for no action, as a share of the variance for a usual action.
    noise_floor: float = 0.1
    #: (36) A residual of more than this many usual ones is trusted less.
    outlier: float = 5.0
    #: (37) Round t has the weight t^recency.
    recency: float = 1.0
    #: (37) The constant b follows the others' moves within about this many rounds.
    level_window: int = 20
    #: (38) The priors: how alike neighbouring periods' prices are, and their variance over noise's.
    correlations: Sequence[float] = (0.0, 0.9)
    variances: Sequence[float] = (10.0, 100.0, 1e3, 1e6)
    #: (38) The variance of the prices' common level, and of q and κ, over that of one price.
    level_variance: float = 100.0
    curvature_variance: float = 10.0
    #: (40) The weight of the logarithmic barrier that keeps q positive.
    barrier: float = 3.0
    #: (41) The first fit follows this many rounds, and the next when they have grown by this share.
    warm_up: int = 5
    refit_growth: float = 0.1
    #: (42) The CUSUM test's allowance and threshold, in usual residuals.
    allowance: float = 1.0
    alarm: float = 20.0

    observes = True
    expects_price = True
    knows = "that its cost is about linear in its action, plus one quadratic term"
    revision = 3
    may_be_zero = ("stays", "probe_decay", "recency", "refit_growth", "allowance", "level_variance")
    at_least: ClassVar[dict[str, int]] = {"level_window": 2, "warm_up": 2}

    def begin(self) -> None:
        """Check the options, and set up an empty model of the bill and the buffers that feed it.

        Those hold past stays, this round's action and bills, and the bills before the first fit.
        Raise InputError for a bad option.
        """
        super().begin()
        shape = self.sets.shape
        self.past = PastStays(self.stays if self.view.price else 0, shape, self.iterations)
        self._origin = np.clip(0.0, self.sets.low, self.sets.high)  # o of (32)
        self.played, self.load, self.items = np.zeros((3, *shape))
        self.last_plan = np.zeros(shape)
        self.spread = np.zeros((*shape[:-1], 1))
        self.itemised = 0
        self.first = np.zeros((3, self.warm_up, *shape))

    def restart(self) -> None:
        """Forget all bills, by replacing the `model` and the outlier `monitor` with empty ones.

        The age, the age of the next fit, and the usual sizes of actions and loads are set to 0. The
        plan `mean` and the past stays are kept.
        """
        shape = self.sets.shape
        per_agent = (*shape[:-1], 1)
        priors = Priors(
            shape[-1],
            self.correlations,
            self.variances,
            self.level_variance,
            self.curvature_variance,
        )
        self.model = BillModel(shape, priors, self.level_window)
        self.monitor = BillMonitor(per_agent, self.outlier, self.allowance, self.alarm)
        self.age, self.due, self.load_size, self.size = np.zeros((4, *per_agent))

    def respond(self, observations: Floats) -> Floats:
        """Return actions, (seeds, agents, d), that minimise the fitted bill in a repeated game.

        `observations` hold any announced price π. The others are taken to answer it with the load
        -π, which undoes the fitted share κ of that price. An agent with no fit yet plays `mean`.
        This is equation (33) of docs/equations.md.
        """
        _, kappa, _ = self.model.terms
        return self.sets.project(self._aim(observations, price_share=1 - kappa)[0])

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        """Return the profiles within the stays' `sets` that minimise the fitted bill.

        `observations` hold any announced price. The result is (..., seeds, agents, periods), like
        `sets`, and has no probe. See equations (33) and (34) of docs/equations.md.
        """
        return sets.project_onto_each(self._aim_and_load(observations)[0])

    @property
    def strategy(self) -> Floats:
        """The actions that minimise the fitted bill, (seeds, agents, d), with no probe.

        They answer this round's announced price, if there is one. Before any fit, they are `mean`.
        """
        return self.respond(self.observed()) if self.view.price else self.mean

    def propose(self) -> Floats:
        """Return `strategy` plus a random probe, (seeds, agents, d), in a repeated game.

        The actions are feasible. They are stored as `played` and the probe's variance as `spread`.
        If a price is announced, `load` is set to the others' expected answer to it.
        """
        if self.view.price:
            self.load = -self.sets.tangent(self._announced_price(self.observed()))
        return self._add_probe(self.sets, self.reach, self.strategy)

    def propose_on(self, sets: ActionSet) -> Floats:
        """Return tonight's plan with a random probe, within tonight's `sets`.

        The plan minimises the fitted bill. The result, (seeds, agents, periods), is stored as
        `played`, and the probe's variance as `spread`. Store the `load` that is expected of the
        other cars, and add tonight's stay to `past`.
        """
        aim, self.load = self._aim_and_load(self.observed())
        self.past.add(sets)
        return self._add_probe(sets, sets.reach, sets.project(aim))

    def itemise(self, costs: Floats) -> None:
        """Store a copy of a night's `costs`, (seeds, agents, periods), as `items`.

        This also sets `itemised`, so that from now on `update` uses `items` in place of their sum.
        """
        self.items = np.array(costs)
        self.itemised = 1

    def update(self, costs: Floats) -> None:
        """Add this round's bill to the bill's `model`, and fit the model again when that is due.

        The bill is `costs`, (seeds, agents, 1), or the costs by period that `itemise` stored. An
        outlier gets less weight, and an agent whose game seems to have changed forgets its bills.
        This also updates each agent's count of rounds, the usual sizes of its actions and of the
        load, and, in a repeated game, the scale of its probes.
        """
        # (32): z is the action measured from o, and y the bill less its announced part.
        z = self.played - self._origin
        y = self.items if self.itemised else np.array(costs)
        if self.view.price:
            price = self._announced_price(self.observed())
            y = y - (price * self.played if self.itemised else dot(price, self.played))

        # The age and the usual sizes. An agent whose set is a single point learns nothing.
        had_choice = self.spread > 0
        self.age = self.age + had_choice
        gain = had_choice * divide_or_zero(1.0, np.minimum(self.age, self.window))
        self.size = self.size + gain * (dot(z, z) + self.spread - self.size)
        if self.view.price:
            self.load_size = self.load_size + gain * (dot(self.load, self.load) - self.load_size)

        # (36) and (37): weigh the bill, and add it to the sums. In the warm-up, its trust is 0.
        precision = self._bill_precision(z)
        residual = self._round_residual(self.model.residual(z, self.load, y), precision)
        is_warm = had_choice & (self.age > self.warm_up)
        trust, has_changed = self.monitor.check(is_warm, residual, gain)
        self.model.add(z, self.load, y, self.age**self.recency * trust * precision)
        is_warming_up = had_choice & (self.age <= self.warm_up)
        if is_warming_up.any():
            self._add_warm_up_bill(is_warming_up, z, y)

        is_due = had_choice & ~has_changed & (self.age >= np.maximum(self.due, self.warm_up))
        if is_due.any():
            self._refit(is_due)
        if has_changed.any():  # (42)
            self.model.forget(has_changed)
            self.age, self.due = np.where(has_changed, 0.0, [self.age, self.due])
        if not self.past.nights:  # on nights, a stay's limits and need already give the scale
            self.find_scale(self.mean)  # (2)

    def _refit(self, is_due: Flags) -> None:
        """Fit the bill's `model` again for the agents marked in `is_due`, (seeds, agents, 1).

        Set their plan `mean` from the new fit, and `due` to the age of their next fit. The fit is
        equations (38) to (41) of docs/equations.md.
        """
        # In a repeated game, the others undo no more than the whole price.
        max_kappa = np.inf if self.past.nights else 1.0
        usual_sizes = np.concatenate([self.load_size, self.size], -1)
        self.model.fit(is_due, self.age**self.recency, usual_sizes, self.barrier, max_kappa)
        self.due = np.where(is_due, (1 + self.refit_growth) * self.age, self.due)
        self.mean = np.where(is_due, self.respond(self.observed()), self.mean)

    def _announced_price(self, observations: Floats) -> Floats:
        """Return the announced price, (..., d), with which each of the `observations` begins.

        d is the dimension of an action. Call this only in a game that announces a price.
        """
        return observations[..., : self.sets.dimension]

    def _aim(self, observations: Floats, price_share: Floats | float) -> tuple[Floats, Floats]:
        """Return the point whose projection minimises the fitted bill, and the factor 1/2q.

        The point is o - (p + `price_share`·π)/2q, (seeds, agents, d), for any price π in
        `observations`. p and q are the fitted prices and curvature, and o is the point of the set's
        bounding box that is nearest to 0. The factor is (seeds, agents, 1). For an agent with no
        fit yet, the point is `mean` and the factor is 0.
        """
        p, _, q = self.model.terms
        if self.view.price:
            slope = p + price_share * self._announced_price(observations)
        else:
            slope = p.copy()
        min_denominator = divide_or_zero(norm(slope), _MAX_AIM_DISTANCE * self.sets.diameter)
        has_fit = q > 0
        step = has_fit * divide_or_zero(1.0, np.maximum(2 * q, min_denominator))
        return add_scaled(np.where(has_fit, self._origin, self.mean), -step, slope), step

    def _aim_and_load(self, observations: Floats) -> tuple[Floats, Floats]:
        """Return the point whose projection is a night's plan, and the others' expected mean load.

        Both are (seeds, agents, periods). Each depends on the other, so they are solved together
        for the price in `observations`, with the agent's past stays in place of the other cars. See
        equations (33) and (34) of docs/equations.md.
        """
        aim, step = self._aim(observations, price_share=1.0)
        _, kappa, _ = self.model.terms
        return self.past.equilibrium(aim, kappa * step)

    def _add_probe(self, sets: ActionSet, reach: Floats, plan: Floats) -> Floats:
        """Return `plan` plus a uniform random probe, projected onto `sets`, (seeds, agents, d).

        The probe is a share of each coordinate's range `reach`, and the share falls with the age:
        see equation (35) of docs/equations.md. Store the result as `played`, and the probe's
        variance as `spread`. With bills by period, the probe then narrows by as much as `plan`
        differs from `last_plan`, which is replaced.
        """
        width = self.probe_width * (self.age + 1) ** -self.probe_decay
        self.spread = width**2 * dot(reach, reach) / 3
        if self.itemised:
            # Bills by period show each price, and any change of the amounts shows the curvature.
            # So the more the plan itself has changed, the less the agent needs to probe.
            width = np.maximum(
                width - divide_or_zero(norm(plan - self.last_plan), norm(reach)), 0.0
            )
            self.last_plan = plan
        probe = reach * (2 * self.random.uniform(sets.dimension) - 1)
        self.played = sets.project(add_scaled(plan, width, probe))
        if self.itemised:  # projecting a plan again would leave rounding in its unused periods
            self.played = np.where(width > 0, self.played, plan)
        return np.asarray(self.played)

    def _bill_precision(self, z: Floats) -> Floats:
        """Return the relative inverse variance of the bill for the action `z`, (..., d).

        The other agents move the prices, so the variance grows with the square of the action. The
        result is (..., 1), or with bills by period (..., d), with 0 for a period that is unused.
        This is v in equation (36) of docs/equations.md.
        """
        floor = self.noise_floor * self.size
        if self.itemised:
            return divide_or_zero(z != 0, z * z + floor / z.shape[-1])
        return divide_or_zero(1.0, dot(z, z) + floor)

    def _round_residual(self, residuals: Floats, precision: Floats) -> Floats:
        """Return a round's `residuals` times √`precision`, as one number for each agent, (..., 1).

        The arguments are the errors and the inverse variances of bills, (..., 1) or by period
        (..., d). By period, the result is the root mean square over the periods used, with the sign
        of the sum. Errors in the prices could cancel in a plain sum, but their squares cannot. This
        is r in equation (36) of docs/equations.md.
        """
        scaled: Floats = residuals * np.sqrt(precision)
        if not self.itemised:
            return scaled
        n_used_periods = np.sign(precision).sum(-1, keepdims=True)
        mean_square = divide_or_zero(dot(scaled, scaled), n_used_periods)
        return np.asarray(np.copysign(np.sqrt(mean_square), scaled.sum(-1, keepdims=True)))

    def _add_warm_up_bill(self, is_warming_up: Flags, z: Floats, y: Floats) -> None:
        """Store the action `z`, the expected `load` and the bill `y` of agents in their warm-up.

        They go into the buffer `first`. There is no forecast yet by which to spot an outlier. So an
        agent's bills wait until it has `warm_up` of them. They are then compared with their median,
        set the scale of `monitor`, and are added to `model`. `is_warming_up` is (seeds, agents, 1).
        `z` is (seeds, agents, d), and `y` is (seeds, agents, 1), or by period like `z`.
        """
        seeds, agents, _ = np.nonzero(is_warming_up)
        slots = self.age[is_warming_up].astype(np.int64) - 1
        for buffer, values in zip(self.first, (z, self.load, y), strict=True):
            buffer[slots, seeds, agents, : values.shape[-1]] = values[seeds, agents]

        is_complete = is_warming_up & (self.age == self.warm_up)
        if not is_complete.any():
            return
        actions, loads, padded_bills = self.first
        bills = padded_bills[..., : y.shape[-1]].copy()
        precision = self._bill_precision(actions)
        if self.itemised:
            prices = np.abs(self._round_residual(bills, precision))
            residuals = prices - np.median(prices, 0)
        else:
            residuals = self._round_residual(bills - np.median(bills, 0), precision)
        trust = self.monitor.start(is_complete, residuals)
        for k, weights in enumerate(trust * precision):
            self.model.add(actions[k], loads[k], bills[k], (k + 1) ** self.recency * weights)

    def _check_options(self) -> None:
        """Raise InputError for a bad option, including the lists `correlations` and `variances`."""
        super()._check_options()
        correlations = as_finite(self.correlations, "correlations")
        if correlations.ndim != 1 or not correlations.size or (np.abs(correlations) >= 1).any():
            raise InputError("correlations must be a list of numbers between -1 and 1.")
        variances = as_finite(self.variances, "variances")
        if variances.ndim != 1 or not variances.size or (variances <= 0).any():
            raise InputError("variances must be a list of numbers above 0.")

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Estimate one agent's seconds for a round, and its bytes of memory, as a pair.

        An action has `d` coordinates. The memory also grows with `warm_up` in `options`, and with
        `stays` if the observations' `view` has an announced price.
        """
        stays = as_count(options.get("stays", cls.stays), "stays", minimum=0)
        if not view.price:  # past stays are kept only to predict the answer to a price
            stays = 0
        warm_up_vectors = 3 * as_count(options.get("warm_up", cls.warm_up), "warm_up")
        seconds = 2e-7 + 2e-8 * d + 5e-11 * d**3
        n_bytes = 8.0 * ((d + 3) ** 2 + (stays + warm_up_vectors + 20) * d)
        return seconds, n_bytes
