"""Our learner for high precision: extremum seeking with orthogonal dither, in discrete time."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.descent import BlockDescent
from nash_agents.learners.parts import dither
from nash_agents.learners.parts.gate import Gate
from nash_agents.learners.parts.metric import by_coordinate, inner_product, length
from nash_agents.learners.parts.smoothing import averaging_gain, smooth
from nash_agents.state import keep_rows_unchanged
from nash_env.errors import InputError
from nash_env.numerics.arrays import Flags, Floats, divide_or_zero, dot
from nash_env.numerics.rows import add_scaled
from nash_env.system.memory import require_memory

#: The bytes of memory that sorting the rows of the Hadamard matrix takes, for each row.
_PROBE_BYTES = 24


@dataclass(eq=False, kw_only=True)
class Orthogonal(BlockDescent):
    """Each (agent, coordinate) probes with the signs of its own row of a Hadamard matrix.

    For N agents of d coordinates, the rows are orthogonal over a block of more than N·d rounds. So
    the other agents' probes cancel, and each agent reads its gradient from its own costs. An agent
    takes secant steps, which converge geometrically. In a game that circles it takes short
    optimistic steps. Under noise it takes AdaGrad's steps, and its strategy is their average. The
    equation numbers are those of docs/equations.md.

    Attributes:
        mean: x, the point that the steps move, (seeds, agents, d).
        average: x̄ of (24), whose projection is the strategy.
        lead, move: μ of (23), which is one step ahead of x in a game that circles; its last move.
        width: δ of (25), the probes' size as a share of the set.
        pivot, amplitude: this block's probes by (18) are `pivot` + `amplitude` × the signs.
        gating: the gate of (19), which refuses impossible costs.
        first, last: the block's first cost y₀, and the latest probe's deviation eⱼ from it.
        response: the block's sum of each deviation times its probe's signs, for (20).
        prices: the block's sum of the announced prices.
        rise: the deviations of the block's second half less those of its first, summed, for (24).
        secant: ζ of (21), the secant step size.
        moves, changes, products: X, Y and W of (21). They are the sums over blocks of the squared
            moves, of the squared changes of the gradient, and of the products of the two.
    """

    slack: float = 64.0
    patience: int = 3
    rescale: float = 16.0
    #: (18) The first probes' width, as a share of the set.
    first_width: float = 0.04
    #: (19) A cost is refused if it deviates this many times as far as those of the last blocks.
    gate: float = 16.0
    #: (19) A block is void if more than this share of its costs is refused, and more than one.
    void_share: float = 1 / 16
    #: (19) Blocks with a refused cost are skipped, for at most this many rounds in a row.
    max_skipped: int = 512
    #: (21) The factor by which the secant step can grow in a block.
    step_growth: float = 2.5
    #: (21) At age a, the secant step is at least min_step/√a times the secant over all blocks.
    min_step: float = 1.0
    #: (22) The game circles if the cosine between moves and changes of the gradient is below this.
    min_cosine: float = 0.5
    #: (22) In a game that circles, the step is this share of the secant over all blocks.
    optimistic_step: float = 1 / 3
    #: (22) Costs are noisy if noise alone asks for this share of the probes' width.
    noisy_share: float = 1 / 3
    #: (24) Costs drift if they change by this many times the noise, from half a block to the next.
    drift_threshold: float = 4.0
    #: (25) The probes' width per unit of the last correction, and its fastest rise and fall.
    width_per_step: float = 0.1
    width_growth: float = 2.5
    width_decay: float = 0.25
    #: (25) The narrowest probes, as a share of the set. Narrower ones are lost in rounding.
    min_width: float = 4e-9

    knows = "its own number, and N"
    needs_seats = True
    revision = 3
    seconds = (4e-8, 0.0)
    may_be_zero = (
        *BlockDescent.may_be_zero, "max_skipped", "min_step", "min_cosine", "width_decay",
    )  # fmt: skip
    at_most_one = (*BlockDescent.at_most_one, "first_width", "min_width", "width_decay")

    def begin(self) -> None:
        """Check the options, give each coordinate its Hadamard row, and start the first block.

        A coordinate probes with the signs of its row. Raise InputError for a bad option, if `seats`
        is None, or if the rows would not fit in memory.
        """
        if self.seats is None:
            raise InputError(
                "orthogonal needs each agent's number and the number of agents: pass index and "
                "n_agents."
            )
        super().begin()
        sets = self.sets
        n_coordinates = self.seats.n_agents * self.seats.max_dimension
        self._n_probes = 1 << n_coordinates.bit_length()  # B, the first power of two above that
        require_memory(_PROBE_BYTES * self._n_probes, f"A block of {self._n_probes:,} probes")
        # A round's number, its signs and its action. There is no round 0, so this is a placeholder.
        self._cached_probe = 0, self.mean, self.mean

        coordinates = self.seats.max_dimension * self.seats.index[:, None] + np.arange(
            sets.dimension
        )
        rows = dither.steadiest_rows_first(self._n_probes)[coordinates]
        self._hadamard_rows = np.tile(rows, (sets.shape[0], 1, 1))
        # The row that changes sign only once in a block shows a drift, if no agent probes with it.
        self._drift_row_is_unused = n_coordinates < self._n_probes - 1
        # A probe about the set's centre stays feasible up to this amplitude.
        n_movable = (sets.reach > 0).sum(-1, keepdims=True)
        self._max_amplitude = by_coordinate(
            sets, sets.reach / 2, divide_or_zero(sets.radius, np.sqrt(n_movable))
        )
        # This learner has no test for a trend, so the evidence E in (5) is always zero.
        self.first, self.last, self._no_trend = np.zeros((3, *self.scale.shape))
        self.start_block()

    @property
    def block(self) -> int:
        """The number of rounds in a block: one for each probe, and one to repeat the last probe."""
        return self._n_probes + 1

    def restart(self) -> None:
        """Reset the age, the statistics, the gate on outliers and the width of the probes.

        `lead`, the point about which to probe, and `average`, the strategy, start again at `mean`.
        """
        super().restart()
        self.lead = self.mean.copy()
        self.average = self.mean.copy()
        self.move = np.zeros(self.sets.shape)
        self.gating = Gate(self.scale.shape, self.gate)
        self.secant, self.moves, self.changes, self.products = np.zeros((4, *self._full_span.shape))
        self.width = np.full(self._full_span.shape, float(self.first_width))

    def _adjust_to_smaller_scale(self) -> None:
        """Shrink the statistics behind the step sizes and probe width, as `scale` has shrunk.

        `variation`, `cost_range`, `moves`, `changes` and `products` are divided by `rescale`². The
        age, the probes' width and the gate on outliers are reset. This acts on all agents, and the
        caller undoes it for those whose scale did not shrink.
        """
        super()._adjust_to_smaller_scale()
        self.moves = self.moves / self.rescale**2
        self.changes = self.changes / self.rescale**2
        self.products = self.products / self.rescale**2
        self.width = np.full_like(self.width, self.first_width)
        self.gating = Gate(self.scale.shape, self.gate)

    def start_block(self) -> None:
        """Set a new block's probes, `pivot` + `amplitude` × signs, and zero the block's sums.

        The pivot is the point `lead`, drawn toward the set's centre so far that every probe is
        feasible: see equation (18) of docs/equations.md. The sums are `response`, `prices` and
        `rise`.
        """
        share = self.width * divide_or_zero(self.span, self._full_span)
        self.pivot = self.lead + share * (self.sets.centre - self.lead)
        self.amplitude = share * self._max_amplitude
        self.response, self.prices = np.zeros((2, *self.sets.shape))
        self.rise = np.zeros(self.scale.shape)

    def _current_probe(self) -> tuple[int, Floats, Floats]:
        """Return this round's index within its block, its Hadamard signs, and the action to play.

        The signs and the action are (seeds, agents, d), and are cached for the round. The action is
        the probe of equation (18) of docs/equations.md.
        """
        turn = (self.round - 1) % self.block
        if self._cached_probe[0] != self.round:
            signs = dither.hadamard_signs(self._hadamard_rows, min(turn, self._n_probes - 1))
            action = self.pivot + self.amplitude * self.sets.tangent(signs)
            self._cached_probe = self.round, signs, action
        return turn, *self._cached_probe[1:]

    def propose(self) -> Floats:
        """Return this round's probe, (seeds, agents, d). No random number is drawn."""
        _, _, action = self._current_probe()
        return action

    def update(self, costs: Floats) -> None:
        """Add this round's `costs` to the block's sums. After its last round, step and start anew.

        `costs` are (seeds, agents, 1). A cost that is impossibly far from the block's first is left
        out. An agent that has lost costs in this way may skip the block: it then keeps its state,
        and takes no step.
        """
        turn, signs, action = self._current_probe()
        if self.view.price:  # the announced part of a cost is known, so it need not be estimated
            price = self.observed()[..., : self.sets.dimension]
            costs = costs - dot(price, action)
            self.prices = self.prices + price
        if turn == 0:
            self.first = np.array(costs)
        deviation = self.gating(costs - self.first)  # (19)

        if turn < self._n_probes:
            self.response = add_scaled(self.response, deviation, signs)
            self.last = deviation
            is_first_half = 2 * turn < self._n_probes
            self.rise = self.rise - deviation if is_first_half else self.rise + deviation
            return

        # This round has repeated the last probe, and ends the block.
        is_skipped = self.gating.end_block(
            max_refused=max(1, self.void_share * self._n_probes),
            max_streak=self.max_skipped / self._n_probes,
        )
        with keep_rows_unchanged(self, is_skipped):
            self.noise = smooth(self.noise, np.abs(deviation - self.last), self.smoothing)  # (7)
            self._learn_from_block()
        self.start_block()

    def _learn_from_block(self) -> None:
        """Estimate the gradient from the finished block's sums of costs, and take one step.

        This moves the point `mean`, the probes' centre `lead` and the strategy's `average`. It
        updates the age, the step sizes, the probes' `width` and the scale. See equations (20) to
        (25) of docs/equations.md.
        """
        sets = self.sets
        # (20): the other agents' probes have cancelled in `response`.
        gradient = sets.tangent(self.response) * divide_or_zero(1 / self._n_probes, self.amplitude)
        gradient += sets.tangent(self.prices) / self.block
        product = inner_product(sets, self.move, gradient - self.estimate)

        last_age = self.age
        self._update_age(self.first, self._no_trend)  # (5)
        adagrad_step, change = self._update_step_size(gradient)  # (6)
        noise_width = self._width_for_noise(gradient, self.age * self._n_probes)  # (8)
        overall_secant = self._update_secant(change, product, is_steady=self.age > last_age)  # (21)

        # (22): choose among the three step sizes.
        is_noisy = noise_width >= self.noisy_share * self.width
        is_turning = self.products < self.min_cosine * np.sqrt(self.moves * self.changes)
        is_circling = ~is_noisy & is_turning
        step_size = np.where(is_circling, self.optimistic_step * overall_secant, self.secant)
        step_size = np.where(is_noisy, adagrad_step, step_size)

        # (23): step, and where the game circles, probe one more step ahead.
        self.mean = sets.project(self.mean - step_size * gradient)
        lead = sets.project(self.mean - is_circling * step_size * gradient)
        self.move = lead - self.lead
        self.lead = lead

        self._update_average(is_noisy)  # (24)
        self._update_width(step_size * change, noise_width)  # (25)
        self.find_scale(self.mean)  # (2)

    def _update_secant(self, change: Floats, product: Floats, is_steady: Flags) -> Floats:
        """Update the step size `secant` from a block, and return the secant over all blocks.

        A secant is the length of a move over that of the gradient's change. The block is added to
        `moves`, `changes` and `products`, the sums of the squares of those two and of their
        product. See equation (21) of docs/equations.md.

        Args:
            change: the size of the gradient's change since the last block, (seeds, agents, d or 1).
            product: the inner product of that change with the last `move`, in the same shape.
            is_steady: whether the block showed no jump of the costs, (seeds, agents, 1).

        Returns:
            √(`moves`/`changes`), in the shape of `change`.
        """
        # Until an agent has seen a slope, its move counts as `step` times the size of its set.
        has_no_slope = self.changes == 0
        move = np.where(has_no_slope, self.step * self.span, length(self.sets, self.move))
        is_counted = has_no_slope | is_steady  # a change across a jump says nothing of the slope
        has_slope = ~has_no_slope
        self.moves = has_slope * self.moves + is_counted * move**2
        self.changes = self.changes + is_counted * change**2
        self.products = self.products + is_counted * np.where(has_no_slope, move * change, product)

        overall_secant = np.sqrt(divide_or_zero(self.moves, self.changes))
        latest_secant = np.minimum(
            np.where(change > 0, divide_or_zero(move, change), np.inf),
            self.step_growth * self.secant,
        )
        secant = np.where(move > 0, latest_secant, self.secant)
        secant = np.where(has_no_slope, overall_secant, secant)
        self.secant = np.maximum(secant, self.min_step * overall_secant / np.sqrt(self.age))
        return np.asarray(overall_secant)

    def _update_average(self, is_noisy: Flags) -> None:
        """Move `average`, whose projection is the strategy, toward the current point `mean`.

        It moves only part of the way where the costs are noisy and do not drift. Elsewhere it moves
        the whole way, since an average would lag. `is_noisy` is (seeds, agents, d or 1). This is
        equation (24) of docs/equations.md.
        """
        # `rise` sums over half blocks. It shows a drift only if no agent probes with that pattern.
        drift_per_rise = 2 / self._n_probes if self._drift_row_is_unused else 0.0
        drift = np.abs(self.rise) * drift_per_rise
        is_averaging = is_noisy & (drift <= self.drift_threshold * self.noise)
        gain = np.where(is_averaging, averaging_gain(self.age), 1.0)
        self.average = self.average + gain * (self.mean - self.average)

    def _update_width(self, correction: Floats, noise_width: Floats) -> None:
        """Set the probes' `width`, a share of the set, in proportion to the last `correction`.

        `correction` is the step size times the size of the gradient's last change. Both arguments
        are (seeds, agents, d or 1). The width changes by a bounded factor, except to reach
        `noise_width`, which the noise asks for. It stays between `min_width` and `max_width`, and
        is unchanged until a slope is seen. This is equation (25) of docs/equations.md.
        """
        width = self.width_per_step * divide_or_zero(correction, self.span)
        width = np.clip(width, self.width_decay * self.width, self.width_growth * self.width)
        width = np.clip(np.maximum(width, noise_width), self.min_width, self.max_width)
        self.width = np.where(self.changes > 0, width, self.width)

    @property
    def strategy(self) -> Floats:
        """The learned actions, (seeds, agents, d): the latest point, or under noise an average."""
        return self.sets.project(self.average)
