"""Our learner for charging: it fits a model of its own bill, and plays the best reply to it."""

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
from nash_env.numerics.arrays import Flags, Floats, as_count, as_finite, dot, norm, ratio
from nash_env.numerics.rows import add_scaled
from nash_env.observation import View
from nash_env.sets import ActionSet

#: With no curvature the aim is at infinity. It stops this many times the set's width away, where a
#: projection still has digits to work with.
_FARTHEST = 1e6


@dataclass(eq=False, kw_only=True)
class Planner(ScaledLearner):
    """Least squares on its own bills, and the best reply to the fit on tonight's set.

        bill - π·x ≈ b + p·z + κ·m·z + q‖z‖²,   z = x - o        (32)
        plan = Proj[o - (π + p + κm)/2q]                         (33)

    π is any announced price, m the load with which it expects the others to answer that price, and
    o the point of its bounding box that is nearest to 0. The numbers are those of the equations
    in docs/equations.md, which also says what each part is worth.
    """

    start: str | ArrayLike = "centre"
    slack: float = 10.0
    patience: int = 12
    #: (34) How many of its own stays stand for the others', and the steps to their equilibrium.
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
    knows = "that its cost is near a price for each coordinate plus one curvature"
    revision = 3
    may_be_zero = ("stays", "probe_decay", "recency", "refit_growth", "allowance", "level_variance")
    at_least: ClassVar[dict[str, int]] = {"level_window": 2, "warm_up": 2}

    def begin(self) -> None:
        super().begin()
        *rows, _ = shape = self.sets.shape
        self.past = PastStays(self.stays if self.view.price else 0, shape, self.iterations)
        self._origin = np.clip(0.0, self.sets.low, self.sets.high)
        # This round's action, load and bills by period, and the variance of its probe.
        self.played, self.load, self.items = np.zeros((3, *shape))
        self.last_plan = np.zeros(shape)
        self.spread, self.itemised = np.zeros((*rows, 1)), 0
        self.first = np.zeros((3, self.warm_up, *shape))  # z, m and y of the warm-up

    def restart(self) -> None:
        *rows, d = shape = self.sets.shape
        variances = self.variances, self.level_variance, self.curvature_variance
        self.model = BillModel(shape, Priors(d, self.correlations, *variances), self.level_window)
        self.monitor = BillMonitor((*rows, 1), self.outlier, self.allowance, self.alarm)
        # The rounds since it last forgot; the age of its next fit; the usual ‖m‖² and ‖z‖².
        self.age, self.due, self.load_size, self.size = np.zeros((4, *rows, 1))

    def respond(self, observations: Floats) -> Floats:
        _, kappa, _ = self.model.terms
        return self.sets.project(self._aim(observations, 1 - kappa)[0])  # (33), for m = -π

    def respond_on(self, sets: ActionSet, observations: Floats) -> Floats:
        return sets.project_onto_each(self._anticipate(observations)[0])

    @property
    def strategy(self) -> Floats:
        return self.respond(self.observed()) if self.view.price else self.mean

    def propose(self) -> Floats:
        if self.view.price:
            self.load = -self.sets.tangent(self._price(self.observed()))
        return self._probe(self.sets, self.reach, self.strategy)

    def propose_on(self, sets: ActionSet) -> Floats:
        aim, self.load = self._anticipate(self.observed())
        self.past.add(sets)
        return self._probe(sets, sets.reach, sets.project(aim))

    def itemise(self, costs: Floats) -> None:
        self.items, self.itemised = np.array(costs), 1

    def update(self, costs: Floats) -> None:
        z, active = self.played - self._origin, self.spread > 0
        y = self.items if self.itemised else np.array(costs)
        if self.view.price:  # (32)
            price = self._price(self.observed())
            y = y - (price * self.played if self.itemised else dot(price, self.played))

        self.age = self.age + active  # an agent that had no choice learns nothing
        gain = active * ratio(1.0, np.minimum(self.age, self.window))
        self.size = self.size + gain * (dot(z, z) + self.spread - self.size)
        if self.view.price:
            self.load_size = self.load_size + gain * (dot(self.load, self.load) - self.load_size)

        precision = self._precision(z)  # (36)
        residual = self._overall(self.model.residual(z, self.load, y), precision)
        trust, changed = self.monitor.check(active & (self.age > self.warm_up), residual, gain)
        self.model.add(z, self.load, y, self.age**self.recency * trust * precision)  # (37)
        if (young := active & (self.age <= self.warm_up)).any():
            self._warm_up(young, z, y)

        due = active & ~changed & (self.age >= np.maximum(self.due, self.warm_up))
        if due.any():  # (38) to (41)
            most = (
                np.inf if self.past.nights else 1.0
            )  # the others undo no more than the whole price
            sizes = np.concatenate([self.load_size, self.size], -1)
            self.model.fit(due, self.age**self.recency, sizes, self.barrier, most)
            self.due = np.where(due, (1 + self.refit_growth) * self.age, self.due)
            self.mean = np.where(due, self.respond(self.observed()), self.mean)
        if changed.any():  # (42)
            self.model.forget(changed)
            self.age, self.due = np.where(changed, 0.0, [self.age, self.due])
        if not self.past.nights:  # a stay's limits and need are its scale
            self.find_scale(self.mean)  # (2)

    def _price(self, observations: Floats) -> Floats:
        return observations[..., : self.sets.dimension]

    def _aim(self, observations: Floats, passed: Floats | float) -> tuple[Floats, Floats]:
        """o - (p + passed·π)/2q, or the start until there is a fit; and 1/2q."""
        p, _, q = self.model.terms
        slope = p + passed * self._price(observations) if self.view.price else p.copy()
        least = ratio(norm(slope), _FARTHEST * self.sets.diameter)
        step = (q > 0) * ratio(1.0, np.maximum(2 * q, least))
        return add_scaled(np.where(q > 0, self._origin, self.mean), -step, slope), step

    def _anticipate(self, observations: Floats) -> tuple[Floats, Floats]:
        """(33) and (34), on nights: the point to project, and the load m that goes with it."""
        aim, step = self._aim(observations, 1.0)
        return self.past.equilibrium(aim, self.model.terms[1] * step)

    def _probe(self, sets: ActionSet, reach: Floats, plan: Floats) -> Floats:
        """Return the `plan` with the probe of (35), within `sets`."""
        width = self.probe_width * (self.age + 1) ** -self.probe_decay
        self.spread = width**2 * dot(reach, reach) / 3
        if self.itemised:
            # Such bills show each price. Any change of the amounts also shows the curvature.
            width = np.maximum(width - ratio(norm(plan - self.last_plan), norm(reach)), 0.0)
            self.last_plan = plan
        probe = reach * (2 * self.random.uniform(sets.dimension) - 1)
        self.played = sets.project(add_scaled(plan, width, probe))
        if self.itemised:  # projecting a plan again would leave rounding in its unused periods
            self.played = np.where(width > 0, self.played, plan)
        return np.asarray(self.played)

    def _precision(self, z: Floats) -> Floats:
        """(36): the others move the prices, so a bill's variance grows as the action's square."""
        floor = self.noise_floor * self.size
        if self.itemised:
            return ratio(z != 0, z * z + floor / z.shape[-1])
        return ratio(1.0, dot(z, z) + floor)

    def _overall(self, residuals: Floats, precision: Floats) -> Floats:
        """(36): one number for a round. Wrong prices may cancel in a sum, but not as squares."""
        scaled: Floats = residuals * np.sqrt(precision)
        if not self.itemised:
            return scaled
        square = ratio(dot(scaled, scaled), np.sign(precision).sum(-1, keepdims=True))
        return np.asarray(np.copysign(np.sqrt(square), scaled.sum(-1, keepdims=True)))

    def _warm_up(self, rows: Flags, z: Floats, y: Floats) -> None:
        """With no forecast yet to hold them against, the first bills wait for their median."""
        seeds, agents, _ = np.nonzero(rows)
        slots = self.age[rows].astype(np.int64) - 1
        for kept, new in zip(self.first, (z, self.load, y), strict=True):
            kept[slots, seeds, agents, : new.shape[-1]] = new[seeds, agents]
        if (ready := rows & (self.age == self.warm_up)).any():
            actions, loads, bills = self.first
            bills, precision = bills[..., : y.shape[-1]].copy(), self._precision(actions)
            if self.itemised:
                prices = np.abs(self._overall(bills, precision))
                residuals = prices - np.median(prices, 0)
            else:
                residuals = self._overall(bills - np.median(bills, 0), precision)
            for k, weights in enumerate(self.monitor.start(ready, residuals) * precision):
                self.model.add(actions[k], loads[k], bills[k], (k + 1) ** self.recency * weights)

    def _check_options(self) -> None:
        super()._check_options()
        correlations = as_finite(self.correlations, "correlations")
        if correlations.ndim != 1 or not correlations.size or (np.abs(correlations) >= 1).any():
            raise InputError("correlations must be a list of numbers between -1 and 1.")
        variances = as_finite(self.variances, "variances")
        if variances.ndim != 1 or not variances.size or (variances <= 0).any():
            raise InputError("variances must be a list of numbers above 0.")

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        stays = as_count(options.get("stays", cls.stays), "stays", least=0) * bool(view.price)
        first = 3 * as_count(options.get("warm_up", cls.warm_up), "warm_up")
        return 2e-7 + 2e-8 * d + 5e-11 * d**3, 8.0 * ((d + 3) ** 2 + (stays + first + 20) * d)
