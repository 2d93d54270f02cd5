"""A learner of whole profiles, as an agent that acts period by period."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.streams import Streams
from nash_env.errors import InputError
from nash_env.nights.observation import NightView, to_share
from nash_env.nights.sets import Cases, WholePool
from nash_env.numerics.arrays import Floats, as_count, as_finite
from nash_env.observation import View
from nash_env.sets import ActionSet, Box
from nash_env.sets.boxes import CutBox
from nash_env.sets.stacking import Roster, stack

#: The learned vector lies within so many typical limits of zero, or needs if those are less.
REACH = 1.5
PLANS_NIGHTS = (
    "On nights a learner plans each night as one vector, and sees only the announced price. To see "
    "the night's observation and act period by period, give its class by_period = True."
)


@dataclass(eq=False, kw_only=True)
class Nightly(Learner):
    """At an equilibrium of nights, every stay plays Proj(w) for one vector w.

    So a rule that needs a fixed set learns w in a box. Each night it proposes a w, the car follows
    its projection onto tonight's set, and the rule is told the night's bill. Tonight's set is read
    from the observation.

    Attributes:
        rule: the learner of w. A round of its own is a night.
        plan, bills: tonight's profile, and what each period has cost, (S, N, d).
    """

    view: NightView
    make: Callable[[ActionSet, Streams, View], Learner]
    told_of_prices: bool

    observes = True

    def _first_point(self) -> Floats:
        return np.zeros(self.sets.shape)

    def begin(self) -> None:
        seeds, n, _ = self.sets.shape
        corner = np.full(self.view.steps, REACH * min(self.view.power_unit, self.view.energy_unit))
        boxes = [Roster([Box(-corner, corner)] * n)] * seeds
        sets, random = stack([box.stacked for box in boxes]), Streams(self.random.generators, boxes)
        self.rule = self.make(sets, random, View(self.view.price if self.told_of_prices else 0))
        self.plan, self.bills, self.planned = np.zeros(sets.shape), np.zeros(sets.shape), False
        del self.make  # which may not pickle

    @property
    def options(self) -> dict[str, Any]:
        return self.rule.options

    def _tonight(self, seen: Floats) -> tuple[CutBox, Floats]:
        """Return what is left of each stay, and what the rule observes of the night."""
        upper, need, prices = self.view.unpack(seen)
        sets = CutBox(np.zeros(upper.shape), upper, np.minimum(need, upper.sum(-1)))
        return sets, prices if self.rule.view.price else self.rule.observed()

    def _share(self, profiles: Floats, seen: Floats) -> Floats:
        now = np.take_along_axis(profiles, self.view.period(seen), -1)
        return to_share(now, *self.view.bounds(seen))

    def propose(self) -> Floats:
        seen = self.observed()
        if not self.view.period(seen).any():
            sets, prices = self._tonight(seen)
            if self.rule.view.price:
                self.rule.look(prices)
            try:
                self.plan, self.planned = self.rule.propose_on(sets), True
            except InputError as error:
                raise InputError(f"{error} {PLANS_NIGHTS}") from error
        # One that joins in mid-night keeps to its strategy, and learns from the next night on.
        return self._share(self.plan, seen) if self.planned else self.respond(seen)

    def update(self, costs: Floats) -> None:
        period = int(self.view.period(self.observed()).max())
        self.bills[..., period] = costs[..., 0]
        if self.planned and period + 1 == self.view.steps:
            if self.view.itemised:
                self.rule.itemise(self.bills.copy())
            self.rule.advance(self.bills.sum(-1, keepdims=True))
            self.planned = False

    def respond(self, observations: Floats) -> Floats:
        return self._share(self.rule.respond_on(*self._tonight(observations)), observations)

    def respond_many(self, observations: Floats) -> Floats:
        sets, prices = self._tonight(observations)
        if self.rule.view.price:
            if (prices != prices[0]).any():
                return super().respond_many(observations)
            prices = prices[0]
        profiles = np.broadcast_to(self.rule.respond_on(sets, prices), sets.shape)
        return self._share(profiles, observations)

    @property
    def strategy(self) -> Floats:
        return self.respond(self.observed())

    def whole_strategies(self, cases: Sequence[Cases], announced: Floats) -> Floats:
        """Return each agent's profile for each stay, (S, N, K, d), at these prices (S, 1, d)."""
        observed = self.rule.observed()
        if self.rule.view.price:
            observed = np.broadcast_to(announced, self.plan.shape).copy()
        pools, by_pool = [own.sets for own in cases], {}
        for pool in set(pools):
            profiles = self.rule.respond_on(WholePool(pool), observed)
            whole = np.broadcast_to(profiles, (len(profiles), *self.plan.shape))
            by_pool[pool] = np.moveaxis(whole, 0, 2)
        if len(by_pool) == 1:
            return by_pool[pools[0]]
        return np.array([by_pool[pool][seed] for seed, pool in enumerate(pools)])

    def unwrap(self) -> tuple[Learner, dict[str, Any]]:
        tonight = {"plan": self.plan, "bills": self.bills, "planned": self.planned}
        return self.rule, {
            "tonight": tonight | {"prices": self.rule.observed(), "step": self.round}
        }

    def restore_wrapping(self, header: Mapping[str, Any]) -> None:
        tonight, shape = header["tonight"], self.plan.shape
        self.plan = as_finite(tonight["plan"], "plan").reshape(shape)
        self.bills = as_finite(tonight["bills"], "bills").reshape(shape)
        self.planned = bool(tonight["planned"])
        prices = as_finite(tonight["prices"], "Its observation")
        Learner.look(self.rule, prices.reshape(self.rule.observed().shape))
        # A file without the step still says how many whole nights were played.
        nights = as_count(header["numbers"]["round"], "Its 'round'") - 1
        self.round = as_count(tonight.get("step", nights * self.view.steps + 1), "Its step")

    def close(self) -> None:
        self.rule.close()
