"""Our learner for announced prices: a strategy that is a function of the price."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.learners.parts.average import Average, gain
from nash_agents.learners.parts.critic import Critic
from nash_agents.learners.parts.features import PriceFeatures, by_round
from nash_agents.learners.parts.metric import length
from nash_agents.learners.parts.stride import Stride
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.observation import View

_BLOCK = 16
_WIDTH = 0.5  # times t^(-1/4)


@dataclass(eq=False, kw_only=True)
class Responsive(Learner):
    """A policy that is linear in the announced price before it is projected: x = Proj[Θφ(p)].

    1. Play Proj[Θφ + δ·reach·s] for random signs s, for a block of rounds.
    2. A critic says what the bill would have been with no probe. Most of a bill's change from one
       round to the next is the price's doing, and would drown the probe out.
    3. Step Θ along the natural policy gradient, with a step that sets itself.
    4. Report the average of Θ.
    """

    observes = True
    expects_price = True

    @classmethod
    def footprint(cls, options: object, d: int, view: View) -> tuple[float, float]:
        return 1e-7 * d + 1e-8 * d * d, 1000.0 * d + 1000.0 * d * d

    def begin(self) -> None:
        *rows, d = self.sets.shape
        self.features, self.critic = PriceFeatures(self.sets), Critic(self.sets)
        self.weights = np.zeros((*rows, d + 1, d))
        self.weights[..., 0, :] = self.mean
        self.average = Average(self.weights.reshape(*rows, -1))
        self.stride = Stride(self.sets)
        self.prices, self.wanted, self.signs = np.zeros((3, *rows, _BLOCK, d))
        self.bills = np.zeros((*rows, _BLOCK, 1))

    def _price(self, observations: Floats) -> Floats:
        d = self.sets.dimension
        return observations[..., :d] if self.view.price else np.zeros(self.sets.shape)

    def _wanted(self, weights: Floats, price: Floats) -> Floats:
        return np.asarray((self.features(price[..., None, :]) @ weights)[..., 0, :])

    @property
    def _amplitude(self) -> Floats:
        return np.asarray(
            self.sets.reach * _WIDTH / ((self.round - 1) // _BLOCK * _BLOCK + _BLOCK) ** 0.25
        )

    def propose(self) -> Floats:
        turn = (self.round - 1) % _BLOCK
        price = self._price(self.observed())
        signs = self.random.signs()
        wanted = self._wanted(self.weights, price)
        self.prices[..., turn, :] = price
        self.wanted[..., turn, :] = wanted
        self.signs[..., turn, :] = signs
        return self.sets.project(wanted + self._amplitude * signs)

    def update(self, costs: Floats) -> None:
        self.bills[..., (self.round - 1) % _BLOCK, :] = costs
        if self.round % _BLOCK == 0:
            self._learn(np.full_like(self.sets.radius, self.round // _BLOCK))

    def _learn(self, age: Floats) -> None:
        sets, features = self.sets, self.features(self.prices)
        unprobed = by_round(sets.project, self.wanted)
        unpriced = self.bills - dot(self.prices, unprobed)
        scaled = self.features.scaled(self.prices)
        surprise = self.critic.surprise(unpriced, unprobed, scaled, gain(age))
        slopes = by_round(sets.tangent, surprise * ratio(self.signs, self._amplitude[..., None, :]))
        gradient = features.mT @ slopes / _BLOCK
        rate = 2 * self.stride.rate(length(sets, np.linalg.norm(gradient, axis=2)))
        # Far beyond a bound no probe gets back in, so Θ is drawn toward the set, ever more gently.
        outside = features.mT @ (self.wanted - unprobed) / _BLOCK
        step = rate[..., None, :] * gradient + np.minimum(2 * gain(age), 0.5)[..., None] * outside
        self.weights = self.weights - self.features.natural(step)
        self.average.add(self.weights.reshape(self.average.value.shape), age)
        self.features.add(self.prices)

    def respond(self, observations: Floats) -> Floats:
        weights = self.average.value.reshape(self.weights.shape)
        return self.sets.project(self._wanted(weights, self._price(observations)))

    @property
    def strategy(self) -> Floats:
        return self.respond(self.observed())
