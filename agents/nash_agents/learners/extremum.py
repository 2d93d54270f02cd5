"""Classical extremum seeking, in discrete time."""

from dataclasses import dataclass

import numpy as np

from nash_agents.learners.base import Learner
from nash_agents.schedules import Power, Schedule
from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats, as_amount, ratio


@dataclass(eq=False, kw_only=True)
class Extremum(Learner):
    """A sinusoid of its own for each coordinate of the game (Frihauf, Krstić and Başar, 2012).

        play Proj[μ + aₜ·sin(ωt + φ)]
        y ← J - J̄;  J̄ ← J̄ + h·y           the washout filter
        μ ← Proj[μ - γₜ(2/aₜ)·y·sin(ωt + φ)]

    `step` is γ, `washout` is h, and `amplitude` is a as a share of each coordinate's range. The
    frequencies lie between `lowest`·π and π. All are odd multiples of one, so that none is the
    sum of two.
    """

    step: Schedule = Power(0.05, 0.5)
    amplitude: Schedule = Power(0.05, 0.25)
    washout: float = 0.5
    lowest: float = 0.5

    knows = "its own number, N, and a step that suits the game's curvature"
    needs_seats = True
    seconds = (5e-8, 0.0)

    def begin(self) -> None:
        if self.seats is None:
            raise InputError("extremum needs each agent's number and N: pass index and n_agents.")
        if as_amount(self.washout, "washout") > 1 or as_amount(self.lowest, "lowest") >= 1:
            raise InputError("washout must be at most 1, and lowest below 1.")
        count = self.seats.n_agents * self.seats.width
        skipped = round(count * self.lowest / (1 - self.lowest))
        number = self.seats.width * self.seats.index[:, None] + np.arange(self.sets.dimension)
        self._frequency = np.pi * (number + skipped + 0.5) / (count + skipped)
        self.phase = 2 * np.pi * self.random.uniform(self.sets.dimension)
        self.wave, self.level = np.zeros(self.sets.shape), np.zeros_like(self.sets.radius)

    def propose(self) -> Floats:
        self.wave = np.sin(self._frequency * self.round + self.phase)
        return self.sets.project(
            self.mean + self.amplitude(self.round) * self.sets.reach * self.wave
        )

    def update(self, costs: Floats) -> None:
        t = self.round
        washed = (costs - self.level) * (t > 1)
        self.level = costs - (1 - self.washout) * washed
        gradient = washed * ratio(2 * self.wave, self.amplitude(t) * self.sets.reach)
        self.mean = self.sets.project(self.mean - self.step(t) * gradient)
