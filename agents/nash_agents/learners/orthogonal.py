"""Our learner for high precision: extremum seeking with orthogonal dither, in discrete time."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.learners.metric import by_coordinate, length, span
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, ratio
from nash_env.numerics.rows import add_scaled

# All are pure numbers, the same for every game. docs/learners.md says how they were chosen.
_FIRST_STEP, _SECANT_STEP, _CAUTIOUS_STEP, _STEP_CHANGE = 0.3, 0.9, 0.3, 2.5
_FIRST_WIDTH, _NARROWEST, _WIDEST, _FASTEST_SHRINK, _WIDTH_FOR_STEP = 0.03, 1e-9, 0.5, 0.3, 0.15
_PATIENCE = 10


@dataclass(eq=False, kw_only=True)
class Orthogonal(Learner):
    """Each (agent, coordinate) probes with the signs of its own row of a Hadamard matrix.

    Over a block of L > N·d rounds the rows are orthogonal. So the others' probes cancel, and each
    agent reads its gradient from its own costs. It then takes a projected step of secant length.

    The probes shrink with the change in the gradient, until noise or rounding holds them up. An
    agent whose gradient stops settling (noise, or a game that circles) turns cautious for good:
    it takes shorter, optimistic steps, probes wider, and reports an average.
    """

    knows = "its own number, and N"
    needs_seats = True
    seconds = (4e-8, 0.0)

    def begin(self) -> None:
        if self.seats is None:
            raise InputError("orthogonal needs each agent's number and N: pass index and n_agents.")
        width, zeros = self.seats.width, np.zeros_like(span(self.sets))
        self._block_rounds = 1 << (self.seats.n_agents * width).bit_length()
        # Row 0 is constant, and so belongs to nobody.
        self._rows = 1 + width * self.seats.index[:, None] + np.arange(self.sets.dimension)
        self.gradient, self.move = np.zeros(self.sets.shape), np.zeros(self.sets.shape)
        self.lead = self.average = self.mean
        self.step = self.travel = self.variation = self.weight = self.waited = self.proven = zeros
        self.width, self.calmest, self.cautious = zeros + _FIRST_WIDTH, zeros + np.inf, zeros > 0
        self._start_block()

    def _start_block(self) -> None:
        sets = self.sets
        # Products of two agents' probes fall on a third row. Random flips make that mere noise.
        self.flips, self.response = self.random.signs(), np.zeros(sets.shape)
        self.pivot = self.lead + self.width * (sets.centre - self.lead)
        movable = (sets.reach > 0).sum(-1, keepdims=True)
        room = by_coordinate(sets, sets.reach / 2, ratio(sets.radius, np.sqrt(movable)))
        self.amplitude = self.width * room

    def propose(self) -> Floats:
        column = (self.round - 1) % self._block_rounds
        self.signs = self.flips * (1.0 - 2.0 * (np.bitwise_count(self._rows & column) & 1))
        return self.pivot + self.amplitude * self.sets.tangent(self.signs)

    def update(self, costs: Floats) -> None:
        if (self.round - 1) % self._block_rounds == 0:
            self.baseline = costs
        self.response = add_scaled(self.response, costs - self.baseline, self.signs)
        if self.round % self._block_rounds == 0:
            scale = ratio(1 / self._block_rounds, self.amplitude)
            gradient = self.sets.tangent(self.response) * scale
            self._adapt(gradient - self.gradient)
            self._descend(gradient)
            self._start_block()

    def _adapt(self, change: Floats) -> None:
        """Set the step and the probes' width from how much the gradient changed."""
        size, block = length(self.sets, change), self.round // self._block_rounds
        self.variation = self.variation + size**2
        moved = _FIRST_STEP * span(self.sets) if block == 1 else length(self.sets, self.move)
        self.travel = self.travel + moved**2
        typical = np.sqrt(ratio(self.travel, self.variation))  # the secant over all blocks
        settling = size < 0.9 * self.calmest
        self.calmest = np.where(settling, size, self.calmest)
        self.waited = np.where(settling, 0.0, self.waited + 1)
        self.cautious = self.cautious | (self.waited >= _PATIENCE)
        if block == 1:
            self.step = typical
        else:
            secant = np.where(size > 0, _SECANT_STEP * ratio(moved, size), np.inf)
            secant = np.clip(secant, self.step / _STEP_CHANGE, self.step * _STEP_CHANGE)
            bold = np.maximum(np.where(moved > 0, secant, self.step), typical / np.sqrt(block))
            self.step = np.where(self.cautious, _CAUTIOUS_STEP * typical, bold)
        stride = ratio(self.step * size, span(self.sets))
        wanted = np.where(self.cautious, 1.0, _WIDTH_FOR_STEP) * stride
        # Narrower probes must earn their place: rounding can make a gradient look calm.
        self.proven = np.where(self.waited < 3, 0.1 * self.width, self.proven)
        wanted = np.maximum(wanted, np.maximum(_FASTEST_SHRINK * self.width, self.proven))
        self.width = np.clip(wanted, _NARROWEST, _WIDEST)

    def _descend(self, gradient: Floats) -> None:
        project, block = self.sets.project, self.round // self._block_rounds
        self.gradient, self.mean = gradient, project(self.mean - self.step * gradient)
        lead = np.where(self.cautious, project(self.mean - self.step * gradient), self.mean)
        self.move, self.lead = lead - self.lead, lead
        # Narrow probes mean a settled gradient, so those blocks count for more.
        self.weight = self.weight * block / (block + 2) + self.width**-2
        share = np.where(self.cautious, self.width**-2 / self.weight, 1.0)
        self.average = self.average + share * (self.mean - self.average)

    @property
    def strategy(self) -> Floats:
        return self.sets.project(self.average)
