"""Our learner for high precision: extremum seeking with orthogonal dither, in discrete time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.learners.parts import dither
from nash_agents.learners.parts.average import Average
from nash_agents.learners.parts.change import Age
from nash_agents.learners.parts.metric import by_coordinate, length, span
from nash_agents.learners.parts.screen import Screen
from nash_agents.learners.parts.secant import Patience, Secant
from nash_agents.learners.parts.stride import STEP, Stride
from nash_agents.learners.parts.usual import FASTEST_GROWTH, OUTLIER, RECENT, Usual
from nash_agents.learners.parts.width import NARROW, WIDEST, Noise
from nash_agents.state import unchanged
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, dot, ratio
from nash_env.numerics.rows import add_scaled

_FINEST, _WIDTH_FOR_STEP = 4e-9, 0.1


@dataclass(eq=False, kw_only=True)
class Orthogonal(Learner):
    """Each (agent, coordinate) probes with the signs of its own row of a Hadamard matrix.

    Over a block of L > N·d rounds the rows are orthogonal. So the others' probes cancel, and each
    agent reads its gradient from its own costs. It then takes a projected step of secant length.
    The probes shrink with the change in the gradient, and widen with it again.

    Each block ends by playing its last probe again, which shows any noise. Where noise holds the
    probes up, or the gradient stops settling, as in a game that circles, an agent is cautious: it
    takes `Adaptive`'s short optimistic steps, and reports an average. A block with an impossible
    cost in it is played again.

    The rows that a drift in the costs would fall on are given out last. If nobody has the slowest,
    it shows the drift, under which an average would lag, so the latest point is reported.
    """

    knows = "its own number, and N"
    needs_seats = True
    revision = 2
    seconds = (4e-8, 0.0)

    def begin(self) -> None:
        if self.seats is None:
            raise InputError("orthogonal needs each agent's number and N: pass index and n_agents.")
        sets, width = self.sets, self.seats.width
        self._probes = 1 << (self.seats.n_agents * width).bit_length()
        numbers = width * self.seats.index[:, None] + np.arange(sets.dimension)
        self._rows = dither.steadiest_first(self._probes)[numbers]
        self._slowest_is_free = self.seats.n_agents * width < self._probes - 1
        self.screen, self.noise = Screen(sets.radius.shape), Noise(sets)
        self.secant, self.stride, self.patience = Secant(sets), Stride(sets), Patience(sets)
        self.average, self.age = Average(self.mean), Age(sets, self.mean)
        self.gradient, self.move = np.zeros((2, *sets.shape))
        self.lead, self.width = self.mean, np.full_like(span(sets), NARROW)
        self.last, self.repeating, self.drifting = np.zeros((3, *sets.radius.shape))
        self.drift = Usual(sets.radius.shape)
        self._start_block()

    def _start_block(self) -> None:
        sets = self.sets
        # Products of two agents' probes fall on a third row. Random flips make that mere noise.
        self.flips = self.random.signs()
        self.response, self.prices = np.zeros((2, *sets.shape))
        self.rise = np.zeros_like(sets.radius)
        self.pivot = self.lead + self.width * (sets.centre - self.lead)
        movable = (sets.reach > 0).sum(-1, keepdims=True)
        room = by_coordinate(sets, sets.reach / 2, ratio(sets.radius, np.sqrt(movable)))
        self.amplitude = self.width * room

    @property
    def _turn(self) -> int:
        return (self.round - 1) % (self._probes + 1)

    def propose(self) -> Floats:
        self.signs = self.flips * dither.signs(self._rows, min(self._turn, self._probes - 1))
        self.played = self.pivot + self.amplitude * self.sets.tangent(self.signs)
        return self.played

    def update(self, costs: Floats) -> None:
        if self.view.price:  # it is known exactly, so it need not be measured
            price = self.observed()[..., : self.sets.dimension]
            costs, self.prices = costs - dot(price, self.played), self.prices + price
        if (turn := self._turn) == 0:
            self.screen.open(costs)
        deviation = self.screen(costs)
        if turn < self._probes:
            self.response, self.last = add_scaled(self.response, deviation, self.signs), deviation
            self.rise = self.rise - deviation if 2 * turn < self._probes else self.rise + deviation
        else:
            self._end_block(np.abs(deviation - self.last))
            self._start_block()

    def _end_block(self, repeat_differs: Floats) -> None:
        sets, spoiled = self.sets, self.screen.refused > 0
        slight = (self.noise.stake * self.width).sum(-1, keepdims=True) / OUTLIER**2
        growth = self.screen.close(self._probes, slight)
        # Where block after block has a few bad costs, it is better to go on without those.
        skip = (spoiled & (self.repeating == 0)) | (growth > 0)
        self.repeating = spoiled.astype(np.float64)
        self.noise.repeat(np.where(spoiled, self.noise.size, repeat_differs))
        gradient = sets.tangent(self.response) * ratio(1 / self._probes, self.amplitude)
        gradient += sets.tangent(self.prices) / (self._probes + 1)
        with unchanged(self, skip):
            self._learn(gradient)
            self.drift.add(np.abs(self.rise) * (2 * self._slowest_is_free / self._probes))
            self.drifting = 1.0 * (self.drift.size > OUTLIER * self.noise.size + slight)
        if skip.any():
            self.width = np.maximum(self.width, np.minimum(self.width * growth, NARROW))

    def _learn(self, gradient: Floats) -> None:
        sets, age = self.sets, self.age.blocks
        change, self.gradient = length(sets, gradient - self.gradient), gradient
        self.noise.slope(gradient)
        safe, for_noise = self.stride.rate(change), self.noise.width(age * self._probes)
        bold = self.secant.fit(length(sets, self.move), change)
        rounding = _FINEST * ratio(self.noise.stake, span(sets))
        noisy = for_noise >= RECENT * self.width
        stalled = self.patience.spent(change + rounding) > 0
        rate = np.where(noisy, safe, np.where(stalled, STEP * self.secant.typical, bold))
        cautious = noisy | stalled

        self.mean = sets.project(self.mean - rate * gradient)
        lead = sets.project(self.mean - cautious * rate * gradient)
        self.move, self.lead = lead - self.lead, lead
        # Narrow probes mean a settled gradient, so those blocks count for more.
        self.average.add(self.mean, age, trust=self.width.max(-1, keepdims=True) ** -2)
        self.average.value = np.where(cautious, self.average.value, self.mean)
        kept = self.age.advance(self.mean, self.screen.level, self.noise.stake)
        self.stride.forget(np.where(noisy, kept, 1.0))

        wanted = _WIDTH_FOR_STEP * ratio(rate * change, span(sets))
        wanted = np.clip(wanted, self.width / OUTLIER, FASTEST_GROWTH * self.width)
        self.width = np.clip(np.maximum(wanted, for_noise), _FINEST, WIDEST)

    @property
    def strategy(self) -> Floats:
        return self.sets.project(np.where(self.drifting > 0, self.mean, self.average.value))

    def migrate(self, old: dict[str, Any], pending: Floats | None) -> None:
        self.mean, self.lead, self.gradient = old["mean"], old["lead"], old["gradient"]
        self.width, self.move, self.secant.rate = old["width"], old["move"], old["step"]
        self.average.value, self.stride.variation = old["average"], old["variation"]
        self.secant.travel, self.secant.variation = old["travel"], old["variation"]
        self.secant.blocks, self.age = (self.round - 1) // self._probes, Age(self.sets, self.mean)
        self._start_block()
        self.propose()
        self.screen.refused += 1  # blocks are a round longer now, so this one is not whole
