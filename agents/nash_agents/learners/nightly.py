"""A wrapper that lets a learner of whole profiles play nights, one period at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.streams import Streams
from nash_env.errors import InputError
from nash_env.nights.observation import NightView, to_normalized_action
from nash_env.nights.sets import Cases, PoolSets
from nash_env.numerics.arrays import Floats, as_count, as_finite
from nash_env.observation import View
from nash_env.sets import ActionSet, Box
from nash_env.sets.boxes import CutBox
from nash_env.sets.stacking import AgentSets, stack

#: Each entry of the learned vector w lies within this many units of zero. The unit is a typical
#: limit of one period, or a typical need if that is less.
_BOX_HALF_WIDTH = 1.5
#: The explanation that is added to errors and warnings about a learner that `Nightly` wraps.
PLANS_NIGHTS_ADVICE = (
    "On nights a learner plans each night as one vector, and sees only the announced price. To see "
    "the night's observation and act period by period, give its class by_period = True."
)


@dataclass(eq=False, kw_only=True)
class Nightly(Learner):
    """Plays nights period by period, for an inner learner that plans each night as one vector.

    At an equilibrium of nights, every stay plays Proj(w) for one vector w. So a rule that needs a
    fixed set can learn w in a box. Each night the rule proposes a w, the car follows the projection
    of w onto tonight's set, and the rule is told the night's bill. Tonight's set is read from the
    observation. The wrapper's own action is one number in [-1, 1], from the least to the most
    energy that the car may take in the period.

    Attributes:
        build_rule: builds the inner learner from its sets, random numbers and view. `begin`
            deletes it.
        shows_prices: whether the inner learner is shown the announced prices.
        rule: the inner learner of w. Each of its rounds is a night.
        plan, bills: tonight's profile, and what each period has cost, (seeds, agents, periods).
        planned: whether `plan` was made for the night that is being played.
    """

    view: NightView
    build_rule: Callable[[ActionSet, Streams, View], Learner]
    shows_prices: bool

    observes = True

    def _first_point(self) -> Floats:
        """Return zeros as the unused `mean`. Only the wrapped `rule` has a start."""
        return np.zeros(self.sets.shape)

    def begin(self) -> None:
        """Build and store `rule`, the wrapped learner of whole nights, and start with no plan.

        Its action set is a box about zero, with a coordinate for each period. `build_rule`, the
        function that builds it, is then deleted, so that this learner can be pickled.
        """
        n_seeds, n_agents, _ = self.sets.shape
        unit = min(self.view.power_unit, self.view.energy_unit)
        corner = np.full(self.view.steps, _BOX_HALF_WIDTH * unit)
        boxes_by_seed = [AgentSets([Box(-corner, corner)] * n_agents)] * n_seeds
        sets = stack([boxes.stacked for boxes in boxes_by_seed])
        random = Streams(self.random.generators, boxes_by_seed)
        self.rule = self.build_rule(sets, random, View(self.view.price if self.shows_prices else 0))

        self.plan = np.zeros(sets.shape)
        self.bills = np.zeros(sets.shape)
        self.planned = False
        del self.build_rule  # the function may not be picklable, and the learner must be

    @property
    def options(self) -> dict[str, Any]:
        """The options of `rule`, the wrapped learner that plans whole nights, by name."""
        return self.rule.options

    def _remaining_stays(self, observations: Floats) -> tuple[CutBox, Floats]:
        """Read from `observations` what is left of each stay, and what the wrapped `rule` may see.

        `observations` are (..., seeds, agents, features). Return the sets of profiles that the cars
        can still charge, and the observations for `rule`, the learner that plans whole nights: the
        announced prices if it is shown them, and otherwise its constant observation.
        """
        limits, need, prices = self.view.unpack(observations)
        sets = CutBox(np.zeros(limits.shape), limits, np.minimum(need, limits.sum(-1)))
        return sets, prices if self.rule.view.price else self.rule.observed()

    def _period_actions(self, profiles: Floats, observations: Floats) -> Floats:
        """Return the actions in [-1, 1] that follow `profiles` in the period of `observations`.

        `profiles` are energies, (..., periods), and the result is (..., 1).
        """
        amounts = np.take_along_axis(profiles, self.view.period(observations), -1)
        return to_normalized_action(amounts, *self.view.bounds(observations))

    def propose(self) -> Floats:
        """Return this period's actions in [-1, 1], (seeds, agents, 1), following tonight's `plan`.

        In a night's first period, this first asks the wrapped learner `rule` for a new profile,
        which may explore, and stores it as `plan`. If the night's first period was missed, the
        actions are those of `respond`.
        """
        observations = self.observed()
        if not self.view.period(observations).any():
            sets, prices = self._remaining_stays(observations)
            if self.rule.view.price:
                self.rule.look(prices)
            try:
                self.plan = self.rule.propose_on(sets)
            except InputError as error:
                raise InputError(f"{error} {PLANS_NIGHTS_ADVICE}") from error
            self.planned = True
        if self.planned:
            return self._period_actions(self.plan, observations)
        # A learner that joins in mid-night plays its strategy, and learns from the next night on.
        return self.respond(observations)

    def update(self, costs: Floats) -> None:
        """Record this period's `costs`, (seeds, agents, 1), in `bills`, tonight's costs by period.

        After the last period of a night that the wrapped learner `rule` planned, let it learn from
        their sum, and clear `planned`. If nights are billed by period, it first gets `bills` too.
        """
        period = int(self.view.period(self.observed()).max())
        self.bills[..., period] = costs[..., 0]
        if self.planned and period + 1 == self.view.steps:
            if self.view.itemised:
                self.rule.itemise(self.bills.copy())
            self.rule.advance(self.bills.sum(-1, keepdims=True))
            self.planned = False

    def respond(self, observations: Floats) -> Floats:
        """Return the actions in [-1, 1], (seeds, agents, 1), for the period of `observations`.

        They follow the strategy of the wrapped learner `rule`, fitted to what is left of each stay.
        `observations` are (seeds, agents, features). Nothing is explored or learned.
        """
        profiles = self.rule.respond_on(*self._remaining_stays(observations))
        return self._period_actions(profiles, observations)

    def respond_many(self, observations: Floats) -> Floats:
        """Return what `respond` gives for each of a batch of `observations`, along the first axis.

        They are (batch, seeds, agents, features), and the result is (batch, seeds, agents, 1). The
        wrapped `rule` is asked only once, unless the announced prices differ within the batch.
        """
        sets, prices = self._remaining_stays(observations)
        if self.rule.view.price:
            if (prices != prices[0]).any():
                return super().respond_many(observations)
            prices = prices[0]
        profiles = np.broadcast_to(self.rule.respond_on(sets, prices), sets.shape)
        return self._period_actions(profiles, observations)

    @property
    def strategy(self) -> Floats:
        """The actions for this period's observations with no exploration, (seeds, agents, 1)."""
        return self.respond(self.observed())

    def whole_strategies(self, cases: Sequence[Cases], announced: Floats) -> Floats:
        """Return each agent's profile for each stay of the pool, (seeds, agents, stays, periods).

        `cases` holds each seed's pool of stays, and `announced` the prices, (seeds, 1, periods).
        """
        observations = self.rule.observed()
        if self.rule.view.price:
            observations = np.broadcast_to(announced, self.plan.shape).copy()

        pools = [seed_cases.sets for seed_cases in cases]
        profiles_by_pool = {}
        for pool in set(pools):
            profiles = self.rule.respond_on(PoolSets(pool), observations)
            profiles = np.broadcast_to(profiles, (len(profiles), *self.plan.shape))
            profiles_by_pool[pool] = np.moveaxis(profiles, 0, 2)
        if len(profiles_by_pool) == 1:
            return profiles_by_pool[pools[0]]
        return np.array([profiles_by_pool[pool][seed] for seed, pool in enumerate(pools)])

    def unwrap(self) -> tuple[Learner, dict[str, Any]]:
        """Return the wrapped learner `rule`, and the wrapper's entry for a policy file's header.

        The one entry is "tonight", a dict of the night's "plan", "bills", "planned" and "prices",
        and of `round` as "step". `restore_wrapping` reads it.
        """
        tonight = {
            "plan": self.plan,
            "bills": self.bills,
            "planned": self.planned,
            "prices": self.rule.observed(),
            "step": self.round,
        }
        return self.rule, {"tonight": tonight}

    def restore_wrapping(self, header: Mapping[str, Any]) -> None:
        """Restore tonight's plan, bills and prices, and `round`, from a policy file's `header`."""
        tonight = header["tonight"]
        shape = self.plan.shape
        self.plan = as_finite(tonight["plan"], "plan").reshape(shape)
        self.bills = as_finite(tonight["bills"], "bills").reshape(shape)
        self.planned = bool(tonight["planned"])
        prices = as_finite(tonight["prices"], "The saved observation")
        # The base method only stores the prices. An override might learn from them a second time.
        Learner.look(self.rule, prices.reshape(self.rule.observed().shape))
        # A file without the step still says how many whole nights were played.
        nights = as_count(header["numbers"]["round"], "The saved 'round'") - 1
        self.round = as_count(tonight.get("step", nights * self.view.steps + 1), "The saved step")

    def close(self) -> None:
        """Close `rule`, the wrapped learner that plans whole nights, to release its resources."""
        self.rule.close()
