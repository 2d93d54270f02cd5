"""Our learner for announced prices: a strategy that is a function of the price."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nash_agents.learners.parts.critic import Critic
from nash_agents.learners.parts.features import PriceFeatures, apply_by_round
from nash_agents.learners.parts.metric import length
from nash_agents.learners.parts.smoothing import averaging_gain
from nash_agents.learners.scaled import ScaledLearner
from nash_env.numerics.arrays import Floats, as_count, divide_or_zero, dot
from nash_env.observation import View


@dataclass(eq=False, kw_only=True)
class Responsive(ScaledLearner):
    """A policy that is linear in the announced price before it is projected: x = Proj[Θᵀφ(π)].

    Θ holds the weights, and φ(π) is a 1 followed by the standardised price π. For a block of rounds
    an agent adds random probes to the policy's action. A critic says what each bill would have been
    with no probe, since the price's own effect would drown the probe out. The agent then steps Θ
    along the natural policy gradient. Its strategy uses the average of Θ. The equation numbers are
    those of docs/equations.md.

    Attributes:
        weights, average: Θ, and its average Θ̄ of (31), each (seeds, agents, 1 + d, d).
        mean: the projection of Θ̄'s first row, which is the strategy at the mean price.
        features, critic: φ of (26), and the critic of (28).
        age: a, the number of blocks finished since the last restart, (seeds, agents, 1).
        variation: V of (29), the sum of the gradients' squared sizes.
        amplitude: A of (27), the size of this block's probes, (seeds, agents, d).
        prices, aims, signs: for each round of the block, the announced price, the policy's action
            before any probe or projection, and the probe's signs, (seeds, agents, block, d).
        bills: the block's costs, (seeds, agents, block, 1).
    """

    slack: float = 10.0
    patience: int = 2
    #: (27) The rounds of a block.
    block: int = 16
    #: (27) After t rounds, probes are probe_width·t^-probe_decay of each coordinate's reach.
    probe_width: float = 0.5
    probe_decay: float = 0.25
    #: (28) The critic's ridge, as a share of each input's mean square.
    ridge: float = 0.02
    #: (28) A residual counts for at most this many usual ones.
    outlier: float = 4.0
    #: (29) The first step, as a share of the set.
    step: float = 2 / 3
    #: (30) How strongly Θ is drawn back toward the set.
    leak: float = 2.0
    #: (30) How much steps are damped in the directions in which the price varies most.
    damping: float = 1.0
    #: (31) Step k has about the weight k^recency in the average.
    recency: float = 1.0

    observes = True
    expects_price = True
    revision = 2
    may_be_zero = ("probe_decay", "leak", "damping", "recency")
    at_least: ClassVar[dict[str, int]] = {"block": 2}

    @classmethod
    def footprint(cls, options: Mapping[str, Any], d: int, view: View) -> tuple[float, float]:
        """Estimate one agent's seconds for a round, and its bytes of memory, as a pair.

        An action has `d` coordinates. Of the `options` only `block` counts, and `view` is unused.
        """
        block = as_count(options.get("block", cls.block), "block")
        return 1e-7 * d + 1e-8 * d * d, 64.0 * block * d + 1000.0 * d * d

    def begin(self) -> None:
        """Check the options, and set up the policy, the price features and a block's buffers."""
        super().begin()
        n_seeds, n_agents, d = self.sets.shape
        self.features = PriceFeatures(self.sets)
        self.prices, self.aims, self.signs = np.zeros((3, n_seeds, n_agents, self.block, d))
        self.bills = np.zeros((n_seeds, n_agents, self.block, 1))

    def restart(self) -> None:
        """Reset the policy to play `mean` at every price, with a new critic and an age of 0."""
        n_seeds, n_agents, d = self.sets.shape
        price_weights = np.zeros((n_seeds, n_agents, d, d))
        self.weights = np.concatenate([self.mean[..., None, :], price_weights], -2)
        self.average = self.weights.copy()
        self.critic = Critic(self.sets.shape, self.ridge, self.outlier)
        self.age = np.zeros(self.scale.shape)
        self.variation = np.zeros(self._full_span.shape)
        self.set_amplitude()

    def set_amplitude(self) -> None:
        """Set `amplitude`, the size of the coming block's probes, (seeds, agents, d).

        It is a share of each coordinate's `reach` that falls with `age`, the count of blocks: see
        equation (27) of docs/equations.md.
        """
        rounds = self.block * (self.age + 1)
        self.amplitude = self.reach * self.probe_width * rounds**-self.probe_decay

    def _announced_price(self, observations: Floats) -> Floats:
        """Return the price in `observations`, (seeds, agents, d), or zeros if none is announced."""
        d = self.sets.dimension
        return observations[..., :d] if self.view.price else np.zeros(self.sets.shape)

    def _unprojected_action(self, weights: Floats, price: Floats) -> Floats:
        """Return the linear policy's actions at `price`, before projection, (seeds, agents, d).

        `price` has that shape too. The `weights`, (seeds, agents, 1 + d, d), multiply a 1 followed
        by the standardised price.
        """
        return np.asarray((self.features(price[..., None, :]) @ weights)[..., 0, :])

    def propose(self) -> Floats:
        """Return the policy's actions for this round's price with a random probe, projected.

        They are (seeds, agents, d), and follow equation (27) of docs/equations.md. The price, the
        probe's signs and the unprojected action are stored in the block's buffers.
        """
        turn = (self.round - 1) % self.block
        price = self._announced_price(self.observed())
        signs = self.random.signs()
        aim = self._unprojected_action(self.weights, price)
        self.prices[..., turn, :] = price
        self.signs[..., turn, :] = signs
        self.aims[..., turn, :] = aim
        return self.sets.project(aim + self.amplitude * signs)

    def update(self, costs: Floats) -> None:
        """Record this round's `costs` in `bills`. After a block's last round, step the policy.

        `costs` are (seeds, agents, 1). The step also updates the critic, the strategy and the size
        of the probes.
        """
        self.bills[..., (self.round - 1) % self.block, :] = costs
        if self.round % self.block == 0:
            self._learn_from_block()

    def _learn_from_block(self) -> None:
        """Step the policy's `weights` along the natural policy gradient of the finished block.

        This also updates their `average`, the strategy `mean` at the mean price, the age, the
        critic, the price features, the scale and the probes' amplitude. See equations (28) to (31)
        of docs/equations.md.
        """
        sets = self.sets
        features = self.features(self.prices)
        self.age = self.age + 1

        # (28): the critic takes out of each bill what the probe did not cause.
        unprobed = apply_by_round(sets.project, self.aims)
        unpriced_bills = self.bills - dot(self.prices, unprobed)
        offsets = unprobed - self.mean[..., None, :]
        residuals = self.critic.residuals(
            unpriced_bills, offsets, features[..., 1:], averaging_gain(self.age)
        )

        # (29): the policy gradient, and AdaGrad's step size.
        slopes = apply_by_round(
            sets.tangent, residuals * divide_or_zero(self.signs, self.amplitude[..., None, :])
        )
        gradient = features.mT @ slopes / self.block
        self.variation = self.variation + length(sets, np.linalg.norm(gradient, axis=2)) ** 2
        step_size = divide_or_zero(self.step * self.span, np.sqrt(self.variation))

        # (30): the step also pulls a policy that aims outside the set back toward the set.
        overshoot = features.mT @ (self.aims - unprobed) / self.block
        pull = np.minimum(self.leak * averaging_gain(self.age), 1.0)
        step = step_size[..., None, :] * gradient + pull[..., None] * overshoot
        self.weights = self.weights - self.features.natural_gradient(step, self.damping)

        # (31): the average of the weights, which gives the strategy.
        gain = averaging_gain(self.age, self.recency)[..., None]
        self.average = self.average + gain * (self.weights - self.average)
        self.mean = sets.project(self.average[..., 0, :])

        self.features.add(self.prices)  # (26)
        self.find_scale(np.abs(unprobed).max(2))  # (2)
        self.set_amplitude()

    def respond(self, observations: Floats) -> Floats:
        """Return the averaged policy's actions, with no probe, for the price in `observations`.

        `observations` are (seeds, agents, features). The actions are feasible, (seeds, agents, d).
        """
        price = self._announced_price(observations)
        return self.sets.project(self._unprojected_action(self.average, price))

    @property
    def strategy(self) -> Floats:
        """The averaged policy's actions for this round's price, (seeds, agents, d)."""
        return self.respond(self.observed())
