"""What `adaptive` and `orthogonal` share: a step size, a probe width and a test for jumps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nash_agents.learners.parts.metric import length
from nash_agents.learners.parts.smoothing import smooth
from nash_agents.learners.scaled import ScaledLearner
from nash_env.numerics.arrays import Floats, divide_or_zero
from nash_env.numerics.compiling import kernel


@dataclass(eq=False, kw_only=True)
class BlockDescent(ScaledLearner):
    """Gradient descent from one estimate for each block of rounds: (5) to (8) of docs/equations.md.

    Attributes:
        age: a, the number of blocks for which the game seems not to have changed.
        level: ℓ, the last block's typical cost.
        moving_range: M, the usual change of `level` from one block to the next.
        noise: σ, the usual difference between the costs of two plays of one probe.
        estimate: ĝ, the last estimate of the gradient, (seeds, agents, d).
        variation: V, the sum of the squared changes of `estimate`.
        cost_range: G, how much the cost can vary across the set.

    The first four are (seeds, agents, 1). The last two have the shape of `span`.
    """

    #: (3) The weight of the newest reading in a smoothed size, and how many sizes it may count for.
    smoothing: float = 0.25
    smoothing_cap: float = 8.0
    #: (5) A change of the cost by this many moving ranges is a jump.
    jump_threshold: float = 16.0
    #: (6) The first step, as a share of the set.
    step: float = 1 / 3
    #: (7) The share of the largest cost range so far that is kept from block to block.
    range_memory: float = 1.0
    #: (8) How much wider noise makes the probes.
    noise_width: float = 1.9
    #: (8) After t rounds, noisy probes span at most max_width·t^-max_width_decay of the set.
    max_width: float = 1 / 3
    max_width_decay: float = 1 / 6

    may_be_zero: ClassVar[tuple[str, ...]] = ("range_memory", "noise_width", "max_width_decay")
    at_most_one: ClassVar[tuple[str, ...]] = ("smoothing", "range_memory", "max_width")

    def restart(self) -> None:
        """Set the age, the gradient estimate and the statistics of costs and steps to zero."""
        self.age, self.level, self.moving_range, self.noise = np.zeros((4, *self.scale.shape))
        self.variation, self.cost_range = np.zeros((2, *self._full_span.shape))
        self.estimate = np.zeros(self.sets.shape)

    def _adjust_to_smaller_scale(self) -> None:
        """Set `age` to 0, and divide `variation` and `cost_range` by `rescale`², as `scale` shrank.

        Those are the sum of the gradient's squared changes, and the cost's range over the set. They
        lose weight but are not reset, since a new first step would set a game circling. This acts
        on all agents, and the caller undoes it for those whose scale did not shrink.
        """
        self.variation = self.variation / self.rescale**2
        self.cost_range = self.cost_range / self.rescale**2
        self.age = np.zeros(self.age.shape)

    def _update_age(self, level: Floats, trend_evidence: Floats) -> None:
        """Add 1 to `age`, the count of blocks since the game last changed, or cut it on a change.

        `level` is the finished block's typical cost, and a jump in it resets the age to 1.
        `trend_evidence` divides the age where it is above 1. Both are (seeds, agents, 1).
        `variation`, which sets the step size, is cut in proportion to the age. `level` is stored,
        and its change is smoothed into `moving_range`. This is equation (5) of docs/equations.md.
        """
        leap = np.abs(level - self.level)
        self.level = level
        jump_size = self.jump_threshold * self.moving_range
        ages_and_shares = _next_ages(
            self.age.ravel(), leap.ravel(), jump_size.ravel(), trend_evidence.ravel()
        )
        self.age, retained_share = ages_and_shares.reshape(2, *leap.shape)
        self.moving_range = smooth(self.moving_range, leap, self.smoothing, self.smoothing_cap)
        self.variation = self.variation * retained_share

    def _update_step_size(self, estimate: Floats) -> tuple[Floats, Floats]:
        """Store a new gradient `estimate`, and add its squared change to the sum `variation`.

        `estimate` is (seeds, agents, d). Return AdaGrad's step size, `step`·`span`/√`variation`,
        and the size of the change from the last estimate. Both are (seeds, agents, d) if any set is
        a box, and otherwise (seeds, agents, 1). This is equation (6) of docs/equations.md.
        """
        change = length(self.sets, estimate - self.estimate)
        self.estimate = estimate
        self.variation = self.variation + change * change
        return divide_or_zero(self.step * self.span, np.sqrt(self.variation)), change

    def _width_for_noise(self, gradient: Floats, rounds: Floats) -> Floats:
        """Return the probe width, as a share of the set, that balances bias against noise.

        `rounds`, (seeds, agents, 1), is the number of rounds over which the noise averages out. The
        width is (seeds, agents, d or 1), and is 0 where no noise has been seen. This first updates
        `cost_range`, how much the cost can vary across the set, from the latest `gradient`,
        (seeds, agents, d). See equations (7) and (8) of docs/equations.md.
        """
        latest_range = length(self.sets, gradient) * self.span
        self.cost_range = np.maximum(self.range_memory * self.cost_range, latest_range)
        if not self.noise.any():
            return np.zeros(self.noise.shape)
        relative_noise = divide_or_zero(
            self.noise * np.sqrt(self.sets.freedom / rounds), self.cost_range
        )
        widest = self.max_width * rounds**-self.max_width_decay
        return np.asarray(np.minimum(self.noise_width * np.sqrt(relative_noise), widest))


@kernel
def _next_ages(age: Floats, leap: Floats, jump_size: Floats, trend_evidence: Floats) -> Floats:
    """Return each agent's next age a′, and the share a′/(a + 1), as an array (2, rows).

    All inputs are (rows,). The `age` a counts the blocks since the game last seemed to change. a′
    is 1 if a is above 1 and `leap`, the change of the typical cost, exceeds `jump_size`. Otherwise
    it is 1 + a/max(`trend_evidence`, 1), as in equation (5) of docs/equations.md. Where a is 0
    there is no earlier cost, so `leap` is set to 0 in place.
    """
    out = np.empty((2, age.size))
    for i in range(age.size):
        has_earlier_block = age[i] > 0
        leap[i] *= has_earlier_block
        jumped = age[i] > 1 and leap[i] > jump_size[i]
        out[0, i] = 1.0 if jumped else 1 + age[i] / max(trend_evidence[i], 1.0)
        out[1, i] = out[0, i] / (age[i] + 1)
    return out
