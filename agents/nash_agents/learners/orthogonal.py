"""Our learner for high precision: extremum seeking with orthogonal dither, in discrete time."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.descent import BlockDescent
from nash_agents.learners.parts import dither
from nash_agents.learners.parts.gate import Gate
from nash_agents.learners.parts.metric import by_coordinate, inner, length
from nash_agents.learners.parts.smoothing import gain, smooth
from nash_agents.state import unchanged
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.numerics.rows import add_scaled
from nash_env.system.memory import require_memory

#: What ordering the rows of the Hadamard matrix takes, for each row.
_PROBE_BYTES = 24


@dataclass(eq=False, kw_only=True)
class Orthogonal(BlockDescent):
    """Each (agent, coordinate) probes with the signs of its own row of a Hadamard matrix.

    Over a block of more than N·d rounds the rows are orthogonal. So the others' probes cancel, and
    each agent reads its gradient from its own costs. It takes secant steps, which converge
    geometrically. In a game that circles it takes short optimistic steps, and under noise it takes
    AdaGrad's and reports their average. The numbers are those of docs/equations.md.
    """

    slack: float = 64.0
    patience: int = 3
    rescale: float = 16.0
    #: (18) The first probes, as a share of the set.
    first_width: float = 0.04
    #: (19) A cost is refused if it deviates this many times as far as those of the last blocks.
    gate: float = 16.0
    #: (19) A block is void if more than this share of its costs is refused, and more than one.
    void_share: float = 1 / 16
    #: (19) Blocks with a refused cost are skipped, for at most this many rounds in a row.
    max_skipped: int = 512
    #: (21) The factor by which the secant step can grow in a block.
    step_growth: float = 2.5
    #: (21) At the age a it is at least min_step/√a times the secant over all blocks.
    min_step: float = 1.0
    #: (22) The game circles if the cosine between moves and changes of the gradient is below this.
    min_cosine: float = 0.5
    #: (22) The step is then this share of the secant over all blocks.
    optimistic_step: float = 1 / 3
    #: (22) Costs are noisy if noise alone asks for this share of the probes' width.
    noisy_share: float = 1 / 3
    #: (24) Costs drift if they change by this many times the noise, from half a block to the next.
    drift_threshold: float = 4.0
    #: (25) The probes' width beside the step's last correction, and their change in a block.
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
        if self.seats is None:
            raise InputError("orthogonal needs each agent's number and N: pass index and n_agents.")
        super().begin()
        sets, coordinates = self.sets, self.seats.n_agents * self.seats.width
        self._probes = 1 << coordinates.bit_length()
        require_memory(_PROBE_BYTES * self._probes, f"A block of {self._probes:,} probes")
        self._made = 0, self.mean, self.mean  # the last round, its signs and its action
        numbers = self.seats.width * self.seats.index[:, None] + np.arange(sets.dimension)
        self._rows = np.tile(dither.steadiest_first(self._probes)[numbers], (sets.shape[0], 1, 1))
        self._slowest_is_free = coordinates < self._probes - 1
        movable = (sets.reach > 0).sum(-1, keepdims=True)
        self._room = by_coordinate(sets, sets.reach / 2, ratio(sets.radius, np.sqrt(movable)))
        self.first, self.last, self._no_trend = np.zeros((3, *self.scale.shape))
        self.start_block()

    @property
    def block(self) -> int:
        """The rounds of a block: its probes, and the last one again."""
        return self._probes + 1

    def restart(self) -> None:
        super().restart()
        self.lead, self.average = self.mean.copy(), self.mean.copy()
        self.move, self.gating = np.zeros(self.sets.shape), Gate(self.scale.shape, self.gate)
        self.secant, self.moves, self.changes, self.products = np.zeros((4, *self._span.shape))
        self.width = np.full(self._span.shape, float(self.first_width))

    def zoom_in(self) -> None:
        super().zoom_in()
        sums = self.moves, self.changes, self.products
        self.moves, self.changes, self.products = (s / self.rescale**2 for s in sums)
        self.width = np.full_like(self.width, self.first_width)
        self.gating = Gate(self.scale.shape, self.gate)

    def start_block(self) -> None:
        """(18): a point drawn toward the centre by as much as makes every probe feasible."""
        share = self.width * ratio(self.span, self._span)
        self.pivot = self.lead + share * (self.sets.centre - self.lead)
        self.amplitude = share * self._room
        self.response, self.prices = np.zeros((2, *self.sets.shape))
        self.rise = np.zeros(self.scale.shape)

    def _probe(self) -> tuple[int, Floats, Floats]:
        """(18): this round's place in its block, its signs, and the action."""
        turn = (self.round - 1) % self.block
        if self._made[0] != self.round:
            signs = dither.signs(self._rows, min(turn, self._probes - 1))
            self._made = self.round, signs, self.pivot + self.amplitude * self.sets.tangent(signs)
        return turn, *self._made[1:]

    def propose(self) -> Floats:
        return self._probe()[2]

    def update(self, costs: Floats) -> None:
        turn, signs, played = self._probe()
        if self.view.price:  # it is known exactly, so it need not be measured
            price = self.observed()[..., : self.sets.dimension]
            costs, self.prices = costs - dot(price, played), self.prices + price
        if turn == 0:
            self.first = np.array(costs)
        deviation = self.gating(costs - self.first)  # (19)
        if turn < self._probes:
            self.response, self.last = add_scaled(self.response, deviation, signs), deviation
            self.rise = self.rise - deviation if 2 * turn < self._probes else self.rise + deviation
            return
        limits = max(1, self.void_share * self._probes), self.max_skipped / self._probes
        with unchanged(self, self.gating.close(*limits)):
            self.noise = smooth(self.noise, np.abs(deviation - self.last), self.smoothing)  # (7)
            self._learn()
        self.start_block()

    def _learn(self) -> None:
        sets, span = self.sets, self.span
        gradient = sets.tangent(self.response) * ratio(1 / self._probes, self.amplitude)  # (20)
        gradient += sets.tangent(self.prices) / self.block
        product = inner(sets, self.move, gradient - self.estimate)
        last_age = self.age
        self.grow_older(self.first, self._no_trend)  # (5)
        adagrad, change = self.step_size(gradient)  # (6)
        for_noise = self.width_for_noise(gradient, self.age * self._probes)  # (8)

        fresh = self.changes == 0  # (21): until it has seen a slope, it goes by the set's size
        move = np.where(fresh, self.step * span, length(sets, self.move))
        counts = fresh | (self.age > last_age)  # a change across a jump says nothing of the slope
        self.moves = ~fresh * self.moves + counts * move**2
        self.changes = self.changes + counts * change**2
        self.products = self.products + counts * np.where(fresh, move * change, product)
        overall = np.sqrt(ratio(self.moves, self.changes))
        local = np.minimum(
            np.where(change > 0, ratio(move, change), np.inf), self.step_growth * self.secant
        )
        floor = self.min_step * overall / np.sqrt(self.age)
        self.secant = np.maximum(
            np.where(fresh, overall, np.where(move > 0, local, self.secant)), floor
        )

        noisy = for_noise >= self.noisy_share * self.width  # (22)
        circles = ~noisy & (self.products < self.min_cosine * np.sqrt(self.moves * self.changes))
        rate = np.where(circles, self.optimistic_step * overall, self.secant)
        rate = np.where(noisy, adagrad, rate)

        self.mean = sets.project(self.mean - rate * gradient)  # (23)
        lead = sets.project(self.mean - circles * rate * gradient)
        self.move, self.lead = lead - self.lead, lead

        drift = np.abs(self.rise) * (2 * self._slowest_is_free / self._probes)  # (24)
        averages = noisy & (drift <= self.drift_threshold * self.noise)
        share = np.where(averages, gain(self.age), 1.0)
        self.average = self.average + share * (self.mean - self.average)

        wanted = self.width_per_step * ratio(rate * change, span)  # (25)
        wanted = np.clip(wanted, self.width_decay * self.width, self.width_growth * self.width)
        wanted = np.clip(np.maximum(wanted, for_noise), self.min_width, self.max_width)
        self.width = np.where(self.changes > 0, wanted, self.width)
        self.find_scale(self.mean)  # (2)

    @property
    def strategy(self) -> Floats:
        return self.sets.project(self.average)
